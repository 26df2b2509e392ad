/* The layout of the balancer's maps. They are pinned, and the next version of Weft reads them, so
 * any change here takes a new BALANCER_LAYOUT. */
#pragma once

#include "bpf/types.h"

#define BALANCER_LAYOUT 1
#define BALANCER_MAX_BACKENDS 65536 /* in all services */
#define MAX_TAGGED_NEIGHBOURS 8192
#define NAME_SIZE 64
#define PATH_COUNTERS 64 /* the last also counts all higher path IDs */

/* A prime. It never varies, because a table of another size would move every flow. */
#define MAGLEV_SIZE 65537

/* In the order of their actions: pass, send, drop. docs/balancer.md explains each. */
#define VERDICTS(X)                                           \
	X(PASS_NOT_OURS, pass_not_ours)                       \
	X(FORWARD_CID, forward_cid)                           \
	X(FORWARD_FLOW, forward_flow)                         \
	X(FORWARD_HASH_LONG_HEADER, forward_hash_long_header) \
	X(FORWARD_HASH_UNROUTABLE, forward_hash_unroutable)   \
	X(FORWARD_HASH_GONE, forward_hash_gone)               \
	X(FORWARD_ICMP_CID, forward_icmp_cid)                 \
	X(FORWARD_ICMP_FLOW, forward_icmp_flow)               \
	X(FORWARD_ICMP_HASH, forward_icmp_hash)               \
	X(ANSWER_TOO_BIG, answer_too_big)                     \
	X(DROP_TOO_BIG, drop_too_big)                         \
	X(DROP_ICMP_UNATTRIBUTED, drop_icmp_unattributed)     \
	X(DROP_MALFORMED, drop_malformed)                     \
	X(DROP_FRAGMENT, drop_fragment)                       \
	X(DROP_IP_OPTIONS, drop_ip_options)                   \
	X(DROP_NO_BACKEND, drop_no_backend)                   \
	X(DROP_NO_NEXT_HOP, drop_no_next_hop)                 \
	X(DROP_NO_HEADROOM, drop_no_headroom)

#define VERDICT_CONSTANT(constant, name) constant,
#define VERDICT_COUNTER(constant, name) struct counter name;

enum verdict { VERDICTS(VERDICT_CONSTANT) VERDICT_COUNT };

struct verdicts {
	VERDICTS(VERDICT_COUNTER)
};

struct layout {
	__u32 version;
};

/* A hash table laid out in an array. The kernel inlines a lookup in an array, where one in its own
 * hash map costs as much as the rest of a plaintext packet. A key lies within SLOT_PROBES of its
 * home, before the first unused slot, and the table has that many slots to spare at its end. */
struct slot {
	__u8 bytes[16] WORD_ALIGNED;
	__u32 scope;
	__u16 value;
	bool used;
};

#define SLOT_PROBES 12
#define MIX_FACTOR 0x9e3779b97f4a7c15ULL

static inline __u64 mix(__u64 state, __u64 word)
{
	state = (state ^ word) * MIX_FACTOR;
	return state ^ state >> 32;
}

/* For a table of 2^bits homes. */
static inline __u32 slot_home(const void *bytes, __u32 scope, __u32 bits)
{
	const raw64 *words = bytes;

	return (__u32)((mix(words[0] * MIX_FACTOR + scope, words[1]) * MIX_FACTOR) >> (64 - bits));
}

/* The two kinds of struct slot, under the names that bpftool is to show. */
struct address_slot {
	struct ip_address address;
	__u32 port; /* or ANY_PORT */
	__u16 service;
	bool used;
};

struct server_id_slot {
	__u8 server_id[16] WORD_ALIGNED;
	__u32 cid_config; /* see cid_config_index() */
	__u16 backend;
	bool used;
};

#define ANY_PORT 0x10000

/* No connection ID decodes under this config ID, so it is free to file backends by identity. */
#define IDENTITY_CONFIG_ID 7

static inline __u32 cid_config_index(__u32 service, __u32 config_id)
{
	return service * CID_CONFIG_IDS + config_id;
}

struct service {
	char name[NAME_SIZE];
	__u64 flow_timeout_ns; /* 0 without a flow table */
	__u32 first_backend;
	__u32 backend_count;
	bool has_pool; /* whether its Maglev table is valid */
	bool fail_open;
};

struct maglev_table {
	__u16 backends[MAGLEV_SIZE] WORD_ALIGNED;
};

/* Each is the length of its headers. */
enum tunnel {
	TUNNEL_NONE = 0,
	TUNNEL_IPV4 = 20,
	TUNNEL_GUE_IPV4 = 28,
	TUNNEL_IPV6 = 40,
	TUNNEL_GUE_IPV6 = 48,
};

enum backend_state { BACKEND_ACTIVE, BACKEND_DRAINING, BACKEND_GONE };
enum backend_health { HEALTH_UNKNOWN, HEALTH_UP, HEALTH_DOWN };

struct next_hop {
	struct ip_address tunnel_source;
	__u8 destination_mac[6];
	__u8 source_mac[6];
	__u16 vlan_id;		/* 0 for no tag */
	__u16 mtu;		/* 0 while the next hop is unknown */
	__u32 redirect_ifindex; /* 0 to leave by the balancer's own interface */
	enum tunnel tunnel;
};

/* A packet that is routed by its connection ID reads only the first cache line. */
struct backend {
	struct ip_address address;
	struct next_hop next_hop;
	enum backend_state state;
	enum backend_health health;

	char name[NAME_SIZE];
	__u64 identity;		      /* a hash of the service's name and its own */
	struct counter before_reload; /* backend_counters starts at zero with each configuration */
	__u32 service;
	__u32 weight;
	__u32 contrary_checks; /* in a row, against `health` */
	bool drained_by_command;
	bool in_pool;
	/* These two lie in what was padding, so a build without them leaves them false. */
	bool has_retry_key;
	bool warned_of_retry_key;
} __attribute__((aligned(64)));

struct flow {
	struct ip_address client;
	struct ip_address service;
	__u32 client_port;
	__u32 service_port;
};

struct flow_entry {
	__u64 backend_identity;
	__u64 last_seen_ns;
};
