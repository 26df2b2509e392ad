/* The integrity tag of a Retry packet (RFC 9001 5.8). Its AES-GCM has a fixed key and nonce and no
 * plaintext, so the loader does all the AES, and what is left is GHASH by table lookups. */
#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "bpf/retry_types.h"

/* Multiplication is linear, so a block's product is the sum of those of its bytes. The barriers
 * keep the lookups from piling up on the stack. */
static __always_inline void ghash_absorb(const struct gmac_key *key, __u64 state[2], __u64 low,
					 __u64 high)
{
	const __u64 block[2] = { state[0] ^ low, state[1] ^ high };
	__u64 sum_low = 0, sum_high = 0;

#pragma unroll
	for (__u32 place = 0; place < 16; place++) {
		const __u64 *product =
			key->products[place][block[place / 8] >> place % 8 * 8 & 0xff];

		sum_low ^= product[0];
		sum_high ^= product[1];
		barrier_var(sum_low);
		barrier_var(sum_high);
	}
	state[0] = sum_low;
	state[1] = sum_high;
}

/* `tag` may lie within `message`, past its end. */
__noinline int gmac_sign(const struct gmac_key *key, const struct gmac_message *message,
			 __u64 length, struct gmac_tag *tag)
{
	__u64 state[2] = {};

	if (!key || !message || !tag)
		return 0;
#pragma nounroll
	for (__u64 i = 0; i < GMAC_MAX_BLOCKS; i++) {
		__u64 start = 16 * i;

		/* Or the compiler merges the two bounds into one that the verifier cannot follow.
		 */
		barrier_var(start);
		if (start >= length)
			break;
		ghash_absorb(key, state, message->blocks[i][0], message->blocks[i][1]);
	}
	ghash_absorb(key, state, bpf_cpu_to_be64(8 * length), 0);
	tag->halves[0] = state[0] ^ key->mask[0];
	tag->halves[1] = state[1] ^ key->mask[1];
	return 0;
}
