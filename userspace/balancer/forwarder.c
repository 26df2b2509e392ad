#include "balancer/forwarder.h"

#include <bpf/bpf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "balancer/retry.h"
#include "balancer/slots.h"
#include "cid/params.h"
#include "net/bpf_map.h"

/* The kernel hands a CPU this many entries of an LRU map at once, and evicts others to do so. */
#define LRU_BATCH 128

_Static_assert(TIER_MAX_NAME_LENGTH < NAME_SIZE, "names fit the maps");

struct lookup_tables {
	struct slot_table addresses;
	struct slot_table server_ids;
};

static uint64_t hash_text(uint64_t hash, const char *text)
{
	do
		hash = mix(hash, (uint8_t)*text);
	while (*text++);
	return hash;
}

/* By name, so that it is the same on every balancer and survives a change of address. */
static uint64_t identity_of(const struct tier_service *service, const struct tier_backend *backend)
{
	return hash_text(hash_text(MIX_FACTOR, service->name), backend->name);
}

static bool add_addresses(struct slot_table *table, const struct tier_service *service,
			  uint16_t index)
{
	for (size_t i = 0; i < service->address_count; i++) {
		const struct ip_address ip = ip_address_of(&service->addresses[i]);

		if (!slot_table_add(table, &ip, sizeof(ip), address_port(&service->addresses[i]),
				    index) ||
		    !slot_table_add(table, &ip, sizeof(ip), ANY_PORT, index))
			return false;
	}
	return true;
}

static bool add_server_ids(struct slot_table *table, const struct tier_service *service,
			   uint16_t service_index, const struct tier_backend *backend,
			   uint16_t index)
{
	const uint64_t identity = identity_of(service, backend);

	for (size_t i = 0; i < service->cid_config_count; i++) {
		const uint32_t config_id = service->cid_configs[i].id;
		const struct tier_server_id *id = &backend->server_ids[config_id];

		if (id->length &&
		    !slot_table_add(table, id->bytes, id->length,
				    cid_config_index(service_index, config_id), index))
			return false;
	}
	return !service->flow_table ||
	       slot_table_add(table, &identity, sizeof(identity),
			      cid_config_index(service_index, IDENTITY_CONFIG_ID), index);
}

static bool build_tables(struct lookup_tables *tables, const struct tier *tier)
{
	uint16_t next_backend = 0;

	for (size_t s = 0; s < tier->service_count; s++) {
		const struct tier_service *service = &tier->services[s];

		if (!add_addresses(&tables->addresses, service, (uint16_t)s))
			return false;
		for (size_t b = 0; b < service->backend_count; b++)
			if (!add_server_ids(&tables->server_ids, service, (uint16_t)s,
					    &service->backends[b], next_backend++))
				return false;
	}
	return true;
}

static uint32_t flow_capacity(const struct tier *tier)
{
	uint64_t flows = 0;

	for (size_t i = 0; i < tier->service_count; i++)
		flows += tier->services[i].flow_table;
	if (flows)
		flows += LRU_BATCH * (uint64_t)libbpf_num_possible_cpus();
	return (uint32_t)clamp_u64(flows, 1, UINT32_MAX);
}

static void resize(struct bpf_map *map, size_t entries)
{
	bpf_map__set_max_entries(map, (uint32_t)max_u64(entries, 1));
}

static void size_maps(const struct forwarder *forwarder, const struct lookup_tables *tables)
{
	struct balancer_bpf *bpf = forwarder->bpf;
	const size_t services = forwarder->tier->service_count;

	bpf->rodata->one_service = services == 1;
	bpf->rodata->address_bits = tables->addresses.bits;
	bpf->rodata->server_id_bits = (uint32_t)max_u64(tables->server_ids.bits, 1);
	resize(bpf->maps.addresses, slot_table_size(&tables->addresses));
	resize(bpf->maps.server_ids, slot_table_size(&tables->server_ids));
	resize(bpf->maps.services, services);
	resize(bpf->maps.maglev, services);
	resize(bpf->maps.cid_configs, services * CID_CONFIG_IDS);
	resize(bpf->maps.backends, forwarder->backend_count);
	resize(bpf->maps.backend_counters, forwarder->backend_count);
	resize(bpf->maps.flows, flow_capacity(forwarder->tier));
	retry_size_maps(forwarder);
}

