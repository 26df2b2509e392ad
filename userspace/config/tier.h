/* The tier file, read and checked. Balancers and servers read the same one. */
#pragma once

#include "bpf/shared_token.h"
#include "cid/cid.h"
#include "config/serve_settings.h"

enum {
	TIER_MAX_SERVICES = 1024,
	TIER_MAX_BACKENDS = 4096, /* in a service */
	TIER_MAX_ALL_BACKENDS = 65536,
	TIER_MAX_ADDRESSES = 16, /* of a service */
	TIER_MAX_BALANCERS = 256,
	TIER_MAX_NAME_LENGTH = 63,
	TIER_MAX_WEIGHT = 65535,
	TIER_MAX_RETRY_ABOVE = 100000000,
};

enum tier_forward { TIER_FORWARD_GUE, TIER_FORWARD_IPIP, TIER_FORWARD_L2 };
enum tier_check { TIER_CHECK_QUIC, TIER_CHECK_HTTP, TIER_CHECK_NONE };

enum tier_backend_state {
	TIER_BACKEND_ACTIVE,
	TIER_BACKEND_DRAINING, /* keeps its connections and gets no new ones */
	TIER_BACKEND_GONE,     /* for good: any other server may reset its clients */
};

struct tier_prefix {
	union weft_address address;
	uint8_t length;
};

struct tier_server_id {
	uint8_t length; /* 0 if there is none */
	uint8_t bytes[CID_MAX_SERVER_ID_LENGTH];
};

struct tier_backend {
	const char *name;	    /* unique in its service */
	union weft_address address; /* with port 0; only a gone backend may lack one */
	uint32_t weight;	    /* 0: reached by its server ID alone */
	enum tier_backend_state state;
	/* Indexed by config ID, and unique under each. A backend without any is only hashed to. */
	struct tier_server_id server_ids[CID_MAX_CONFIGS];
};

struct tier_health {
	enum tier_check check;
	uint64_t interval_us;
	uint64_t timeout_us;
	uint32_t rise;
	uint32_t fall;
	uint32_t port;	  /* http: 80 by default */
	const char *path; /* http */
	const char *host; /* http; or NULL */
};

struct tier_retry {
	uint8_t keys[RETRY_MAX_KEYS][RETRY_KEY_LENGTH]; /* the first issues */
	size_t key_count;				/* 0 in a service without `retry` */
	const char *key_file;
	uint32_t above; /* first flights a second */
};

struct tier_service {
	const char *name;
	union weft_address addresses[TIER_MAX_ADDRESSES]; /* each is in one service only */
	size_t address_count;
	enum tier_forward forward;
	uint32_t flow_table; /* how many hashed flows to remember; 0 for none */
	uint64_t flow_timeout_us;
	struct cid_config cid_configs[CID_MAX_CONFIGS]; /* servers issue with the first */
	size_t cid_config_count;			/* may be 0 */
	struct tier_backend *backends;
	size_t backend_count;
	struct tier_health health;
	struct tier_retry retry;
	const struct serve_settings *serve; /* the file's `serve:` overlaid with the service's */
};

struct tier {
	uint32_t version;
	struct tier_prefix *balancers;
	size_t balancer_count;
	struct tier_service *services;
	size_t service_count; /* 0 in a file that only holds `serve:` */
	struct serve_settings serve;
	struct arena *arena; /* holds all of the above */
};

/* The keys at the top of the file, and through them all others. */
extern const struct setting tier_keys[];

/* An error reads "FILE:LINE: cause", and calls for EXIT_USAGE. Resolving host names may block. */
struct tier *tier_load(const char *path, struct error *error);
/* Wipes the keys. */
void tier_free(struct tier *tier);

/* Whether `name`, which is NAME or SERVICE/NAME, means this backend. */
bool tier_backend_is_named(const struct tier_service *service, const struct tier_backend *backend,
			   const char *name);
/* Fails unless exactly one backend has that name. */
bool tier_find_backend(const struct tier *tier, const char *name,
		       const struct tier_service **service, const struct tier_backend **backend,
		       struct error *error);
/* Fails for one that is gone, or has no ID to issue connection IDs with. */
bool tier_backend_can_serve(const struct tier_service *service, const struct tier_backend *backend,
			    struct error *error);
/* NULL if the service has no such config. */
const struct cid_config *tier_cid_config(const struct tier_service *service, uint32_t config_id);
/* NULL if no backend has that ID under the config. */
const struct tier_backend *tier_backend_by_id(const struct tier_service *service,
					      uint32_t config_id, const uint8_t *server_id);

/* What one `weft serve` is to be. */
struct tier_server {
	struct tier *tier;		    /* NULL without --config; the caller frees it */
	const struct tier_service *service; /* NULL with --listen, like `backend` */
	const struct tier_backend *backend;
	struct serve_settings settings;
};

/* Loads the file that `flags` names, if any, lays the flags that were `given` over its settings,
 * finds the backend and checks that it all makes a server. Call it again to reload. */
bool tier_server_load(const struct serve_settings *flags, setting_set given,
		      struct tier_server *server, struct error *error);
