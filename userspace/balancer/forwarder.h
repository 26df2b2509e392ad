/* One configuration of the balancer, loaded into the kernel: the program and its tables. */
#pragma once

#include "bpf/balancer_types.h"
#include "bpf/retry_types.h"
#include "config/tier.h"
#include "net/bpf_map.h"

#include "balancer.skel.h"

/* The arrays are the maps themselves, so the program sees each write at once. Services and backends
 * are in the order of the tier file. */
struct forwarder {
	const struct tier *tier;
	struct balancer_bpf *bpf;
	struct service *services;
	struct maglev_table *maglev;
	struct backend *backends;
	size_t backend_count;
};

/* The maps to go on using from the configuration before. */
struct kept_maps {
	int verdicts;
	int path_counters;
	int flows;
	int retry_outcomes; /* -1 where that had none */
};

/* `tier` must outlive the result. `kept` may be NULL. Every backend starts healthy, but without a
 * next hop and outside the pool. */
struct forwarder *forwarder_new(const struct tier *tier, const struct kept_maps *kept,
				struct error *error);
/* An attached program goes on running. */
void forwarder_free(struct forwarder *forwarder);

static inline const struct tier_service *forwarder_service_of(const struct forwarder *forwarder,
							      const struct backend *backend)
{
	return &forwarder->tier->services[backend->service];
}

/* What the tier file says of a backend. */
const struct tier_backend *forwarder_entry_of(const struct forwarder *forwarder,
					      const struct backend *backend);

enum tunnel forwarder_tunnel_to(const struct tier_service *service,
				const struct tier_backend *entry);
