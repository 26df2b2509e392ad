/* What a connection takes, acknowledges and probes for while its handshake lasts (RFC 9000 sections
 * 7.2 and 13, RFC 9002 sections 5.3 and 6.2). */
#include "test/sim/peer.h"

static void post_hello(struct peer *peer)
{
	const size_t length = peer->conn.crypto[LEVEL_INITIAL].length;

	peer_post_frames(peer, VIA(.initial = true),
			 FRAMES(peer_crypto(peer, LEVEL_INITIAL, 0, length)));
}

/* A server that has acknowledged the ClientHello, and says no more. */
static struct peer *mute_server(void)
{
	struct peer *peer = peer_server("off", NULL);

	peer->holds_crypto = true;
	peer_begin(peer);
	peer_await(peer, FRAME_CRYPTO);
	return peer;
}

/* The subject has both its Initial and its Handshake keys. */
static struct peer *after_hellos(bool server)
{
	struct peer *peer = server ? mute_server() : peer_client("off", NULL);

	peer->holds_crypto = peer->withholds_acks = true;
	if (!server)
		peer_begin(peer);
	post_hello(peer);
	sim_run_for(peer->sim, PEER_RTT_US);
	peer_forget(peer);
	return peer;
}

static void change_nothing(struct peer *peer)
{
	(void)peer;
}

static void change_source_id(struct peer *peer)
{
	peer->serial++;
}

/* The keys stay those of version 1. */
static void change_version(struct peer *peer)
{
	peer->version = WEFT_QUIC_V2;
}

static bool is_taken(bool server, struct via via, void (*change)(struct peer *peer))
{
	struct peer *peer = after_hellos(server);

	change(peer);
	peer_post_frames(peer, via, FRAMES(FRAME(CLOSE)));
	sim_run_for(peer->sim, PEER_RTT_US);

	const bool taken = subject_stats(peer).handshakes_failed;

	peer_free(peer);
	return taken;
}

TEST(packet_with_a_changed_source_id_is_dropped)
{
	for (int i = 0; i < 4; i++) {
		const struct via via = VIA(.initial = i < 2, .handshake = i >= 2);

		assert_true(is_taken(i % 2, via, change_nothing));
		assert_false(is_taken(i % 2, via, change_source_id));
	}
}

TEST(handshake_packet_of_another_version_is_dropped)
{
	for (int server = 0; server < 2; server++)
		assert_false(is_taken(server, VIA(.handshake = true), change_version));
}

TEST(id_that_the_client_made_up_takes_no_1rtt_packet)
{
	for (size_t i = 0; i < PEER_DIALECTS; i++) {
		struct peer *peer = peer_establish(peer_client(peer_dialects[i], NULL));
		uint8_t data[PEER_MAX_DATAGRAM];
		struct writer out = writer_of(data, sizeof(data));

		/* The long header in front is what leads to the connection. */
		peer_subject_cid(peer, 0, 0)->cid = peer->conn.original_dcid;
		peer_seal_frames(peer, VIA(.handshake = true), FRAMES(PING), &out);
		peer_seal_frames(peer, peer->via, FRAMES(peer_stream(0, 0, 1, false)), &out);
		peer_post_datagram(peer, peer->via, (struct span){ data, (size_t)(out.at - data) });
		peer_wait(peer);
		assert_int_equal(peer->subject.received, 0);
		peer_free(peer);
	}
}

TEST(handshake_packets_are_acknowledged_at_once)
{
	for (int i = 0; i < 4; i++) {
		struct peer *peer = after_hellos(i % 2);
		const uint64_t arrives_at_us = peer->sim->now_us + PEER_RTT_US;

		peer_post_frames(peer, VIA(.initial = i < 2, .handshake = i >= 2), FRAMES(PING));
		assert_int_equal(peer_await(peer, FRAME_ACK)->at_us, arrives_at_us);
		peer_free(peer);
	}
}

TEST(ack_delay_of_an_initial_packet_is_ignored)
{
	const uint64_t delay_us = 8 * US_PER_MS;
	struct peer *peer = mute_server();

	peer->withholds_acks = true;

	const uint64_t number = peer_await(peer, FRAME_PING)->number;
	struct frame ack = peer_ack(0, number, number);

	ack.ack.delay = delay_us >> DEFAULT_ACK_DELAY_EXPONENT;
	sim_run_for(peer->sim, delay_us);
	peer_post_frames(peer, VIA(.initial = true), &ack, 1);
	sim_run_for(peer->sim, PEER_RTT_US);
	assert_int_equal(subject_path(peer, 0).rtt_us, PEER_RTT_US + delay_us / 8);
	peer_free(peer);
}

TEST(client_backs_off_although_its_initial_packets_are_acknowledged)
{
	struct peer *peer = mute_server();
	uint64_t last_us = peer->sim->now_us;

	for (uint64_t interval_us = 0; interval_us < US_PER_S; last_us += interval_us) {
		const uint64_t before_us = interval_us;

		interval_us = peer_await(peer, FRAME_PING)->at_us - last_us;
		assert_true(interval_us > before_us);
	}
	peer_free(peer);
}

TEST(back_off_ends_when_the_initial_keys_are_discarded)
{
	struct peer *peer = mute_server();

	for (int i = 0; i < 4; i++)
		peer_await(peer, FRAME_PING);
	post_hello(peer);
	peer_post_frames(peer, VIA(.handshake = true), FRAMES(PING));
	sim_run_for(peer->sim, PEER_RTT_US);

	const uint64_t discarded_at_us = peer->sim->now_us;
	const struct heard *probe = peer_await(peer, FRAME_PING);

	assert_true(probe->via.handshake);
	assert_in_range(probe->at_us - discarded_at_us, PEER_RTT_US, 3 * PEER_RTT_US);
	peer_free(peer);
}

TEST(data_is_not_probed_for_until_the_handshake_is_confirmed)
{
	struct peer *peer = peer_server("off", NULL);

	peer->conn.confirmed = true; /* so it sends no HANDSHAKE_DONE */
	peer_begin(peer);
	sim_run_for(peer->sim, US_PER_S);
	peer->withholds_acks = true;
	subject_write(peer, false, 1, true);
	sim_run_for(peer->sim, US_PER_S);
	assert_int_equal(peer_take_all(peer, FRAME_STREAM), 1);
	PEER_SEND(peer, FRAME(HANDSHAKE_DONE));
	assert_non_null(peer_take(peer, FRAME_STREAM));
	peer_free(peer);
}

TEST(lost_token_is_sent_again)
{
	struct peer *peer = peer_client("off", NULL);

	peer->loses = frame_bit(FRAME_NEW_TOKEN);
	peer_begin(peer);
	peer_await(peer, FRAME_NEW_TOKEN);
	peer->loses = 0;
	assert_non_null(peer_take(peer_finish(peer), FRAME_NEW_TOKEN));
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(packet_with_a_changed_source_id_is_dropped),
		cmocka_unit_test(handshake_packet_of_another_version_is_dropped),
		cmocka_unit_test(id_that_the_client_made_up_takes_no_1rtt_packet),
		cmocka_unit_test(handshake_packets_are_acknowledged_at_once),
		cmocka_unit_test(ack_delay_of_an_initial_packet_is_ignored),
		cmocka_unit_test(client_backs_off_although_its_initial_packets_are_acknowledged),
		cmocka_unit_test(back_off_ends_when_the_initial_keys_are_discarded),
		cmocka_unit_test(data_is_not_probed_for_until_the_handshake_is_confirmed),
		cmocka_unit_test(lost_token_is_sent_again),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
