#include "balancer/vlans.h"

#include <bpf/bpf.h>
#include <linux/ethtool.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "net/interface.h"

#define MAX_VLANS 4096

/* A router may have one address on several VLANs. Its answers then take the first of these. */
enum preference { DEFAULT_ROUTE, UNTAGGED, TAGGED };

struct sender {
	uint8_t mac[ETH_ALEN];
	uint16_t vlan_id;
	enum preference preference;
};

struct survey {
	struct link_info own;
	struct {
		uint32_t ifindex;
		uint16_t id;
	} vlans[MAX_VLANS];
	size_t vlan_count;
	struct sender senders[MAX_TAGGED_NEIGHBOURS];
	size_t sender_count;
};

static bool is_trunk(const struct survey *survey, uint32_t ifindex)
{
	return ifindex && (ifindex == survey->own.index || ifindex == survey->own.master);
}

static void consider_link(void *user, const struct link_info *link)
{
	struct survey *survey = user;

	if (is_trunk(survey, link->vlan_parent) && survey->vlan_count < MAX_VLANS) {
		survey->vlans[survey->vlan_count].ifindex = link->index;
		survey->vlans[survey->vlan_count++].id = link->vlan_id;
	}
}

static uint16_t vlan_id_of(const struct survey *survey, uint32_t ifindex)
{
	for (size_t i = 0; i < survey->vlan_count; i++)
		if (survey->vlans[i].ifindex == ifindex)
			return survey->vlans[i].id;
	return 0;
}

static void add_sender(struct survey *survey, const struct neighbour_info *neighbour,
		       bool is_default)
{
	const uint16_t vlan_id = vlan_id_of(survey, neighbour->ifindex);

	if ((!vlan_id && !is_trunk(survey, neighbour->ifindex)) ||
	    survey->sender_count == MAX_TAGGED_NEIGHBOURS)
		return;

	struct sender *sender = &survey->senders[survey->sender_count++];
	memcpy(sender->mac, neighbour->mac, ETH_ALEN);
	sender->vlan_id = vlan_id;
	sender->preference = is_default ? DEFAULT_ROUTE : vlan_id ? TAGGED : UNTAGGED;
}

static void consider_neighbour(void *user, const struct neighbour_info *neighbour)
{
	add_sender(user, neighbour, false);
}

/* Only the default routes lead to the addresses for documentation. Asking for their gateways also
 * keeps those in the kernel's table. */
static void add_default_gateways(struct survey *survey, struct netlink *netlink)
{
	static const char *const ELSEWHERE[] = { "203.0.113.1", "2001:db8:ffff::1" };

	for (size_t i = 0; i < ARRAY_SIZE(ELSEWHERE); i++) {
		union weft_address address;
		struct route_info route;
		struct neighbour_info gateway;

		if (!address_parse_ip(ELSEWHERE[i], &address) ||
		    !netlink_get_route(netlink, &address, NULL, &route) ||
		    address_same_ip(&route.neighbour, &address))
			continue;
		gateway.ifindex = route.ifindex;
		if (netlink_get_neighbour(netlink, &route, gateway.mac))
			add_sender(survey, &gateway, true);
	}
}

static int by_mac(const void *a, const void *b)
{
	return memcmp(a, b, ETH_ALEN);
}

static int by_mac_and_preference(const void *a, const void *b)
{
	const struct sender *first = a, *second = b;

	if (by_mac(a, b))
		return by_mac(a, b);
	if (first->preference != second->preference)
		return first->preference < second->preference ? -1 : 1;
	return first->vlan_id - second->vlan_id;
}

/* Leaves one for each address that takes a tag, in order. */
static void keep_preferred(struct survey *survey)
{
	struct sender *senders = survey->senders, previous = { 0 };
	size_t kept = 0;

	qsort(senders, survey->sender_count, sizeof(*senders), by_mac_and_preference);
	for (size_t i = 0; i < survey->sender_count; i++) {
		const bool is_preferred = by_mac(&senders[i], &previous);

		previous = senders[i];
		if (is_preferred && previous.vlan_id)
			senders[kept++] = previous;
	}
	survey->sender_count = kept;
}

static void write_tags(int map_fd, const struct survey *survey)
{
	uint8_t mac[ETH_ALEN], next[ETH_ALEN];

	for (bool more = !bpf_map_get_next_key(map_fd, NULL, next); more;) {
		memcpy(mac, next, ETH_ALEN);
		more = !bpf_map_get_next_key(map_fd, mac, next);
		if (!bsearch(mac, survey->senders, survey->sender_count, sizeof(struct sender),
			     by_mac))
			bpf_map_delete_elem(map_fd, mac);
	}
	for (size_t i = 0; i < survey->sender_count; i++)
		bpf_map_update_elem(map_fd, survey->senders[i].mac, &survey->senders[i].vlan_id,
				    BPF_ANY);
}

static bool strips_tags(const struct interface *interface, struct ethtool_value *flags)
{
	*flags = (struct ethtool_value){ .cmd = ETHTOOL_GFLAGS };
	return interface_ethtool(interface, flags) && flags->data & ETH_FLAG_RXVLAN;
}

/* On the balancer's interface, and on its ports if it is a bond. */
static void stop_stripping(void *user, const struct link_info *link)
{
	static bool warned;
	const struct survey *survey = user;
	struct interface interface = { 0 };
	struct ethtool_value flags;

	memcpy(interface.name, link->name, sizeof(interface.name));
	if ((link->index != survey->own.index && link->master != survey->own.index) ||
	    !strips_tags(&interface, &flags))
		return;
	flags = (struct ethtool_value){ ETHTOOL_SFLAGS, flags.data & ~(uint32_t)ETH_FLAG_RXVLAN };
	interface_ethtool(&interface, &flags);
	if (!strips_tags(&interface, &flags)) {
		log_info(
			"turned off rx-vlan-offload on %s, as generic XDP cannot change a tag that the NIC has stripped",
			link->name);
	} else if (!warned) {
		log_warning(
			"%s keeps stripping VLAN tags, so forwarded packets may leave with the wrong ones: give --interface the VLAN device",
			link->name);
		warned = true;
	}
}

void vlans_follow(const struct forwarder *forwarder, const struct attachment *attachment)
{
	struct netlink *netlink = attachment->netlink;
	struct survey *survey = calloc(1, sizeof(*survey));
	bool ok = survey && netlink_get_link(netlink, attachment->link.ifindex, &survey->own) &&
		  netlink_each_link(netlink, consider_link, survey);

	if (ok && survey->vlan_count && attachment->link.mode == XDP_MODE_GENERIC) {
		netlink_each_link(netlink, stop_stripping, survey);
	} else if (ok && survey->vlan_count) {
		add_default_gateways(survey, netlink);
		ok = netlink_each_neighbour(netlink, consider_neighbour, survey);
		keep_preferred(survey);
	}
	if (ok)
		write_tags(bpf_map__fd(forwarder->bpf->maps.stripped_tags), survey);
	free(survey);
}
