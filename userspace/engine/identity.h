/* What a server takes from the tier file to know its packets: the configs and IDs of its
 * connection IDs, the backends that are gone, the balancers, and the keys of their Retry tokens. A
 * reload makes a new one. */
#pragma once

#include "config/tier.h"

/* QUIC-LB keeps this config ID for connection IDs that no balancer is to read. A server that the
 * tier gives no ID issues under it, with a key of its own. */
enum { PRIVATE_CONFIG_ID = CID_MAX_CONFIGS, IDENTITY_CONFIGS };

struct identity_config {
	struct cid_config config; /* all zeros if the config ID is not in use */
	struct tier_server_id server_id;
};

struct gone_backend {
	struct tier_server_id server_ids[CID_MAX_CONFIGS];
};

struct identity {
	struct identity_config configs[IDENTITY_CONFIGS]; /* by config ID */
	uint32_t issuing_id;
	uint8_t own_key[CID_KEY_LENGTH];
	struct tier_prefix balancers[TIER_MAX_BALANCERS];
	size_t balancer_count;
	uint8_t retry_keys[RETRY_MAX_KEYS][RETRY_KEY_LENGTH];
	size_t retry_key_count;
	size_t gone_count;
	struct gone_backend gone[];
};

struct identity *identity_new(const struct tier_server *server,
			      const uint8_t own_key[CID_KEY_LENGTH], struct error *error);
void identity_free(struct identity *identity);

/* False if the nonce that it issues is too short to name a worker and a generation. */
bool identity_names_workers(const struct identity *identity);
/* Whether a server with either would issue the same IDs under that config. */
bool identity_issues_alike(const struct identity *a, const struct identity *b, uint32_t config_id);
bool identity_is_gone(const struct identity *identity, uint32_t config_id,
		      const uint8_t *server_id);
bool identity_is_balancer(const struct identity *identity, const union weft_address *address);
