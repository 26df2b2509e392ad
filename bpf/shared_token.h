/* The address validation tokens that a service's balancers and servers share. bpf/token.h and
 * quic/opening/shared_token.c both make and check them, and docs/retry.md has the format in full.
 * Numbers are big-endian, and an IPv4 address is held as ::ffff:a.b.c.d. */
#pragma once

#include <linux/types.h>

enum {
	RETRY_KEY_LENGTH = 16, /* for AES-CMAC */
	RETRY_MAX_KEYS = 4,

	RETRY_LIFETIME_S = 10,
	NEW_TOKEN_LIFETIME_S = 3600,
	CLOCK_SKEW_S = 10, /* how far in the future a token may have been issued */

	/* A Retry's source ID is this octet and then the start of the token's tag. No balancer
	 * routes its config ID, so the second attempt is hashed as the first was. */
	RETRY_SCID_FIRST_OCTET = 0xe7,
	RETRY_SCID_LENGTH = 8,

	NEW_TOKEN_TAG_LENGTH = 8,
	NEW_TOKEN_MAX_TAGS = 16,

	TOKEN_MARK = 0x7766,
};

enum token_kind { TOKEN_KIND_RETRY = 1, TOKEN_KIND_NEW_TOKEN };

struct token_prefix {
	__be16 mark;
	__u8 kind;
	__u8 version; /* of QUIC: 1 or 2 */
};

/* The tag is the CMAC of all before it, and then of the client's address. */
struct retry_token {
	struct token_prefix prefix;
	__be32 issued_s;
	__be16 port;
	__u8 zero;
	__u8 original_dcid_length;
	__u8 original_dcid[20]; /* padded with zeros */
	__u8 tag[16];
};

/* There is a tag for each of the client's addresses: the start of the CMAC of all before the tags,
 * and then of the address. The time could link two connections, so it is masked with the CMAC of
 * the same 16 bytes with a time of zero. */
struct new_token {
	struct token_prefix prefix;
	__be32 masked_issued_s;
	__u8 nonce[8];
	__u8 tags[NEW_TOKEN_MAX_TAGS][NEW_TOKEN_TAG_LENGTH]; /* from one to all of them */
};

#define NEW_TOKEN_HEAD_LENGTH __builtin_offsetof(struct new_token, tags)

/* Times are the low 32 bits of the seconds since 1970. */
static inline _Bool token_is_fresh(__u32 issued_s, __u32 now_s, __u32 lifetime_s)
{
	return now_s - issued_s + CLOCK_SKEW_S <= lifetime_s + CLOCK_SKEW_S;
}

/* A health probe has the first of these reserved versions, and a Retry token after its IDs. A
 * server that accepts the token lists the second in its Version Negotiation. It allows only
 * PROBE_SKEW_S between the clocks, so that the rest of a token's lifetime is the client's. */
#define PROBE_VERSION 0x1a2a3a4aU
#define PROBE_ACCEPTED_VERSION 0x5a6a7a8aU
#define PROBE_SKEW_S 5