/* `in_use` is still changing. A flow that is missed is hashed afresh, as after an eviction. */
static void copy_flows(int in_use, const struct bpf_map *to)
{
	enum { BATCH = 256 };
	struct flow keys[BATCH];
	struct flow_entry values[BATCH];
	uint32_t position, count = BATCH;

	for (int end = bpf_map_lookup_batch(in_use, NULL, &position, keys, values, &count, NULL);;
	     end = bpf_map_lookup_batch(in_use, &position, &position, keys, values, &count, NULL)) {
		if (end && end != -ENOENT)
			return;
		bpf_map_update_batch(bpf_map__fd(to), keys, values, &count, NULL);
		if (end)
			return;
		count = BATCH;
	}
}

static bool load(struct balancer_bpf *bpf, const struct kept_maps *kept, struct error *error)
{
	const bool same_flows = kept && bpf_map_info_of(kept->flows).max_entries ==
						bpf_map__max_entries(bpf->maps.flows);

	if (kept && (bpf_map__reuse_fd(bpf->maps.verdicts, kept->verdicts) ||
		     bpf_map__reuse_fd(bpf->maps.path_counters, kept->path_counters) ||
		     (kept->retry_outcomes >= 0 &&
		      bpf_map__reuse_fd(bpf->maps.retry_outcomes, kept->retry_outcomes)) ||
		     (same_flows && bpf_map__reuse_fd(bpf->maps.flows, kept->flows))))
		return fail_errno(error, "cannot reuse the pinned maps");
	aes_tables_init(&bpf->rodata->aes_tables);
	if (!bpf_load(bpf->skeleton, "the balancer's program and maps", error))
		return false;
	if (kept && !same_flows)
		copy_flows(kept->flows, bpf->maps.flows);
	return true;
}

static size_t mapped_size(const struct bpf_map *map)
{
	return (size_t)bpf_map__max_entries(map) * ((bpf_map__value_size(map) + 7) & ~7U);
}

static void *map_memory(const struct bpf_map *map)
{
	void *memory = mmap(NULL, mapped_size(map), PROT_READ | PROT_WRITE, MAP_SHARED,
			    bpf_map__fd(map), 0);

	return memory == MAP_FAILED ? NULL : memory;
}

static void unmap_memory(const struct bpf_map *map, void *memory)
{
	if (memory)
		munmap(memory, mapped_size(map));
}

/* `values` may be NULL, for a table that stays empty. */
static bool write_whole(const struct bpf_map *map, const void *values)
{
	void *memory = map_memory(map);

	if (memory && values)
		memcpy(memory, values,
		       (size_t)bpf_map__max_entries(map) * bpf_map__value_size(map));
	unmap_memory(map, memory);
	return memory;
}

static bool write_cid_configs(const struct bpf_map *map, const struct tier *tier)
{
	struct cid_params *params = map_memory(map);

	for (uint32_t s = 0; params && s < tier->service_count; s++)
		for (size_t c = 0; c < tier->services[s].cid_config_count; c++) {
			const struct cid_config *config = &tier->services[s].cid_configs[c];

			cid_params_init(&params[cid_config_index(s, config->id)], config, NULL);
		}
	unmap_memory(map, params);
	return params;
}

enum tunnel forwarder_tunnel_to(const struct tier_service *service,
				const struct tier_backend *entry)
{
	static const enum tunnel TUNNELS[][2] = {
		[TIER_FORWARD_GUE] = { TUNNEL_GUE_IPV4, TUNNEL_GUE_IPV6 },
		[TIER_FORWARD_IPIP] = { TUNNEL_IPV4, TUNNEL_IPV6 },
		[TIER_FORWARD_L2] = { TUNNEL_NONE, TUNNEL_NONE },
	};

	return TUNNELS[service->forward][address_is_v6(&entry->address)];
}

