/* Makes and checks the tokens of bpf/shared_token.h, under a service's `retry` keys. It knows no
 * endpoint and no clock, and serves one thread. */
#pragma once

#include <openssl/types.h>

#include "bpf/shared_token.h"
#include "quic/wire/header.h"

/* Zeros are no keys, under which nothing is made and all is TOKEN_NONE. */
struct shared_keys {
	EVP_MAC_CTX *macs[RETRY_MAX_KEYS]; /* the first issues */
	size_t count;
};

enum token_verdict {
	TOKEN_NONE, /* or none of ours, or a stale one from NEW_TOKEN */
	TOKEN_ADDRESS,
	TOKEN_RETRY,
	TOKEN_BAD_RETRY,
};

/* Takes the place of any keys that `keys` holds. On failure it keeps them. */
bool shared_keys_set(struct shared_keys *keys, const uint8_t (*values)[RETRY_KEY_LENGTH],
		     size_t count);
void shared_keys_clear(struct shared_keys *keys);

/* The token and the source ID of the Retry that answers `initial`. */
bool shared_token_make_retry(struct shared_keys *keys, const union weft_address *client,
			     const struct header *initial, uint64_t now_s,
			     struct retry_token *token, struct cid *retry_scid);
/* For a NEW_TOKEN frame, good for `count` addresses. Returns the length, or 0 on failure. */
size_t shared_token_make_new(struct shared_keys *keys, const union weft_address *const *clients,
			     size_t count, uint32_t version, uint64_t now_s,
			     struct new_token *token);

/* Checks the token of the Initial that opens a connection. TOKEN_RETRY sets `original_dcid`. */
enum token_verdict shared_token_check(struct shared_keys *keys, const union weft_address *client,
				      const struct header *initial, uint64_t now_s,
				      struct cid *original_dcid);
/* Whether `payload`, which follows the IDs of a health probe, shows that the balancer at `sender`
 * issues with one of these keys and has nearly this time. */
bool shared_token_check_probe(struct shared_keys *keys, const union weft_address *sender,
			      struct span payload, uint64_t now_s);
