/* A hostile client cannot make the server's memory grow without bound, or keep others out. */
#include "quic/recovery/space.h"
#include "test/sim/peer.h"

static size_t heap_at_start;

static struct peer *watched(struct peer *peer)
{
	peer_forget(peer);
	peer->forgetful = true;
	heap_at_start = sim_heap_bytes();
	return peer;
}

static struct peer *attacker(const char *dialect, const struct weft_endpoint_options *options)
{
	return watched(peer_establish(peer_client(dialect, options)));
}

/* So that few packets are on their way at once, which would count as memory. */
static void tick(struct peer *peer)
{
	sim_run_for(peer->sim, 500);
}

/* Checks the growth of the heap, serves another client on a lossy link, and frees the peer. */
static void assert_contained(struct peer *peer, size_t most_bytes)
{
	struct sim_link *link = &peer->sim->links[0];

	peer_wait(peer);
	assert_in_range(sub_or_zero(sim_heap_bytes(), heap_at_start), 0, most_bytes);
	link->up.loss = link->down.loss = 0.02;

	struct sim_conn *other = sim_connect(sim_add_client(peer->sim, NULL), link);

	sim_transfer(other, 200000, 200000);
	assert_in_range(sim_finish(other), 0, 5 * US_PER_S);
	peer_free(peer);
}

/* Sends the same ClientHello as a new client, which goes no further. */
static void begin_another(struct peer *peer, uint16_t port)
{
	struct peer_conn *conn = &peer->conn;

	dice_fill(&peer->sim->dice, conn->keyed_dcid.bytes, conn->keyed_dcid.length);
	peer_subject_cid(peer, 0, 0)->cid = conn->keyed_dcid;
	peer_post_frames(
		peer, VIA(.initial = true, .port = port),
		FRAMES(peer_crypto(peer, LEVEL_INITIAL, 0, conn->crypto[LEVEL_INITIAL].length)));
	tick(peer);
}

static bool drop_answers(struct sim *sim, struct sim_datagram *datagram)
{
	return sim_link_of(sim, &datagram->client) != NULL;
}

TEST(unfinished_handshakes_turn_to_retry_and_expire)
{
	struct peer *peer = peer_client("off", OPTIONS(.max_handshakes = 32));

	peer->holds_crypto = true;
	peer->sim->tap = drop_answers;
	peer_begin(watched(peer));
	for (uint16_t i = 0; i < 1000; i++)
		begin_another(peer, i);
	peer_wait(peer);
	assert_int_equal(subject_stats(peer).handshakes, 8);
	assert_int_equal(subject_stats(peer).retries_sent, 992);
	sim_run_for(peer->sim, 10 * US_PER_S);
	assert_int_equal(subject_stats(peer).connections, 0);
	for (uint16_t i = 0; i < 100; i++)
		begin_another(peer, i);
	assert_contained(peer, 8 * 128 * KIB);
}

TEST(full_server_refuses_until_there_is_room)
{
	struct peer *peer = attacker("off", OPTIONS(.max_connections = 1));

	peer_start_over(peer);
	peer->forgetful = false;
	peer_begin(peer);
	assert_int_equal(peer_await(peer, FRAME_CLOSE)->frame.code, CONNECTION_REFUSED);
	SIM_AWAIT(peer->sim, !subject_stats(peer).connections);
	assert_contained(peer, 64 * KIB);
}

TEST(stateless_answers_queue_to_a_limit)
{
	static const uint8_t unknown_version[MIN_DATAGRAM_SIZE] = { HEADER_LONG, 0xff };
	struct peer *peer = attacker("off", NULL);
	const uint64_t before = peer->datagrams_heard;

	for (int i = 0; i < 2000; i++)
		peer_post_datagram(peer, peer->via,
				   (struct span){ unknown_version, sizeof(unknown_version) });
	peer_wait(peer);
	assert_int_equal(peer->datagrams_heard - before, 256);
	assert_contained(peer, 256 * KIB);
}

