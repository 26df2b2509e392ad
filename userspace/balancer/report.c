#include "balancer/report.h"

#include <stdlib.h>
#include <string.h>

#include "balancer/retry.h"
#include "base/hex.h"
#include "base/log.h"
#include "control/counters.h"
#include "net/bpf_map.h"

#define VERDICT_NAME(constant, name) #name,

static const char *const VERDICT_NAMES[] = { VERDICTS(VERDICT_NAME) RETRY_VERDICTS(VERDICT_NAME) };
static const char *const RETRY_PASS_NAMES[] = { RETRY_PASSES(VERDICT_NAME) };
static const char *const STATE_NAMES[] = {
	[BACKEND_ACTIVE] = "active",
	[BACKEND_DRAINING] = "draining",
	[BACKEND_GONE] = "gone",
};
static const char *const FORWARD_NAMES[] = {
	[TIER_FORWARD_GUE] = "gue",
	[TIER_FORWARD_IPIP] = "ipip",
	[TIER_FORWARD_L2] = "l2",
};

struct snapshot {
	const struct forwarder *forwarder;
	struct counter verdicts[ARRAY_SIZE(VERDICT_NAMES)];
	struct counter retry[RETRY_OUTCOME_COUNT];
	struct counter paths[PATH_COUNTERS];
	struct counter backends[];
};

static struct snapshot *snapshot_take(const struct forwarder *forwarder)
{
	const struct balancer_bpf *bpf = forwarder->bpf;
	const size_t count = forwarder->backend_count;
	struct snapshot *snapshot = malloc(sizeof(*snapshot) + count * sizeof(*snapshot->backends));
	struct error error;

	if (!snapshot)
		return NULL;
	if (!bpf_counters_read(bpf->maps.verdicts, snapshot->verdicts, VERDICT_COUNT, &error) ||
	    !bpf_counters_read(bpf->maps.retry_outcomes, snapshot->retry, RETRY_OUTCOME_COUNT,
			       &error) ||
	    !bpf_counters_read(bpf->maps.path_counters, snapshot->paths, PATH_COUNTERS, &error) ||
	    !bpf_counters_read(bpf->maps.backend_counters, snapshot->backends, count, &error)) {
		log_warning("%s", error.text);
		free(snapshot);
		return NULL;
	}
	snapshot->forwarder = forwarder;
	memcpy(snapshot->verdicts + VERDICT_COUNT, snapshot->retry + ANSWER_RETRY,
	       (RETRY_OUTCOME_COUNT - ANSWER_RETRY) * sizeof(struct counter));
	for (size_t i = 0; i < count; i++)
		snapshot->backends[i] =
			counter_sum(snapshot->backends[i], forwarder->backends[i].before_reload);
	return snapshot;
}

static struct verdict_report verdicts_of(const struct snapshot *snapshot)
{
	return (struct verdict_report){ VERDICT_NAMES, snapshot->verdicts,
					ARRAY_SIZE(VERDICT_NAMES) };
}

/* Without a check, `health` alone would vouch for a backend that gets no packet. */
static bool is_healthy(const struct backend *backend)
{
	return backend->health == HEALTH_UP && backend->next_hop.mtu;
}

static json_t *next_hop_json(const struct next_hop *hop)
{
	const uint8_t *mac = hop->destination_mac;

	if (!hop->mtu)
		return json_null();
	return json_pack("{so si}", "mac",
			 json_sprintf("%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2],
				      mac[3], mac[4], mac[5]),
			 "mtu", hop->mtu);
}

static json_t *backend_json(const struct snapshot *snapshot, size_t index)
{
	const struct backend *backend = &snapshot->forwarder->backends[index];
	const struct tier_service *service = forwarder_service_of(snapshot->forwarder, backend);
	const struct tier_backend *entry = forwarder_entry_of(snapshot->forwarder, backend);
	const struct tier_server_id *id = &entry->server_ids[service->cid_configs[0].id];
	char id_text[2 * CID_MAX_SERVER_ID_LENGTH + 1];

	return with_counter(
		json_pack("{ss ss* ss* si ss sb sb so}", "name", entry->name, "address",
			  address_is_set(&entry->address) ? address_format_ip(&entry->address).text
							  : NULL,
			  "server_id",
			  id->length ? hex_encode(id->bytes, id->length, id_text) : NULL, "weight",
			  (int)backend->weight, "state", STATE_NAMES[backend->state], "healthy",
			  is_healthy(backend), "in_pool", backend->in_pool, "next_hop",
			  next_hop_json(&backend->next_hop)),
		snapshot->backends[index]);
}

/* NULL in a service without `retry`. */
static json_t *retry_json(const struct forwarder *forwarder, size_t index)
{
	const struct tier_retry *retry = &forwarder->tier->services[index].retry;
	const struct service *service = &forwarder->services[index];
	const struct backend *backends = forwarder->backends + service->first_backend;

	if (!retry->key_count)
		return NULL;

	json_t *without_key = json_array();
	for (size_t i = 0; i < service->backend_count; i++)
		if (backends[i].state != BACKEND_GONE && !backends[i].has_retry_key)
			without_key = with_item(without_key, json_string(backends[i].name));
	return json_pack("{sb sI so}", "active", retry_is_active(forwarder, (uint32_t)index),
			 "above", (json_int_t)retry->above, "backends_without_key", without_key);
}

