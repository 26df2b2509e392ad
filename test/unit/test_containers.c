/* The containers of base/, each against a plain model under a seeded run of operations. */
#include <stdlib.h>
#include <string.h>

#include "base/heap.h"
#include "base/ranges.h"
#include "base/ring.h"
#include "base/table.h"
#include "base/tree.h"
#include "base/util.h"
#include "test/support/test.h"

enum { UNIVERSE = 200, STEPS = 20000 };

static uint32_t roll(uint32_t below)
{
	static unsigned int seed = 1;

	return (uint32_t)rand_r(&seed) % below;
}

static void assert_ranges_equal(const struct ranges *set, const bool model[UNIVERSE])
{
	uint32_t runs = 0;

	for (uint32_t value = 0; value < UNIVERSE; value++) {
		assert_int_equal(ranges_contains(set, value), model[value]);
		runs += model[value] && (!value || !model[value - 1]);
	}
	assert_int_equal(set->count, runs);
}

TEST(ranges_hold_what_a_bitmap_holds_in_the_fewest_ranges)
{
	struct ranges set = { 0 };
	bool model[UNIVERSE] = { false };

	for (int step = 0; step < STEPS / 10; step++) {
		const uint32_t start = roll(UNIVERSE);
		const uint64_t end = min_u64(start + roll(step % 16 ? 6 : 60), UNIVERSE);
		const bool add = roll(2);

		assert_true(add ? ranges_add(&set, start, end) : ranges_remove(&set, start, end));
		memset(model + start, add, end - start);
		assert_ranges_equal(&set, model);
	}
	ranges_free(&set);
}

TEST(ring_keeps_its_order_through_wraps_growth_and_trimming)
{
	struct ring ring = { 0 };
	uint32_t pushed = 0;
	uint32_t popped = 0;

	for (int step = 0; step < STEPS; step++) {
		if (!roll(50))
			ring_trim(&ring, sizeof(uint32_t));
		if (roll(5) < (step / 1000 % 2 ? 2 : 3)) {
			uint32_t *item = ring_push(&ring, sizeof(*item));

			assert_non_null(item);
			*item = pushed++;
		} else if (ring.count) {
			assert_int_equal(*(uint32_t *)ring_at(&ring, 0, sizeof(uint32_t)),
					 popped++);
			ring_pop(&ring, 1);
		}
	}
	assert_int_equal(ring.count, pushed - popped);
	ring_trim(&ring, sizeof(uint32_t));
	assert_in_range(ring.capacity, ring.count, 4 * ring.count);
	ring_free(&ring);
}

TEST(tree_finds_the_nearest_key_on_either_side)
{
	struct tree tree = { 0 };
	struct tree_node nodes[UNIVERSE];
	bool inside[UNIVERSE] = { false };

	for (int step = 0; step < STEPS; step++) {
		const uint32_t key = roll(UNIVERSE);
		const uint32_t asked = roll(UNIVERSE);
		int below = (int)asked;
		int above = (int)asked;

		if ((inside[key] = !inside[key]))
			tree_insert(&tree, &nodes[key], key);
		else
			tree_remove(&tree, &nodes[key]);
		while (below >= 0 && !inside[below])
			below--;
		while (above < UNIVERSE && !inside[above])
			above++;
		if (roll(2))
			assert_ptr_equal(tree_at_or_below(&tree, asked),
					 below < 0 ? NULL : &nodes[below]);
		else
			assert_ptr_equal(tree_at_or_above(&tree, asked),
					 above == UNIVERSE ? NULL : &nodes[above]);
	}
}

TEST(heap_gives_the_earliest_deadline)
{
	struct heap heap = { 0 };
	struct heap_node nodes[UNIVERSE];
	bool inside[UNIVERSE] = { false };

	for (int step = 0; step < STEPS; step++) {
		const uint32_t index = roll(UNIVERSE);
		uint64_t earliest = UINT64_MAX;

		if (!inside[index])
			assert_true(inside[index] = heap_insert(&heap, &nodes[index], roll(1000)));
		else if ((inside[index] = roll(2)))
			heap_move(&heap, &nodes[index], roll(1000));
		else
			heap_remove(&heap, &nodes[index]);
		for (size_t i = 0; i < UNIVERSE; i++)
			if (inside[i])
				earliest = min_u64(earliest, nodes[i].at_us);
		assert_int_equal(heap.count ? heap_first(&heap)->at_us : UINT64_MAX, earliest);
	}
	heap_free(&heap);
}

static bool table_holds(const struct table *table, const struct table_entry *wanted, uint32_t hash)
{
	for (const struct table_entry *entry = table_chain(table, hash); entry; entry = entry->next)
		if (entry == wanted)
			return true;
	return false;
}

TEST(table_finds_entries_whose_hashes_collide)
{
	struct table table = { 0 };
	struct table_entry entries[UNIVERSE];
	bool inside[UNIVERSE] = { false };

	for (int step = 0; step < STEPS; step++) {
		const uint32_t index = roll(UNIVERSE);

		assert_int_equal(table_holds(&table, &entries[index], index / 4), inside[index]);
		if (inside[index])
			table_remove(&table, &entries[index]);
		else
			assert_true(table_insert(&table, &entries[index], index / 4));
		inside[index] = !inside[index];
	}
	table_free(&table);
}

TEST(hash_depends_on_the_seed_the_length_and_every_byte)
{
	struct table_seed seeds[2];
	uint8_t key[TABLE_MAX_KEY] = { 0 };

	for (size_t i = 0; i < sizeof(seeds); i++)
		((uint8_t *)seeds)[i] = (uint8_t)roll(256);

	const uint32_t hash = table_hash(&seeds[0], key, sizeof(key));

	assert_int_not_equal(table_hash(&seeds[1], key, sizeof(key)), hash);
	assert_int_not_equal(table_hash(&seeds[0], key, sizeof(key) - 1), hash);
	for (size_t i = 0; i < sizeof(key); i++) {
		key[i] = 1;
		assert_int_not_equal(table_hash(&seeds[0], key, sizeof(key)), hash);
		key[i] = 0;
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ranges_hold_what_a_bitmap_holds_in_the_fewest_ranges),
		cmocka_unit_test(ring_keeps_its_order_through_wraps_growth_and_trimming),
		cmocka_unit_test(tree_finds_the_nearest_key_on_either_side),
		cmocka_unit_test(heap_gives_the_earliest_deadline),
		cmocka_unit_test(table_finds_entries_whose_hashes_collide),
		cmocka_unit_test(hash_depends_on_the_seed_the_length_and_every_byte),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
