/* Stream states and flow control (RFC 9000 sections 2 to 4). */
#include "quic/conn.h"
#include "test/sim/peer.h"

static struct peer *established(const struct weft_endpoint_options *options)
{
	struct peer *peer = peer_establish(peer_client("off", options));

	peer_forget(peer);
	return peer;
}

/* Takes all STREAM frames, and returns the highest offset. */
static uint64_t take_data(struct peer *peer)
{
	uint64_t end = 0;

	for (const struct heard *heard; (heard = peer_take(peer, FRAME_STREAM));)
		end = max_u64(end, heard->frame.offset + heard->frame.bytes.length);
	return end;
}

static void fill(struct peer *peer, uint64_t stream_id, uint64_t from, uint64_t to)
{
	for (uint64_t length; from < to; from += length) {
		length = min_u64(to - from, 1400);
		peer_post_frames(peer, peer->via,
				 FRAMES(peer_stream(stream_id, from, length, false)));
	}
}

TEST(overlapping_pieces_are_delivered_once_and_in_order)
{
	struct peer *peer = established(NULL);

	PEER_SEND(peer, FRAME(STREAM, .offset = 8, .fin = true),
		  FRAME(STREAM, .offset = 5, .bytes = TEXT("fgh")),
		  FRAME(STREAM, .offset = 2, .bytes = TEXT("cdef")));
	assert_int_equal(peer->subject.received + peer->subject.fins, 0);
	PEER_SEND(peer, FRAME(STREAM, .bytes = TEXT("abc")),
		  FRAME(STREAM, .bytes = TEXT("abcdefgh"), .fin = true));
	assert_string_equal((char *)peer->subject.text, "abcdefgh");
	assert_int_equal(peer->subject.fins, 1);
	assert_int_equal(stream_find(peer->subject.conn, 0)->receiving.inbox.piece_count, 0);
	peer_free(peer);
}

