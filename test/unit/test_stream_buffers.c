/* A stream's inbox and outbox, each against a plain model under a seeded run of operations. */
#include <stdlib.h>
#include <string.h>

#include "quic/stream/inbox.h"
#include "quic/stream/outbox.h"
#include "test/support/test.h"

enum { LENGTH = 60000, RUNS = 40 };

static struct sources sources;
static struct holding holding;
static struct budget budget = { .sources = &sources, .limit = UINT32_MAX };
static struct account account = { .budget = &budget, .holding = &holding };

static uint32_t roll(uint64_t below)
{
	static unsigned int seed = 1;

	return (uint32_t)((uint64_t)rand_r(&seed) % below);
}

static uint64_t first_false(const bool *flags, uint64_t from)
{
	while (from < LENGTH && flags[from])
		from++;
	return from;
}

static void reassemble(const uint8_t *text, uint32_t longest)
{
	static bool taken[LENGTH];
	struct inbox inbox = { 0 };
	uint64_t read = 0;
	uint64_t given = 0;
	uint64_t offset = 0;

	memset(taken, 0, sizeof(taken));
	while (read < LENGTH) {
		if (offset == LENGTH || !roll(3))
			offset = roll(20) ? roll(LENGTH) : sub_or_zero(read, roll(2));

		const size_t sent = min_u64(1 + roll(longest), LENGTH - offset);
		const uint8_t *data = text + offset;
		size_t length = sent;

		if (!inbox_accept(&inbox, &account, offset, &data, &length))
			continue;
		memset(taken + offset, true, sent);
		offset += sent;
		given += sent;

		const uint64_t expected = first_false(taken, read);

		do {
			assert_true(memcmp(data, text + read, length) == 0);
			read += length;
		} while (inbox_next(&inbox, &account, &data, &length));
		assert_int_equal(read, expected);
		assert_in_range(account.used, 0, 3 * given + 48 * (uint64_t)inbox.piece_count);
		assert_in_range(inbox.piece_count, 0, LENGTH / 256);
	}
	assert_int_equal(account.used, 0);
}

TEST(inbox_delivers_all_that_it_has_taken_as_soon_as_it_is_in_order)
{
	static uint8_t text[LENGTH];

	for (size_t i = 0; i < LENGTH; i++)
		text[i] = (uint8_t)roll(256);
	for (uint32_t run = 0; run < RUNS; run++)
		reassemble(text, run % 4 ? 1500 : 40);
}

/* All is sent in small frames, each of which arrives or is lost, in any order. */
static void deliver_in_any_order(uint32_t longest)
{
	static struct range flying[4 * LENGTH];
	static bool arrived[LENGTH];
	struct outbox outbox = { .end = LENGTH };
	size_t count = 0;

	memset(arrived, 0, sizeof(arrived));
	for (uint32_t round = 0; outbox.acked < LENGTH; round++) {
		assert_in_range(round, 0, 5000);
		while (outbox_pending(&outbox) && count < ARRAY_SIZE(flying)) {
			struct range range = outbox_peek(&outbox);

			/* What is below has been given back to the application. */
			assert_true(range.start >= outbox.acked && range.end <= LENGTH);
			range.end = min_u64(range.end, range.start + 1 + roll(longest));
			outbox_sent(&outbox, range.end);
			flying[count++] = range;
		}
		while (count) {
			struct range *pick = &flying[roll(count)];
			const struct range range = *pick;

			*pick = flying[--count];
			if (roll(8)) {
				memset(arrived + range.start, true, range.end - range.start);
				assert_true(
					outbox_acked(&outbox, &account, range.start, range.end));
			} else {
				assert_true(outbox_lost(&outbox, &account, range.start, range.end));
			}
			assert_true(outbox.acked_above.count <= 64 && outbox.resend.count <= 64);
		}
		assert_true(outbox.acked <= first_false(arrived, 0));
	}
	assert_false(outbox_pending(&outbox));
	outbox_trim(&outbox, &account);
	assert_int_equal(account.used, 0);
}

TEST(outbox_keeps_few_gaps_and_still_gets_everything_across)
{
	for (uint32_t run = 0; run < RUNS / 4; run++)
		deliver_in_any_order(run % 2 ? 1500 : 60);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(inbox_delivers_all_that_it_has_taken_as_soon_as_it_is_in_order),
		cmocka_unit_test(outbox_keeps_few_gaps_and_still_gets_everything_across),
	};

	if (!sources_join(&sources, &holding, NULL))
		return 1;
	return cmocka_run_group_tests(tests, NULL, NULL);
}
