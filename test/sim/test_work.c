/* The work for a frame is bounded by its size and by what it newly changes. Each test counts the
 * subject's steps for the same packets beside a little state and beside a lot. */
#include "quic/conn.h"
#include "test/sim/peer.h"

enum { LITTLE = 300, MUCH = 16000 };

/* Basic blocks of the code that keeps such state, and one for each 32 bytes that are moved. */
static uint64_t steps;

void __sanitizer_cov_trace_pc(void);
void *__real_memmove(void *to, const void *from, size_t length);
void *__wrap_memmove(void *to, const void *from, size_t length);

void __sanitizer_cov_trace_pc(void)
{
	steps++;
}

void *__wrap_memmove(void *to, const void *from, size_t length)
{
	steps += length / 32;
	return __real_memmove(to, from, length);
}

typedef uint64_t experiment(uint32_t amount);

static void assert_flat(experiment *steps_beside)
{
	const uint64_t little = steps_beside(LITTLE);

	assert_in_range(steps_beside(MUCH), 1, 2 * little);
}

static struct peer *established(struct peer *peer)
{
	peer_establish(peer);
	peer_forget(peer);
	peer->forgetful = true;
	return peer;
}

static uint64_t steps_since(uint64_t start, struct peer *peer)
{
	const uint64_t taken = steps - start;

	assert_non_null(peer->subject.conn);
	peer_free(peer);
	return taken;
}

static struct path *path_of(const struct peer *peer, uint32_t path_id)
{
	return path_find(peer->subject.conn, path_id);
}

/* So many packets in flight, with a byte each. No window would let a test get there as quickly. */
static void fill_flight(struct peer *peer, uint32_t count)
{
	static const uint8_t byte;
	struct path *path = path_of(peer, 0);
	const uint64_t id = subject_write(peer, false, 0, false);

	peer->withholds_acks = true;
	assert_int_equal(weft_stream_set_path(peer->subject.conn, id, 0), 0);
	path->recovery.cc.window = path->recovery.cc.pacing_rate = UINT32_MAX;
	path->flight.space->next_skip = UINT64_MAX;
	for (uint32_t i = 0; i < count; i++) {
		path->recovery.pacer = (struct pacer){ 0 };
		assert_int_equal(weft_stream_write(peer->subject.conn, id, &byte, 1, false), 0);
		sim_run_for(peer->sim, 1);
	}
	assert_true(path->flight.eliciting_count >= count);
}

/* The oldest packet is never acknowledged, and its record keeps all later ones. */
static uint64_t falling_acks(uint32_t records)
{
	struct peer *peer = established(peer_client("off", NULL));
	const struct space *space = path_of(peer, 0)->flight.space;
	const uint64_t second = space->next_number + 1;

	fill_flight(peer, records);

	uint64_t largest = space->next_number - 1;

	peer_post_frames(peer, peer->via, FRAMES(peer_ack(0, second, largest)));
	sim_run_for(peer->sim, 10);

	struct frame frames[50];

	for (int packet = 0; packet < 5; packet++) {
		for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
			frames[i] = peer_ack(0, second, --largest);
		peer_post_frames(peer, peer->via, frames, ARRAY_SIZE(frames));
	}
	sim_run_for(peer->sim, PEER_RTT_US - 1);
	assert_true(space->packets.count >= records);

	const uint64_t start = steps;

	sim_run_for(peer->sim, 1);
	return steps_since(start, peer);
}

TEST(acks_with_falling_largest_numbers_do_not_walk_the_records)
{
	assert_flat(falling_acks);
}

static uint64_t probe_timeouts(uint32_t in_flight)
{
	struct peer *peer = established(peer_client("off", NULL));

	fill_flight(peer, in_flight);
	SIM_AWAIT(peer->sim, path_of(peer, 0)->recovery.pto_count == 1);

	const uint64_t start = steps;

	SIM_AWAIT(peer->sim, path_of(peer, 0)->recovery.pto_count == 6);
	return steps_since(start, peer);
}

TEST(probe_timeouts_do_not_walk_the_flight)
{
	assert_flat(probe_timeouts);
}

static uint64_t searches_for_copies(uint32_t in_flight)
{
	struct peer *peer = peer_client("draft-21", OPTIONS(.scheduler = "redundant"));

	peer_open_path(established(peer), 1);
	for (int i = 0; i < 100; i++, sim_run_for(peer->sim, 1))
		peer_post_frames(peer, peer->via, FRAMES(FRAME(PADDING)));
	/* Those are still on their way when this is done. */
	in_flight = (uint32_t)min_u64(in_flight, 4000);
	fill_flight(peer, in_flight);
	sim_run_for(peer->sim, 1);

	const uint64_t start = steps;

	sim_run_for(peer->sim, PEER_RTT_US - in_flight);
	return steps_since(start, peer);
}

TEST(packets_do_not_set_off_a_search_of_the_flight_for_copies)
{
	assert_flat(searches_for_copies);
}

static void post_bytes(struct peer *peer, uint64_t offset, uint64_t stride)
{
	struct frame frames[100];

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
		frames[i] = peer_stream(0, offset - i * stride, 1, false);
	peer_post_frames(peer, peer->via, frames, ARRAY_SIZE(frames));
	peer_wait(peer);
}

/* The new gaps open in front of all the others. */
static uint64_t early_bytes(uint32_t gaps)
{
	struct peer *peer = established(peer_client("off", NULL));
	uint64_t offset = MIB - 1;

	for (; offset > MIB - 2 * min_u64(gaps, 3800); offset -= 200)
		post_bytes(peer, offset, 2);

	const uint64_t start = steps;

	assert_int_equal(subject_stats(peer).packets_refused, 0);
	post_bytes(peer, offset, 2);
	assert_int_equal(subject_stats(peer).packets_refused, 0);
	return steps_since(start, peer);
}

TEST(early_bytes_do_not_move_the_others)
{
	assert_flat(early_bytes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(acks_with_falling_largest_numbers_do_not_walk_the_records),
		cmocka_unit_test(probe_timeouts_do_not_walk_the_flight),
		cmocka_unit_test(packets_do_not_set_off_a_search_of_the_flight_for_copies),
		cmocka_unit_test(early_bytes_do_not_move_the_others),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
