#include "net/netlink.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/if_addr.h>
#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BUFFER_SIZE 32768
#define MAX_ATTRIBUTE 63
#define NEIGHBOUR_KNOWN \
	(NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_PROBE | NUD_STALE | NUD_DELAY)
#define GROUP(name) (1U << (RTNLGRP_##name - 1))
#define ROUTE_GROUPS                                                                   \
	(GROUP(IPV4_ROUTE) | GROUP(IPV6_ROUTE) | GROUP(IPV4_RULE) | GROUP(IPV6_RULE) | \
	 GROUP(NEXTHOP) | GROUP(IPV4_NETCONF) | GROUP(IPV6_NETCONF))

struct netlink {
	struct mnl_socket *socket;
	uint32_t sequence;
	alignas(struct nlmsghdr) char buffer[BUFFER_SIZE];
};

/* By type; NULL where absent. */
struct attributes {
	const struct nlattr *of[MAX_ATTRIBUTE + 1];
};

struct netlink *netlink_open(struct error *error)
{
	struct netlink *netlink = calloc(1, sizeof(*netlink));

	if (netlink)
		netlink->socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	if (netlink && netlink->socket && !mnl_socket_bind(netlink->socket, 0, MNL_SOCKET_AUTOPID))
		return netlink;
	fail_errno(error, "cannot open a netlink socket");
	netlink_close(netlink);
	return NULL;
}

void netlink_close(struct netlink *netlink)
{
	if (netlink && netlink->socket)
		mnl_socket_close(netlink->socket);
	free(netlink);
}

static struct nlmsghdr *begin(struct netlink *netlink, uint16_t type, uint16_t flags,
			      const void *header, size_t size)
{
	struct nlmsghdr *message = mnl_nlmsg_put_header(netlink->buffer);

	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | flags;
	message->nlmsg_seq = ++netlink->sequence;
	memcpy(mnl_nlmsg_put_extra_header(message, size), header, size);
	return message;
}

static void put_ip(struct nlmsghdr *message, uint16_t type, const union weft_address *address)
{
	size_t length;
	const uint8_t *ip = address_ip(address, &length);

	mnl_attr_put(message, type, length, ip);
}

/* Sends the request in the buffer, and hands each answer to `read`. */
static bool exchange(struct netlink *netlink, mnl_cb_t read, void *result)
{
	const struct nlmsghdr *request = (const struct nlmsghdr *)netlink->buffer;
	int status = MNL_CB_OK;

	if (mnl_socket_sendto(netlink->socket, request, request->nlmsg_len) < 0)
		return false;
	while (status == MNL_CB_OK) {
		const ssize_t length =
			mnl_socket_recvfrom(netlink->socket, netlink->buffer, BUFFER_SIZE);
		struct nlmsghdr *message = (struct nlmsghdr *)netlink->buffer;

		if (length < 0)
			return false;
		if (message->nlmsg_seq != netlink->sequence)
			continue;
		/* A dump that a change interrupted is read to its end all the same: watchers hear
		 * of the change, and ask again. */
		for (int left = (int)length; mnl_nlmsg_ok(message, left);
		     message = mnl_nlmsg_next(message, &left))
			message->nlmsg_flags &= (uint16_t)~NLM_F_DUMP_INTR;
		status = mnl_cb_run(netlink->buffer, (size_t)length, 0, 0, read, result);
	}
	return status == MNL_CB_STOP;
}

static int keep_attribute(const struct nlattr *attribute, void *user)
{
	struct attributes *attributes = user;

	if (mnl_attr_get_type(attribute) <= MAX_ATTRIBUTE)
		attributes->of[mnl_attr_get_type(attribute)] = attribute;
	return MNL_CB_OK;
}

static struct attributes attributes_of(const struct nlmsghdr *message, unsigned header_size)
{
	struct attributes attributes = { 0 };

	mnl_attr_parse(message, header_size, keep_attribute, &attributes);
	return attributes;
}

static struct attributes nested_in(const struct nlattr *parent)
{
	struct attributes attributes = { 0 };

