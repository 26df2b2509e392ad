/* Chooses a packet's backend: by its connection ID, else by the flow table, else by Maglev. */
#pragma once

#include "bpf/balancer_maps.h"
#include "bpf/cid.h"

#define NO_PATH 0x10000

enum flow_use {
	FLOW_CONTINUES,
	FLOW_MAY_START, /* a long header, which an unhealthy backend is not to get */
	FLOW_QUOTED,	/* by ICMP, which neither makes nor refreshes an entry */
};

struct route {
	enum verdict verdict;
	__u32 backend;
	__u32 path_id; /* or NO_PATH */
	__u16 worker;  /* where the path is known */
	__u16 flow_use;
};

_Static_assert(__builtin_offsetof(struct packet, destination) ==
			       __builtin_offsetof(struct flow, service) &&
		       __builtin_offsetof(struct packet, source_port) ==
			       __builtin_offsetof(struct flow, client_port) &&
		       __builtin_offsetof(struct packet, destination_port) ==
			       __builtin_offsetof(struct flow, service_port),
	       "a packet opens with its flow");

static __always_inline const struct flow *flow_of(const struct packet *packet)
{
	return (const struct flow *)packet;
}

/* It has no secret, so that all balancers agree. */
static __always_inline __u32 flow_hash(const struct flow *flow)
{
	const raw64 *client = (const raw64 *)&flow->client;
	const raw64 *service = (const raw64 *)&flow->service;
	const __u64 ports = (__u64)flow->client_port << 16 | flow->service_port;
	const __u64 hash = mix(mix(ports * MIX_FACTOR, client[0]), client[1]);

	return (__u32)(mix(hash, service[0] * MIX_FACTOR + service[1]) * MIX_FACTOR >> 32);
}

/* NULL unless the ID names a backend, which may be gone. */
static __always_inline const struct backend *route_by_cid(__u32 service, struct cid *cid,
							  struct route *route)
{
	const __u32 config = cid_config_index(service, cid->config_id);
	const struct cid_params *params = array_at(&cid_configs, config);
	struct cid_fields fields;

	if (!params || !cid_decode(params, cid, &fields))
		return NULL;

	const struct slot *slot = slot_find(&server_ids, server_id_bits, fields.server_id, config);
	if (!slot)
		return NULL;
	route->backend = slot->value;
	route->path_id = fields.has_nonce ? fields.path_id : NO_PATH;
	route->worker = fields.worker;
	return array_at(&backends, slot->value);
}

/* Linux 6.1 takes no argument of a global function as a key, so this is a copy. */
static __always_inline const struct flow *flow_as_key(const struct flow *flow)
{
	struct scratch *room = array_at(&scratch, 0);

	if (!room)
		return NULL;
	room->flow_key = *flow;
	return &room->flow_key;
}

static __always_inline bool flow_recall(__u32 service, struct flow_entry *entry, __u64 timeout_ns,
					struct route *route)
{
	const __u64 now_ns = bpf_ktime_get_coarse_ns();

	if (now_ns >= entry->last_seen_ns + timeout_ns)
		return false;

	const __u64 identity[2] = { entry->backend_identity };
	const struct slot *slot = slot_find(&server_ids, server_id_bits, identity,
					    cid_config_index(service, IDENTITY_CONFIG_ID));
	const struct backend *backend = slot ? array_at(&backends, slot->value) : NULL;

	if (!backend || backend->state == BACKEND_GONE ||
	    (route->flow_use == FLOW_MAY_START && backend->health == HEALTH_DOWN &&
	     !backend->in_pool))
		return false;
	route->backend = slot->value;
	route->verdict = route->flow_use == FLOW_QUOTED ? FORWARD_ICMP_FLOW : FORWARD_FLOW;
	if (route->flow_use != FLOW_QUOTED)
		entry->last_seen_ns = now_ns;
	return true;
}

static __always_inline void flow_remember(const struct flow *key, __u32 backend_index)
{
	const struct backend *backend = array_at(&backends, backend_index);

	if (backend)
		bpf_map_update_elem(
			&flows, key,
			&(struct flow_entry){ backend->identity, bpf_ktime_get_coarse_ns() },
			BPF_ANY);
}

/* The caller has set `flow_use`, and the verdict for a choice by Maglev. */
__noinline bool route_by_flow(__u32 service_index, const struct flow *flow, struct route *route)
{
	const struct service *service = array_at(&services, service_index);
	const struct flow *key = NULL;

	if (!service || !flow || !route)
		return false;
	route->path_id = NO_PATH;
	if (service->flow_timeout_ns && (key = flow_as_key(flow))) {
		struct flow_entry *entry = bpf_map_lookup_elem(&flows, key);

		if (entry && flow_recall(service_index, entry, service->flow_timeout_ns, route))
			return true;
	}

	const struct maglev_table *table = array_at(&maglev, service_index);
	__u64 position = (__u64)flow_hash(flow) * MAGLEV_SIZE >> 32;
	barrier_var(position);
	if (!table || !service->has_pool || position >= MAGLEV_SIZE)
		return false;
	route->backend = table->backends[position];
	if (key && route->flow_use != FLOW_QUOTED)
		flow_remember(key, route->backend);
	return true;
}

/* FORWARD_CID, or else why the packet is left to route_by_flow(). */
__noinline enum verdict route_by_destination_cid(struct xdp_md *ctx, const struct packet *packet,
						 __u32 service, struct route *route)
{
	struct cid cid = {};

	if (!packet || !route)
		return DROP_MALFORMED;

	const struct backend *named =
		cid_from_packet(ctx, packet, &cid) ? route_by_cid(service, &cid, route) : NULL;
	if (likely(named && named->state != BACKEND_GONE))
		return FORWARD_CID;

	/* Any live server will reset the client of one that is gone. */
	route->flow_use = cid.long_header ? FLOW_MAY_START : FLOW_CONTINUES;
	return named		 ? FORWARD_HASH_GONE
	       : cid.long_header ? FORWARD_HASH_LONG_HEADER
				 : FORWARD_HASH_UNROUTABLE;
}

static __always_inline enum verdict route_datagram(struct xdp_md *ctx, const struct packet *packet,
						   __u32 service, struct route *route)
{
	route->verdict = route_by_destination_cid(ctx, packet, service, route);
	if (likely(route->verdict == FORWARD_CID) || route_by_flow(service, flow_of(packet), route))
		return route->verdict;
	return DROP_NO_BACKEND;
}
