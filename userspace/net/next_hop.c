#include "net/next_hop.h"

#include <stdlib.h>
#include <string.h>

#include "base/fd.h"
#include "net/netlink.h"

/* How long a change in the kernel's tables may go unnoticed. */
#define TICK_US (100 * US_PER_MS)
#define NEIGHBOUR_LIFE_US US_PER_S
#define NEIGHBOUR_RETRY_US (2 * US_PER_MS)
/* ICMP redirects change routes without a notice. */
#define ROUTE_LIFE_US (30 * US_PER_S)

enum { ROUTE_BITS = 14, NEIGHBOUR_BITS = 10, LOOKUPS_PER_TICK = 1000 };

struct route {
	union weft_address remote;
	union weft_address local;
	union weft_address neighbour; /* unset if the route is not by this interface */
	uint64_t found_us;
};

struct neighbour {
	union weft_address address;
	struct frame_macs macs;
	bool known;
	uint64_t expiry_us;
};

struct next_hops {
	struct netlink *netlink;
	int changes_fd;
	uint32_t ifindex;
	struct link_info link;
	uint64_t next_tick_us;
	uint64_t changed_us;
	bool settled; /* no change was announced before the last tick */
	uint32_t lookups_left;
	struct route routes[1 << ROUTE_BITS];
	struct neighbour neighbours[1 << NEIGHBOUR_BITS];
};

struct next_hops *next_hops_new(uint32_t ifindex, struct error *error)
{
	struct next_hops *hops = calloc(1, sizeof(*hops));

	if (!hops) {
		fail(error, "out of memory");
		return NULL;
	}
	hops->ifindex = ifindex;
	hops->changes_fd = netlink_watch(NETLINK_LINKS | NETLINK_ADDRESSES | NETLINK_ROUTES, error);
	if (hops->changes_fd >= 0 && (hops->netlink = netlink_open(error)))
		return hops;
	next_hops_free(hops);
	return NULL;
}

void next_hops_free(struct next_hops *hops)
{
	if (!hops)
		return;
	close_fd(&hops->changes_fd);
	if (hops->netlink)
		netlink_close(hops->netlink);
	free(hops);
}

static void tick(struct next_hops *hops, uint64_t now_us)
{
	hops->next_tick_us = now_us + TICK_US;
	hops->lookups_left = LOOKUPS_PER_TICK;

	const bool was_settled = hops->settled;
	hops->settled = !netlink_watch_drain(hops->changes_fd);
	if (hops->settled && was_settled)
		return;
	hops->changed_us = now_us;
	if (!netlink_get_link(hops->netlink, hops->ifindex, &hops->link))
		hops->link.running = false;
}

/* A collision costs a lookup, and lookups are limited, so this needs no key. */
static size_t slot_of(const union weft_address *address, unsigned bits)
{
	size_t length;
	const uint8_t *ip = address_ip(address, &length);
	uint32_t hash = 0;

	for (size_t at = 0; at < length; at += sizeof(uint32_t)) {
		uint32_t word;

		memcpy(&word, ip + at, sizeof(word));
		hash = (hash ^ ntohl(word)) * 0x9e3779b1U;
	}
	return hash >> (32 - bits);
}

static bool may_look_up(struct next_hops *hops)
{
	if (!hops->lookups_left)
		return false;
	hops->lookups_left--;
	return true;
}

static const struct route *find_route(struct next_hops *hops, const struct weft_train *train,
				      uint64_t now_us)
{
	const size_t slot = slot_of(&train->remote, ROUTE_BITS) ^
			    slot_of(&train->local, ROUTE_BITS) ^
			    address_port(&train->local) % (1U << ROUTE_BITS);
	struct route *route = &hops->routes[slot];
	struct route_info info;

	if (route->found_us >= hops->changed_us && now_us - route->found_us < ROUTE_LIFE_US &&
	    address_same_ip(&route->remote, &train->remote) &&
	    address_equal(&route->local, &train->local))
		return route;
	if (!may_look_up(hops))
		return NULL;
	*route = (struct route){ train->remote, train->local, .found_us = now_us };
	if (netlink_get_route(hops->netlink, &train->remote, &train->local, &info) && !info.local &&
	    info.ifindex == hops->ifindex)
		route->neighbour = info.neighbour;
	return route;
}

static const struct frame_macs *find_macs(struct next_hops *hops, const union weft_address *address,
					  uint64_t now_us)
{
	struct neighbour *neighbour = &hops->neighbours[slot_of(address, NEIGHBOUR_BITS)];
	const struct route_info route = { .ifindex = hops->ifindex, .neighbour = *address };

	if (now_us < neighbour->expiry_us && address_same_ip(&neighbour->address, address))
		return neighbour->known ? &neighbour->macs : NULL;
	if (may_look_up(hops)) {
		neighbour->address = *address;
		neighbour->known =
			netlink_get_neighbour(hops->netlink, &route, neighbour->macs.destination);
		memcpy(neighbour->macs.source, hops->link.mac, ETH_ALEN);
		neighbour->expiry_us =
			now_us + (neighbour->known ? NEIGHBOUR_LIFE_US : NEIGHBOUR_RETRY_US);
	}
	return NULL;
}

const struct frame_macs *next_hops_find(struct next_hops *hops, const struct weft_train *train,
					uint64_t now_us)
{
	if (now_us >= hops->next_tick_us)
		tick(hops, now_us);

	const struct route *route = hops->link.running ? find_route(hops, train, now_us) : NULL;
	if (!route || !address_is_set(&route->neighbour) ||
	    train->segment_size + frame_ip_overhead(&train->remote) > hops->link.mtu)
		return NULL;
	return find_macs(hops, &route->neighbour, now_us);
}
