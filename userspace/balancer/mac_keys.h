/* Prepares what bpf/ghash.h and bpf/token.h sign with. */
#pragma once

#include <stdint.h>

#include "bpf/retry_types.h"

/* For the Retry packets of a QUIC version. Both are false if OpenSSL has no AES. */
bool gmac_key_init(struct gmac_key *key, uint32_t version);
bool cmac_key_init(struct cmac_key *key, const uint8_t value[RETRY_KEY_LENGTH]);
