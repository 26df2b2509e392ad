/* All memory that a peer can cause is on its connection's account, and when the endpoint's budget
 * is full the source that holds the most pays. */
#include "quic/conn.h"
#include "test/sim/peer.h"

enum { PIECE = 1400, STREAMS = 100 };

static const struct weft_endpoint_options small_budget = { .max_buffered_bytes = 2 * MIB };

static struct peer *established(struct peer *peer)
{
	peer_establish(peer);
	peer_forget(peer);
	peer->forgetful = true;
	return peer;
}

static uint64_t held(const struct peer *peer)
{
	return peer->subject.conn->account.used;
}

/* All but the first byte, so that none of it can be delivered. */
static void hoard(struct peer *peer, uint64_t stream_id, uint64_t bytes)
{
	for (uint64_t offset = 1; offset + PIECE <= bytes; offset += PIECE) {
		peer_post_frames(peer, peer->via,
				 FRAMES(peer_stream(stream_id, offset, PIECE, false)));
		sim_run_for(peer->sim, 100);
	}
	peer_wait(peer);
}

static void connect_from(struct peer *peer, uint8_t link)
{
	peer_start_over(peer);
	peer->via.link = link;
	established(peer);
}

/* Three connections from one address, which ask for more than the whole budget. */
static struct peer *hoarder(void)
{
	struct peer *peer = established(peer_client("draft-21", &small_budget));

	for (int i = 0; i < 3; i++) {
		if (i)
			connect_from(peer, 0);
		hoard(peer, 0, MIB);
	}
	assert_in_range(subject_stats(peer).buffered_bytes, 2 * MIB - 32 * KIB, 2 * MIB + 4 * KIB);
	return peer;
}

TEST(far_bytes_cost_their_number_and_not_their_offset)
{
	struct peer *peer = established(peer_client("off", NULL));
	const uint64_t before = held(peer);

	PEER_SEND(peer, peer_stream(0, MIB - 1, 1, false));
	assert_in_range(held(peer) - before, 1, 2 * KIB);
	peer_free(peer);
}

TEST(stopped_and_reset_streams_give_their_buffers_back)
{
	struct peer *peer = established(peer_client("off", NULL));

	hoard(peer, 0, MIB / 2);
	hoard(peer, 4, MIB / 2);
	assert_in_range(subject_stats(peer).buffered_bytes, 9 * MIB / 10, 11 * MIB / 10);
	assert_int_equal(weft_stream_stop(peer->subject.conn, 0, 0), 0);
	PEER_SEND(peer, FRAME(RESET_STREAM, .stream_id = 4, .offset = MIB / 2));
	assert_int_equal(subject_stats(peer).buffered_bytes, 0);
	peer_free(peer);
}

/* Each of the streams has an answer to send, and gets credit for one byte at a time. */
static struct peer *with_answers_waiting(const struct weft_endpoint_options *options)
{
	static const uint8_t answer[200000];
	struct peer *peer = peer_client("off", options);

	peer->params.limits.max_ack_delay_ms = 16383;
	peer->params.limits.initial_max_stream_data_bidi_local = 0;
	established(peer);
	for (uint64_t id = 0; id < 4 * STREAMS; id += 4) {
		PEER_SEND(peer, peer_stream(id, 0, 1, true));
		assert_int_equal(
			weft_stream_write(peer->subject.conn, id, answer, sizeof(answer), true), 0);
	}
	peer_wait(peer);
	return peer;
}

/* The first packet is left unacknowledged, so all later records queue behind its own. Returns the
 * most that the heap has grown, all of which must be on the account. */
static size_t trickle_credit(struct peer *peer, uint64_t rounds)
{
	const size_t heap_before = sim_heap_bytes();
	size_t most = 0;

	for (uint64_t limit = 1; limit <= rounds; limit++) {
		struct frame frames[STREAMS];

		for (uint64_t i = 0; i < STREAMS; i++)
			frames[i] = FRAME(MAX_STREAM_DATA, .stream_id = 4 * i, .limit = limit);
		peer->loses = limit == 1 ? frame_bit(FRAME_STREAM) : 0;
		peer_post_frames(peer, peer->via, frames, STREAMS);
		sim_run_for(peer->sim, limit == 1 ? PEER_RTT_US : 100);
		if (limit % 100)
			continue;

		const size_t grown = sub_or_zero(sim_heap_bytes(), heap_before);

		assert_in_range(grown, 0, held(peer) + 128 * KIB);
		most = max_u64(most, grown);
	}
	return most;
}

