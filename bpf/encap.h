/* Puts a packet on its way to a backend: a new link header, and a tunnel header below it. */
#pragma once

#include "bpf/checksum.h"
#include "bpf/route.h"

#define TUNNEL_HOP_LIMIT 64
#define GUE_SOURCE_PORTS 0xc000 /* the ephemeral range */

/* The path spreads a connection over the fabric, and the worker lets a NIC rule pick its queue. */
static __always_inline __u16 tunnel_entropy(const struct packet *packet, const struct route *route)
{
	if (route->path_id != NO_PATH)
		return (__u16)(GUE_SOURCE_PORTS | route->path_id << 8 | route->worker);
	return (__u16)(GUE_SOURCE_PORTS | flow_hash(flow_of(packet)));
}

struct ip_fields {
	const struct ip_address *source;
	const struct ip_address *destination;
	__u32 payload_length;
	__u8 protocol;
	__u8 traffic_class;
};

/* Whole words are summed on their way out: reading back what was stored in pieces would stall. */
static __always_inline void write_ipv4(raw32 *out, const struct ip_fields *ip)
{
	const __u32 length = sizeof(struct iphdr) + ip->payload_length;
	const __be32 first = bpf_htonl(0x45U << 24 | (__u32)ip->traffic_class << 16 | length);
	const __be32 second = bpf_htonl(IPV4_DONT_FRAGMENT);
	const __be16 hops_and_protocol = bpf_htons((__u16)(TUNNEL_HOP_LIMIT << 8 | ip->protocol));
	const __be32 source = ip_address_v4(ip->source),
		     destination = ip_address_v4(ip->destination);

	out[0] = first;
	out[1] = second;
	((raw16 *)out)[4] = hops_and_protocol;
	((raw16 *)out)[5] =
		checksum_finish((__u64)first + second + hops_and_protocol + source + destination);
	out[3] = source;
	out[4] = destination;
}

static __always_inline void write_ipv6(raw32 *out, const struct ip_fields *ip, __u32 flow_label)
{
	out[0] = bpf_htonl(6U << 28 | (__u32)ip->traffic_class << 20 | flow_label);
	out[1] = bpf_htonl(ip->payload_length << 16 | (__u32)ip->protocol << 8 | TUNNEL_HOP_LIMIT);
	copy_16(out + 2, ip->source);
	copy_16(out + 6, ip->destination);
}

/* Serves IPv4 too: the marks of two mapped addresses are 0xffff, which adds nothing. */
static __always_inline __u64 pseudo_header_sum(const struct ip_address *source,
					       const struct ip_address *destination, __u8 protocol,
					       __u32 length)
{
	const __u64 sum = checksum_add(bpf_htonl(length + protocol), source, sizeof(*source));

	return checksum_add(sum, destination, sizeof(*destination));
}

/* UDP over IPv6 must have a checksum. The inner one vouches for the payload, which need not be
 * read: a valid datagram sums to the complement of its pseudo-header. Where the inner packet has
 * none, the outer goes without as well (RFC 6935). */
static __always_inline __u16 gue_checksum(const struct xdp_md *ctx, const struct packet *inner,
					  const struct ip_fields *outer, const struct udphdr *udp,
					  __u32 inner_offset)
{
	/* An IPv6 header, or an IPv4 header and what follows it. */
	const __u8 *header = frame_at(ctx, inner_offset, sizeof(struct iphdr) + sizeof(*udp));
	const __u32 segment_length = inner->ip_offset + inner->ip_length - inner->transport_offset;
	__u64 sum = pseudo_header_sum(outer->source, outer->destination, IPPROTO_UDP,
				      outer->payload_length);

	if (!header)
		return 0;
	if (inner->protocol == IPPROTO_UDP && inner->udp_length != segment_length)
		return 0;
	if (inner->is_v6) {
		sum = checksum_add(sum, header, offsetof(struct ipv6hdr, saddr));
		sum = checksum_add(sum, &inner->source, 2 * sizeof(struct ip_address));
	} else if (inner->protocol == IPPROTO_UDP &&
		   !((const struct udphdr *)(header + sizeof(struct iphdr)))->check) {
		return 0;
	}
	if (inner->protocol != IPPROTO_ICMP)
		sum += checksum_finish(pseudo_header_sum(&inner->source, &inner->destination,
							 inner->protocol, segment_length));
	return checksum_finish(checksum_add(sum, udp, sizeof(*udp))) ?: 0xffff;
}

