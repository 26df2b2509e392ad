/* The programs that a driver sees. Some drivers restart their rings whenever their program is
 * swapped, so these stay, and only lead to the program of the present configuration. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} program SEC(".maps");

/* With a constant index, the kernel makes this a direct jump, and patches it at an update. */
static __always_inline int enter(struct xdp_md *ctx)
{
	bpf_tail_call_static(ctx, &program, 0);
	return XDP_PASS;
}

/* Each has the name of the programs that it leads to, which tells what an interface runs. */
SEC("xdp.frags")
int weft_balance(struct xdp_md *ctx)
{
	return enter(ctx);
}

SEC("xdp.frags")
int weft_decap(struct xdp_md *ctx)
{
	return enter(ctx);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
