/* Makes and checks the tokens of bpf/shared_token.h. */
#pragma once

#include "bpf/aes.h"
#include "bpf/parse.h"
#include "bpf/retry_types.h"

enum token_state { TOKEN_IS_FALSE, TOKEN_IS_EXPIRED, TOKEN_IS_VALID };

/* Who shows a token, and when. */
struct token_bearer {
	struct ip_address address;
	__u32 port;
	__u32 now_s;
};

static __always_inline void xor_16(union aes_block *block, const void *bytes)
{
	block->halves[0] ^= ((const raw64 *)bytes)[0];
	block->halves[1] ^= ((const raw64 *)bytes)[1];
}

static __always_inline void cmac_begin(const struct cmac_key *key, union aes_block *mac,
				       const void *first_block)
{
	copy_16(mac, first_block);
	aes_encrypt(&key->aes, mac);
}

static __always_inline void cmac_finish(const struct cmac_key *key, union aes_block *mac,
					const void *last_block)
{
	xor_16(mac, last_block);
	xor_16(mac, key->subkey);
	aes_encrypt(&key->aes, mac);
}

static __always_inline void retry_token_tag(const struct cmac_key *key,
					    const struct retry_token *token,
					    const struct ip_address *client, union aes_block *tag)
{
	cmac_begin(key, tag, token);
	xor_16(tag, (const __u8 *)token + 16);
	aes_encrypt(&key->aes, tag);
	cmac_finish(key, tag, client);
}

static __always_inline bool token_is_of_kind(const struct token_prefix *prefix,
					     enum token_kind kind)
{
	return prefix->mark == bpf_htons(TOKEN_MARK) && prefix->kind == kind;
}

static __always_inline enum token_state token_by_age(__be32 issued_s, __u32 now_s, __u32 lifetime_s)
{
	return token_is_fresh(bpf_ntohl(issued_s), now_s, lifetime_s) ? TOKEN_IS_VALID
								      : TOKEN_IS_EXPIRED;
}

/* Neither check looks at the packet's version or destination ID. A client repeats its token in all
 * its Initial packets, and the server's answer may have changed both by then (RFC 9368 2.3). */
__noinline enum token_state retry_token_check(const struct cmac_key *key,
					      const struct retry_token *token,
					      const struct token_bearer *bearer)
{
	union aes_block tag;

	if (!key || !token || !bearer || bpf_ntohs(token->port) != bearer->port)
		return TOKEN_IS_FALSE;
	retry_token_tag(key, token, &bearer->address, &tag);
	if (!equal_16(&tag, token->tag))
		return TOKEN_IS_FALSE;
	return token_by_age(token->issued_s, bearer->now_s, RETRY_LIFETIME_S);
}

__noinline enum token_state new_token_check(const struct cmac_key *key,
					    const struct new_token *token, __u32 tag_count,
					    const struct token_bearer *bearer)
{
	union aes_block mac;
	__u32 i = 0;

	if (!key || !token || !bearer)
		return TOKEN_IS_FALSE;
	cmac_begin(key, &mac, token);
	cmac_finish(key, &mac, &bearer->address);
#pragma unroll
	for (; i < NEW_TOKEN_MAX_TAGS; i++)
		if (*(const raw64 *)token->tags[i] == mac.halves[0])
			break;
	if (i >= tag_count)
		return TOKEN_IS_FALSE;

	/* The first block, with a time of zero. */
	mac = (union aes_block){ .halves = { *(const raw32 *)token,
					     *(const raw64 *)token->nonce } };
	xor_16(&mac, key->subkey);
	aes_encrypt(&key->aes, &mac);
	return token_by_age(token->masked_issued_s ^ mac.columns[0], bearer->now_s,
			    NEW_TOKEN_LIFETIME_S);
}
