/* `weft serve`: brings each packet to the worker that its connection ID names. One program picks
 * an AF_XDP socket, and the other a UDP socket for what goes through the kernel. */
#include "bpf/cid.h"
#include "bpf/decap.h"
#include "bpf/steer_types.h"

#define AF_INET 2

const volatile __u32 generation;
const volatile __u32 worker_count = 1;
const volatile __u32 max_frame_length;
const volatile __u32 hash_seed;

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, CID_CONFIG_IDS);
	__type(key, __u32);
	__type(value, struct steer_config);
} steer_configs SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, STEER_PORTS);
	__type(key, __u32);
	__type(value, struct steer_port);
} steer_ports SEC(".maps");

/* By queue * worker_count + worker. The loader sizes it. */
struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} steer_xsks SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_SOCKHASH);
	__uint(max_entries, 16384);
	__type(key, struct steer_socket_key);
	__type(value, __u64);
} steer_sockets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct steer_verdicts);
} steer_verdicts SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, STEER_PATH_COUNTERS);
	__type(key, __u32);
	__type(value, struct counter);
} steer_paths SEC(".maps");

static __always_inline int counted(struct counter *counter, const struct packet *packet, int action)
{
	if (counter) {
		counter->packets++;
		counter->bytes += packet->ip_length;
	}
	return action;
}

/* Whether this server issued the ID, in any generation. */
static __always_inline bool decode_own(struct cid *cid, struct cid_fields *fields)
{
	const struct steer_config *config =
		bpf_map_lookup_elem(&steer_configs, &(__u32){ cid->config_id });

	return config && cid_decode(&config->params, cid, fields) && fields->has_nonce &&
	       equal_16(fields->server_id, config->server_id);
}

/* Both programs must agree, so that a first flight stays together whichever way it comes. */
static __always_inline __u32 worker_by_hash(__u32 source_tail, __u32 source_port)
{
	const __u64 mixed =
		((__u64)(source_tail ^ hash_seed) << 16 | source_port) * 0x9e3779b97f4a7c15ULL;

	return (__u32)((mixed >> 32) * worker_count >> 32);
}

/* The kernel silently drops a frame that is redirected to a socket of another device. */
static __always_inline bool redirect_to_worker(const struct xdp_md *ctx, __u32 worker)
{
	for (__u32 i = 0; i < STEER_PORTS; i++) {
		const struct steer_port *port = bpf_map_lookup_elem(&steer_ports, &(__u32){ i });

		if (port && port->ifindex == ctx->ingress_ifindex) {
			const __u32 queue = port->first_queue + ctx->rx_queue_index;

			return ctx->rx_queue_index < port->queue_count &&
			       bpf_redirect_map(&steer_xsks, queue * worker_count + worker,
						XDP_PASS) == XDP_REDIRECT;
		}
	}
	return false;
}

static __always_inline int redirect(struct xdp_md *ctx, const struct packet *packet,
				    struct steer_verdicts *verdicts)
{
	struct counter *verdict = &verdicts->redirect_by_hash;
	__u32 worker = worker_by_hash(ip_address_v4(&packet->source), packet->source_port);
	struct cid_fields fields = {};
	struct cid cid = {};

	if (cid_from_packet(ctx, packet, &cid) && decode_own(&cid, &fields)) {
		const __u32 path = fields.path_id < STEER_PATH_COUNTERS ? fields.path_id
									: STEER_PATH_COUNTERS - 1;

		counted(bpf_map_lookup_elem(&steer_paths, &path), packet, 0);
		if (fields.generation != generation)
			return counted(&verdicts->pass_other_generation, packet, XDP_PASS);
		if (fields.worker < worker_count) {
			worker = fields.worker;
			verdict = &verdicts->redirect_by_cid;
		}
	}
	if (!redirect_to_worker(ctx, worker))
		return counted(&verdicts->pass_to_socket, packet, XDP_PASS);
	return counted(verdict, packet, XDP_REDIRECT);
}