	if (parent)
		mnl_attr_parse_nested(parent, keep_attribute, &attributes);
	return attributes;
}

static uint16_t u16_or_zero(const struct nlattr *attribute)
{
	return attribute ? mnl_attr_get_u16(attribute) : 0;
}

static uint32_t u32_or_zero(const struct nlattr *attribute)
{
	return attribute ? mnl_attr_get_u32(attribute) : 0;
}

/* Leaves `address` alone unless there is one, after `skip` bytes. */
static void read_ip(const struct nlattr *attribute, size_t skip, union weft_address *address)
{
	const size_t length = attribute ? mnl_attr_get_payload_len(attribute) - skip : 0;

	if (length == 4 || length == 16)
		*address = address_from_ip((uint8_t *)mnl_attr_get_payload(attribute) + skip,
					   length, 0);
}

static bool read_mac(const struct nlattr *attribute, uint8_t mac[ETH_ALEN])
{
	if (!attribute || mnl_attr_get_payload_len(attribute) != ETH_ALEN)
		return false;
	memcpy(mac, mnl_attr_get_payload(attribute), ETH_ALEN);
	return true;
}

static int read_link(const struct nlmsghdr *message, void *result)
{
	const struct ifinfomsg *header = mnl_nlmsg_get_payload(message);
	const struct attributes attributes = attributes_of(message, sizeof(*header));
	const struct attributes info = nested_in(attributes.of[IFLA_LINKINFO]);
	struct link_info *link = result;

	*link = (struct link_info){
		.index = (uint32_t)header->ifi_index,
		.is_ethernet = header->ifi_type == ARPHRD_ETHER,
		.up = header->ifi_flags & IFF_UP,
		.running = header->ifi_flags & IFF_RUNNING,
		.mtu = u32_or_zero(attributes.of[IFLA_MTU]),
		.max_mtu = u32_or_zero(attributes.of[IFLA_MAX_MTU]),
		.rx_queues = u32_or_zero(attributes.of[IFLA_NUM_RX_QUEUES]),
		.master = u32_or_zero(attributes.of[IFLA_MASTER]),
	};
	if (attributes.of[IFLA_IFNAME])
		strncpy(link->name, mnl_attr_get_str(attributes.of[IFLA_IFNAME]), IF_NAMESIZE - 1);
	read_mac(attributes.of[IFLA_ADDRESS], link->mac);
	if (info.of[IFLA_INFO_KIND] && !strcmp(mnl_attr_get_str(info.of[IFLA_INFO_KIND]), "vlan")) {
		const struct attributes vlan = nested_in(info.of[IFLA_INFO_DATA]);

		if (u16_or_zero(vlan.of[IFLA_VLAN_PROTOCOL]) == htons(ETH_P_8021Q) &&
		    !attributes.of[IFLA_LINK_NETNSID]) {
			link->vlan_parent = u32_or_zero(attributes.of[IFLA_LINK]);
			link->vlan_id = u16_or_zero(vlan.of[IFLA_VLAN_ID]);
		}
	}
	return MNL_CB_STOP;
}

bool netlink_get_link(struct netlink *netlink, uint32_t ifindex, struct link_info *link)
{
	const struct ifinfomsg header = { .ifi_index = (int)ifindex };

	begin(netlink, RTM_GETLINK, 0, &header, sizeof(header));
	return exchange(netlink, read_link, link);
}

struct link_visitor {
	void (*visit)(void *user, const struct link_info *link);
	void *user;
};

static int visit_link(const struct nlmsghdr *message, void *user)
{
	const struct link_visitor *visitor = user;
	struct link_info link;

	read_link(message, &link);
	visitor->visit(visitor->user, &link);
	return MNL_CB_OK;
}

bool netlink_each_link(struct netlink *netlink,
		       void (*visit)(void *user, const struct link_info *link), void *user)
{
	const struct ifinfomsg header = { .ifi_family = AF_UNSPEC };
	struct link_visitor visitor = { visit, user };

	begin(netlink, RTM_GETLINK, NLM_F_DUMP, &header, sizeof(header));
	return exchange(netlink, visit_link, &visitor);
}

