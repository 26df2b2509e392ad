/* Nothing that a connection sends starves its other streams, its datagrams or its own frames. */
#include "test/sim/peer.h"

#define PROMPT_US (200 * US_PER_MS)

static struct sim_conn *uploading(size_t links, const char *scheduler)
{
	struct sim *sim = sim_new(1);

	for (size_t i = 0; i < links; i++)
		sim_add_link(sim, SIM_WIRE(10, i ? 40 : 5));

	struct sim_conn *conn =
		sim_establish(sim, OPTIONS(.scheduler = scheduler, .max_datagram_frame = 1200));

	sim_transfer(conn, 50 * MB, 0);
	return conn;
}

static void tie(struct sim_conn *conn, const struct sim_transfer *transfer, uint32_t path_id)
{
	assert_int_equal(weft_stream_set_path(conn->client.conn, transfer->stream_id, path_id), 0);
}

TEST(tied_streams_do_not_starve_the_others)
{
	static const char *const schedulers[] = { "earliest", "lowest-rtt", "round-robin",
						  "redundant" };

	for (size_t i = 0; i < 3 * ARRAY_SIZE(schedulers); i++) {
		struct sim_conn *conn = uploading(i % 3 ? 2 : 1, schedulers[i / 3]);

		tie(conn, &conn->transfers[0], 0);
		if (i % 3 == 2)
			tie(conn, sim_transfer(conn, 50 * MB, 0), 1);
		sim_run_for(conn->sim, 300 * US_PER_MS);

		const struct sim_transfer *request = sim_transfer(conn, 100, 100);

		SIM_AWAIT_WITHIN(conn->sim, request->done_at_us, PROMPT_US);
		sim_free(conn->sim);
	}
}

/* The download needs the client's MAX_STREAM_DATA frames. */
TEST(tied_stream_does_not_starve_the_frames_of_the_connection)
{
	struct sim_conn *conn = uploading(1, NULL);
	const struct sim_transfer *download = sim_transfer(conn, 0, 2 * MB);

	SIM_AWAIT(conn->sim, download->down.received);
	tie(conn, &conn->transfers[0], 0);
	SIM_AWAIT_WITHIN(conn->sim, download->done_at_us, 3 * US_PER_S);
	sim_free(conn->sim);
}

TEST(other_streams_do_not_starve_a_tied_one)
{
	struct sim_conn *conn = uploading(1, NULL);

	sim_run_for(conn->sim, 300 * US_PER_MS);

	const struct sim_transfer *tied = sim_transfer(conn, 30000, 0);

	tie(conn, tied, 0);
	SIM_AWAIT_WITHIN(conn->sim, tied->done_at_us, PROMPT_US);
	sim_free(conn->sim);
}

TEST(datagrams_and_streams_share_the_link)
{
	static const uint8_t message[1200];
	struct sim_conn *conn = uploading(1, NULL);
	const size_t length = sim_conn_info(&conn->client).max_datagram_length;

	sim_transfer(conn, 0, 50 * MB);
	for (int i = 0; i < 1000; i++) {
		while (!weft_conn_send_datagram(conn->client.conn, message, length))
			continue;
		sim_run_for(conn->sim, US_PER_MS);
	}
	assert_true(conn->server.received > 300000);
	assert_true(conn->server.datagram_bytes > 300000);
	sim_free(conn->sim);
}

TEST(stream_keeps_its_place_however_often_it_is_written_to)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	subject_write(peer, false, 32 * MIB, true);

	const uint64_t id = subject_write(peer, false, 1, false);
	size_t heard_count = 0;

	peer_wait(peer);
	peer_forget(peer);
	for (int i = 0; i < 20; i++) {
		assert_int_equal(
			weft_stream_write(peer->subject.conn, id, (const uint8_t *)"x", 1, false),
			0);
		sim_step(peer->sim, WEFT_NEVER);
		sim_step(peer->sim, WEFT_NEVER);
	}
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_STREAM));)
		heard_count += heard->frame.stream_id == id;
	assert_true(heard_count >= 5);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(tied_streams_do_not_starve_the_others),
		cmocka_unit_test(tied_stream_does_not_starve_the_frames_of_the_connection),
		cmocka_unit_test(other_streams_do_not_starve_a_tied_one),
		cmocka_unit_test(datagrams_and_streams_share_the_link),
		cmocka_unit_test(stream_keeps_its_place_however_often_it_is_written_to),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