/* An AF_XDP socket drops a packet that the driver holds in several buffers. */
static __always_inline bool fits_one_frame(struct xdp_md *ctx)
{
	const __u32 length = frame_linear_length(ctx);

	return length <= max_frame_length && length == bpf_xdp_get_buff_len(ctx);
}

SEC("xdp.frags")
int weft_steer(struct xdp_md *ctx)
{
	struct steer_verdicts *verdicts = bpf_map_lookup_elem(&steer_verdicts, &(__u32){ 0 });
	struct packet packet = {};

	if (!verdicts)
		return XDP_PASS;
	if (!packet_parse(ctx, &packet))
		return counted(&verdicts->pass_not_ours, &packet, XDP_PASS);

	switch (decapsulate(ctx, &packet)) {
	case DECAP_DONE:
		break;
	case DECAP_NOT_OURS:
		if (!is_for_service(&packet) || packet_is_icmp(&packet))
			return counted(&verdicts->pass_not_ours, &packet, XDP_PASS);
		break;
	case DECAP_STRANGER:
		return counted(&verdicts->drop_stranger, &packet, XDP_DROP);
	case DECAP_NO_SERVICE:
		return counted(&verdicts->drop_no_service, &packet, XDP_DROP);
	case DECAP_CONGESTED:
		return counted(&verdicts->drop_congested, &packet, XDP_DROP);
	default:
		return counted(&verdicts->drop_malformed, &packet, XDP_DROP);
	}
	if (packet.protocol != IPPROTO_UDP || packet.form != IP_PLAIN || !fits_one_frame(ctx))
		return counted(&verdicts->pass_unusual, &packet, XDP_PASS);
	if (!packet_is_whole(ctx, &packet))
		return counted(&verdicts->drop_malformed, &packet, XDP_DROP);
	return redirect(ctx, &packet, verdicts);
}

static __always_inline __u32 select_by_hash(struct sk_reuseport_md *ctx)
{
	const __u32 offset = ctx->eth_protocol == bpf_htons(ETH_P_IP)
				     ? __builtin_offsetof(struct iphdr, saddr)
				     : __builtin_offsetof(struct ipv6hdr, saddr) + 12;
	__u32 source_tail = 0;
	__be16 source_port = 0;

	bpf_skb_load_bytes_relative(ctx, offset, &source_tail, sizeof(source_tail),
				    BPF_HDR_START_NET);
	bpf_skb_load_bytes(ctx, 0, &source_port, sizeof(source_port));
	return worker_by_hash(source_tail, bpf_ntohs(source_port));
}

/* A socket leaves the map when it closes, so an ID of a generation that has ended goes by the
 * hash. Where nothing is selected, the kernel picks. */
SEC("sk_reuseport")
int weft_select(struct sk_reuseport_md *ctx)
{
	const struct bpf_sock *bound = ctx->sk;
	struct steer_socket_key key = { .port = bound->src_port };
	struct cid_fields fields = {};
	struct cid cid = {};

	if (bound->family == AF_INET) {
		ip_address_set_v4(&key.address, bound->src_ip4);
	} else {
		/* The verifier wants each word read at a constant offset. */
		const volatile __u32 *words = bound->src_ip6;

#pragma unroll
		for (int i = 0; i < 4; i++)
			((raw32 *)&key.address)[i] = words[i];
	}
	if (cid_from_datagram(ctx, &cid) && decode_own(&cid, &fields)) {
		key.generation = fields.generation;
		key.worker = fields.worker;
		if (!bpf_sk_select_reuseport(ctx, &steer_sockets, &key, 0))
			return SK_PASS;
	}
	key.generation = (__u16)generation;
	key.worker = (__u16)select_by_hash(ctx);
	bpf_sk_select_reuseport(ctx, &steer_sockets, &key, 0);
	return SK_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