/* The outer header takes the inner DSCP and ECN (RFC 6040 4.1). */
static __always_inline bool write_tunnel(const struct xdp_md *ctx, __u32 offset,
					 const struct packet *packet, const struct backend *backend,
					 const struct route *route, enum tunnel tunnel)
{
	const bool is_gue = tunnel == TUNNEL_GUE_IPV4 || tunnel == TUNNEL_GUE_IPV6;
	const bool is_v4 = tunnel < TUNNEL_IPV6;
	const struct ip_fields ip = {
		.source = &backend->next_hop.tunnel_source,
		.destination = &backend->address,
		.payload_length = packet->ip_length + (is_gue ? sizeof(struct udphdr) : 0),
		.protocol = is_gue	    ? IPPROTO_UDP
			    : packet->is_v6 ? IPPROTO_IPV6
					    : IPPROTO_IPIP,
		.traffic_class = packet->traffic_class,
	};
	/* The inner packet follows, so the longest tunnel header fits whichever is written. */
	void *out = frame_at(ctx, offset, sizeof(struct ipv6hdr) + sizeof(struct udphdr));

	if (!out)
		return false;
	if (is_v4)
		write_ipv4(out, &ip);
	if (is_v4 && !is_gue)
		return true;

	const __u16 entropy = tunnel_entropy(packet, route);
	if (!is_v4)
		write_ipv6(out, &ip, entropy);
	if (!is_gue)
		return true;

	struct udphdr *udp = out + ip_header_size(!is_v4);
	((raw32 *)udp)[0] = bpf_htonl((__u32)entropy << 16 | GUE_PORT);
	((raw32 *)udp)[1] = bpf_htonl(ip.payload_length << 16);
	if (!is_v4)
		udp->check = gue_checksum(ctx, packet, &ip, udp,
					  offset + sizeof(struct ipv6hdr) + sizeof(*udp));
	return true;
}

static __always_inline __be32 vlan_tag_of(__u16 vlan_id)
{
	return bpf_htonl((__u32)ETH_P_8021Q << 16 | vlan_id);
}

/* The tags that the frame came with give way to that of the next hop, if it has one. */
static __always_inline bool encapsulate(struct xdp_md *ctx, const struct packet *packet,
					const struct backend *backend, const struct route *route,
					enum tunnel tunnel)
{
	const struct next_hop *hop = &backend->next_hop;
	const __u16 vlan_id = hop->vlan_id;
	const __u32 link_length = ETH_HLEN + (vlan_id ? sizeof(struct vlan_tag) : 0);
	const bool is_v6 = tunnel ? tunnel >= TUNNEL_IPV6 : packet->is_v6;

	if (bpf_xdp_adjust_head(ctx, (int)(packet->ip_offset - link_length - tunnel)))
		return false;

	raw32 *link = frame_at(ctx, 0, ETH_HLEN + sizeof(struct vlan_tag));
	if (!link)
		return false;
	*(raw64 *)link = *(const raw64 *)hop->destination_mac;
	link[2] = *(const raw32 *)&hop->source_mac[2];
	link += 3;
	if (unlikely(vlan_id))
		*link++ = vlan_tag_of(vlan_id);
	*(raw16 *)link = is_v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
	return !tunnel || write_tunnel(ctx, link_length, packet, backend, route, tunnel);
}

/* The last step of any answer that goes back to the neighbour that a frame came from. XDP does not
 * see a VLAN tag that the NIC has stripped, so the neighbour's address has to tell it. */
__noinline bool restore_stripped_tag(struct xdp_md *ctx)
{
	const struct ethhdr *untagged = frame_at(ctx, 0, sizeof(*untagged));

	if (!untagged || is_vlan(untagged->h_proto))
		return true;

	const __u16 *vlan_id = bpf_map_lookup_elem(&stripped_tags, untagged->h_dest);
	if (!vlan_id)
		return true;
	if (bpf_xdp_adjust_head(ctx, -(int)sizeof(struct vlan_tag)))
		return false;

	raw32 *link = frame_at(ctx, 0, ETH_HLEN + sizeof(struct vlan_tag));
	if (!link)
		return false;
	link[0] = link[1];
	link[1] = link[2];
	link[2] = link[3];
	link[3] = vlan_tag_of(*vlan_id);
	return true;
}
