/* No value from the peer stretches a lifetime, or shrinks a timer, beyond our own bounds. */
#include "test/sim/peer.h"

#define LONGEST_ACK_DELAY_MS 16383
/* What is kept for three probe timeouts lasts at most this long. */
#define THREE_PTOS_US (9 * US_PER_S + 2 * PEER_RTT_US)

/* The two ways in which a peer makes the probe timeout long. */
enum stretch { BY_PARAMETER, BY_LATE_ACKS, STRETCH_COUNT };

static struct peer *stretched(enum stretch how, const char *dialect,
			      const struct weft_endpoint_options *options)
{
	struct peer *peer = peer_client(dialect, options);

	if (how == BY_PARAMETER) {
		peer->params.limits.max_ack_delay_ms = LONGEST_ACK_DELAY_MS;
		return peer_establish(peer);
	}
	peer_establish(peer)->withholds_acks = true;
	subject_write(peer, false, 1, true);

	const uint64_t late = peer_await(peer, FRAME_STREAM)->number;

	for (int i = 0; i < 200; i++) {
		sim_run_for(peer->sim, US_PER_S);
		PEER_SEND(peer, PING);
	}

	const struct ranges *received = &peer_space(peer, peer->via)->received;
	const struct ack all = { .largest = ranges_at(received, received->count - 1).end - 1,
				 .ranges = received,
				 .range_count = received->count };

	PEER_SEND(peer, peer_ack(0, late, late), FRAME(ACK, .ack = all));
	assert_true(subject_path(peer, 0).rtt_us > 20 * US_PER_S);
	peer->withholds_acks = false;
	peer_forget(peer);
	return peer;
}

TEST(failed_handshake_frees_its_place_within_the_handshake_timeout)
{
	for (uint64_t closes_at_s = 0; closes_at_s < 10; closes_at_s += 9) {
		struct peer *peer = peer_client("off", NULL);

		peer->params.limits.max_ack_delay_ms = LONGEST_ACK_DELAY_MS;
		peer->withholds_acks = true;
		peer->loses = frame_bit(FRAME_CRYPTO);
		peer_begin(peer);
		sim_run_for(peer->sim, closes_at_s * US_PER_S);
		peer_post_frames(peer, VIA(.initial = true), FRAMES(FRAME(CLOSE)));
		sim_run_for(peer->sim, 2 * PEER_RTT_US);
		assert_int_equal(subject_stats(peer).handshakes_failed, 1);
		assert_int_equal(subject_stats(peer).handshakes, 1);
		SIM_AWAIT_WITHIN(peer->sim, !subject_stats(peer).handshakes,
				 (10 - closes_at_s) * US_PER_S);
		peer_free(peer);
	}
}

TEST(idle_connection_ends_at_our_timeout)
{
	for (enum stretch how = 0; how < STRETCH_COUNT; how++) {
		struct peer *peer =
			stretched(how, "off", OPTIONS(.idle_timeout_us = 10 * US_PER_S));

		PEER_SEND(peer, PING);
		peer->withholds_acks = true;
		SIM_AWAIT_WITHIN(peer->sim, peer->subject.closed, 20 * US_PER_S);
		assert_int_equal(peer->subject.close.cause, WEFT_CLOSE_TIMEOUT);
		peer_free(peer);
	}
}

TEST(closed_connection_is_soon_freed)
{
	for (int i = 0; i < 2 * STRETCH_COUNT; i++) {
		struct peer *peer = stretched(i / 2, "off", NULL);

		if (i % 2)
			PEER_SEND(peer, FRAME(CLOSE));
		else
			weft_conn_close(peer->subject.conn, 0, "");
		SIM_AWAIT_WITHIN(peer->sim, !subject_stats(peer).connections, THREE_PTOS_US);
		peer_free(peer);
	}
}