static void write_backend(struct backend *backend, const struct tier_service *service,
			  const struct tier_backend *entry)
{
	static const enum backend_state STATES[] = {
		[TIER_BACKEND_ACTIVE] = BACKEND_ACTIVE,
		[TIER_BACKEND_DRAINING] = BACKEND_DRAINING,
		[TIER_BACKEND_GONE] = BACKEND_GONE,
	};

	if (address_is_set(&entry->address))
		backend->address = ip_address_of(&entry->address);
	snprintf(backend->name, sizeof(backend->name), "%s", entry->name);
	backend->identity = identity_of(service, entry);
	backend->next_hop.tunnel = forwarder_tunnel_to(service, entry);
	backend->state = STATES[entry->state];
	backend->health = entry->state == TIER_BACKEND_GONE ? HEALTH_DOWN : HEALTH_UP;
	backend->weight = entry->weight;
}

static void write_services(const struct forwarder *forwarder)
{
	uint32_t next_backend = 0;

	for (uint32_t s = 0; s < forwarder->tier->service_count; s++) {
		const struct tier_service *entry = &forwarder->tier->services[s];
		struct service *service = &forwarder->services[s];

		snprintf(service->name, sizeof(service->name), "%s", entry->name);
		service->flow_timeout_ns = entry->flow_table ? entry->flow_timeout_us * 1000 : 0;
		service->first_backend = next_backend;
		service->backend_count = (uint32_t)entry->backend_count;
		for (size_t b = 0; b < entry->backend_count; b++, next_backend++) {
			forwarder->backends[next_backend].service = s;
			write_backend(&forwarder->backends[next_backend], entry,
				      &entry->backends[b]);
		}
	}
}

static bool fill_maps(struct forwarder *forwarder, const struct lookup_tables *tables,
		      struct error *error)
{
	const struct balancer_bpf *bpf = forwarder->bpf;

	forwarder->services = map_memory(bpf->maps.services);
	forwarder->maglev = map_memory(bpf->maps.maglev);
	forwarder->backends = map_memory(bpf->maps.backends);
	if (!forwarder->services || !forwarder->maglev || !forwarder->backends ||
	    !write_whole(bpf->maps.layout, &(struct layout){ BALANCER_LAYOUT }) ||
	    !write_whole(bpf->maps.addresses, tables->addresses.slots) ||
	    !write_whole(bpf->maps.server_ids, tables->server_ids.slots) ||
	    !write_cid_configs(bpf->maps.cid_configs, forwarder->tier))
		return fail_errno(error, "cannot map the balancer's tables");
	write_services(forwarder);
	return retry_fill_maps(forwarder, error);
}

static bool build(struct forwarder *forwarder, const struct kept_maps *kept, struct error *error)
{
	struct lookup_tables tables = { 0 };

	bpf_log_setup();
	forwarder->bpf = balancer_bpf__open();

	bool ok = forwarder->bpf && build_tables(&tables, forwarder->tier);
	if (ok) {
		size_maps(forwarder, &tables);
		ok = load(forwarder->bpf, kept, error) && fill_maps(forwarder, &tables, error);
	} else {
		fail(error, "out of memory for the balancer's tables");
	}
	free(tables.addresses.slots);
	free(tables.server_ids.slots);
	return ok;
}

struct forwarder *forwarder_new(const struct tier *tier, const struct kept_maps *kept,
				struct error *error)
{
	struct forwarder *forwarder = calloc(1, sizeof(*forwarder));

	if (!forwarder) {
		fail(error, "out of memory");
		return NULL;
	}
	forwarder->tier = tier;
	for (size_t i = 0; i < tier->service_count; i++)
		forwarder->backend_count += tier->services[i].backend_count;
	if (build(forwarder, kept, error))
		return forwarder;
	forwarder_free(forwarder);
	return NULL;
}

void forwarder_free(struct forwarder *forwarder)
{
	if (forwarder && forwarder->bpf) {
		unmap_memory(forwarder->bpf->maps.services, forwarder->services);
		unmap_memory(forwarder->bpf->maps.maglev, forwarder->maglev);
		unmap_memory(forwarder->bpf->maps.backends, forwarder->backends);
		balancer_bpf__destroy(forwarder->bpf);
	}
	free(forwarder);
}

const struct tier_backend *forwarder_entry_of(const struct forwarder *forwarder,
					      const struct backend *backend)
{
	const struct backend *first =
		&forwarder->backends[forwarder->services[backend->service].first_backend];

	return &forwarder_service_of(forwarder, backend)->backends[backend - first];
}
