/* The balancer's maps. Each configuration is a program of its own with tables of its own, sized by
 * the loader. Only `verdicts`, `path_counters` and `flows` pass from one to the next. */
#pragma once

#include "bpf/balancer_types.h"
#include "bpf/parse.h"

#define ARRAY_MAP(kind, flags, entries, value_type) \
	struct {                                    \
		__uint(type, kind);                 \
		__uint(map_flags, flags);           \
		__uint(max_entries, entries);       \
		__type(key, __u32);                 \
		__type(value, value_type);          \
	}
#define TABLE(value_type) ARRAY_MAP(BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, 1, value_type)
#define PER_CPU(entries, value_type) ARRAY_MAP(BPF_MAP_TYPE_PERCPU_ARRAY, 0, entries, value_type)

TABLE(struct layout) layout SEC(".maps");
TABLE(struct address_slot) addresses SEC(".maps");
TABLE(struct service) services SEC(".maps");
TABLE(struct cid_params) cid_configs SEC(".maps");
TABLE(struct server_id_slot) server_ids SEC(".maps");
TABLE(struct maglev_table) maglev SEC(".maps");
TABLE(struct backend) backends SEC(".maps");

PER_CPU(1, struct verdicts) verdicts SEC(".maps");
PER_CPU(1, struct counter) backend_counters SEC(".maps");
PER_CPU(PATH_COUNTERS, struct counter) path_counters SEC(".maps");
PER_CPU(1, __u64) too_big_clock SEC(".maps");

/* What is kept off the stack. Nothing here outlasts a packet. */
struct scratch {
	struct flow flow_key;
	struct packet quoted;
};

PER_CPU(1, struct scratch) scratch SEC(".maps");

/* The VLAN of each neighbour whose frames the NIC hands over without their tag. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_TAGGED_NEIGHBOURS);
	__type(key, __u8[ETH_ALEN]);
	__type(value, __u16);
} stripped_tags SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1);
	__type(key, struct flow);
	__type(value, struct flow_entry);
} flows SEC(".maps");

const volatile bool one_service;
const volatile __u32 address_bits = 1;
const volatile __u32 server_id_bits = 1;

static __always_inline void *array_at(void *array, __u32 index)
{
	return bpf_map_lookup_elem(array, &index);
}

static __always_inline const struct slot *slot_find(void *table, __u32 bits, const void *bytes,
						    __u32 scope)
{
	const __u32 home = slot_home(bytes, scope, bits);

#pragma nounroll
	for (__u32 probe = 0; probe < SLOT_PROBES; probe++) {
		const struct slot *slot = array_at(table, home + probe);

		if (!slot || !slot->used)
			break;
		if (likely(slot->scope == scope && equal_16(slot->bytes, bytes)))
			return slot;
	}
	return NULL;
}

static __always_inline const struct slot *service_find(const struct ip_address *address, __u32 port)
{
	return slot_find(&addresses, address_bits, address, port);
}

static __always_inline void count(struct counter *counter, __u32 bytes)
{
	if (counter) {
		counter->packets++;
		counter->bytes += bytes;
	}
}
