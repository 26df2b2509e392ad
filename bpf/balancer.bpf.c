/* `weft lb`: sends each packet of a service to the backend that its connection ID names. */
#include "bpf/icmp.h"
#include "bpf/retry.h"

/* Counts the packet under its verdict, and returns the action that goes with that. */
static __always_inline int conclude(enum verdict verdict, const struct packet *packet)
{
	struct counter *counters = array_at(&verdicts, 0);
	__u64 index = verdict;

	barrier_var(index);
	if (counters && index < VERDICT_COUNT)
		count(&counters[index], packet->ip_length);
	return verdict == PASS_NOT_OURS ? XDP_PASS : verdict <= ANSWER_TOO_BIG ? XDP_TX : XDP_DROP;
}

static __always_inline int send_on(struct xdp_md *ctx, const struct packet *packet,
				   const struct backend *backend, const struct route *route,
				   enum tunnel tunnel)
{
	if (unlikely(!encapsulate(ctx, packet, backend, route, tunnel)))
		return conclude(DROP_NO_HEADROOM, packet);

	count(array_at(&backend_counters, route->backend), packet->ip_length);
	if (route->path_id != NO_PATH)
		count(array_at(&path_counters,
			       route->path_id < PATH_COUNTERS ? route->path_id : PATH_COUNTERS - 1),
		      packet->ip_length);
	conclude(route->verdict, packet);

	const __u32 ifindex = backend->next_hop.redirect_ifindex;
	return unlikely(ifindex) ? (int)bpf_redirect(ifindex, 0) : XDP_TX;
}

__noinline int forward(struct xdp_md *ctx, const struct packet *packet, const struct route *route)
{
	if (!packet || !route)
		return XDP_ABORTED;

	const struct backend *backend = array_at(&backends, route->backend);
	if (unlikely(!backend))
		return conclude(DROP_NO_BACKEND, packet);

	const enum tunnel tunnel = backend->next_hop.tunnel;
	const __u32 mtu = backend->next_hop.mtu;
	if (unlikely(packet->ip_length + tunnel > mtu))
		return conclude(mtu ? answer_too_big(ctx, packet, mtu - tunnel) : DROP_NO_NEXT_HOP,
				packet);
	return send_on(ctx, packet, backend, route, tunnel);
}

/* QUIC forbids fragments (RFC 9000 14), and options may route a packet by its source. */
static __always_inline enum verdict refuse_unusual(const struct packet *packet)
{
	const bool shows_port = packet->udp_length;

	if (!service_find(&packet->destination, shows_port ? packet->destination_port : ANY_PORT))
		return PASS_NOT_OURS;
	return packet->form == IP_WITH_OPTIONS ? DROP_IP_OPTIONS : DROP_FRAGMENT;
}

static __always_inline enum verdict route_udp(struct xdp_md *ctx, const struct packet *packet,
					      struct route *route)
{
	if (unlikely(packet->form != IP_PLAIN))
		return refuse_unusual(packet);

	const struct slot *service = service_find(&packet->destination, packet->destination_port);
	if (!service)
		return PASS_NOT_OURS;
	if (unlikely(!packet_is_whole(ctx, packet)))
		return DROP_MALFORMED;
	return route_datagram(ctx, packet, service->value, route);
}

/* All the frames of a call chain must fit 512 bytes of stack. So only what every step needs is kept
 * here, and each step is a function of its own that returns before the next is called. */
__noinline int balance_any(struct xdp_md *ctx)
{
	struct packet packet = {};
	struct route route = { .verdict = PASS_NOT_OURS };

	if (!packet_parse(ctx, &packet))
		return conclude(PASS_NOT_OURS, &packet);

	const int action = any_retry ? retry_screen(ctx, &packet, &route) : XDP_PASS;
	if (action != XDP_PASS)
		return action;
	if (route.verdict != PASS_NOT_OURS)
		return forward(ctx, &packet, &route);
	if (likely(packet.protocol == IPPROTO_UDP))
		route.verdict = route_udp(ctx, &packet, &route);
	else if (is_icmp_error(ctx, &packet))
		route.verdict = route_icmp_error(ctx, &packet, &route);

	if (route.verdict == PASS_NOT_OURS || route.verdict >= ANSWER_TOO_BIG)
		return conclude(route.verdict, &packet);
	return forward(ctx, &packet, &route);
}

#define UNUSUAL (-1)

/* A short cut for nearly all packets: the usual frame, with a short header whose ID names a live
 * backend. The steps are those of balance_any(), but on constant offsets and in registers. Any
 * other packet is left untouched and uncounted. */
static __always_inline int balance_usual(struct xdp_md *ctx, bool is_v6)
{
	struct route route = { .verdict = FORWARD_CID };
	struct packet packet;
	struct cid cid;

	if (unlikely(!packet_parse_usual(ctx, is_v6, &packet) || !packet_is_whole(ctx, &packet)))
		return UNUSUAL;

	const struct slot *service = service_find(&packet.destination, packet.destination_port);
	if (unlikely(!service || !cid_from_short_header(ctx, &packet, &cid)))
		return UNUSUAL;

	/* With a constant, the processor starts to decode before it has found the service. */
	const struct backend *backend =
		route_by_cid(one_service ? 0 : service->value, &cid, &route);
	if (unlikely(!backend || backend->state == BACKEND_GONE))
		return UNUSUAL;

	const enum tunnel tunnel = backend->next_hop.tunnel;
	if (unlikely(packet.ip_length + tunnel > backend->next_hop.mtu))
		return UNUSUAL;

	/* A copy for one tunnel has constant offsets, and need not wait for the backend to be read.
	 */
	if (tunnel == TUNNEL_GUE_IPV4)
		return send_on(ctx, &packet, backend, &route, TUNNEL_GUE_IPV4);
	if (tunnel == TUNNEL_IPV4)
		return send_on(ctx, &packet, backend, &route, TUNNEL_IPV4);
	return send_on(ctx, &packet, backend, &route, tunnel);
}

__noinline int balance_usual_ipv4(struct xdp_md *ctx)
{
	return balance_usual(ctx, false);
}

__noinline int balance_usual_ipv6(struct xdp_md *ctx)
{
	return balance_usual(ctx, true);
}

SEC("xdp.frags")
int weft_balance(struct xdp_md *ctx)
{
	const struct ethhdr *ethernet = frame_at(ctx, 0, sizeof(*ethernet));
	int action = UNUSUAL;

	if (ethernet && ethernet->h_proto == bpf_htons(ETH_P_IP))
		action = balance_usual_ipv4(ctx);
	else if (ethernet && ethernet->h_proto == bpf_htons(ETH_P_IPV6))
		action = balance_usual_ipv6(ctx);
	return likely(action != UNUSUAL) ? action : balance_any(ctx);
}

/* Never attached: the daemon runs it on a health probe, which so gets the very headers that a
 * client's packet would. The frame opens with the backend's index. */
SEC("xdp")
int weft_wrap_probe(struct xdp_md *ctx)
{
	const raw32 *index = frame_at(ctx, 0, sizeof(*index));
	const struct backend *backend = index ? array_at(&backends, *index) : NULL;
	const struct route route = { .path_id = NO_PATH };
	struct packet packet = {};

	if (!backend || !packet_parse(ctx, &packet))
		return XDP_DROP;
	return encapsulate(ctx, &packet, backend, &route, backend->next_hop.tunnel) ? XDP_TX
										    : XDP_DROP;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
