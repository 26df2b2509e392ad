/* 0-RTT, and packets that wait for their keys. */
#include "test/sim/entropy.h"
#include "test/sim/peer.h"

#define RTT_US (40 * US_PER_MS)

/* A second connection, whose first flight has not left yet. */
static struct sim_conn *resumed(enum sim_early_data fate,
				const struct weft_endpoint_options *options)
{
	struct sim *sim = sim_new(1);

	sim_add_link(sim, SIM_WIRE(100, RTT_US / 2 / US_PER_MS));

	struct sim_conn *first = sim_establish(sim, options);

	sim_download(first, 1000);
	weft_conn_close(first->client.conn, 0, NULL);
	SIM_AWAIT(sim, !sim_host_stats(&sim->server).connections);
	sim_set_early_data(fate);
	return sim_connect(first->host, &sim->links[0]);
}

static void assert_answered_in(struct sim_conn *conn, uint64_t round_trips, bool early_data)
{
	sim_transfer(conn, 3000, 3000);
	assert_int_equal(sim_finish(conn) / RTT_US, round_trips);
	sim_run_for(conn->sim, RTT_US);
	assert_int_equal(sim_conn_info(&conn->client).early_data, early_data);
	assert_int_equal(sim_conn_info(&conn->server).early_data, early_data);
	assert_int_equal(sim_path_info(&conn->client, 0).packets_lost, 0);
	sim_free(conn->sim);
}

TEST(accepted_early_data_saves_a_round_trip)
{
	assert_answered_in(resumed(SIM_EARLY_DATA_OFF, NULL), 2, false);
	assert_answered_in(resumed(SIM_EARLY_DATA_ACCEPTED, NULL), 1, true);
}

TEST(rejected_early_data_is_sent_again_and_is_no_loss)
{
	assert_answered_in(resumed(SIM_EARLY_DATA_REJECTED, NULL), 2, false);
}

TEST(early_data_survives_loss_and_reordering)
{
	for (uint64_t seed = 0; seed < 20; seed++) {
		struct sim_conn *conn =
			resumed(seed % 2 ? SIM_EARLY_DATA_ACCEPTED : SIM_EARLY_DATA_REJECTED, NULL);
		struct sim_link *link = &conn->sim->links[0];

		link->up = link->down =
			SIM_WIRE(100, 20, .loss = 0.1, .reordering = 0.3, .duplication = 0.1);
		sim_link_seed(link, seed);
		sim_transfer(conn, 30000, 30000);
		assert_in_range(sim_finish(conn), 0, 10 * US_PER_S);
		sim_free(conn->sim);
	}
}

static uint64_t outage_ends_us;

static bool lose_server_handshake(struct sim *sim, struct sim_datagram *datagram)
{
	return datagram->to_server || !(datagram->data[0] & HEADER_LONG) ||
	       sim->now_us >= outage_ends_us;
}

/* The server's 1-RTT packets arrive long before the handshake that opens them. They hold its ACK of
 * the request, and the client's ACK of them is as late. */
TEST(waiting_for_keys_inflates_the_rtt_at_neither_end)
{
	struct sim_conn *conn = resumed(SIM_EARLY_DATA_ACCEPTED, NULL);
	struct sim *sim = conn->sim;

	outage_ends_us = sim->now_us + 500 * US_PER_MS;
	sim->tap = lose_server_handshake;
	sim_transfer(conn, 3000, 3000);
	assert_true(sim_finish(conn) > 500 * US_PER_MS);
	sim_run_for(sim, 2 * RTT_US);
	assert_in_range(sim_path_info(&conn->client, 0).rtt_us, RTT_US, RTT_US * 11 / 10);
	assert_in_range(sim_path_info(&conn->server, 0).rtt_us, RTT_US, RTT_US * 11 / 10);
	sim_free(sim);
}

/* Its Finished is held back, so the server still takes 0-RTT packets. */
static struct peer *early_client(void)
{
	struct peer *peer = peer_resume(peer_client("off", OPTIONS(.max_datagram_frame = 100)));

	peer_begin(peer);
	peer->holds_crypto = true;
	peer_wait(peer);
	return peer;
}

TEST(early_packet_takes_effect_once_and_not_after_the_handshake)
{
	struct peer *peer = early_client();
	const struct frame datagram = FRAME(DATAGRAM, .bytes = TEXT("once"));

	PEER_SEND_VIA(peer, VIA(.early = true), datagram);
	assert_int_equal(peer->subject.datagrams, 1);
	assert_false(subject_info(peer).handshake_complete);
	peer_space(peer, peer->via)->next_number--;
	PEER_SEND_VIA(peer, VIA(.early = true), datagram);
	peer->holds_crypto = false;
	peer_post_crypto(peer);
	peer_finish(peer);
	PEER_SEND_VIA(peer, VIA(.early = true), datagram);
	assert_int_equal(peer->subject.datagrams, 1);
	peer_free(peer);
}

TEST(frames_that_answer_the_server_are_refused_in_early_packets)
{
	const struct frame frames[] = { peer_ack(0, 0, 0), FRAME(CRYPTO, .bytes = TEXT("x")),
					FRAME(PATH_RESPONSE, .bytes = TEXT("12345678")),
					FRAME(RETIRE_CID) };

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++) {
		struct peer *peer = early_client();

		peer_post_frames(peer, VIA(.early = true), &frames[i], 1);
		peer_wait(peer);
		assert_string_equal(peer->subject.reason, "a frame in the wrong type of packet");
		ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(accepted_early_data_saves_a_round_trip),
		cmocka_unit_test(rejected_early_data_is_sent_again_and_is_no_loss),
		cmocka_unit_test(early_data_survives_loss_and_reordering),
		cmocka_unit_test(waiting_for_keys_inflates_the_rtt_at_neither_end),
		cmocka_unit_test(early_packet_takes_effect_once_and_not_after_the_handshake),
		cmocka_unit_test(frames_that_answer_the_server_are_refused_in_early_packets),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
