/* Writes each backend's next hop as the kernel's routes and neighbours have it. */
#pragma once

#include "balancer/egress.h"
#include "balancer/forwarder.h"
#include "net/netlink.h"

/* A backend whose neighbour has yet to answer keeps the next hop that it had. Returns how many are
 * in that state with none. With `explain`, it logs why a backend cannot be reached. */
size_t next_hops_resolve(struct forwarder *forwarder, struct netlink *netlink,
			 struct egress *egress, uint32_t ifindex, bool explain);

/* How a balancer would send to a backend. */
struct way {
	const char *obstacle; /* why it cannot, in which case the rest is zero; or NULL */
	struct link_info link;
	uint32_t mtu;
	union weft_address refused_source; /* the tunnel's, if `balancers` lacks it */
};

/* For a balancer on `ifindex`. It changes nothing and sends nothing, so it cannot tell whether the
 * neighbour answers, or whether the link takes frames from XDP. */
struct way next_hop_way(const struct tier *tier, struct netlink *netlink, uint32_t ifindex,
			const union weft_address *backend, enum tunnel tunnel);

/* An address of this host that backends can reply to, of the family of `like`; or unset. */
union weft_address host_address_like(const struct tier *tier, struct netlink *netlink,
				     uint32_t ifindex, const union weft_address *like);
