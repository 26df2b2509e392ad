/* bpf/ghash.h alone, for the samples of the RFCs. Their tokens are not ours. */
#include "bpf/ghash.h"

struct gmac_key key;
struct gmac_message message;
__u64 length;
struct gmac_tag tag;

SEC("xdp")
int sign(struct xdp_md *ctx)
{
	(void)ctx;
	gmac_sign(&key, &message, length, &tag);
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
