#include "quic/account.h"

#include <stdlib.h>

/* What malloc() takes for itself, which matters for blocks of a few bytes. */
enum { BLOCK_OVERHEAD = 16 };

static uint64_t beyond_reserve(uint64_t used)
{
	return sub_or_zero(used, ACCOUNT_RESERVE);
}

static bool is_validated(const struct account *account)
{
	return source_is_validated(account->holding->source);
}

static uint64_t held_by_source(const struct account *account)
{
	return source_held(account->holding->source, RESOURCE_BYTES);
}

/* Sources of about one size do not close each other's connections: each is refused in its turn. */
static bool gives_way(const struct source *source, uint64_t to_holder_of)
{
	return source_held(source, RESOURCE_BYTES) > 2 * to_holder_of;
}

bool account_allows(const struct account *account, uint64_t bytes)
{
	const struct budget *budget = account->budget;
	const uint64_t more = beyond_reserve(account->used + bytes) - beyond_reserve(account->used);

	if (!more || budget->used + more <= budget->limit)
		return true;
	return gives_way(sources_largest(budget->sources, RESOURCE_BYTES),
			 held_by_source(account) + more) &&
	       is_validated(account);
}

void account_resize(struct account *account, uint64_t old_bytes, uint64_t new_bytes)
{
	struct budget *budget = account->budget;
	const uint64_t before = beyond_reserve(account->used);

	account->used += new_bytes - old_bytes;

	const uint64_t after = beyond_reserve(account->used);

	budget->used += after - before;
	if (after == before || account->closing)
		return;
	sources_set(budget->sources, account->holding, RESOURCE_BYTES, after);
	if (after > before && budget->used > budget->limit && is_validated(account) &&
	    (!budget->claimant || held_by_source(account) < held_by_source(budget->claimant)))
		budget->claimant = account;
}

void account_begin_closing(struct account *account)
{
	if (!account->closing && beyond_reserve(account->used))
		sources_set(account->budget->sources, account->holding, RESOURCE_BYTES, 0);
	if (account->budget->claimant == account)
		account->budget->claimant = NULL;
	account->closing = true;
}

void account_end(struct account *account)
{
	account->budget->used += account->used - beyond_reserve(account->used);
}

/* What is not validated pays first, or forged packets could have a real client closed. */
static struct source *paying_source(const struct budget *budget)
{
	struct source *largest = sources_largest(budget->sources, RESOURCE_BYTES);
	struct source *unvalidated = sources_find(budget->sources, NULL);
	const bool claimed =
		budget->claimant && gives_way(largest, held_by_source(budget->claimant));

	if (!claimed && budget->used - budget->limit <= MAX_OVERDRAFT)
		return NULL;
	return source_held(unvalidated, RESOURCE_BYTES) ? unvalidated : largest;
}

struct holding *budget_next_payer(struct budget *budget)
{
	const struct source *source = budget->used > budget->limit ? paying_source(budget) : NULL;

	if (source)
		return source_most_bytes(source);
	budget->claimant = NULL;
	return NULL;
}

void *account_malloc(struct account *account, size_t size)
{
	void *block = malloc(size);

	if (block)
		account_resize(account, 0, size + BLOCK_OVERHEAD);
	return block;
}

void account_free(struct account *account, void *block, size_t size)
{
	if (block)
		account_resize(account, size + BLOCK_OVERHEAD, 0);
	free(block);
}

bool account_ring_grow(struct account *account, struct ring *ring, size_t item_size)
{
	const size_t before = ring->capacity * item_size;
	const bool grown = ring_grow(ring, item_size);

	account_resize(account, before, ring->capacity * item_size);
	return grown;
}

void account_ring_trim(struct account *account, struct ring *ring, size_t item_size)
{
	const size_t before = ring->capacity * item_size;

	ring_trim(ring, item_size);
	account_resize(account, before, ring->capacity * item_size);
}

void account_ring_free(struct account *account, struct ring *ring, size_t item_size)
{
	if (ring->capacity)
		account_resize(account, ring->capacity * item_size, 0);
	ring_free(ring);
}

bool account_ranges_remove(struct account *account, struct ranges *set, uint64_t start,
			   uint64_t end)
{
	const size_t before = ranges_bytes(set);
	const bool removed = ranges_remove(set, start, end);

	account_resize(account, before, ranges_bytes(set));
	return removed;
}

void account_ranges_free(struct account *account, struct ranges *set)
{
	if (set->capacity)
		account_resize(account, ranges_bytes(set), 0);
	ranges_free(set);
}