TEST(path_that_never_answers_is_soon_given_up_and_its_id_replaced)
{
	for (enum stretch how = 0; how < STRETCH_COUNT; how++) {
		struct peer *peer = stretched(how, "draft-21", NULL);

		peer->withholds_responses = true;
		PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
		PEER_SEND_VIA(peer, VIA_PATH(1), FRAME(PATH_CHALLENGE, .bytes = TEXT("12345678")));
		assert_int_equal(subject_path(peer, 1).state, WEFT_PATH_VALIDATING);
		SIM_AWAIT_WITHIN(peer->sim, subject_path(peer, 1).state == WEFT_PATH_CLOSED,
				 THREE_PTOS_US);
		peer_await(peer, FRAME_PATH_ABANDON);
		PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = 1));
		SIM_AWAIT_WITHIN(peer->sim, peer->counts[FRAME_MAX_PATH_ID], THREE_PTOS_US);
		peer_free(peer);
	}
}

TEST(old_keys_are_soon_discarded)
{
	for (enum stretch how = 0; how < STRETCH_COUNT; how++) {
		struct peer *peer = stretched(how, "off", NULL);
		uint64_t *number = &peer_space(peer, peer->via)->next_number;
		const uint64_t overtaken = (*number)++;

		peer->conn.generation++;
		PEER_SEND(peer, PING);
		sim_run_for(peer->sim, THREE_PTOS_US);

		const uint64_t next = *number;

		*number = overtaken;
		peer_post_frames(peer, VIA(.old_keys = true), FRAMES(peer_stream(0, 0, 1, false)));
		*number = next;
		ASSERT_ALIVE(peer);
		assert_int_equal(peer->subject.received, 0);
		peer_free(peer);
	}
}

TEST(tiny_idle_timeout_of_the_peer_earns_few_pings)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.max_idle_timeout_ms = 1;
	peer->params.limits.max_ack_delay_ms = LONGEST_ACK_DELAY_MS;
	peer->params.limits.initial_max_data = 0;
	peer_establish(peer)->withholds_acks = true;

	const uint64_t before = peer->datagrams_heard;

	subject_write(peer, false, 1, true);
	SIM_AWAIT(peer->sim, peer->subject.closed);
	assert_in_range(peer->datagrams_heard - before, 1, 10);
	peer_free(peer);
}

TEST(keys_that_are_updated_twice_without_an_answer_are_refused)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	for (int i = 0; i < 2; i++) {
		peer->conn.generation++;
		peer_post_frames(peer, peer->via, FRAMES(PING));
	}
	ASSERT_REFUSED(peer, KEY_UPDATE_ERROR);
}

TEST(run_of_tokens_has_the_session_stored_a_few_times)
{
	struct peer *peer = peer_establish(peer_server("off", NULL));
	const uint64_t before = peer->subject.sessions;
	struct frame frames[300];

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
		frames[i] = FRAME(NEW_TOKEN, .bytes = TEXT("x"));
	peer_post_frames(peer, peer->via, frames, ARRAY_SIZE(frames));
	peer_wait(peer);
	assert_int_equal(peer->subject.sessions - before, 16);
	sim_run_for(peer->sim, US_PER_S);
	PEER_SEND(peer, frames[0]);
	assert_int_equal(peer->subject.sessions - before, 17);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(failed_handshake_frees_its_place_within_the_handshake_timeout),
		cmocka_unit_test(idle_connection_ends_at_our_timeout),
		cmocka_unit_test(closed_connection_is_soon_freed),
		cmocka_unit_test(path_that_never_answers_is_soon_given_up_and_its_id_replaced),
		cmocka_unit_test(old_keys_are_soon_discarded),
		cmocka_unit_test(tiny_idle_timeout_of_the_peer_earns_few_pings),
		cmocka_unit_test(keys_that_are_updated_twice_without_an_answer_are_refused),
		cmocka_unit_test(run_of_tokens_has_the_session_stored_a_few_times),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
