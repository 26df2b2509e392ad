/* A test run repeats its program on the frame as the last run left it. `replay` makes that a
 * client's packet again, of the next flow, and hands it to the program under test. */
#include "bpf/parse.h"
#include "tools/bench/xdp/replay_types.h"

const volatile struct replay_frame frame;
__u32 next_flow;
__u64 returned;

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct replay_flow);
} replay_flows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} under_test SEC(".maps");

SEC("xdp")
int replay(struct xdp_md *ctx)
{
	const __u32 index = next_flow;
	const struct replay_flow *flow = bpf_map_lookup_elem(&replay_flows, &index);

	next_flow = index + 1 < frame.flow_count ? index + 1 : 0;

	const int growth = (int)(frame_linear_length(ctx) - frame.length);
	if (!flow || (frame.loses_tail ? bpf_xdp_adjust_tail(ctx, -growth)
				       : bpf_xdp_adjust_head(ctx, growth)))
		return XDP_ABORTED;

	void *start = frame_at(ctx, 0, 128);
	if (!start)
		return XDP_ABORTED;
#pragma unroll
	for (int i = 0; i < 8; i++)
		((raw64 *)start)[i] = frame.headers[i];
	*(raw32 *)(start + frame.client_offset) = flow->client;

	void *cid = start + frame.cid_offset;
	copy_16(cid, flow->cid);
	((raw32 *)cid)[4] = ((const raw32 *)flow->cid)[4];
	bpf_tail_call_static(ctx, &under_test, 0);
	return XDP_TX;
}

/* For the sending end of a veth. */
SEC("xdp")
int count_returned(struct xdp_md *ctx)
{
	(void)ctx;
	__sync_fetch_and_add(&returned, 1);
	return XDP_DROP;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
