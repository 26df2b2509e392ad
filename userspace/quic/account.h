/* The memory that peers make an endpoint hold. Each connection has an account, and what that holds
 * beyond a small reserve comes out of the endpoint's budget, in the name of the peer's source.
 *
 * Whoever can do without more memory asks account_allows() first. A charge never fails, so the
 * budget can be overdrawn. budget_next_payer() then names the connections that are to be closed. */
#pragma once

#include "base/ranges.h"
#include "base/ring.h"
#include "quic/source.h"

/* A connection has this much even when others have used up the budget. */
#define ACCOUNT_RESERVE (32 * KIB)
/* How far what cannot be refused may overdraw the budget before the largest holder pays for it. */
#define MAX_OVERDRAFT (16 * MIB)

struct budget {
	struct sources *sources;
	uint64_t limit;
	uint64_t used;
	const struct account
		*claimant; /* of those that have just overdrawn, the smallest source's */
};

struct account {
	struct budget *budget;
	struct holding *holding;
	uint64_t used;
	bool closing; /* it is freed soon, and has nothing more to give up */
};

/* Whether there is room for so many more bytes, or another source would have to make it. */
bool account_allows(const struct account *account, uint64_t bytes);
/* Notes that something has changed its size. */
void account_resize(struct account *account, uint64_t old_bytes, uint64_t new_bytes);
void account_begin_closing(struct account *account);
/* Anything that is still on it stays on the budget, where a fault in the bookkeeping shows. */
void account_end(struct account *account);

static inline bool budget_is_settled(const struct budget *budget)
{
	return budget->used <= budget->limit && !budget->claimant;
}

/* The connection that must give way, or NULL. Ask again once its account is closing. */
struct holding *budget_next_payer(struct budget *budget);

/* These do what their namesakes do, and keep the account. */
void *account_malloc(struct account *account, size_t size);
void account_free(struct account *account, void *block, size_t size);
bool account_ring_grow(struct account *account, struct ring *ring, size_t item_size);
void account_ring_trim(struct account *account, struct ring *ring, size_t item_size);
void account_ring_free(struct account *account, struct ring *ring, size_t item_size);
void account_ranges_free(struct account *account, struct ranges *set);
bool account_ranges_remove(struct account *account, struct ranges *set, uint64_t start,
			   uint64_t end);

static inline void *account_ring_push(struct account *account, struct ring *ring, size_t item_size)
{
	if (ring->count == ring->capacity && !account_ring_grow(account, ring, item_size))
		return NULL;
	return ring_at(ring, ring->count++, item_size);
}

static inline bool account_ranges_add(struct account *account, struct ranges *set, uint64_t start,
				      uint64_t end)
{
	const size_t before = ranges_bytes(set);
	const bool added = ranges_add(set, start, end);

	if (ranges_bytes(set) != before)
		account_resize(account, before, ranges_bytes(set));
	return added;
}