TEST(stream_opens_all_below_it_and_never_reopens)
{
	struct peer *peer = established(NULL);

	PEER_SEND(peer, peer_stream(8, 0, 1, false), peer_stream(2, 0, 1, true));
	assert_int_equal(weft_stream_write(peer->subject.conn, 4, NULL, 0, true), 0);
	assert_int_equal(weft_stream_write(peer->subject.conn, 12, NULL, 0, true),
			 WEFT_ERR_NOT_FOUND);
	assert_int_equal(weft_stream_write(peer->subject.conn, 2, NULL, 0, true), WEFT_ERR_INVALID);
	assert_int_equal(peer->subject.streams_closed, 1);
	PEER_SEND(peer, peer_stream(2, 0, 1, true),
		  FRAME(RESET_STREAM, .stream_id = 2, .offset = 1));
	assert_int_equal(peer->subject.received, 2);
	assert_int_equal(peer->subject.resets, 0);
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

TEST(stream_closes_when_both_directions_are_over)
{
	struct peer *peer = established(NULL);

	peer->withholds_acks = true;

	const uint64_t id = subject_write(peer, true, 10, true);

	PEER_SEND(peer, peer_stream(id, 0, 1, true));
	assert_int_equal(weft_stream_write(peer->subject.conn, id, NULL, 0, true), WEFT_ERR_STATE);
	assert_int_equal(peer->subject.streams_closed, 0);
	peer->withholds_acks = false;
	sim_run_for(peer->sim, US_PER_S);
	assert_int_equal(peer->subject.streams_closed, 1);
	peer_free(peer);
}

TEST(reset_is_told_once_and_returns_its_credit)
{
	struct peer *peer = established(OPTIONS(.max_connection_window = 1000));
	const struct frame reset = FRAME(RESET_STREAM, .code = 9, .offset = 900);

	PEER_SEND(peer, peer_stream(0, 100, 10, false), reset, reset,
		  peer_stream(0, 0, 100, false));
	assert_int_equal(peer->subject.resets, 1);
	assert_int_equal(peer->subject.code, 9);
	assert_int_equal(peer->subject.received, 0);
	assert_int_equal(peer_await(peer, FRAME_MAX_DATA)->frame.limit, 1900);
	peer_free(peer);
}

TEST(stop_sending_is_answered_by_a_reset_until_that_arrives)
{
	struct peer *peer = established(NULL);

	peer->loses = frame_bit(FRAME_STREAM) | frame_bit(FRAME_RESET_STREAM);

	const uint64_t id = subject_write(peer, false, 100, false);

	PEER_SEND(peer, FRAME(STOP_SENDING, .stream_id = id, .code = 5));
	take_data(peer);
	for (int i = 0; i < 3; i++) {
		const struct frame *reset = &peer_await(peer, FRAME_RESET_STREAM)->frame;

		assert_true(reset->stream_id == id && reset->code == 5 && reset->offset == 100);
	}
	assert_int_equal(peer->subject.stops, 1);
	assert_int_equal(peer->subject.streams_closed, 0);
	peer->loses = 0;
	SIM_AWAIT(peer->sim, peer->subject.streams_closed);
	assert_int_equal(take_data(peer), 0);
	peer_free(peer);
}

TEST(stopped_stream_asks_until_it_knows_the_size)
{
	struct peer *peer = established(NULL);

	PEER_SEND(peer, peer_stream(2, 0, 1, false));
	peer->loses = frame_bit(FRAME_STOP_SENDING);
	assert_int_equal(weft_stream_stop(peer->subject.conn, 2, 6), 0);
	assert_int_equal(peer_await(peer, FRAME_STOP_SENDING)->frame.code, 6);
	peer_await(peer, FRAME_STOP_SENDING);
	PEER_SEND(peer, peer_stream(2, 1, 50, false),
		  FRAME(RESET_STREAM, .stream_id = 2, .offset = 60));
	peer_forget(peer);
	sim_run_for(peer->sim, US_PER_S);
	assert_null(peer_take(peer, FRAME_STOP_SENDING));
	assert_int_equal(peer->subject.received, 1);
	assert_int_equal(peer->subject.streams_closed, 1);
	peer_free(peer);
}

TEST(sender_keeps_to_both_limits_and_says_so)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.initial_max_stream_data_uni = 100;
	peer->params.limits.initial_max_data = 300;
	peer_establish(peer);

	const uint64_t id = subject_write(peer, false, 1000, true);

	assert_int_equal(peer_await(peer, FRAME_STREAM_DATA_BLOCKED)->frame.limit, 100);
	assert_int_equal(take_data(peer), 100);
	PEER_SEND(peer, FRAME(MAX_STREAM_DATA, .stream_id = id, .limit = 1000),
		  FRAME(MAX_STREAM_DATA, .stream_id = id, .limit = 200),
		  FRAME(MAX_DATA, .limit = 1));
	assert_int_equal(peer_await(peer, FRAME_DATA_BLOCKED)->frame.limit, 300);
	assert_int_equal(take_data(peer), 300);
	PEER_SEND(peer, FRAME(MAX_DATA, .limit = 1000), FRAME(MAX_DATA, .limit = 400));
	assert_int_equal(take_data(peer), 1000);
	assert_int_equal(peer->subject.streams_closed, 1);
	peer_free(peer);
}

TEST(each_kind_of_stream_has_its_own_first_limit)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.initial_max_stream_data_bidi_local = 1;
	peer->params.limits.initial_max_stream_data_bidi_remote = 2;
	peer_establish(peer);
	subject_write(peer, true, 10, false);
	PEER_SEND(peer, peer_stream(0, 0, 1, false));
	assert_int_equal(take_data(peer), 2);
	assert_int_equal(weft_stream_write(peer->subject.conn, 0, (const uint8_t *)"abc", 3, false),
			 0);
	peer_wait(peer);
	assert_int_equal(take_data(peer), 1);
	peer_free(peer);
}

TEST(blocked_sender_keeps_the_connection_alive)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.initial_max_data = 0;
	peer_establish(peer);
	subject_write(peer, false, 1, true);
	sim_run_for(peer->sim, 100 * US_PER_S);
	assert_in_range(peer->counts[FRAME_DATA_BLOCKED], 4, 10);
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

