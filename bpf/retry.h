/* Decides which Initial packets reach a backend, and answers the others with Retry.
 *
 * A client takes one Retry at most, and none once it has heard from a server. So what belongs to a
 * handshake that is under way must be let through, and what is only made up to look so must not. */
#pragma once

#include "bpf/initial.h"

/* A first flight that was let through without a token from a Retry. */
struct admission {
	struct counted_cid dcid;
	__u32 since_s;
	__u16 datagrams;
	bool dcid_changed;
};

/* All that is known of the packet at hand, which is too much for the stack. */
struct screening {
	struct initial initial;
	struct retry_draft draft;
	struct token_bearer client;
	struct flow flow;
	struct admission admission;
	struct route route;
	bool names_backend;
	bool hashes_to_keyless; /* `route` then leads to that backend */
};

TABLE(struct retry_service) retry_services SEC(".maps");
TABLE(struct gmac_key) retry_gmac SEC(".maps");
PER_CPU(RETRY_OUTCOME_COUNT, struct counter) retry_outcomes SEC(".maps");
PER_CPU(1, struct screening) screenings SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1);
	__type(key, struct flow);
	__type(value, struct admission);
} admissions SEC(".maps");

const volatile bool any_retry;
/* What makes the monotonic clock the time since 1970. The daemon keeps it current. */
volatile __u64 wall_clock_offset_ns;

static __always_inline bool lacks_key(const struct route *route)
{
	const struct backend *backend = array_at(&backends, route->backend);

	return backend && !backend->has_retry_key;
}

/* Whether the packet's ID shows that its sender, or one whom it copies, has heard from a server. */
static __always_inline bool has_unguessable_id(const struct retry_service *service,
					       const struct screening *screening)
{
	const __u32 config_id = screening->initial.bytes[QUIC_DCID_LENGTH_OFFSET + 1] >> 5;

	return screening->names_backend && service->unguessable_configs >> config_id & 1;
}

/* A server without the key can neither accept our token nor make one that we would. Its packets
 * are left alone. */
__noinline bool backend_lacks_key(struct xdp_md *ctx, const struct packet *packet, __u32 index,
				  const struct retry_service *service, struct screening *screening)
{
	if (!packet || !service || !screening)
		return false;

	struct route *route = &screening->route;

	screening->names_backend =
		route_by_destination_cid(ctx, packet, index, route) == FORWARD_CID;
	screening->hashes_to_keyless = false;
	if (screening->names_backend && lacks_key(route))
		return true;
	route->flow_use = FLOW_QUOTED; /* so that a flood does not fill the flow table */
	screening->hashes_to_keyless = !has_unguessable_id(service, screening) &&
				       route_by_flow(index, flow_of(packet), route) &&
				       lacks_key(route);
	return screening->hashes_to_keyless && !screening->names_backend;
}

/* RETRY_NOT_CONCERNED where the token settles nothing. One from NEW_TOKEN may be stale, or from
 * another address, in all innocence, and its client can still take a Retry (RFC 9000 8.1.3). */
__noinline enum retry_outcome judge_token(const struct retry_service *service,
					  const struct screening *screening)
{
	if (!service || !screening)
		return RETRY_NOT_CONCERNED;

	const void *token = initial_token(&screening->initial);
	const __u32 length = screening->initial.token_length;
	const __u32 tag_count = (__u32)(length - NEW_TOKEN_HEAD_LENGTH) / NEW_TOKEN_TAG_LENGTH;
	const bool from_retry =
		length == sizeof(struct retry_token) && token_is_of_kind(token, TOKEN_KIND_RETRY);
	enum token_state state = TOKEN_IS_FALSE;

	if (!from_retry && (length % NEW_TOKEN_TAG_LENGTH || tag_count > NEW_TOKEN_MAX_TAGS ||
			    !token_is_of_kind(token, TOKEN_KIND_NEW_TOKEN)))
		return RETRY_NOT_CONCERNED;
#pragma unroll
	for (__u32 i = 0; i < RETRY_MAX_KEYS; i++) {
		const struct cmac_key *key = &service->keys[i];

		if (i >= service->key_count || state != TOKEN_IS_FALSE)
			break;
		state = from_retry ? retry_token_check(key, token, &screening->client)
				   : new_token_check(key, token, tag_count, &screening->client);
	}
	if (!from_retry)
		return state == TOKEN_IS_VALID ? PASS_NEW_TOKEN : RETRY_NOT_CONCERNED;
	return state == TOKEN_IS_VALID	   ? PASS_RETRY_TOKEN
	       : state == TOKEN_IS_EXPIRED ? DROP_EXPIRED_TOKEN
					   : DROP_FALSE_TOKEN;
}

/* The rest of a ClientHello and its repeats have the first ID. That changes once, to the server's.
 */
static __always_inline bool continues_admitted(const struct retry_service *service,
					       const struct screening *screening)
{
	struct admission *admission = bpf_map_lookup_elem(&admissions, &screening->flow);
	const struct counted_cid *dcid = &screening->initial.dcid;

	if (!admission || screening->client.now_s - admission->since_s > ADMISSION_LIFETIME_S ||
	    admission->datagrams >= ADMISSION_DATAGRAMS)
		return false;
	if (!equal_16(&admission->dcid, dcid) || admission->dcid.words[2] != dcid->words[2]) {
		if (admission->dcid_changed ||
		    (service->has_cid_configs && !screening->names_backend))
			return false;
		admission->dcid = *dcid;
		admission->dcid_changed = true;
	}
	admission->datagrams++;
	return true;
}

