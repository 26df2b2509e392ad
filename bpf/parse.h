/* Reads the Ethernet, IP and UDP headers of a frame. */
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "bpf/types.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a word's low half comes first");

#define MAX_VLAN_TAGS 2
#define MAX_EXTENSION_HEADERS 4
#define MAX_HEADER_OFFSET 0x3fff

#define IPV4_DONT_FRAGMENT 0x4000
#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_FRAGMENT_OFFSET 0x1fff
#define IPV6_FRAGMENT_OFFSET 0xfff8
#define IPV4_MAPPED_MARK bpf_htonl(0xffff)

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

struct vlan_tag {
	__be16 control;
	__be16 protocol;
};

/* The first 8 bytes of any IPv6 extension header that is followed here. */
struct extension_header {
	__u8 next;
	__u8 length;
	__be16 fragment_offset;
	__be32 rest;
};

/* From the most ordinary to the least. */
enum ip_form {
	IP_PLAIN,
	IP_WITH_OPTIONS, /* or with extension headers */
	IP_FIRST_FRAGMENT,
	IP_LATER_FRAGMENT,
};

struct packet {
	struct ip_address source;
	struct ip_address destination;
	/* In host order, and 0 where there is no UDP header. */
	__u32 source_port;
	__u32 destination_port;
	__u32 udp_length; /* with its header; as claimed, until packet_is_whole() */
	__u32 ip_length;  /* likewise */
	__u32 ip_offset;
	__u32 transport_offset;
	enum ip_form form;
	__u8 protocol;
	__u8 traffic_class;
	bool is_v6;
};

/* `size` bytes of the frame, or NULL. `size` must be a constant. */
static __always_inline void *frame_at(const struct xdp_md *ctx, __u64 offset, __u64 size)
{
	/* The verifier must see the test on the very register that is added. */
	if (!__builtin_constant_p(offset))
		barrier_var(offset);
	if (unlikely(offset > MAX_HEADER_OFFSET))
		return NULL;

	void *start = (void *)(long)ctx->data + offset;
	__builtin_assume(start); /* which spares the caller a second test */
	return likely(start + size <= (void *)(long)ctx->data_end) ? start : NULL;
}

static __always_inline __u32 ip_header_size(bool is_v6)
{
	return is_v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

static __always_inline void copy_16(void *to, const void *from)
{
	((raw64 *)to)[0] = ((const raw64 *)from)[0];
	((raw64 *)to)[1] = ((const raw64 *)from)[1];
}

static __always_inline bool equal_16(const void *a, const void *b)
{
	return !((((const raw64 *)a)[0] ^ ((const raw64 *)b)[0]) |
		 (((const raw64 *)a)[1] ^ ((const raw64 *)b)[1]));
}

static __always_inline void ip_address_set_v4(struct ip_address *address, __be32 v4)
{
	((raw64 *)address)[0] = 0;
	((raw64 *)address)[1] = (__u64)v4 << 32 | IPV4_MAPPED_MARK;
}

static __always_inline __be32 ip_address_v4(const struct ip_address *address)
{
	return ((const raw32 *)address)[3];
}

static __always_inline bool ip_address_is_v4(const struct ip_address *address)
{
	return !((const raw64 *)address)[0] && ((const raw32 *)address)[2] == IPV4_MAPPED_MARK;
}

static __always_inline bool parse_ipv4(const struct xdp_md *ctx, struct packet *packet)
{
	const struct iphdr *ip = frame_at(ctx, packet->ip_offset, sizeof(*ip));

	if (!ip || ip->version != 4 || ip->ihl < 5)
		return false;
	ip_address_set_v4(&packet->source, ip->saddr);
	ip_address_set_v4(&packet->destination, ip->daddr);
	packet->ip_length = bpf_ntohs(ip->tot_len);
	packet->transport_offset = packet->ip_offset + ip->ihl * 4U;
	packet->protocol = ip->protocol;
	packet->traffic_class = ip->tos;
	if (unlikely(ip->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS | IPV4_FRAGMENT_OFFSET)))
		packet->form = ip->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET) ? IP_LATER_FRAGMENT
									      : IP_FIRST_FRAGMENT;
	else if (unlikely(ip->ihl > 5))
		packet->form = IP_WITH_OPTIONS;
	return true;
}

static __always_inline bool is_extension_header(__u8 protocol)
{
	return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
	       protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_DSTOPTS;
}

/* A chain that is too long or cut short leaves an extension header as the protocol. This is a
 * global function so that its many paths do not multiply those of the caller. */
__noinline int skip_extension_headers(struct xdp_md *ctx, struct packet *packet)
{
	if (!packet)
		return 0;
	packet->form = IP_WITH_OPTIONS;
	for (int i = 0; i < MAX_EXTENSION_HEADERS && is_extension_header(packet->protocol); i++) {
		const struct extension_header *header =
			frame_at(ctx, packet->transport_offset, sizeof(*header));

		if (!header)
			break;

		const bool is_fragment = packet->protocol == IPPROTO_FRAGMENT;
		packet->protocol = header->next;
		packet->transport_offset += is_fragment ? 8 : (header->length + 1U) * 8;
		if (is_fragment && header->fragment_offset & bpf_htons(IPV6_FRAGMENT_OFFSET)) {
			packet->form = IP_LATER_FRAGMENT;
			break;
		}
		if (is_fragment)
			packet->form = IP_FIRST_FRAGMENT;
	}
	return 0;
}

