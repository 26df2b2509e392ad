#include "balancer/retry.h"

#include <stdlib.h>
#include <time.h>

#include "balancer/mac_keys.h"
#include "base/log.h"
#include "quic/opening/shared_token.h"

#define NS_PER_S 1000000000

enum {
	MAX_ADMISSIONS = 1 << 18,
	ADMISSION_KEPT_S = 2, /* at the full rate, before newer ones take its place */
	GUESS_BITS = 16,      /* IDs are unguessable if a made-up one routes once in 2^16 at most */
};

void retry_size_maps(const struct forwarder *forwarder)
{
	const struct tier *tier = forwarder->tier;
	struct balancer_bpf *bpf = forwarder->bpf;
	uint64_t admissions = 0;

	for (size_t i = 0; i < tier->service_count; i++) {
		const struct tier_retry *retry = &tier->services[i].retry;

		if (retry->key_count)
			admissions += ADMISSION_KEPT_S *
				      ((uint64_t)retry->above + retry_allowance(retry->above));
	}
	bpf->rodata->any_retry = admissions;
	bpf_map__set_max_entries(bpf->maps.admissions,
				 (uint32_t)clamp_u64(admissions, 1, MAX_ADMISSIONS));
	bpf_map__set_max_entries(bpf->maps.retry_services,
				 admissions ? (uint32_t)tier->service_count : 1);
	bpf_map__set_max_entries(bpf->maps.retry_gmac, admissions ? QUIC_VERSIONS : 1);
}

static bool is_unguessable(const struct tier_service *service, const struct cid_config *config)
{
	const uint64_t server_ids = UINT64_C(1)
				    << min_u64(8 * (uint64_t)config->server_id_length, 63);

	return config->keyed && service->backend_count <= server_ids >> GUESS_BITS;
}

static bool write_service(const struct bpf_map *map, uint32_t index,
			  const struct tier_service *entry)
{
	struct retry_service service = { .key_count = (uint32_t)entry->retry.key_count,
					 .above = entry->retry.above,
					 .has_cid_configs = entry->cid_config_count };
	bool ok = true;

	for (size_t i = 0; i < entry->cid_config_count; i++)
		if (is_unguessable(entry, &entry->cid_configs[i]))
			service.unguessable_configs |= 1U << entry->cid_configs[i].id;
	for (size_t i = 0; ok && i < service.key_count; i++)
		ok = cmac_key_init(&service.keys[i], entry->retry.keys[i]);
	ok = ok && !bpf_map__update_elem(map, &index, sizeof(index), &service, sizeof(service), 0);
	explicit_bzero(&service, sizeof(service));
	return ok;
}

static bool write_gmac_keys(const struct bpf_map *map)
{
	static const uint32_t VERSIONS[QUIC_VERSIONS] = { WEFT_QUIC_V1, WEFT_QUIC_V2 };
	struct gmac_key *key = malloc(sizeof(*key));
	bool ok = key;

	for (uint32_t i = 0; ok && i < QUIC_VERSIONS; i++)
		ok = gmac_key_init(key, VERSIONS[i]) &&
		     !bpf_map__update_elem(map, &i, sizeof(i), key, sizeof(*key), 0);
	free(key);
	return ok;
}

bool retry_fill_maps(const struct forwarder *forwarder, struct error *error)
{
	const struct balancer_bpf *bpf = forwarder->bpf;

	if (!bpf->rodata->any_retry)
		return true;

	bool ok = write_gmac_keys(bpf->maps.retry_gmac);
	for (uint32_t i = 0; ok && i < forwarder->tier->service_count; i++)
		ok = write_service(bpf->maps.retry_services, i, &forwarder->tier->services[i]);
	for (size_t i = 0; i < forwarder->backend_count; i++) {
		struct backend *backend = &forwarder->backends[i];

		backend->has_retry_key = forwarder_service_of(forwarder, backend)->retry.key_count;
	}
	retry_set_clock(forwarder);
	return ok ||
	       fail(error, "cannot fill the tables of retry: OpenSSL has no AES, or no memory");
}

static uint64_t clock_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

void retry_set_clock(const struct forwarder *forwarder)
{
	forwarder->bpf->bss->wall_clock_offset_ns =
		clock_ns(CLOCK_REALTIME) - clock_ns(CLOCK_MONOTONIC);
}

/* As the program has it. */
static uint32_t now_s(const struct forwarder *forwarder)
{
	return (uint32_t)((clock_ns(CLOCK_MONOTONIC_COARSE) +
			   forwarder->bpf->bss->wall_clock_offset_ns) /
			  NS_PER_S);
}

bool retry_is_active(const struct forwarder *forwarder, uint32_t index)
{
	struct retry_service service;
	const bool active = !bpf_map__lookup_elem(forwarder->bpf->maps.retry_services, &index,
						  sizeof(index), &service, sizeof(service), 0) &&
			    service.key_count && retry_is_on(&service, now_s(forwarder));

	explicit_bzero(&service, sizeof(service));
	return active;
}

void retry_probe_token(const struct forwarder *forwarder, const struct backend *backend,
		       const union weft_address *source, uint8_t token[sizeof(struct retry_token)])
{
	const struct tier_retry *retry = &forwarder_service_of(forwarder, backend)->retry;
	struct shared_keys keys = { 0 };
	struct retry_token made;
	struct cid unused;

	if (retry->key_count && shared_keys_set(&keys, retry->keys, 1) &&
	    shared_token_make_retry(&keys, source, &(struct header){ .version = WEFT_QUIC_V1 },
				    now_s(forwarder), &made, &unused))
		memcpy(token, &made, sizeof(made));
	shared_keys_clear(&keys);
}

void retry_note_key(const struct forwarder *forwarder, struct backend *backend, bool has_key)
{
	const struct tier_service *service = forwarder_service_of(forwarder, backend);

	if (!service->retry.key_count)
		return;
	if (!has_key && !backend->warned_of_retry_key)
		log_warning(
			"%s/%s does not accept this balancer's Retry tokens, so its Initial packets pass unchecked: it needs a Weft with the same key of retry, and a clock within %d s of this one",
			service->name, backend->name, PROBE_SKEW_S);
	if (has_key && backend->warned_of_retry_key)
		log_info("%s/%s accepts Retry tokens now", service->name, backend->name);
	backend->has_retry_key = has_key;
	backend->warned_of_retry_key = !has_key;
}