TEST(packets_without_keys_are_held_to_a_limit)
{
	struct peer *peer = peer_client("off", NULL);

	peer_begin(peer);
	peer->holds_crypto = true;
	peer_wait(peer);
	watched(peer);
	for (int i = 0; i < 2000; i++, tick(peer))
		peer_post_frames(peer, VIA(.size = 1400), FRAMES(PING));
	assert_contained(peer, 32 * KIB);
}

TEST(no_unvalidated_address_gets_more_than_three_times_its_bytes)
{
	static const char *const dialects[] = { "off", "draft-21", "draft-07", "simple" };

	for (size_t i = 0; i < ARRAY_SIZE(dialects); i++) {
		struct peer *peer = attacker(dialects[i], NULL);
		struct dice *dice = &peer->sim->dice;
		const bool has_path_ids = i == 1 || i == 2;

		for (uint32_t id = 1; id < 4; id++)
			PEER_SEND(peer, peer_new_cid(peer, has_path_ids ? id : 0,
						     has_path_ids ? 0 : id, 0));
		peer->withholds_responses = peer->withholds_acks = true;
		subject_write(peer, false, MB, true);
		for (int round = 0; round < 500; round++) {
			const struct via via = {
				.path = has_path_ids ? (uint32_t)dice_between(dice, 0, 3) : 0,
				.sequence = has_path_ids ? 0 : dice_between(dice, 0, 3),
				.link = (uint8_t)dice_between(dice, 0, PEER_LINKS - 1),
				.size = dice_chance(dice, 0.1) ? 450 : 0
			};

			peer_post_frames(
				peer, via,
				FRAMES(dice_chance(dice, 0.5)
					       ? PING
					       : FRAME(PATH_CHALLENGE, .bytes = TEXT("12345678"))));
			sim_run_for(peer->sim, dice_between(dice, 0, 40 * US_PER_MS));
			for (size_t link = 1; link < PEER_LINKS; link++)
				assert_true(peer->bytes_heard[link] <= 3 * peer->bytes_sent[link]);
		}
		assert_true(peer->bytes_heard[1] > 0);
		assert_contained(peer, 128 * KIB);
	}
}

TEST(blind_acknowledgements_are_caught)
{
	struct peer *peer = attacker("off", NULL);
	const struct ranges *received = &peer_space(peer, peer->via)->received;

	/* It claims all up to the newest packet, and so also the number that is left out. */
	peer->withholds_acks = true;
	subject_write(peer, false, 32 * MIB, true);
	for (int i = 0; i < 5000 && !peer->subject.closed; i++) {
		sim_run_for(peer->sim, 2 * US_PER_MS);
		peer_post_frames(
			peer, peer->via,
			FRAMES(peer_ack(0, 0, ranges_at(received, received->count - 1).end - 1)));
	}
	assert_true(peer->subject.closed);
	assert_int_equal(peer->subject.close.code, PROTOCOL_VIOLATION);
	sim_run_for(peer->sim, US_PER_S);
	assert_contained(peer, 64 * KIB);
}

TEST(run_of_challenges_is_answered_from_a_short_queue)
{
	struct peer *peer = attacker("off", NULL);
	struct frame frames[100];

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
		frames[i] = FRAME(PATH_CHALLENGE, .bytes = TEXT("12345678"));
	peer->withholds_acks = true;
	for (int i = 0; i < 2000; i++, tick(peer))
		peer_post_frames(peer, peer->via, frames, ARRAY_SIZE(frames));
	assert_in_range(peer->counts[FRAME_PATH_RESPONSE], 1000, 4 * 2000);
	assert_contained(peer, 32 * KIB);
}

/* The first record cannot go while its packet is in flight, and the others queue behind it. */
TEST(acks_that_are_never_acknowledged_leave_a_limited_record)
{
	struct peer *peer = attacker("off", NULL);

	peer->withholds_acks = true;
	subject_write(peer, false, 1, true);
	for (int i = 0; i < MAX_SENT_PACKETS + 1000; i++, tick(peer))
		peer_post_frames(peer, VIA(.ecn = ECN_CE), FRAMES(PING));
	assert_true(peer->counts[FRAME_ACK_ECN] > MAX_SENT_PACKETS);
	assert_contained(peer, MAX_SENT_PACKETS * (sizeof(struct sent_packet) +
						   2 * sizeof(struct sent_frame)) +
				       64 * KIB);
}