static json_t *service_json(const struct snapshot *snapshot, size_t index)
{
	const struct tier_service *entry = &snapshot->forwarder->tier->services[index];
	const struct service *service = &snapshot->forwarder->services[index];
	json_t *addresses = json_array(), *backends = json_array();

	for (size_t i = 0; i < entry->address_count; i++)
		addresses = with_item(addresses,
				      json_string(address_format(&entry->addresses[i]).text));
	for (size_t i = 0; i < service->backend_count; i++)
		backends = with_item(backends, backend_json(snapshot, service->first_backend + i));
	return json_pack("{ss so ss sb so* so}", "name", entry->name, "addresses", addresses,
			 "forward", FORWARD_NAMES[entry->forward], "fail_open", service->fail_open,
			 "retry", retry_json(snapshot->forwarder, index), "backends", backends);
}

json_t *report_status(const struct forwarder *forwarder, json_t *status)
{
	struct snapshot *snapshot = snapshot_take(forwarder);
	json_t *services = json_array();

	for (size_t i = 0; snapshot && i < forwarder->tier->service_count; i++)
		services = with_item(services, service_json(snapshot, i));
	status = with_member(status, "services", services);
	status = with_member(status, "verdicts",
			     snapshot ? verdicts_json(verdicts_of(snapshot)) : NULL);
	status = with_member(status, "paths",
			     snapshot ? path_counters_json(snapshot->paths, PATH_COUNTERS) : NULL);
	if (snapshot && forwarder->bpf->rodata->any_retry)
		status = with_member(
			status, "retry_passed",
			verdicts_json((struct verdict_report){ RETRY_PASS_NAMES, snapshot->retry,
							       ARRAY_SIZE(RETRY_PASS_NAMES) }));
	free(snapshot);
	return status;
}

enum backend_metric { PACKETS, BYTES, HEALTHY, DRAINING, IN_POOL, WEIGHT, BACKEND_METRICS };

static void backend_metrics(const struct snapshot *snapshot, struct metrics *metrics)
{
	static const char *const FAMILIES[BACKEND_METRICS][2] = {
		[PACKETS] = { "weft_lb_backend_packets_total", "Packets sent on to the backend." },
		[BYTES] = { "weft_lb_backend_bytes_total",
			    "Bytes of those packets, without the tunnel." },
		[HEALTHY] = { "weft_lb_backend_healthy",
			      "Whether it has a next hop and passes its health check." },
		[DRAINING] = { "weft_lb_backend_draining", "Whether it is being drained." },
		[IN_POOL] = { "weft_lb_backend_in_pool", "Whether it gets new connections." },
		[WEIGHT] = { "weft_lb_backend_weight", "Its weight in the tier file." },
	};
	const struct forwarder *forwarder = snapshot->forwarder;

	for (enum backend_metric metric = 0; metric < BACKEND_METRICS; metric++) {
		metrics_family(metrics, FAMILIES[metric][0], FAMILIES[metric][1]);
		for (size_t i = 0; i < forwarder->backend_count; i++) {
			const struct backend *backend = &forwarder->backends[i];
			const uint64_t values[BACKEND_METRICS] = {
				[PACKETS] = snapshot->backends[i].packets,
				[BYTES] = snapshot->backends[i].bytes,
				[HEALTHY] = is_healthy(backend),
				[DRAINING] = backend->state == BACKEND_DRAINING,
				[IN_POOL] = backend->in_pool,
				[WEIGHT] = backend->weight,
			};

			if (backend->state != BACKEND_GONE)
				metrics_sample(metrics, values[metric], "service",
					       forwarder->services[backend->service].name,
					       "backend", backend->name, NULL);
		}
	}
}

static void retry_metrics(const struct snapshot *snapshot, struct metrics *metrics)
{
	const struct forwarder *forwarder = snapshot->forwarder;

	metrics_family(metrics, "weft_lb_retry_passed_total",
		       "Initial packets that were let through without a Retry, by the reason.");
	for (size_t i = 0; i < ARRAY_SIZE(RETRY_PASS_NAMES); i++)
		metrics_sample(metrics, snapshot->retry[i].packets, "reason", RETRY_PASS_NAMES[i],
			       NULL);
	metrics_family(metrics, "weft_lb_retry_active", "Whether first flights get a Retry.");
	for (uint32_t i = 0; i < forwarder->tier->service_count; i++)
		if (forwarder->tier->services[i].retry.key_count)
			metrics_sample(metrics, retry_is_active(forwarder, i), "service",
				       forwarder->services[i].name, NULL);
	metrics_family(metrics, "weft_lb_backend_has_retry_key",
		       "Whether it accepts this balancer's Retry tokens, and so is shielded.");
	for (size_t i = 0; i < forwarder->backend_count; i++) {
		const struct backend *backend = &forwarder->backends[i];
		const struct tier_service *service = forwarder_service_of(forwarder, backend);

		if (service->retry.key_count && backend->state != BACKEND_GONE)
			metrics_sample(metrics, backend->has_retry_key, "service", service->name,
				       "backend", backend->name, NULL);
	}
}

void report_metrics(const struct forwarder *forwarder, struct metrics *metrics)
{
	struct snapshot *snapshot = snapshot_take(forwarder);

	metrics_family(metrics, "weft_lb_service_fail_open",
		       "Whether no backend is healthy, so that all get new connections.");
	for (size_t i = 0; i < forwarder->tier->service_count; i++)
		metrics_sample(metrics, forwarder->services[i].fail_open, "service",
			       forwarder->services[i].name, NULL);
	if (!snapshot)
		return;
	verdicts_metrics(verdicts_of(snapshot), metrics, "weft_lb_packets_total",
			 "weft_lb_bytes_total");
	backend_metrics(snapshot, metrics);
	if (forwarder->bpf->rodata->any_retry)
		retry_metrics(snapshot, metrics);
	path_counters_metrics(snapshot->paths, PATH_COUNTERS, metrics,
			      "weft_lb_path_packets_total");
	free(snapshot);
}
