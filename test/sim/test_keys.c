/* Key updates and the limits of the ciphers (RFC 9001 section 6, multipath 2.5). */
#include "quic/conn.h"
#include "test/sim/peer.h"

static uint64_t generation_of_next_ack(struct peer *peer)
{
	peer_forget(peer);
	PEER_SEND(peer, PING);
	return peer_await(peer, FRAME_ACK)->generation;
}

TEST(peers_updates_are_followed_in_both_versions)
{
	for (int server = 0; server < 2; server++) {
		struct peer *peer = (server ? peer_server : peer_client)("off", NULL);

		peer->version = server ? WEFT_QUIC_V1 : WEFT_QUIC_V2;
		peer_establish(peer);
		for (uint64_t generation = 1; generation < 4; generation++) {
			peer->conn.generation = generation;
			assert_int_equal(generation_of_next_ack(peer), generation);
		}
		assert_int_equal(subject_info(peer).key_updates, 3);
		peer_free(peer);
	}
}

/* Sends one byte under the old keys, with a number from before the update. */
static void send_late(struct peer *peer, uint64_t number, uint64_t stream_id)
{
	uint64_t *next_number = &peer_space(peer, peer->via)->next_number;
	const uint64_t resume_at = *next_number;

	*next_number = number;
	peer_post_frames(peer, VIA(.old_keys = true), FRAMES(peer_stream(stream_id, 0, 1, false)));
	*next_number = resume_at;
	peer_wait(peer);
}

TEST(old_keys_serve_overtaken_packets_for_three_ptos)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	peer_space(peer, peer->via)->next_number = 100;
	peer->conn.generation = 1;
	peer_post_frames(peer, peer->via, FRAMES(PING));
	sim_run_for(peer->sim, 3 * paths_longest_pto_us(peer->subject.conn) - 1);
	send_late(peer, 98, 0);
	assert_int_equal(peer->subject.received, 1);
	send_late(peer, 99, 4);
	assert_int_equal(peer->subject.received, 1);
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

TEST(old_keys_do_not_open_a_later_packet)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	peer->conn.generation = 1;
	PEER_SEND(peer, PING);
	PEER_SEND_VIA(peer, VIA(.old_keys = true), peer_stream(0, 0, 1, false));
	assert_int_equal(peer->subject.received, 0);
	peer_free(peer);
}

TEST(new_keys_below_a_packet_with_old_ones_are_refused)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	peer_space(peer, peer->via)->next_number = 100;
	PEER_SEND(peer, PING);
	peer_space(peer, peer->via)->next_number = 50;
	peer->conn.generation = 1;
	PEER_SEND(peer, PING);
	ASSERT_REFUSED(peer, KEY_UPDATE_ERROR);
}

TEST(forged_key_phase_changes_nothing)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	PEER_SEND_VIA(peer, VIA(.flipped = HEADER_KEY_PHASE), PING);
	assert_int_equal(generation_of_next_ack(peer), 0);
	peer_free(peer);
}

TEST(no_update_comes_before_the_handshake_is_confirmed)
{
	struct peer *peer = peer_server("off", NULL);

	peer->conn.confirmed = true; /* so it sends no HANDSHAKE_DONE */
	peer_begin(peer);
	SIM_AWAIT(peer->sim, peer->subject.connected);
	assert_int_equal(weft_conn_update_keys(peer->subject.conn), 0);
	assert_int_equal(generation_of_next_ack(peer), 0);
	PEER_SEND(peer, FRAME(HANDSHAKE_DONE));
	assert_int_equal(generation_of_next_ack(peer), 1);
	peer_free(peer);
}

TEST(next_update_waits_for_an_ack_and_three_of_the_largest_ptos)
{
	struct peer *peer = peer_establish(peer_client("draft-21", NULL));

	peer_open_path(peer, 1);
	/* A round trip of 300 ms gives that path a probe timeout of more than that. */
	rtt_init(&path_find(peer->subject.conn, 1)->recovery.rtt, 300 * US_PER_MS);
	peer->withholds_acks = true;
	weft_conn_update_keys(peer->subject.conn);
	assert_int_equal(generation_of_next_ack(peer), 1);
	weft_conn_update_keys(peer->subject.conn);
	sim_run_for(peer->sim, 5 * US_PER_S);
	assert_int_equal(generation_of_next_ack(peer), 1);

	const uint64_t number = peer_space(peer, peer->via)->received.one.end - 1;
	const uint64_t pto_us = path_pto_us(peer->subject.conn, path_find(peer->subject.conn, 1));

	peer_post_frames(peer, peer->via, FRAMES(peer_ack(0, number, number)));
	sim_run_for(peer->sim, PEER_RTT_US + 3 * pto_us - 1);
	assert_int_equal(subject_info(peer).key_updates, 1);
	sim_run_for(peer->sim, 1);
	assert_int_equal(subject_info(peer).key_updates, 2);
	peer_free(peer);
}

