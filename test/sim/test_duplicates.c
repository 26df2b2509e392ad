/* A packet takes effect at most once, whatever refuses a part of it. */
#include "test/sim/peer.h"

/* Its stream 0 has so many gaps that one more is refused. */
static struct peer *full_of_gaps(void)
{
	struct peer *peer = peer_establish(peer_client("off", OPTIONS(.max_datagram_frame = 100)));

	for (uint64_t i = 1; i <= 64; i++)
		peer_post_frames(peer, peer->via, FRAMES(peer_stream(0, 2 * i, 1, false)));
	peer_wait(peer);
	peer_forget(peer);
	return peer;
}

static void post_refused(struct peer *peer, uint64_t number)
{
	peer_space(peer, peer->via)->next_number = number;
	peer_post_frames(
		peer, peer->via,
		FRAMES(FRAME(DATAGRAM, .bytes = TEXT("once")), peer_stream(0, 200, 1, false)));
}

TEST(refused_packet_is_neither_acknowledged_nor_read_again)
{
	struct peer *peer = full_of_gaps();

	for (int round = 0; round < 2; round++)
		for (uint64_t number = 1000; number < 1200; number += 2)
			post_refused(peer, number);
	peer_wait(peer);
	assert_int_equal(peer->subject.datagrams, 100);
	assert_null(peer_take(peer, FRAME_ACK));
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

TEST(frames_behind_a_refused_one_are_still_read)
{
	struct peer *peer = full_of_gaps();

	PEER_SEND(peer, peer_stream(0, 200, 1, false), peer_stream(0, 0, 200, false));
	assert_int_equal(peer->subject.received, 200);
	assert_null(peer_take(peer, FRAME_ACK));
	peer_free(peer);
}

TEST(copy_from_another_address_opens_no_path)
{
	struct peer *peer = peer_establish(peer_client("simple", NULL));

	PEER_SEND(peer, peer_new_cid(peer, 0, 1, 0));
	PEER_SEND_VIA(peer, VIA(.sequence = 1), PING);

	const uint64_t number = peer_space(peer, peer->via)->next_number - 1;

	PEER_SEND_VIA(peer, VIA(.sequence = 2), PING);
	peer_space(peer, peer->via)->next_number = number;
	PEER_SEND_VIA(peer, VIA(.sequence = 1, .link = 1), PING);
	assert_int_equal(weft_conn_list_paths(peer->subject.conn, NULL, 0), 1);
	peer_free(peer);
}

TEST(copy_does_not_restart_the_idle_timer)
{
	struct peer *peer =
		peer_establish(peer_client("off", OPTIONS(.idle_timeout_us = 2 * US_PER_S)));

	PEER_SEND(peer, PING);
	sim_run_for(peer->sim, US_PER_S);
	peer_space(peer, peer->via)->next_number--;
	PEER_SEND(peer, PING);
	sim_run_for(peer->sim, US_PER_S);
	assert_true(peer->subject.closed);
	peer_free(peer);
}

TEST(copy_is_dropped_although_its_range_is_forgotten)
{
	struct peer *peer = peer_establish(peer_client("off", OPTIONS(.max_datagram_frame = 100)));
	uint64_t *next_number = &peer_space(peer, peer->via)->next_number;
	const uint64_t number = *next_number;

	PEER_SEND(peer, FRAME(DATAGRAM));
	for (int gaps = 0; gaps < 1000; gaps++) {
		++*next_number;
		peer_post_frames(peer, peer->via, FRAMES(FRAME(PADDING)));
	}
	*next_number = number;
	PEER_SEND(peer, FRAME(DATAGRAM));
	assert_int_equal(peer->subject.datagrams, 1);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(refused_packet_is_neither_acknowledged_nor_read_again),
		cmocka_unit_test(frames_behind_a_refused_one_are_still_read),
		cmocka_unit_test(copy_from_another_address_opens_no_path),
		cmocka_unit_test(copy_does_not_restart_the_idle_timer),
		cmocka_unit_test(copy_is_dropped_although_its_range_is_forgotten),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