static __always_inline bool parse_ipv6(const struct xdp_md *ctx, struct packet *packet)
{
	const struct ipv6hdr *ip = frame_at(ctx, packet->ip_offset, sizeof(*ip));

	if (!ip || ip->version != 6)
		return false;
	copy_16(&packet->source, &ip->saddr);
	copy_16(&packet->destination, &ip->daddr);
	/* A mapped address on the wire would pass for the IPv4 address. */
	if (ip_address_is_v4(&packet->source) || ip_address_is_v4(&packet->destination))
		return false;
	packet->ip_length = sizeof(*ip) + bpf_ntohs(ip->payload_len);
	packet->transport_offset = packet->ip_offset + sizeof(*ip);
	packet->protocol = ip->nexthdr;
	packet->traffic_class = (__u8)(bpf_ntohs(*(const raw16 *)ip) >> 4);
	return true;
}

static __always_inline void parse_udp(const struct udphdr *udp, struct packet *packet)
{
	packet->source_port = bpf_ntohs(udp->source);
	packet->destination_port = bpf_ntohs(udp->dest);
	packet->udp_length = bpf_ntohs(udp->len);
}

/* The IP packet at `offset`, which may be in a tunnel or quoted by ICMP. */
static __always_inline bool packet_parse_ip(struct xdp_md *ctx, __u32 offset, bool is_v6,
					    struct packet *packet)
{
	packet->ip_offset = offset;
	packet->is_v6 = is_v6;
	packet->form = IP_PLAIN;
	if (!(is_v6 ? parse_ipv6(ctx, packet) : parse_ipv4(ctx, packet)))
		return false;
	if (unlikely(is_v6 && packet->protocol != IPPROTO_UDP &&
		     is_extension_header(packet->protocol)))
		skip_extension_headers(ctx, packet);

	const struct udphdr *udp = frame_at(ctx, packet->transport_offset, sizeof(*udp));
	if (likely(udp && packet->protocol == IPPROTO_UDP && packet->form != IP_LATER_FRAGMENT))
		parse_udp(udp, packet);
	else
		packet->source_port = packet->destination_port = packet->udp_length = 0;
	return true;
}

static __always_inline bool is_vlan(__be16 protocol)
{
	return protocol == bpf_htons(ETH_P_8021Q) || protocol == bpf_htons(ETH_P_8021AD);
}

/* False unless the frame holds an IP header. */
static __always_inline bool packet_parse(struct xdp_md *ctx, struct packet *packet)
{
	const struct ethhdr *ethernet = frame_at(ctx, 0, sizeof(*ethernet));
	__u32 offset = sizeof(*ethernet);

	if (!ethernet)
		return false;

	__be16 protocol = ethernet->h_proto;
#pragma unroll
	for (int i = 0; i < MAX_VLAN_TAGS; i++) {
		if (likely(!is_vlan(protocol)))
			break;

		const struct vlan_tag *tag = frame_at(ctx, offset, sizeof(*tag));
		if (!tag)
			return false;
		protocol = tag->protocol;
		offset += sizeof(*tag);
	}
	if (protocol != bpf_htons(ETH_P_IP) && protocol != bpf_htons(ETH_P_IPV6))
		return false;
	return packet_parse_ip(ctx, offset, protocol == bpf_htons(ETH_P_IPV6), packet);
}

/* Takes only the usual frame: untagged, and UDP right after a plain IP header of the given family.
 * All its offsets are constants. */
static __always_inline bool packet_parse_usual(const struct xdp_md *ctx, bool is_v6,
					       struct packet *packet)
{
	const __u32 transport_offset = ETH_HLEN + ip_header_size(is_v6);
	const struct udphdr *udp = frame_at(ctx, transport_offset, sizeof(*udp));

	*packet = (struct packet){ .ip_offset = ETH_HLEN, .is_v6 = is_v6 };
	if (!udp || !(is_v6 ? parse_ipv6(ctx, packet) : parse_ipv4(ctx, packet)) ||
	    packet->form != IP_PLAIN || packet->protocol != IPPROTO_UDP)
		return false;
	packet->transport_offset = transport_offset;
	parse_udp(udp, packet);
	return true;
}

static __always_inline __u32 frame_linear_length(const struct xdp_md *ctx)
{
	long length = (long)ctx->data_end - (long)ctx->data;

	/* Or the compiler may move the caller's arithmetic onto the pointers. */
	barrier_var(length);
	return (__u32)length;
}

/* Whether the frame holds all that the IP and UDP lengths claim. */
static __always_inline bool packet_is_whole(struct xdp_md *ctx, const struct packet *packet)
{
	const __u32 end = packet->ip_offset + packet->ip_length;

	if (unlikely(end > frame_linear_length(ctx)) && end > bpf_xdp_get_buff_len(ctx))
		return false;
	if (packet->protocol == IPPROTO_UDP && packet->udp_length < sizeof(struct udphdr))
		return false;
	return packet->transport_offset + packet->udp_length <= end;
}

static __always_inline bool packet_is_icmp(const struct packet *packet)
{
	return packet->protocol == (packet->is_v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
}