static int read_route(const struct nlmsghdr *message, void *result)
{
	const struct rtmsg *header = mnl_nlmsg_get_payload(message);
	const struct attributes attributes = attributes_of(message, sizeof(*header));
	struct route_info *route = result;

	route->ifindex = u32_or_zero(attributes.of[RTA_OIF]);
	route->local = header->rtm_type == RTN_LOCAL;
	route->mtu = u32_or_zero(nested_in(attributes.of[RTA_METRICS]).of[RTAX_MTU]);
	read_ip(attributes.of[RTA_PREFSRC], 0, &route->source);
	read_ip(attributes.of[RTA_GATEWAY], 0, &route->neighbour);
	read_ip(attributes.of[RTA_VIA], sizeof(struct rtvia), &route->neighbour);
	return MNL_CB_STOP;
}

bool netlink_get_route(struct netlink *netlink, const union weft_address *destination,
		       const union weft_address *source, struct route_info *route)
{
	const uint8_t bits = address_is_v6(destination) ? 128 : 32;
	const uint16_t source_port = source ? address_port(source) : 0;
	const struct rtmsg header = {
		.rtm_family = (uint8_t)destination->any.sa_family,
		.rtm_dst_len = bits,
		.rtm_src_len = source ? bits : 0,
	};
	struct nlmsghdr *message = begin(netlink, RTM_GETROUTE, 0, &header, sizeof(header));

	put_ip(message, RTA_DST, destination);
	if (source)
		put_ip(message, RTA_SRC, source);
	if (source_port || address_port(destination)) {
		mnl_attr_put_u8(message, RTA_IP_PROTO, IPPROTO_UDP);
		mnl_attr_put_u16(message, RTA_SPORT, htons(source_port));
		mnl_attr_put_u16(message, RTA_DPORT, htons(address_port(destination)));
	}
	if (address_is_v6(destination) && destination->v6.sin6_scope_id)
		mnl_attr_put_u32(message, RTA_OIF, destination->v6.sin6_scope_id);
	*route = (struct route_info){ .neighbour = *destination };
	address_set_port(&route->neighbour, 0);
	return exchange(netlink, read_route, route);
}

struct address_visitor {
	void (*visit)(void *user, const struct host_address *address);
	void *user;
};

static int read_address(const struct nlmsghdr *message, void *user)
{
	const struct ifaddrmsg *header = mnl_nlmsg_get_payload(message);
	const struct attributes attributes = attributes_of(message, sizeof(*header));
	const struct address_visitor *visitor = user;
	struct host_address address = {
		.ifindex = header->ifa_index,
		.global = header->ifa_scope < RT_SCOPE_LINK,
		.deprecated = header->ifa_flags & IFA_F_DEPRECATED,
	};

	/* On a point-to-point link, IFA_ADDRESS is the peer's. */
	read_ip(attributes.of[IFA_ADDRESS], 0, &address.address);
	read_ip(attributes.of[IFA_LOCAL], 0, &address.address);
	if (address_is_set(&address.address) &&
	    !(header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED)))
		visitor->visit(visitor->user, &address);
	return MNL_CB_OK;
}

bool netlink_each_address(struct netlink *netlink,
			  void (*visit)(void *user, const struct host_address *address), void *user)
{
	const struct ifaddrmsg header = { .ifa_family = AF_UNSPEC };
	struct address_visitor visitor = { visit, user };

	begin(netlink, RTM_GETADDR, NLM_F_DUMP, &header, sizeof(header));
	return exchange(netlink, read_address, &visitor);
}

struct neighbour {
	struct neighbour_info info;
	uint16_t state;
	uint8_t flags;
	uint32_t extended_flags;
	bool known;
};

