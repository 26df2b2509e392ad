/* ICMP and ICMPv6: errors about a server's replies, and the balancer's own too-big. */
#pragma once

#include "bpf/encap.h"

/* <linux/icmp.h> would draw in the C library. */
enum {
	ICMP_UNREACHABLE = 3,
	ICMP_TIME_EXCEEDED = 11,
	ICMP_PARAMETER_PROBLEM = 12,
	ICMP_CODE_FRAGMENTATION_NEEDED = 4,
	ICMPV6_TOO_BIG = 2,
	ICMPV6_LAST_ERROR = 4,
};

struct icmp_header {
	__u8 type;
	__u8 code;
	__u16 checksum;
	__be32 mtu;
};

/* Where there are fewer tags, `rest` runs on into the IP header. */
struct link_header {
	__u8 destination[ETH_ALEN];
	__u8 source[ETH_ALEN];
	__be16 rest[1 + 2 * MAX_VLAN_TAGS];
};

/* Reaches well past the connection IDs, and is the most that bpf_csum_diff() takes. */
#define TOO_BIG_LENGTH 512
#define TOO_BIG_INTERVAL_NS 1000000ULL
#define TOO_BIG_BURST 50

static __always_inline bool is_icmp_error(const struct xdp_md *ctx, const struct packet *packet)
{
	const struct icmp_header *icmp = frame_at(ctx, packet->transport_offset, sizeof(*icmp));

	if (!icmp || !packet_is_icmp(packet) || packet->form != IP_PLAIN)
		return false;
	if (packet->is_v6)
		return icmp->type && icmp->type <= ICMPV6_LAST_ERROR;
	return icmp->type == ICMP_UNREACHABLE || icmp->type == ICMP_TIME_EXCEEDED ||
	       icmp->type == ICMP_PARAMETER_PROBLEM;
}

/* A server's own ID is in its long headers only, as the source. The quote stops at `end`. */
static __always_inline bool cid_from_quote(struct xdp_md *ctx, const struct packet *quoted,
					   __u32 end, struct cid *cid)
{
	__u32 offset = quoted->transport_offset + sizeof(struct udphdr);
	const __u8 *quic = frame_at(ctx, offset, QUIC_DCID_LENGTH_OFFSET + 1);

	if (!quic || !(quic[0] & QUIC_LONG_HEADER))
		return false;
	offset += QUIC_DCID_LENGTH_OFFSET + 1U + quic[QUIC_DCID_LENGTH_OFFSET];

	const __u8 *length = frame_at(ctx, offset, 1);
	return length && offset + 1 + *length <= end && cid_read(ctx, offset + 1, *length, cid);
}

static __always_inline const struct backend *route_by_quoted_cid(struct xdp_md *ctx,
								 const struct packet *quoted,
								 __u32 end, __u32 service,
								 struct route *route)
{
	struct cid cid = {};

	return cid_from_quote(ctx, quoted, end, &cid) ? route_by_cid(service, &cid, route) : NULL;
}

/* Makes a reply's addresses and ports those of its request. */
static __always_inline void packet_reverse(struct packet *packet)
{
	const struct ip_address source = packet->source;
	const __u32 source_port = packet->source_port;

	packet->source = packet->destination;
	packet->source_port = packet->destination_port;
	packet->destination = source;
	packet->destination_port = source_port;
}

/* Without an ID, the quoted addresses and ports lead to the backend that the client's first flight
 * on them would go to. */
__noinline enum verdict route_icmp_error(struct xdp_md *ctx, const struct packet *packet,
					 struct route *route)
{
	struct scratch *room = array_at(&scratch, 0);

	if (!room || !packet || !route || !service_find(&packet->destination, ANY_PORT))
		return PASS_NOT_OURS;
	if (!packet_is_whole(ctx, packet))
		return DROP_MALFORMED;

	struct packet *quoted = &room->quoted;
	const __u32 end = packet->ip_offset + packet->ip_length;
	if (!packet_parse_ip(ctx, packet->transport_offset + sizeof(struct icmp_header),
			     packet->is_v6, quoted) ||
	    quoted->transport_offset + sizeof(struct udphdr) > end ||
	    !equal_16(&quoted->source, &packet->destination))
		return DROP_ICMP_UNATTRIBUTED;

	const struct slot *service = service_find(&quoted->source, quoted->source_port);
	if (!service)
		return PASS_NOT_OURS;