/* Counts one more, and returns whether that is within `limit`. CPUs that race may add one each. */
static __always_inline bool count_within(__u32 *counted, __u32 limit)
{
	if (*(volatile __u32 *)counted >= limit)
		return false;
	__sync_fetch_and_add(counted, 1);
	return true;
}

/* Another balancer may have admitted it, or this one before a reload. A server's ID can be copied
 * even where it cannot be made up, so these have a limit. */
static __always_inline bool continues_elsewhere(struct retry_service *service,
						const struct screening *screening)
{
	return has_unguessable_id(service, screening) &&
	       count_within(&service->rate.continuations, retry_allowance(service->above));
}

static __always_inline enum retry_outcome admit(struct screening *screening,
						enum retry_outcome outcome)
{
	screening->admission =
		(struct admission){ screening->initial.dcid, screening->client.now_s, 1, false };
	bpf_map_update_elem(&admissions, &screening->flow, &screening->admission, BPF_ANY);
	return outcome;
}

/* For a packet without a token from a Retry. One from NEW_TOKEN may be a copy (RFC 9000 8.1.4), so
 * past their limit those count for nothing. */
static __always_inline enum retry_outcome
judge_by_rate(struct retry_service *service, struct screening *screening, bool has_new_token)
{
	const __u32 now_s = screening->client.now_s;
	struct retry_rate *rate = &service->rate;

	if (rate->second != now_s) {
		rate->second = now_s;
		rate->first_flights = rate->continuations = rate->new_tokens = 0;
	}
	if (has_new_token && count_within(&rate->new_tokens, retry_allowance(service->above)))
		return admit(screening, PASS_NEW_TOKEN);
	if (continues_admitted(service, screening) || continues_elsewhere(service, screening))
		return PASS_UNDER_WAY;
	if (!count_within(&rate->first_flights, service->above) && rate->last_exceeded_s != now_s)
		rate->last_exceeded_s = now_s;
	return retry_is_on(service, now_s) ? ANSWER_RETRY : admit(screening, PASS_BELOW_RATE);
}

static __always_inline bool answer_retry(struct xdp_md *ctx, const struct packet *packet,
					 const struct retry_service *service,
					 struct screening *screening)
{
	const struct initial *initial = &screening->initial;
	struct retry_draft *draft = &screening->draft;

	if (!initial_may_be_answered(initial, packet))
		return false;
	retry_draft_token(&service->keys[0], initial, &screening->client, &draft->token);

	const __u32 length =
		retry_draft_packet(array_at(&retry_gmac, initial->is_v2), initial, draft);
	return length && retry_send(ctx, packet, draft, length) && restore_stripped_tag(ctx);
}

__noinline enum retry_outcome screen_initial(struct xdp_md *ctx, const struct packet *packet,
					     __u32 service_index)
{
	struct retry_service *service = array_at(&retry_services, service_index);
	struct screening *screening = array_at(&screenings, 0);

	if (!packet || !screening || !service || !service->key_count)
		return RETRY_NOT_CONCERNED;
	if (!initial_read(ctx, packet, &screening->initial))
		return DROP_UNANSWERABLE_INITIAL;
	if (backend_lacks_key(ctx, packet, service_index, service, screening))
		return PASS_BACKEND_WITHOUT_KEY;
	screening->flow = *flow_of(packet);
	screening->client.address = packet->source;
	screening->client.port = packet->source_port;
	screening->client.now_s =
		(__u32)((bpf_ktime_get_coarse_ns() + wall_clock_offset_ns) / 1000000000);

	enum retry_outcome outcome = judge_token(service, screening);
	if (outcome == RETRY_NOT_CONCERNED || outcome == PASS_NEW_TOKEN)
		outcome = judge_by_rate(service, screening, outcome == PASS_NEW_TOKEN);
	/* A client's own choice of ID may name a backend by chance. Its second attempt would be
	 * hashed to one that cannot take the token, so this one goes there, and not where its
	 * sender aims. */
	if (outcome == ANSWER_RETRY && screening->hashes_to_keyless)
		return PASS_BACKEND_WITHOUT_KEY;
	if (outcome == ANSWER_RETRY && !answer_retry(ctx, packet, service, screening))
		return DROP_UNANSWERABLE_INITIAL;
	return outcome;
}

/* After PASS_BACKEND_WITHOUT_KEY, keeps a packet from the backend with the key that its ID names.
 */
static __always_inline void divert(struct route *route)
{
	const struct screening *screening = array_at(&screenings, 0);

	if (screening && screening->names_backend && screening->hashes_to_keyless) {
		*route = screening->route;
		route->verdict = FORWARD_HASH_LONG_HEADER;
	}
}

/* Returns XDP_PASS for a packet that is to be forwarded: by `route` if this fills it in, and else
 * as usual. Any other has been counted. */
__noinline int retry_screen(struct xdp_md *ctx, const struct packet *packet, struct route *route)
{
	if (!packet || !route || packet->protocol != IPPROTO_UDP || packet->form != IP_PLAIN ||
	    !opens_with_initial(ctx, packet))
		return XDP_PASS;

	const struct slot *service = service_find(&packet->destination, packet->destination_port);
	if (!service || !packet_is_whole(ctx, packet))
		return XDP_PASS;

	const enum retry_outcome outcome = screen_initial(ctx, packet, service->value);

	count(array_at(&retry_outcomes, outcome), packet->ip_length);
	if (outcome == PASS_BACKEND_WITHOUT_KEY)
		divert(route);
	if (outcome < ANSWER_RETRY || outcome == RETRY_NOT_CONCERNED)
		return XDP_PASS;
	return outcome == ANSWER_RETRY ? XDP_TX : XDP_DROP;
}