static int read_neighbour(const struct nlmsghdr *message, void *result)
{
	const struct ndmsg *header = mnl_nlmsg_get_payload(message);
	const struct attributes attributes = attributes_of(message, sizeof(*header));
	struct neighbour *neighbour = result;

	neighbour->info.ifindex = (uint32_t)header->ndm_ifindex;
	neighbour->state = header->ndm_state;
	neighbour->flags = header->ndm_flags;
	neighbour->extended_flags = u32_or_zero(attributes.of[NDA_FLAGS_EXT]);
	neighbour->known = header->ndm_state & NEIGHBOUR_KNOWN &&
			   read_mac(attributes.of[NDA_LLADDR], neighbour->info.mac);
	return MNL_CB_STOP;
}

bool netlink_get_neighbour(struct netlink *netlink, const struct route_info *route,
			   uint8_t mac[ETH_ALEN])
{
	struct ndmsg header = {
		.ndm_family = (uint8_t)route->neighbour.any.sa_family,
		.ndm_ifindex = (int)route->ifindex,
	};
	struct neighbour neighbour = { .state = NUD_NONE };

	put_ip(begin(netlink, RTM_GETNEIGH, 0, &header, sizeof(header)), NDA_DST,
	       &route->neighbour);
	if (!exchange(netlink, read_neighbour, &neighbour) && errno != ENOENT)
		return false;

	/* Only in these states, because NTF_USE makes a permanent entry an ordinary one. */
	if (neighbour.state == NUD_NONE || neighbour.state & (NUD_STALE | NUD_FAILED)) {
		/* It also clears the flags that it does not repeat, which are a control plane's. */
		header.ndm_flags = NTF_USE | (neighbour.flags & NTF_EXT_LEARNED);

		struct nlmsghdr *use = begin(netlink, RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_ACK,
					     &header, sizeof(header));
		put_ip(use, NDA_DST, &route->neighbour);
		if (neighbour.extended_flags)
			mnl_attr_put_u32(use, NDA_FLAGS_EXT, neighbour.extended_flags);
		if (!exchange(netlink, NULL, NULL) && !neighbour.known)
			return false;
	}
	if (neighbour.known)
		memcpy(mac, neighbour.info.mac, ETH_ALEN);
	else
		errno = neighbour.state & NUD_FAILED ? EHOSTDOWN : EHOSTUNREACH;
	return neighbour.known;
}

struct neighbour_visitor {
	void (*visit)(void *user, const struct neighbour_info *neighbour);
	void *user;
};

static int visit_neighbour(const struct nlmsghdr *message, void *user)
{
	const struct neighbour_visitor *visitor = user;
	struct neighbour neighbour;

	read_neighbour(message, &neighbour);
	if (neighbour.known && !(neighbour.info.mac[0] & 1))
		visitor->visit(visitor->user, &neighbour.info);
	return MNL_CB_OK;
}

bool netlink_each_neighbour(struct netlink *netlink,
			    void (*visit)(void *user, const struct neighbour_info *neighbour),
			    void *user)
{
	const struct ndmsg header = { .ndm_family = AF_UNSPEC };
	struct neighbour_visitor visitor = { visit, user };

	begin(netlink, RTM_GETNEIGH, NLM_F_DUMP, &header, sizeof(header));
	return exchange(netlink, visit_neighbour, &visitor);
}

int netlink_watch(unsigned changes, struct error *error)
{
	const struct sockaddr_nl address = {
		.nl_family = AF_NETLINK,
		.nl_groups = (changes & NETLINK_LINKS ? RTMGRP_LINK : 0U) |
			     (changes & NETLINK_ADDRESSES ? RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR
							  : 0U) |
			     (changes & NETLINK_ROUTES ? ROUTE_GROUPS : 0U) |
			     (changes & NETLINK_NEIGHBOURS ? RTMGRP_NEIGH : 0U),
	};
	const int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_ROUTE);

	if (fd >= 0 && !bind(fd, (const struct sockaddr *)&address, sizeof(address)))
		return fd;
	fail_errno(error, "cannot watch the network by netlink");
	if (fd >= 0)
		close(fd);
	return -1;
}

bool netlink_watch_drain(int fd)
{
	bool changed = false;

	/* ENOBUFS stands for changes that did not fit the queue. */
	while (recv(fd, NULL, 0, MSG_TRUNC) >= 0 || errno == ENOBUFS)
		changed = true;
	return changed;
}