	const struct backend *named = route_by_quoted_cid(ctx, quoted, end, service->value, route);
	if (named)
		return named->state == BACKEND_GONE ? DROP_ICMP_UNATTRIBUTED : FORWARD_ICMP_CID;

	packet_reverse(quoted);
	route->verdict = FORWARD_ICMP_HASH;
	route->flow_use = FLOW_QUOTED;
	return route_by_flow(service->value, flow_of(quoted), route) ? route->verdict
								     : DROP_ICMP_UNATTRIBUTED;
}

/* Each answer moves this CPU's clock on by an interval, and it may run a burst ahead of time. */
static __always_inline bool too_big_is_due(void)
{
	__u64 *clock_ns = array_at(&too_big_clock, 0);
	const __u64 now_ns = bpf_ktime_get_ns();

	if (!clock_ns || *clock_ns >= now_ns + TOO_BIG_BURST * TOO_BIG_INTERVAL_NS)
		return false;
	*clock_ns = (*clock_ns > now_ns ? *clock_ns : now_ns) + TOO_BIG_INTERVAL_NS;
	return true;
}

/* No error answers another, or goes to what is not one host (RFC 1122 3.2.2, RFC 4443 2.4). */
static __always_inline bool may_be_answered(const struct packet *packet)
{
	const __u8 *source = packet->source.bytes;

	if (packet->protocol != IPPROTO_UDP)
		return false;
	if (packet->is_v6)
		return source[0] != 0 && source[0] != 0xff;
	return source[12] != 0 && source[12] != 127 && source[12] < 224;
}

static __always_inline bool write_too_big(const struct xdp_md *ctx, const struct packet *packet,
					  __u32 mtu)
{
	const struct ip_fields ip = {
		.source = &packet->destination,
		.destination = &packet->source,
		.payload_length = TOO_BIG_LENGTH,
		.protocol = packet->is_v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP,
	};
	const __u32 ip_size = ip_header_size(packet->is_v6);
	raw32 *out = frame_at(ctx, packet->ip_offset, sizeof(struct ipv6hdr));
	struct icmp_header *icmp = frame_at(ctx, packet->ip_offset + ip_size, TOO_BIG_LENGTH);
	__u64 sum = 0;

	if (!out || !icmp)
		return false;
	if (packet->is_v6) {
		write_ipv6(out, &ip, 0);
		*icmp = (struct icmp_header){ .type = ICMPV6_TOO_BIG };
		sum = pseudo_header_sum(ip.source, ip.destination, ip.protocol, TOO_BIG_LENGTH);
	} else {
		write_ipv4(out, &ip);
		*icmp = (struct icmp_header){ .type = ICMP_UNREACHABLE,
					      .code = ICMP_CODE_FRAGMENTATION_NEEDED };
	}
	icmp->mtu = bpf_htonl(mtu);
	icmp->checksum = checksum_finish(
		sum + (__u32)bpf_csum_diff(NULL, 0, (__be32 *)icmp, TOO_BIG_LENGTH, 0));
	return true;
}

/* Turns the frame into the answer, which goes back as it came. */
__noinline enum verdict answer_too_big(struct xdp_md *ctx, const struct packet *packet, __u32 mtu)
{
	const __u32 quote_length = TOO_BIG_LENGTH - sizeof(struct icmp_header);
	const struct link_header *arrived = frame_at(ctx, 0, sizeof(*arrived));

	if (!packet || !arrived || packet->ip_length < quote_length || !may_be_answered(packet) ||
	    !too_big_is_due())
		return DROP_TOO_BIG;

	const int growth = (int)(ip_header_size(packet->is_v6) + sizeof(struct icmp_header));
	const int excess = (int)(bpf_xdp_get_buff_len(ctx) - packet->ip_offset - quote_length);
	struct link_header link = *arrived;

	__builtin_memcpy(link.destination, arrived->source, ETH_ALEN);
	__builtin_memcpy(link.source, arrived->destination, ETH_ALEN);
	if (bpf_xdp_adjust_tail(ctx, -excess) || bpf_xdp_adjust_head(ctx, -growth))
		return DROP_NO_HEADROOM;

	struct link_header *out = frame_at(ctx, 0, sizeof(*out));
	if (!out)
		return DROP_NO_HEADROOM;
	*out = link;
	if (!write_too_big(ctx, packet, mtu))
		return DROP_TOO_BIG;
	return restore_stripped_tag(ctx) ? ANSWER_TOO_BIG : DROP_NO_HEADROOM;
}
