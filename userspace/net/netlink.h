/* Asks the kernel about interfaces, addresses, routes and neighbours, and hears when they change.
 * Every answer comes at once: nothing here waits for the network. */
#pragma once

#include <net/ethernet.h>
#include <net/if.h>

#include "base/address.h"
#include "base/error.h"

/* For one thread. */
struct netlink;

struct netlink *netlink_open(struct error *error);
void netlink_close(struct netlink *netlink);

struct link_info {
	uint32_t index;
	char name[IF_NAMESIZE];
	uint8_t mac[ETH_ALEN];
	bool is_ethernet;
	bool up;
	bool running; /* up, and with a carrier */
	uint32_t mtu;
	uint32_t max_mtu; /* 0 for no limit */
	uint32_t rx_queues;
	uint32_t master;      /* the bond or bridge that it is part of, or 0 */
	uint32_t vlan_parent; /* 0 unless it is an 802.1Q VLAN device */
	uint16_t vlan_id;
};

struct host_address {
	union weft_address address;
	uint32_t ifindex;
	bool global; /* neither link-local nor of the host alone */
	bool deprecated;
};

struct route_info {
	uint32_t ifindex;
	bool local;		      /* the destination is this host */
	union weft_address neighbour; /* the gateway, or the destination if it is on the link */
	union weft_address source;    /* may be unset */
	uint32_t mtu;		      /* 0 unless the route has its own */
};

struct neighbour_info {
	uint32_t ifindex;
	uint8_t mac[ETH_ALEN];
};

/* These return false with errno set. */
bool netlink_get_link(struct netlink *netlink, uint32_t ifindex, struct link_info *link);
/* The `visit` of this and of the other lists must not use `netlink`. */
bool netlink_each_link(struct netlink *netlink,
		       void (*visit)(void *user, const struct link_info *link), void *user);
/* `source` may be NULL. If either has a port, the route is that of UDP, which rules may pick by. */
bool netlink_get_route(struct netlink *netlink, const union weft_address *destination,
		       const union weft_address *source, struct route_info *route);
/* Lists the addresses that can be bound now. */
bool netlink_each_address(struct netlink *netlink,
			  void (*visit)(void *user, const struct host_address *address),
			  void *user);
/* The MAC address of a route's neighbour. If it is unknown or stale, the kernel is asked to find it
 * (which takes CAP_NET_ADMIN), and a NETLINK_NEIGHBOURS change follows. The errno is EHOSTDOWN if
 * the last search found none. */
bool netlink_get_neighbour(struct netlink *netlink, const struct route_info *route,
			   uint8_t mac[ETH_ALEN]);
/* Lists the hosts whose MAC address is known. */
bool netlink_each_neighbour(struct netlink *netlink,
			    void (*visit)(void *user, const struct neighbour_info *neighbour),
			    void *user);

enum netlink_change {
	NETLINK_LINKS = 1,
	NETLINK_ADDRESSES = 2,
	NETLINK_ROUTES = 4, /* with the rules, nexthop objects and settings that choose them */
	NETLINK_NEIGHBOURS = 8,
};

/* A descriptor that becomes readable upon any of the `changes`, or -1. Close it when done. */
int netlink_watch(unsigned changes, struct error *error);
/* Empties it, and tells whether anything changed. The caller then asks again for what it needs. The
 * kernel announces some changes before it makes them, so it is well to ask once more later. */
bool netlink_watch_drain(int fd);
