#include "balancer/next_hop.h"

#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "net/bpf_map.h"

#define MAX_EXPLANATIONS 10
#define MIN_MTU 576
#define NO_ROUTE "there is no route to it"

/* One pass over the backends. Most share a link and a gateway, so the last of each is kept. */
struct resolver {
	const struct tier *tier;
	struct netlink *netlink;
	struct egress *egress;
	uint32_t ifindex;
	uint32_t master;
	unsigned explanations_left;
	struct link_info link;
	struct route_info neighbour;
	int neighbour_errno;
	uint8_t neighbour_mac[ETH_ALEN];
	union weft_address source_by_route;
	union weft_address source;
};

static bool is_listed_balancer(const struct tier *tier, const union weft_address *address)
{
	for (size_t i = 0; i < tier->balancer_count; i++) {
		const struct tier_prefix *listed = &tier->balancers[i];

		if (listed->address.any.sa_family != address->any.sa_family)
			continue;

		const struct ip_prefix theirs = ip_prefix_of(&listed->address, listed->length);
		const struct ip_prefix ours = ip_prefix_of(address, listed->length);
		if (!memcmp(&theirs, &ours, sizeof(ours)))
			return true;
	}
	return false;
}

static bool is_service_address(const struct tier *tier, const union weft_address *address)
{
	for (size_t s = 0; s < tier->service_count; s++)
		for (size_t a = 0; a < tier->services[s].address_count; a++)
			if (address_same_ip(&tier->services[s].addresses[a], address))
				return true;
	return false;
}

struct address_search {
	const struct tier *tier;
	uint32_t ifindex;
	sa_family_t family;
	int best_score;
	union weft_address best;
};

static void consider_address(void *user, const struct host_address *host)
{
	struct address_search *search = user;

	if (!host->global || host->address.any.sa_family != search->family ||
	    is_service_address(search->tier, &host->address))
		return;

	const int score = 1 + 2 * is_listed_balancer(search->tier, &host->address) +
			  (host->ifindex == search->ifindex);
	if (score > search->best_score) {
		search->best_score = score;
		search->best = host->address;
	}
}

union weft_address host_address_like(const struct tier *tier, struct netlink *netlink,
				     uint32_t ifindex, const union weft_address *like)
{
	struct address_search search = { tier, ifindex, like->any.sa_family, .best_score = 0 };

	netlink_each_address(netlink, consider_address, &search);
	return search.best;
}

/* The route's own source, unless servers would refuse it and accept another of this host. Where
 * `by_route` has only a family, any that suits; or unset. */
static const union weft_address *tunnel_source(struct resolver *resolver,
					       const union weft_address *by_route)
{
	const struct tier *tier = resolver->tier;
	const bool is_routed = !address_is_wildcard(by_route);

	if (address_is_set(&resolver->source_by_route) &&
	    address_same_ip(&resolver->source_by_route, by_route))
		return &resolver->source;
	resolver->source = resolver->source_by_route = *by_route;
	if (is_routed && (!tier->balancer_count || is_listed_balancer(tier, by_route)))
		return &resolver->source;

	const union weft_address other =
		host_address_like(tier, resolver->netlink, resolver->ifindex, by_route);
	if (!is_routed || is_listed_balancer(tier, &other))
		resolver->source = other;
	else if (resolver->explanations_left)
		log_warning("the tunnel source %s is not in `balancers`, so servers will refuse it",
			    address_format_ip(by_route).text);
	return &resolver->source;
}

static bool find_link(struct resolver *resolver, uint32_t ifindex)
{
	if (resolver->link.index != ifindex &&
	    !netlink_get_link(resolver->netlink, ifindex, &resolver->link))
		resolver->link.index = 0;
	return resolver->link.index && resolver->link.is_ethernet;
}

/* Returns 0, or the errno of netlink_get_neighbour(). */
static int find_neighbour(struct resolver *resolver, const struct route_info *route)
{
	if (resolver->neighbour.ifindex != route->ifindex ||
	    !address_same_ip(&resolver->neighbour.neighbour, &route->neighbour)) {
		resolver->neighbour = *route;
		resolver->neighbour_errno =
			netlink_get_neighbour(resolver->netlink, route, resolver->neighbour_mac)
				? 0
				: errno;
	}
	return resolver->neighbour_errno;
}

/* As for a socket: one lookup chooses the source, and a second obeys the rules for that source.
 * The first may fail where only such a rule leads to a route. */
static const char *find_tunnel_route(struct resolver *resolver, union weft_address address,
				     enum tunnel tunnel, struct route_info *route)
{
	union weft_address by_route = { .any.sa_family = address.any.sa_family };

	if (tunnel == TUNNEL_GUE_IPV4 || tunnel == TUNNEL_GUE_IPV6)
		address_set_port(&address, GUE_PORT);
	if (netlink_get_route(resolver->netlink, &address, NULL, route) &&
	    address_is_set(&route->source))
		by_route = route->source;

	const union weft_address *source = tunnel_source(resolver, &by_route);
	if (!address_is_set(source))
		return "this host has no address of its family to send from";
	if (!netlink_get_route(resolver->netlink, &address, source, route))
		return NO_ROUTE;
	route->source = *source;
	return NULL;
}

static const char *find_link_route(struct resolver *resolver, const union weft_address *address,
				   struct route_info *route)
{
	if (!netlink_get_route(resolver->netlink, address, NULL, route))
		return NO_ROUTE;
	if (!address_same_ip(&route->neighbour, address))
		return "it is behind a gateway, which `forward: l2` cannot cross";
	return NULL;
}

