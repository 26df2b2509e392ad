/* Prepares what bpf/cid.h and bpf/aes.h decode with. */
#pragma once

#include "bpf/types.h"
#include "cid/cid.h"

/* Fill a skeleton's `rodata->aes_tables` before it is loaded. */
void aes_tables_init(struct aes_tables *tables);

/* For aes_encrypt(). */
void aes_key_expand(struct aes_key *expanded, const uint8_t key[CID_KEY_LENGTH]);

/* `nonce_key` is as for cid_codec_new(). */
void cid_params_init(struct cid_params *params, const struct cid_config *config,
		     const uint8_t *nonce_key);
