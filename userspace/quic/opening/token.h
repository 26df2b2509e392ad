/* Address validation tokens (RFC 9000 section 8.1), as a server makes and checks them. */
#pragma once

#include "quic/fwd.h"
#include "quic/opening/shared_token.h"

enum { MAX_TOKEN_LENGTH = 256 };

/* From now on the endpoint issues tokens that its balancers can check, and accepts theirs. With a
 * `count` of 0 it goes back to tokens of its own, which it accepts in either case. */
bool token_share_keys(weft_endpoint *endpoint, const uint8_t (*keys)[RETRY_KEY_LENGTH],
		      size_t count);

/* Also chooses the Retry's source ID. Returns the token's length, or 0 on failure. */
size_t token_make_retry(weft_endpoint *endpoint, const union weft_address *client,
			const struct header *initial, struct cid *retry_scid,
			uint8_t token[MAX_TOKEN_LENGTH]);
/* TOKEN_RETRY sets `original_dcid`. */
enum token_verdict token_check(weft_endpoint *endpoint, const union weft_address *client,
			       const struct header *initial, struct cid *original_dcid);
/* Whether a packet of an unknown version is the health probe of a balancer whose tokens pass. */
bool token_check_probe(weft_endpoint *endpoint, const union weft_address *sender,
		       const struct header *probe);
/* Returns whether nothing is left pending. */
bool new_token_write(struct packet *packet);