TEST(each_path_changes_keys_at_its_own_number)
{
	struct peer *peer = peer_establish(peer_client("draft-21", NULL));

	peer_open_path(peer, 1);
	peer_space(peer, VIA_PATH(1))->next_number = 1000;
	peer->conn.generation = 1;
	PEER_SEND(peer, PING);
	PEER_SEND_VIA(peer, VIA_PATH(1, .old_keys = true), peer_stream(0, 0, 1, false));
	PEER_SEND_VIA(peer, VIA_PATH(1), peer_stream(0, 1, 1, false));
	assert_int_equal(peer->subject.received, 2);
	assert_int_equal(subject_info(peer).key_updates, 1);
	peer_free(peer);
}

/* The limits are millions of packets, so these tests move the counters. */

static const struct suite_info *suite_of(const struct peer *peer)
{
	return suite_info(peer->conn.secrets[DIRECTION_READ].suite);
}

TEST(keys_are_updated_before_they_wear_out)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	peer->subject.conn->keys.sealed = suite_of(peer)->confidentiality_limit / 2 - 1;
	assert_int_equal(generation_of_next_ack(peer), 0);
	assert_int_equal(generation_of_next_ack(peer), 1);
	peer_free(peer);
}

TEST(worn_keys_that_cannot_be_updated_close_the_connection)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	peer->withholds_acks = true;
	weft_conn_update_keys(peer->subject.conn);
	assert_int_equal(generation_of_next_ack(peer), 1);
	peer->subject.conn->keys.sealed = suite_of(peer)->confidentiality_limit - 100;
	PEER_SEND(peer, PING);
	ASSERT_REFUSED(peer, AEAD_LIMIT_REACHED);
}

TEST(forgeries_on_all_paths_count_towards_one_limit)
{
	struct peer *peer = peer_establish(peer_client("draft-21", NULL));

	peer_open_path(peer, 1);
	peer->subject.conn->keys.forged = suite_of(peer)->integrity_limit - 1;
	PEER_SEND_VIA(peer, VIA(.flipped = HEADER_KEY_PHASE), PING);
	ASSERT_ALIVE(peer);
	PEER_SEND_VIA(peer, VIA_PATH(1, .flipped = HEADER_KEY_PHASE), PING);
	ASSERT_REFUSED(peer, AEAD_LIMIT_REACHED);
}

TEST(ack_of_a_packet_with_old_keys_allows_no_further_update)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	peer->withholds_acks = true;
	subject_write(peer, false, 1, true);

	const uint64_t number = peer_await(peer, FRAME_STREAM)->number;

	weft_conn_update_keys(peer->subject.conn);
	assert_int_equal(generation_of_next_ack(peer), 1);
	weft_conn_update_keys(peer->subject.conn);
	PEER_SEND(peer, peer_ack(0, number, number));
	sim_run_for(peer->sim, 5 * US_PER_S);
	assert_int_equal(subject_info(peer).key_updates, 1);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(peers_updates_are_followed_in_both_versions),
		cmocka_unit_test(old_keys_serve_overtaken_packets_for_three_ptos),
		cmocka_unit_test(old_keys_do_not_open_a_later_packet),
		cmocka_unit_test(new_keys_below_a_packet_with_old_ones_are_refused),
		cmocka_unit_test(forged_key_phase_changes_nothing),
		cmocka_unit_test(no_update_comes_before_the_handshake_is_confirmed),
		cmocka_unit_test(next_update_waits_for_an_ack_and_three_of_the_largest_ptos),
		cmocka_unit_test(each_path_changes_keys_at_its_own_number),
		cmocka_unit_test(keys_are_updated_before_they_wear_out),
		cmocka_unit_test(worn_keys_that_cannot_be_updated_close_the_connection),
		cmocka_unit_test(forgeries_on_all_paths_count_towards_one_limit),
		cmocka_unit_test(ack_of_a_packet_with_old_keys_allows_no_further_update),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