TEST(run_of_new_ids_ends_if_their_retirement_is_not_acknowledged)
{
	for (int acknowledges = 0; acknowledges < 2; acknowledges++) {
		struct peer *peer = attacker("off", NULL);

		peer->withholds_acks = !acknowledges;
		for (uint64_t i = 1; i < 3000; i++, tick(peer))
			peer_post_frames(peer, peer->via, FRAMES(peer_new_cid(peer, 0, i, i)));
		assert_int_equal(peer->subject.close.code,
				 acknowledges ? NO_ERROR : CONNECTION_ID_LIMIT_ERROR);
		assert_contained(peer, 32 * KIB);
	}
}

TEST(gaps_between_id_numbers_are_limited)
{
	struct peer *peer = attacker("off", NULL);

	for (uint64_t i = 2; i < 200; i += 2, tick(peer))
		peer_post_frames(peer, peer->via, FRAMES(peer_new_cid(peer, 0, i, i)));
	assert_int_equal(peer->subject.close.code, CONNECTION_ID_LIMIT_ERROR);
	assert_contained(peer, 32 * KIB);
}

TEST(run_of_retirements_leaves_no_ids_behind)
{
	struct peer *peer = attacker("off", NULL);

	for (uint64_t i = 0; i < 1000; i++) {
		peer->via.sequence = i + 1;
		peer_post_frames(peer, peer->via, FRAMES(FRAME(RETIRE_CID, .sequence = i)));
		sim_run_for(peer->sim, PEER_RTT_US);
	}
	assert_true(peer->counts[FRAME_NEW_CID] > 1000);
	ASSERT_ALIVE(peer);
	assert_contained(peer, 16 * KIB);
}

TEST(path_churn_leaves_nothing_behind)
{
	struct peer *peer = attacker("draft-21", OPTIONS(.max_paths = 8));

	PEER_SEND(peer, FRAME(MAX_PATH_ID, .limit = UINT32_MAX));
	for (uint32_t id = 1; id < 400; id++) {
		peer_open_path(peer, id);
		PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = id));
		ranges_free(&peer_space(peer, VIA_PATH(id))->received);
	}
	ASSERT_ALIVE(peer);
	assert_contained(peer, 64 * KIB);
}

TEST(abandons_that_are_not_acknowledged_earn_no_more_path_ids)
{
	struct peer *peer = attacker("draft-21", OPTIONS(.max_paths = 8));

	peer->withholds_acks = true;
	for (uint32_t id = 1; id <= 8; id++) {
		assert_false(peer->subject.closed);
		PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = id));
		sim_run_for(peer->sim, US_PER_S);
	}
	assert_int_equal(peer->subject.close.code, PROTOCOL_VIOLATION);
	assert_contained(peer, 16 * KIB);
}

TEST(run_of_stream_resets_leaves_nothing_behind)
{
	struct peer *peer = attacker("off", NULL);
	struct frame frames[2 * 50];

	for (uint64_t id = 0; id < 4 * 20000;) {
		for (size_t i = 0; i < ARRAY_SIZE(frames); i += 2, id += 4) {
			frames[i] = FRAME(RESET_STREAM, .stream_id = id, .offset = 1000);
			frames[i + 1] = FRAME(STOP_SENDING, .stream_id = id);
		}
		peer_post_frames(peer, peer->via, frames, ARRAY_SIZE(frames));
		peer_wait(peer);
	}
	assert_int_equal(peer->subject.streams_closed, 20000);
	assert_contained(peer, 32 * KIB);
}

TEST(resets_that_are_not_acknowledged_earn_no_more_streams)
{
	struct peer *peer = attacker("off", NULL);

	peer->withholds_acks = true;
	for (uint64_t id = 0; id <= 4 * 100; id += 4, tick(peer))
		peer_post_frames(peer, peer->via,
				 FRAMES(FRAME(RESET_STREAM, .stream_id = id),
					FRAME(STOP_SENDING, .stream_id = id)));
	peer_wait(peer);
	assert_int_equal(peer->subject.close.code, STREAM_LIMIT_ERROR);
	assert_contained(peer, 64 * KIB);
}