/* XDP sends beneath VLAN devices, so it adds their tag itself, unless it runs on that very one. */
static struct next_hop next_hop_of(const struct resolver *resolver, const struct route_info *route,
				   enum tunnel tunnel)
{
	const struct link_info *link = &resolver->link;
	const bool adds_tag = link->vlan_parent && link->index != resolver->ifindex;
	const uint32_t port = adds_tag ? link->vlan_parent : link->index;
	const uint32_t mtu = route->mtu && route->mtu < link->mtu ? route->mtu : link->mtu;
	struct next_hop hop = {
		.vlan_id = adds_tag ? link->vlan_id : 0,
		.mtu = (uint16_t)clamp_u64(mtu, MIN_MTU, UINT16_MAX),
		.redirect_ifindex =
			port == resolver->ifindex || port == resolver->master ? 0 : port,
		.tunnel = tunnel,
	};

	memcpy(hop.source_mac, link->mac, ETH_ALEN);
	if (tunnel != TUNNEL_NONE)
		hop.tunnel_source = ip_address_of(&route->source);
	return hop;
}

/* As far as routes and links tell. Returns why the backend cannot be reached, or NULL. */
static const char *find_way(struct resolver *resolver, const union weft_address *address,
			    enum tunnel tunnel, struct route_info *route, struct next_hop *hop)
{
	const char *obstacle = tunnel == TUNNEL_NONE
				       ? find_link_route(resolver, address, route)
				       : find_tunnel_route(resolver, *address, tunnel, route);

	if (obstacle)
		return obstacle;
	if (route->local)
		return "it is this host";
	if (!find_link(resolver, route->ifindex))
		return "its route does not leave by an Ethernet interface";
	*hop = next_hop_of(resolver, route, tunnel);
	if (hop->redirect_ifindex && !resolver->link.running)
		return "its route leaves by an interface that is down";
	return NULL;
}

/* Returns why the backend cannot be reached, or NULL. The MTU is 0 while its neighbour is sought.
 */
static const char *find_next_hop(struct resolver *resolver, const union weft_address *address,
				 enum tunnel tunnel, struct next_hop *hop)
{
	struct route_info route;
	const char *obstacle = find_way(resolver, address, tunnel, &route, hop);

	if (obstacle)
		return obstacle;
	if (hop->redirect_ifindex && !egress_takes_frames(resolver->egress, hop->redirect_ifindex))
		return "its route leaves by an interface that refuses frames from XDP";

	const int neighbour_errno = find_neighbour(resolver, &route);
	if (neighbour_errno == EHOSTDOWN)
		return "it or its gateway does not answer ARP or neighbour discovery";
	if (neighbour_errno)
		hop->mtu = 0;
	memcpy(hop->destination_mac, resolver->neighbour_mac, ETH_ALEN);
	return NULL;
}

/* The MTU goes last, since it is what makes a next hop valid. */
static void publish(struct next_hop *to, struct next_hop hop)
{
	const uint16_t mtu = hop.mtu;

	if (!memcmp(to, &hop, sizeof(hop)))
		return;
	hop.mtu = to->mtu;
	*to = hop;
	__atomic_store_n(&to->mtu, mtu, __ATOMIC_RELEASE);
}

/* False while the backend waits for a neighbour. */
static bool resolve(struct resolver *resolver, struct backend *backend)
{
	const union weft_address address = address_of_ip(&backend->address, 0);
	struct next_hop hop;
	const char *obstacle = find_next_hop(resolver, &address, backend->next_hop.tunnel, &hop);

	if (obstacle) {
		backend->next_hop.mtu = 0;
		if (resolver->explanations_left) {
			resolver->explanations_left--;
			log_warning("backend %s (%s) cannot be reached: %s", backend->name,
				    address_format_ip(&address).text, obstacle);
		}
		return true;
	}
	if (hop.mtu)
		publish(&backend->next_hop, hop);
	return backend->next_hop.mtu;
}

size_t next_hops_resolve(struct forwarder *forwarder, struct netlink *netlink,
			 struct egress *egress, uint32_t ifindex, bool explain)
{
	struct resolver resolver = {
		.tier = forwarder->tier,
		.netlink = netlink,
		.egress = egress,
		.ifindex = ifindex,
		.explanations_left = explain ? MAX_EXPLANATIONS : 0,
	};
	size_t waiting = 0;

	if (find_link(&resolver, ifindex))
		resolver.master = resolver.link.master;
	for (size_t i = 0; i < forwarder->backend_count; i++)
		if (forwarder->backends[i].state != BACKEND_GONE)
			waiting += !resolve(&resolver, &forwarder->backends[i]);
	return waiting;
}

struct way next_hop_way(const struct tier *tier, struct netlink *netlink, uint32_t ifindex,
			const union weft_address *backend, enum tunnel tunnel)
{
	struct resolver resolver = { .tier = tier, .netlink = netlink, .ifindex = ifindex };
	struct route_info route;
	struct next_hop hop;

	if (find_link(&resolver, ifindex))
		resolver.master = resolver.link.master;

	struct way way = { .obstacle = find_way(&resolver, backend, tunnel, &route, &hop) };

	if (way.obstacle)
		return way;
	way.link = resolver.link;
	way.mtu = hop.mtu;
	if (tunnel != TUNNEL_NONE && tier->balancer_count &&
	    !is_listed_balancer(tier, &route.source))
		way.refused_source = route.source;
	return way;
}
