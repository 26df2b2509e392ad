/* A worker's source of connection IDs, none of which it gives twice. */
#pragma once

#include "cid/cid.h"

struct cid_issuer;

/* `nonce_key` hides the nonce where the config has no key. It is random, and the same for all
 * whose IDs one steering program reads. Returns NULL when out of memory. */
struct cid_issuer *cid_issuer_new(const struct cid_config *config, const uint8_t *server_id,
				  const uint8_t nonce_key[CID_KEY_LENGTH], uint8_t worker,
				  uint8_t generation);
void cid_issuer_free(struct cid_issuer *issuer);

bool cid_issuer_is_spent(const struct cid_issuer *issuer);
/* Returns the length, or 0 once the serial numbers are spent. An opaque nonce is all serial. */
size_t cid_issue(struct cid_issuer *issuer, uint32_t path_id, uint8_t cid[CID_MAX_LENGTH]);