/* Every other byte, from the end of a window down. */
static void send_gaps(struct peer *peer, struct via via, struct frame frame, uint64_t end,
		      int packets)
{
	struct frame frames[100];

	for (frame.offset = end - 1; packets--; tick(peer)) {
		for (size_t i = 0; i < ARRAY_SIZE(frames); i++, frame.offset -= 2)
			frames[i] = frame;
		peer_post_frames(peer, via, frames, ARRAY_SIZE(frames));
	}
}

TEST(gaps_in_a_stream_cost_little_more_than_its_window)
{
	struct peer *peer = attacker("off", NULL);

	send_gaps(peer, peer->via, peer_stream(0, 0, 1, false), MIB, 1000);
	ASSERT_ALIVE(peer);
	assert_contained(peer, MIB + 256 * KIB);
}

TEST(gaps_in_crypto_data_cost_little_more_than_its_limit)
{
	struct peer *peer = peer_client("off", NULL);

	peer->holds_crypto = true;
	peer_begin(peer);
	peer->sim->tap = drop_answers;
	send_gaps(watched(peer), VIA(.initial = true), FRAME(CRYPTO, .bytes = TEXT("x")), 64 * KIB,
		  300);
	assert_int_equal(subject_stats(peer).handshakes, 1);
	assert_contained(peer, 128 * KIB);
}

TEST(early_data_of_all_connections_has_one_budget)
{
	struct peer *peer = attacker("off", OPTIONS(.max_buffered_bytes = 2 * MIB));

	for (int i = 0; i < 4; i++) {
		for (uint64_t offset = KIB; offset < MIB; offset += KIB, tick(peer))
			peer_post_frames(peer, peer->via,
					 FRAMES(peer_stream(0, offset, KIB, false)));
		peer_wait(peer);
		peer_start_over(peer);
		peer_establish(peer);
	}
	assert_in_range(subject_stats(peer).buffered_bytes, 2 * MIB - 32 * KIB, 2 * MIB);
	assert_contained(peer, 2 * MIB + 512 * KIB);
}

/* Each stream's buffer is filled and emptied in turn, and the connection is never idle. */
TEST(emptied_buffers_do_not_add_up)
{
	struct peer *peer = attacker("off", OPTIONS(.max_connection_window = 64 * KIB));

	for (uint64_t id = 0; id < 4 * 100; id += 4) {
		for (uint64_t offset = 40000; offset > 0; offset -= 1000)
			peer_post_frames(peer, peer->via,
					 FRAMES(peer_stream(id, offset - 1000, 1000, false)));
		peer_wait(peer);
	}
	assert_int_equal(peer->subject.received, 100 * 40000);
	assert_contained(peer, 512 * KIB);
}

TEST(gaps_in_packet_numbers_are_forgotten)
{
	struct peer *peer = attacker("off", NULL);

	peer->withholds_acks = true;
	for (int i = 0; i < 10000; i++, tick(peer)) {
		peer_space(peer, peer->via)->next_number++;
		peer_post_frames(peer, peer->via, FRAMES(FRAME(PADDING)));
	}
	ASSERT_ALIVE(peer);
	assert_contained(peer, 16 * KIB);
}

TEST(stalled_application_holds_the_peer_at_its_window)
{
	struct peer *peer = attacker("off", NULL);

	peer->subject.stalls = true;
	for (uint64_t offset = 0; offset < 2 * MIB; offset += KIB, tick(peer))
		peer_post_frames(peer, peer->via, FRAMES(peer_stream(0, offset, KIB, false)));
	assert_int_equal(peer->subject.received, MIB);
	assert_int_equal(peer->subject.close.code, FLOW_CONTROL_ERROR);
	assert_contained(peer, 16 * KIB);
}

