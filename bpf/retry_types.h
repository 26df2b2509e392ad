/* What the balancer's Retry shares with its loader. */
#pragma once

#include "bpf/shared_token.h"
#include "bpf/types.h"

/* What becomes of an Initial packet in a service with `retry`. One that passes goes on to a verdict
 * of the balancer, and the others have theirs here. docs/retry.md explains each. */
#define RETRY_PASSES(X)                  \
	X(PASS_BELOW_RATE, below_rate)   \
	X(PASS_UNDER_WAY, under_way)     \
	X(PASS_RETRY_TOKEN, retry_token) \
	X(PASS_NEW_TOKEN, new_token)     \
	X(PASS_BACKEND_WITHOUT_KEY, backend_without_key)
#define RETRY_VERDICTS(X)                         \
	X(ANSWER_RETRY, answer_retry)             \
	X(DROP_FALSE_TOKEN, drop_false_token)     \
	X(DROP_EXPIRED_TOKEN, drop_expired_token) \
	X(DROP_UNANSWERABLE_INITIAL, drop_unanswerable_initial)

#define RETRY_OUTCOME_CONSTANT(constant, name) constant,

enum retry_outcome {
	RETRY_PASSES(RETRY_OUTCOME_CONSTANT) RETRY_VERDICTS(RETRY_OUTCOME_CONSTANT)
		RETRY_OUTCOME_COUNT,
	RETRY_NOT_CONCERNED = RETRY_OUTCOME_COUNT,
};

/* AES-CMAC (RFC 4493), for messages of whole blocks. */
struct cmac_key {
	struct aes_key aes;
	__u8 subkey[16] WORD_ALIGNED; /* K1 */
};

/* All CPUs share it, and stop writing to it in a second once the rate is exceeded. */
struct retry_rate {
	__u32 second;
	__u32 first_flights;   /* in that second */
	__u32 continuations;   /* likewise: those let through for their connection ID alone */
	__u32 new_tokens;      /* and those let through for a token from NEW_TOKEN */
	__u32 last_exceeded_s; /* the last second with too many first flights */
} __attribute__((aligned(64)));

struct retry_service {
	__u32 key_count; /* 0 without `retry` */
	__u32 above;
	__u32 unguessable_configs; /* a bit for each CID config whose IDs cannot be made up */
	bool has_cid_configs;
	struct cmac_key keys[RETRY_MAX_KEYS];
	struct retry_rate rate;
};

/* Retry stays on for the rest of the second in which the rate is exceeded, and for the next. */
static inline bool retry_is_on(const struct retry_service *service, __u32 now_s)
{
	return !service->above || now_s - service->rate.last_exceeded_s <= 1;
}

/* How long a handshake is taken to be under way, and how many Initial datagrams it may have. */
#define ADMISSION_LIFETIME_S 10
#define ADMISSION_DATAGRAMS 8

#define MIN_ALLOWANCE 1000

/* A server's ID and a token from NEW_TOKEN can be copied. So many a second pass for each. */
static inline __u32 retry_allowance(__u32 above)
{
	return above > MIN_ALLOWANCE ? above : MIN_ALLOWANCE;
}

/* AES-GCM under one key and nonce, for messages that are all associated data. */
struct gmac_key {
	__u64 products[16][256][2]; /* of the hash key with each byte at each place of a block */
	__u64 mask[2];		    /* the first counter block, enciphered */
};

#define GMAC_MAX_BLOCKS 7

/* Zeros follow its end. */
struct gmac_message {
	raw64 blocks[GMAC_MAX_BLOCKS][2];
};

struct gmac_tag {
	raw64 halves[2];
};

#define QUIC_VERSIONS 2 /* arrays by version have version 1 first */