TEST(stream_limits_block_and_unblock_each_kind)
{
	struct peer *peer = peer_client("off", NULL);
	uint64_t id;

	peer->params.limits.initial_max_streams_bidi = 0;
	peer->params.limits.initial_max_streams_uni = 1;
	peer_establish(peer);
	subject_write(peer, false, 1, true);
	for (int i = 0; i < 4; i++) {
		assert_int_equal(weft_stream_open(peer->subject.conn, i % 2, &id),
				 WEFT_ERR_BLOCKED);
		peer_wait(peer);
	}
	assert_int_equal(peer->counts[FRAME_STREAMS_BLOCKED_BIDI], 1);
	assert_int_equal(peer->counts[FRAME_STREAMS_BLOCKED_UNI], 1);
	assert_int_equal(peer_await(peer, FRAME_STREAMS_BLOCKED_UNI)->frame.limit, 1);
	PEER_SEND(peer, FRAME(MAX_STREAMS_UNI, .limit = 2), FRAME(MAX_STREAMS_UNI, .limit = 1));
	assert_int_equal(peer->subject.unblocked, 1);
	assert_int_equal(subject_write(peer, false, 1, true), 7);
	assert_int_equal(weft_stream_open(peer->subject.conn, false, &id), WEFT_ERR_BLOCKED);
	assert_int_equal(peer_await(peer, FRAME_STREAMS_BLOCKED_UNI)->frame.limit, 2);
	peer_free(peer);
}

TEST(lost_credit_is_granted_again)
{
	static const enum frame_type types[] = { FRAME_MAX_DATA, FRAME_MAX_STREAM_DATA,
						 FRAME_MAX_STREAMS_UNI };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		struct peer *peer =
			established(OPTIONS(.max_streams_uni = 1, .max_stream_window = 1000,
					    .max_connection_window = 1000));

		peer->loses = frame_bit(types[i]);
		PEER_SEND(peer, peer_stream(0, 0, 900, false), peer_stream(2, 0, 0, true));

		const uint64_t limit = peer_await(peer, types[i])->frame.limit;

		assert_int_equal(limit, types[i] == FRAME_MAX_STREAMS_UNI ? 2 : 1900);
		assert_int_equal(peer_await(peer, types[i])->frame.limit, limit);
		peer_free(peer);
	}
}

TEST(credit_follows_the_reader)
{
	struct peer *peer = established(OPTIONS(.max_stream_window = 1000));

	peer->subject.stalls = true;
	PEER_SEND(peer, peer_stream(0, 0, 1000, false), FRAME(STREAM_DATA_BLOCKED, .limit = 1000));
	assert_null(peer_take(peer, FRAME_MAX_STREAM_DATA));
	assert_int_equal(weft_stream_consume(peer->subject.conn, 0, 1001), WEFT_ERR_INVALID);
	assert_int_equal(weft_stream_consume(peer->subject.conn, 0, 600), 0);
	assert_int_equal(peer_await(peer, FRAME_MAX_STREAM_DATA)->frame.limit, 1600);
	PEER_SEND(peer, peer_stream(0, 1000, 601, false));
	ASSERT_REFUSED(peer, FLOW_CONTROL_ERROR);
}

/* Sends 6 MB in rounds of at most `round` bytes, and returns the credit that is then left. */
static uint64_t window_after(uint64_t round)
{
	struct peer *peer = established(OPTIONS(.max_stream_window = 4 * MIB));
	uint64_t limit = MIB;
	uint64_t sent = 0;

	for (uint64_t end; sent < 6 * MIB; sent = end) {
		end = min_u64(limit, sent + round);
		fill(peer, 0, sent, end);
		peer_wait(peer);
		for (const struct heard *heard; (heard = peer_take(peer, FRAME_MAX_STREAM_DATA));)
			limit = heard->frame.limit;
	}
	assert_int_equal(peer->subject.received, sent);
	peer_free(peer);
	return limit - sent;
}

TEST(window_grows_for_a_fast_sender_only)
{
	assert_in_range(window_after(16 * MIB), 3 * MIB, 4 * MIB);
	assert_in_range(window_after(128 * KIB), MIB, 2 * MIB);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(overlapping_pieces_are_delivered_once_and_in_order),
		cmocka_unit_test(stream_opens_all_below_it_and_never_reopens),
		cmocka_unit_test(stream_closes_when_both_directions_are_over),
		cmocka_unit_test(reset_is_told_once_and_returns_its_credit),
		cmocka_unit_test(stop_sending_is_answered_by_a_reset_until_that_arrives),
		cmocka_unit_test(stopped_stream_asks_until_it_knows_the_size),
		cmocka_unit_test(sender_keeps_to_both_limits_and_says_so),
		cmocka_unit_test(each_kind_of_stream_has_its_own_first_limit),
		cmocka_unit_test(blocked_sender_keeps_the_connection_alive),
		cmocka_unit_test(stream_limits_block_and_unblock_each_kind),
		cmocka_unit_test(lost_credit_is_granted_again),
		cmocka_unit_test(credit_follows_the_reader),
		cmocka_unit_test(window_grows_for_a_fast_sender_only),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