TEST(stalled_reader_costs_the_sender_no_copy)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.initial_max_data = 10000;
	watched(peer_establish(peer));
	for (int i = 0; i < 100; i++)
		subject_write(peer, false, 32 * MIB, true);
	sim_run_for(peer->sim, 60 * US_PER_S);
	assert_int_equal(subject_info(peer).stream_bytes_sent, 10000);
	assert_contained(peer, 128 * KIB);
}

TEST(client_cannot_take_the_id_of_another)
{
	struct peer *peer = attacker("off", NULL);
	const struct cid taken = peer_subject_cid(peer, 0, 1)->cid;
	const struct cid keyed = peer->conn.keyed_dcid;
	const struct cid first = peer_subject_cid(peer, 0, 0)->cid;

	/* An Initial packet to the very ID, and one to an ID that begins with it. */
	peer->sim->tap = drop_answers;
	for (uint8_t longer = 0; longer < 2; longer++) {
		peer->conn.keyed_dcid = taken;
		peer->conn.keyed_dcid.length += longer;
		peer_subject_cid(peer, 0, 0)->cid = peer->conn.keyed_dcid;
		PEER_SEND_VIA(peer, VIA(.initial = true, .link = 1), PING);
		assert_int_equal(subject_stats(peer).connections, 1 + longer);
	}
	peer->sim->tap = peer_tap;
	peer->conn.keyed_dcid = keyed;
	peer_subject_cid(peer, 0, 0)->cid = first;
	peer->via.sequence = 1;
	ASSERT_ALIVE(peer);
	assert_contained(peer, 64 * KIB);
}

/* Gives every ID twice. */
static int make_cid_twice(void *user, uint32_t path_id, uint8_t cid[WEFT_MAX_CID_LENGTH])
{
	struct writer out = writer_of(cid, 4);

	(void)path_id;
	write_uint(&out, ++*(uint32_t *)user / 2, 4);
	return 4;
}

TEST(id_that_is_taken_is_drawn_again)
{
	uint32_t count = 0;
	const struct weft_hooks hooks = { .user = &count, .new_cid = make_cid_twice };
	struct peer *peer = attacker("off", OPTIONS(.hooks = &hooks));

	ASSERT_ALIVE(peer);
	assert_contained(peer, 16 * KIB);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(unfinished_handshakes_turn_to_retry_and_expire),
		cmocka_unit_test(full_server_refuses_until_there_is_room),
		cmocka_unit_test(stateless_answers_queue_to_a_limit),
		cmocka_unit_test(packets_without_keys_are_held_to_a_limit),
		cmocka_unit_test(no_unvalidated_address_gets_more_than_three_times_its_bytes),
		cmocka_unit_test(blind_acknowledgements_are_caught),
		cmocka_unit_test(run_of_challenges_is_answered_from_a_short_queue),
		cmocka_unit_test(acks_that_are_never_acknowledged_leave_a_limited_record),
		cmocka_unit_test(run_of_new_ids_ends_if_their_retirement_is_not_acknowledged),
		cmocka_unit_test(gaps_between_id_numbers_are_limited),
		cmocka_unit_test(run_of_retirements_leaves_no_ids_behind),
		cmocka_unit_test(path_churn_leaves_nothing_behind),
		cmocka_unit_test(abandons_that_are_not_acknowledged_earn_no_more_path_ids),
		cmocka_unit_test(run_of_stream_resets_leaves_nothing_behind),
		cmocka_unit_test(resets_that_are_not_acknowledged_earn_no_more_streams),
		cmocka_unit_test(gaps_in_a_stream_cost_little_more_than_its_window),
		cmocka_unit_test(gaps_in_crypto_data_cost_little_more_than_its_limit),
		cmocka_unit_test(early_data_of_all_connections_has_one_budget),
		cmocka_unit_test(emptied_buffers_do_not_add_up),
		cmocka_unit_test(gaps_in_packet_numbers_are_forgotten),
		cmocka_unit_test(stalled_application_holds_the_peer_at_its_window),
		cmocka_unit_test(stalled_reader_costs_the_sender_no_copy),
		cmocka_unit_test(client_cannot_take_the_id_of_another),
		cmocka_unit_test(id_that_is_taken_is_drawn_again),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