TEST(sent_records_are_limited_and_given_back_by_a_connection_that_stays_busy)
{
	struct peer *peer = with_answers_waiting(NULL);

	assert_in_range(trickle_credit(peer, 4000), MIB, 4 * MIB);
	for (int i = 0; i < 80; i++) {
		peer_post_frames(peer, peer->via, FRAMES(FRAME(PADDING)));
		sim_run_for(peer->sim, US_PER_S / 2);
	}
	assert_in_range(held(peer), 0, 128 * KIB);
	peer_free(peer);
}

TEST(sent_records_keep_within_the_budget)
{
	struct peer *peer = with_answers_waiting(OPTIONS(.max_buffered_bytes = 256 * KIB));

	assert_in_range(trickle_credit(peer, 1000), 0, 384 * KIB);
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

TEST(transfers_go_on_within_the_reserve_when_there_is_no_budget)
{
	for (int lossy = 0; lossy < 2; lossy++) {
		struct sim *sim = sim_with_twins(1, SIM_WIRE(100, 20, .loss = lossy * 0.01));
		struct sim_conn *conn = sim_establish(sim, OPTIONS(.max_buffered_bytes = 1));

		sim_transfer(conn, MB, 2 * MB);
		while (!sim_is_done(conn) && sim_is_open(conn)) {
			sim_run_for(sim, US_PER_MS);
			assert_in_range(sim_host_stats(&sim->server).buffered_bytes, 0, 16 * KIB);
			assert_in_range(sim->now_us, 0, 30 * US_PER_S);
		}
		if (!lossy)
			assert_in_range(sim_conn_info(&conn->server).stream_bytes_resent, 0,
					MB / 2);
		sim_free(sim);
	}
}

TEST(streams_paths_and_datagrams_are_on_the_account)
{
	static const uint8_t message[1000];
	struct peer *peer = peer_client("draft-21", OPTIONS(.max_streams_bidi = 1000));

	peer->params.limits.max_datagram_frame_size = 1200;
	established(peer);

	const size_t heap_before = sim_heap_bytes();
	const uint64_t before = held(peer);

	PEER_SEND(peer, peer_stream(4 * 999, 0, 1, false));
	for (uint32_t id = 1; id <= 7; id++)
		peer_open_path(peer, id);
	while (!weft_conn_send_datagram(peer->subject.conn, message, sizeof(message)))
		continue;

	const size_t grown = sim_heap_bytes() - heap_before;

	assert_in_range(held(peer) - before, grown - grown / 50, grown + grown / 10);
	PEER_SEND(peer, FRAME(CLOSE));
	assert_int_equal(subject_stats(peer).buffered_bytes, 0);
	peer_free(peer);
}

TEST(streams_that_find_no_memory_are_not_opened)
{
	struct peer *peer = established(
		peer_client("off", OPTIONS(.max_streams_bidi = 1000, .max_buffered_bytes = 1)));

	PEER_SEND(peer, peer_stream(4 * 999, 0, 1, false), peer_stream(0, 0, 10, false));
	assert_int_equal(peer->subject.received, 10);
	assert_int_equal(subject_stats(peer).buffered_bytes, 0);
	assert_int_equal(subject_stats(peer).packets_refused, 1);
	peer_free(peer);
}

TEST(largest_holder_is_refused_and_closes_nobody)
{
	struct peer *peer = hoarder();

	assert_true(subject_stats(peer).packets_refused > 0);
	assert_int_equal(subject_stats(peer).evicted_for_buffers, 0);
	assert_int_equal(subject_stats(peer).connections, 3);
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

static uint64_t two_path_upload_us(struct peer *peer)
{
	struct sim *sim = peer->sim;

	sim->links[0].up.delay_us = sim->links[0].down.delay_us = 10 * US_PER_MS;
	sim->links[1].up.delay_us = sim->links[1].down.delay_us = 25 * US_PER_MS;

	struct sim_conn *other = sim_connect(sim_add_client(sim, NULL), &sim->links[0]);

	sim_open_path(other, &sim->links[1]);
	sim_run_for(sim, 200 * US_PER_MS);
	sim_transfer(other, 4 * MB, 0);
	return sim_finish(other);
}

TEST(full_budget_does_not_spoil_the_upload_of_another_source)
{
	struct peer *peer = established(peer_client("draft-21", NULL));
	const uint64_t normal_us = two_path_upload_us(peer);

	peer_free(peer);
	peer = hoarder();
	assert_in_range(two_path_upload_us(peer), 0, normal_us * 11 / 10);
	assert_int_equal(subject_stats(peer).evicted_for_buffers, 1);
	peer_free(peer);
}

TEST(source_gives_way_with_its_largest_connection_and_says_why)
{
	struct peer *peer =
		established(peer_client("draft-21", OPTIONS(.max_buffered_bytes = MIB)));

	hoard(peer, 0, MIB / 8);
	connect_from(peer, 0);
	hoard(peer, 0, MIB);
	peer->forgetful = false;
	two_path_upload_us(peer);
	assert_int_equal(subject_stats(peer).evicted_for_buffers, 1);
	assert_string_equal(peer->subject.reason,
			    "the buffers are full, and this address holds the most");
	ASSERT_REFUSED(peer, INTERNAL_ERROR);
}

TEST(sources_of_one_size_close_nobody)
{
	struct peer *peer = established(peer_client("off", OPTIONS(.max_buffered_bytes = MIB)));

	hoard(peer, 0, 6 * MIB / 10);
	connect_from(peer, 1);
	hoard(peer, 0, MIB);
	assert_true(subject_stats(peer).packets_refused > 0);
	assert_int_equal(subject_stats(peer).evicted_for_buffers, 0);
	peer_free(peer);
}

/* CRYPTO data that cannot be read yet, from an address that is never validated. */
static void hoard_in_handshake(struct peer *peer)
{
	static const uint8_t zeros[1000];

	peer_start_over(peer);
	peer->holds_crypto = peer->withholds_acks = true;
	peer_begin(peer);
	for (uint64_t offset = 1; offset < 64000; offset += sizeof(zeros))
		peer_post_frames(
			peer, VIA(.initial = true, .link = 1),
			FRAMES(FRAME(CRYPTO, .offset = offset, .bytes = { zeros, sizeof(zeros) })));
	peer_wait(peer);
	peer->holds_crypto = peer->withholds_acks = false;
}

TEST(address_that_is_not_validated_makes_nobody_give_way)
{
	struct peer *peer = hoarder();
	const uint64_t refused = subject_stats(peer).packets_refused;

	hoard_in_handshake(peer);
	assert_true(subject_stats(peer).packets_refused > refused);
	assert_int_equal(subject_stats(peer).evicted_for_buffers, 0);
	peer_free(peer);
}

/* Here it is the application that opens streams, which is never refused. */
TEST(overdraft_is_limited)
{
	struct peer *peer = peer_client("off", OPTIONS(.max_buffered_bytes = 1));
	uint64_t id;

	peer->params.limits.initial_max_streams_uni = MIB;
	established(peer);
	while (subject_stats(peer).buffered_bytes < MAX_OVERDRAFT - 64 * KIB)
		assert_int_equal(weft_stream_open(peer->subject.conn, false, &id), 0);
	ASSERT_ALIVE(peer);
	for (int i = 0; i < 1000; i++)
		assert_int_equal(weft_stream_open(peer->subject.conn, false, &id), 0);
	PEER_SEND(peer, PING);
	assert_true(peer->subject.closed);
	assert_int_equal(subject_stats(peer).buffered_bytes, 0);
	peer_free(peer);
}

TEST(address_that_is_not_validated_gives_way_before_the_largest_holder)
{
	struct peer *peer = established(peer_client("off", OPTIONS(.max_buffered_bytes = MIB / 2)));

	hoard(peer, 0, 400 * KIB);

	const uint64_t largest = subject_stats(peer).buffered_bytes;

	hoard_in_handshake(peer);

	const uint64_t forged = subject_stats(peer).buffered_bytes - largest;

	assert_in_range(forged, 16 * KIB, 64 * KIB);
	connect_from(peer, 2);
	for (uint64_t id = 0; !subject_stats(peer).evicted_for_buffers; id += 4) {
		assert_in_range(id, 0, 4 * (STREAMS - 1));
		hoard(peer, id, 4 * KIB);
	}
	assert_int_equal(subject_stats(peer).evicted_for_buffers, 1);
	assert_int_equal(subject_stats(peer).handshakes_failed, 1);
	assert_in_range(subject_stats(peer).buffered_bytes, largest, MIB / 2);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(far_bytes_cost_their_number_and_not_their_offset),
		cmocka_unit_test(stopped_and_reset_streams_give_their_buffers_back),
		cmocka_unit_test(
			sent_records_are_limited_and_given_back_by_a_connection_that_stays_busy),
		cmocka_unit_test(sent_records_keep_within_the_budget),
		cmocka_unit_test(transfers_go_on_within_the_reserve_when_there_is_no_budget),
		cmocka_unit_test(streams_paths_and_datagrams_are_on_the_account),
		cmocka_unit_test(streams_that_find_no_memory_are_not_opened),
		cmocka_unit_test(largest_holder_is_refused_and_closes_nobody),
		cmocka_unit_test(full_budget_does_not_spoil_the_upload_of_another_source),
		cmocka_unit_test(source_gives_way_with_its_largest_connection_and_says_why),
		cmocka_unit_test(sources_of_one_size_close_nobody),
		cmocka_unit_test(address_that_is_not_validated_makes_nobody_give_way),
		cmocka_unit_test(overdraft_is_limited),
		cmocka_unit_test(address_that_is_not_validated_gives_way_before_the_largest_holder),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
