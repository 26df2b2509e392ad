/* Fair shares of the pool's bytes. While there is room, a charge only puts its session on a list.
 * The table of sources is brought up to date from that list when the pool is full. */
#include "http/session_internal.h"
#include "quic/holder.h"

/* A peer that is reading acknowledges something within this time. */
#define STALL_US (3 * US_PER_S)

void h3_session_charge(struct h3_session *session, uint64_t old_bytes, uint64_t new_bytes)
{
	struct h3_pool *pool = session->pool;
	struct h3_share *share = &session->share;

	if (share->given_up)
		return;
	share->bytes += new_bytes - old_bytes;
	pool->buffered_bytes += new_bytes - old_bytes;
	if (!list_linked(&share->unranked))
		list_append(&pool->unranked, &share->unranked);
}

void session_give_up_share(struct h3_session *session)
{
	struct h3_share *share = &session->share;

	h3_session_charge(session, share->bytes, 0);
	share->given_up = true;
	list_remove(&share->unranked);
	sources_leave(&session->pool->sources, &share->holding);
}

/* For want of memory, a session stays where it was until its next charge. */
static void rank_sessions(struct h3_pool *pool, uint64_t now_us)
{
	LIST_FOR_EACH (node, &pool->unranked) {
		struct h3_session *session = CONTAINER_OF(node, struct h3_session, share.unranked);
		struct h3_share *share = &session->share;

		list_remove(&share->unranked);
		share->ranked_at_us = now_us;
		if (!share->bytes)
			sources_leave(&pool->sources, &share->holding);
		else if (sources_join(&pool->sources, &share->holding,
				      holder_address(session->conn)))
			sources_set(&pool->sources, &share->holding, RESOURCE_BYTES, share->bytes);
	}
}

/* The largest session of the largest source, unless that is about as small as the claimant. */
static struct h3_session *payer_for(const struct h3_pool *pool, uint64_t claimed)
{
	const struct source *largest = sources_largest(&pool->sources, RESOURCE_BYTES);

	if (source_held(largest, RESOURCE_BYTES) <= 2 * claimed)
		return NULL;
	return CONTAINER_OF(source_most_bytes(largest), struct h3_session, share.holding);
}

/* A session that moves is rationed, and so gives its bytes back unharmed if there is time. */
static bool must_close(const struct h3_session *payer, uint64_t now_us)
{
	return h3_pool_is_overrun(payer->pool) ||
	       (h3_pool_is_full(payer->pool) && now_us - payer->share.ranked_at_us >= STALL_US);
}

/* Its memory is freed by `closed`, in the endpoint's next step. */
static void evict(struct h3_session *session)
{
	session->failed = true;
	session_give_up_share(session);
	holder_evict(session->conn, NGHTTP3_H3_EXCESSIVE_LOAD);
}

bool h3_session_claim(struct h3_session *session, uint64_t bytes)
{
	struct h3_pool *pool = session->pool;
	const union weft_address *address = holder_address(session->conn);
	const uint64_t now_us = holder_now_us(session->conn);

	if (!address || session->failed)
		return false;
	rank_sessions(pool, now_us);

	const uint64_t claimed =
		source_held(sources_find(&pool->sources, address), RESOURCE_BYTES) + bytes;
	struct h3_session *payer = payer_for(pool, claimed);

	if (!payer)
		return false;
	for (; payer && payer != session && must_close(payer, now_us);
	     payer = payer_for(pool, claimed))
		evict(payer);
	return !h3_pool_is_overrun(pool);
}
