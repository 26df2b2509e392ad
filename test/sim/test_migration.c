/* Connection IDs, path validation and migration without multipath (RFC 9000 sections 5.1, 8.2 and
 * 9). */
#include "base/address.h"
#include "quic/endpoint.h"
#include "test/sim/peer.h"

#define CHALLENGE FRAME(PATH_CHALLENGE, .bytes = TEXT("12345678"))

/* The peer has given the subject two spare IDs. */
static struct peer *with_spares(struct peer *peer)
{
	peer_establish(peer);
	PEER_SEND(peer, peer_new_cid(peer, 0, 1, 0), peer_new_cid(peer, 0, 2, 0));
	peer_forget(peer);
	return peer;
}

/* How the subject now sends data. */
static struct via way_of_data(struct peer *peer)
{
	peer_take_all(peer, FRAME_STREAM);
	subject_write(peer, false, 1, true);
	return peer_await(peer, FRAME_STREAM)->via;
}

TEST(ids_are_issued_within_the_limit_and_replaced)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.active_connection_id_limit = 2;
	peer_establish(peer);
	assert_int_equal(peer_take_all(peer, FRAME_NEW_CID), 1);
	peer->via.sequence = 1;
	peer->loses = frame_bit(FRAME_NEW_CID);
	PEER_SEND(peer, FRAME(RETIRE_CID, .sequence = 0), FRAME(RETIRE_CID, .sequence = 0));
	assert_int_equal(peer_await(peer, FRAME_NEW_CID)->frame.sequence, 2);
	assert_int_equal(peer_await(peer, FRAME_NEW_CID)->frame.sequence, 2);
	PEER_SEND_VIA(peer, VIA(.sequence = 0), peer_stream(0, 0, 1, false));
	assert_int_equal(peer->subject.received, 0);
	peer_free(peer);
}

TEST(renewal_keeps_old_ids_until_they_are_retired)
{
	struct peer *peer = with_spares(peer_client("off", NULL));

	weft_endpoint_renew_cids(peer->subject.endpoint);

	const struct frame *fresh = &peer_await(peer, FRAME_NEW_CID)->frame;

	assert_int_equal(fresh->retire_prior_to, fresh->sequence);
	ASSERT_ALIVE(peer);
	peer_forget(peer);
	weft_endpoint_renew_cids(peer->subject.endpoint);
	peer_wait(peer);
	assert_null(peer_take(peer, FRAME_NEW_CID));
	peer_free(peer);
}

TEST(unroutable_ids_are_issued_one_to_a_connection_which_must_not_move)
{
	struct peer *peer = peer_client("draft-21", NULL);

	peer->subject.endpoint->unroutable = true;
	ASSERT_ALIVE(peer_establish(peer));
	assert_true(peer->conn.subject_params.limits.disable_active_migration);
	assert_null(peer_take(peer, FRAME_NEW_CID));
	peer->subject.endpoint->unroutable = false;
	weft_endpoint_renew_cids(peer->subject.endpoint);
	assert_int_equal(peer_await(peer, FRAME_NEW_CID)->frame.retire_prior_to, 1);
	peer_free(peer);
}

TEST(retire_prior_to_is_obeyed_even_out_of_order)
{
	struct peer *peer = with_spares(peer_client("off", NULL));

	PEER_SEND(peer, peer_new_cid(peer, 0, 5, 4));
	for (uint64_t sequence = 0; sequence < 3; sequence++) {
		const struct heard *retire = peer_await(peer, FRAME_RETIRE_CID);

		assert_int_equal(retire->frame.sequence, sequence);
		assert_int_equal(retire->via.sequence, 5);
	}
	peer->loses = frame_bit(FRAME_RETIRE_CID);
	PEER_SEND(peer, peer_new_cid(peer, 0, 3, 0), peer_new_cid(peer, 0, 1, 0));
	assert_int_equal(peer_await(peer, FRAME_RETIRE_CID)->frame.sequence, 3);
	assert_int_equal(peer_await(peer, FRAME_RETIRE_CID)->frame.sequence, 3);
	peer_free(peer);
}

TEST(ids_above_the_limit_are_refused)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));
	const uint64_t limit = peer->conn.subject_params.limits.active_connection_id_limit;

	for (uint64_t sequence = 1; sequence < limit; sequence++)
		PEER_SEND(peer, peer_new_cid(peer, 0, sequence, 0),
			  peer_new_cid(peer, 0, sequence, 0));
	PEER_SEND(peer, peer_new_cid(peer, 0, limit, 1));
	ASSERT_ALIVE(peer);
	PEER_SEND(peer, peer_new_cid(peer, 0, limit + 1, 1));
	ASSERT_REFUSED(peer, CONNECTION_ID_LIMIT_ERROR);
}

TEST(id_that_is_issued_twice_must_be_the_same)
{
	for (int i = 0; i < 3; i++) {
		struct peer *peer = with_spares(peer_client("off", NULL));
		const struct frame other = peer_new_cid(peer, 0, 3, 0);
		struct frame frame = peer_new_cid(peer, 0, 1, 0);

		frame.sequence = i == 0 ? other.sequence : frame.sequence;
		frame.bytes = i == 1 ? other.bytes : frame.bytes;
		frame.reset_token = i == 2 ? other.reset_token : frame.reset_token;
		PEER_SEND(peer, frame);
		ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
	}
}

TEST(id_that_was_never_shown_serves_the_next_address)
{
	struct peer *peer = with_spares(peer_client("off", NULL));

	/* The two routes take the two new IDs, in the very packet that needs one for a third. */
	PEER_SEND_VIA(peer, VIA(.port = 1), PING);
	peer_forget(peer);
	peer->via = VIA(.port = 2, .sequence = 1);
	PEER_SEND(peer, peer_new_cid(peer, 0, 3, 3), peer_new_cid(peer, 0, 4, 3));

	const struct via way = way_of_data(peer);

	assert_int_equal(way.port, 2);
	assert_int_equal(way.sequence, 4);
	peer_free(peer);
}

TEST(peer_without_ids_may_rebind_but_issue_none)
{
	for (int server = 0; server < 2; server++) {
		struct peer *peer = (server ? peer_server : peer_client)("off", NULL);

		peer->has_no_cid = true;
		peer_establish(peer);
		peer->via.port = !server;
		ASSERT_ALIVE(peer);
		assert_int_equal(way_of_data(peer).port, peer->via.port);
		PEER_SEND(peer, peer_new_cid(peer, 0, 1, 0));
		ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
	}
}

static int make_no_cid(void *user, uint32_t path_id, uint8_t cid[WEFT_MAX_CID_LENGTH])
{
	(void)user, (void)path_id, (void)cid;
	return 0;
}

TEST(client_without_ids_offers_no_multipath_and_has_none_to_retire)
{
	const struct weft_hooks hooks = { .new_cid = make_no_cid };
	struct peer *peer = peer_establish(peer_server("draft-21", OPTIONS(.hooks = &hooks)));

	assert_null(params_extension(&peer->conn.subject_params, peer->dialect->param_ids[0]));
	assert_null(peer_take(peer, FRAME_NEW_CID));
	ASSERT_ALIVE(peer);
	PEER_SEND(peer, FRAME(RETIRE_CID, .sequence = 0));
	ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
}

TEST(challenge_is_answered_once_and_at_full_size)
{
	for (int server = 0; server < 2; server++) {
		struct peer *peer =
			peer_establish((server ? peer_server : peer_client)("off", NULL));

		peer->loses = frame_bit(FRAME_PATH_RESPONSE);
		PEER_SEND(peer, CHALLENGE);

		const struct heard *response = peer_await(peer, FRAME_PATH_RESPONSE);

		assert_true(span_equal(response->frame.bytes, CHALLENGE.bytes));
		assert_int_equal(response->datagram_size, MIN_DATAGRAM_SIZE);
		sim_run_for(peer->sim, US_PER_S);
		assert_null(peer_take(peer, FRAME_PATH_RESPONSE));
		peer_free(peer);
	}
}

TEST(probe_is_answered_under_a_fresh_id_and_moves_nothing)
{
	struct peer *peer = with_spares(peer_client("off", NULL));

	PEER_SEND_VIA(peer, VIA(.link = 1, .sequence = 1, .size = MIN_DATAGRAM_SIZE), CHALLENGE);

	const struct via answered = peer_await(peer, FRAME_PATH_RESPONSE)->via;

	assert_int_equal(answered.link, 1);
	assert_int_equal(answered.sequence, 1);
	assert_int_equal(way_of_data(peer).link, 0);
	peer_free(peer);
}

/* Raises the window, moves the client, and returns whether the window has been kept. */
static bool keeps_window(struct via to)
{
	struct peer *peer = with_spares(peer_client("off", NULL));

	subject_write(peer, false, 500000, true);
	SIM_AWAIT(peer->sim, peer->subject.streams_closed);
	peer_forget(peer);

	const uint64_t window = subject_path(peer, 0).window;

	peer->via = to;
	PEER_SEND(peer, PING);
	peer_wait(peer);

	const bool kept = subject_path(peer, 0).window >= window;
	const struct via now = way_of_data(peer);

	assert_true(now.link == to.link && now.port == to.port && now.sequence == to.sequence);
	assert_non_null(peer_take(peer, FRAME_PATH_CHALLENGE));
	assert_non_null(peer_take(peer, FRAME_NEW_TOKEN));
	peer_free(peer);
	return kept;
}

TEST(server_follows_a_client_and_starts_over_on_a_new_network)
{
	assert_true(keeps_window(VIA(.port = 1)));
	assert_false(keeps_window(VIA(.link = 1)));
	assert_false(keeps_window(VIA(.link = 1, .sequence = 1)));
}

TEST(spoofed_move_is_limited_and_undone)
{
	struct peer *peer = with_spares(peer_client("off", NULL));

	peer->withholds_responses = peer->withholds_acks = true;
	PEER_SEND_VIA(peer, VIA(.link = 1), PING);
	subject_write(peer, false, 100000, true);
	assert_int_equal(peer_await(peer, FRAME_STREAM)->via.link, 0);
	assert_in_range(peer->bytes_heard[1], 1, 3 * peer->bytes_sent[1]);
	peer_free(peer);
}

TEST(old_address_is_challenged_and_wins_the_client_back)
{
	struct peer *peer = with_spares(peer_client("off", NULL));
	uint32_t links = 0;

	peer->withholds_responses = peer->withholds_acks = true;
	PEER_SEND_VIA(peer, VIA(.link = 1), PING);
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_PATH_CHALLENGE));)
		links |= 1u << heard->via.link;
	assert_int_equal(links, 3);
	PEER_SEND(peer, PING);

	const uint64_t back_at_us = peer->sim->now_us;

	assert_int_equal(way_of_data(peer).link, 0);
	assert_int_equal(peer->sim->now_us, back_at_us);
	peer_free(peer);
}

TEST(overtaken_packet_from_elsewhere_moves_nothing)
{
	struct peer *peer = with_spares(peer_client("off", NULL));

	peer_space(peer, peer->via)->next_number = 100;
	PEER_SEND(peer, PING);
	peer_space(peer, peer->via)->next_number = 99;
	peer_post_frames(peer, VIA(.link = 1), FRAMES(peer_stream(0, 0, 1, false)));
	peer_space(peer, peer->via)->next_number = 101;
	peer_wait(peer);
	assert_int_equal(peer->subject.received, 1);
	assert_int_equal(peer->bytes_heard[1], 0);
	peer_free(peer);
}

TEST(small_challenge_is_followed_by_one_of_full_size)
{
	struct peer *peer = with_spares(peer_client("off", NULL));
	size_t sizes[2];

	peer->via.link = 1;
	PEER_SEND(peer, PING);
	for (size_t count = 0; count < 2;) {
		const struct heard *challenge = peer_await(peer, FRAME_PATH_CHALLENGE);

		if (challenge->via.link)
			sizes[count++] = challenge->datagram_size;
	}
	assert_true(sizes[0] < 100);
	assert_int_equal(sizes[1], MIN_DATAGRAM_SIZE);
	peer_free(peer);
}

TEST(client_ignores_an_unknown_server_address)
{
	struct peer *peer = with_spares(peer_server("off", NULL));

	PEER_SEND_VIA(peer, VIA(.preferred = true), peer_stream(3, 0, 1, false));
	assert_int_equal(peer->subject.received, 0);
	peer_free(peer);
}

static int migrate(struct peer *peer, uint8_t link)
{
	const union weft_address local = peer_client_address(peer, VIA(.link = link));

	return weft_path_migrate(peer->subject.conn, 0, &local);
}

TEST(client_migrates_under_a_fresh_id_and_retires_the_old)
{
	struct peer *peer = peer_establish(peer_server("off", NULL));

	assert_int_equal(migrate(peer, 1), WEFT_ERR_BLOCKED);
	PEER_SEND(peer, peer_new_cid(peer, 0, 1, 0));
	assert_int_equal(peer->subject.unblocked, 1);
	assert_int_equal(migrate(peer, 1), 0);

	const struct via now = way_of_data(peer);

	assert_true(now.link == 1 && now.sequence == 1);
	assert_int_equal(peer_await(peer, FRAME_RETIRE_CID)->frame.sequence, 0);
	peer_free(peer);
}

TEST(client_obeys_disable_active_migration)
{
	struct peer *peer = peer_server("off", NULL);

	peer->params.limits.disable_active_migration = true;
	assert_int_equal(migrate(with_spares(peer), 1), WEFT_ERR_UNSUPPORTED);
	assert_int_equal(migrate(peer, 0), 0);
	assert_int_equal(way_of_data(peer).sequence, 1);
	peer_free(peer);
}

static struct peer *preferring_server(const char *dialect)
{
	struct peer *peer = peer_server(dialect, NULL);
	const uint32_t path_id = peer->dialect->preferred_path_id;

	peer->params.preferred = (struct preferred_address){ .present = true,
							     .v4 = peer_preferred_address(),
							     .cid = peer_cid(peer, path_id, 1) };
	return peer;
}

TEST(client_moves_to_the_preferred_address_once_it_answers)
{
	static const char *const dialects[] = { "off", "draft-21", "draft-07", "simple" };

	for (size_t i = 0; i < ARRAY_SIZE(dialects); i++) {
		struct peer *peer = peer_establish(preferring_server(dialects[i]));
		const struct via now = way_of_data(peer);

		assert_true(peer_await(peer, FRAME_PATH_CHALLENGE)->via.preferred);
		assert_true(now.preferred && now.path == 0 && now.sequence == 1);
		peer_free(peer);
	}
}

TEST(client_stays_if_the_preferred_address_is_silent)
{
	struct peer *peer = preferring_server("off");

	peer->withholds_responses = true;
	assert_false(way_of_data(peer_establish(peer)).preferred);
	sim_run_for(peer->sim, 10 * US_PER_S);
	assert_false(way_of_data(peer).preferred);
	assert_in_range(peer->counts[FRAME_PATH_CHALLENGE], 2, 6);
	peer_free(peer);
}

TEST(server_sends_from_its_preferred_address_once_the_client_is_there)
{
	const union weft_address preferred = peer_preferred_address();
	struct peer *peer = with_spares(peer_client("off", OPTIONS(.preferred_v4 = preferred)));
	const struct via there = VIA(.preferred = true, .sequence = 1, .size = MIN_DATAGRAM_SIZE);

	assert_true(address_equal(&peer->conn.subject_params.preferred.v4, &preferred));
	PEER_SEND_VIA(peer, there, CHALLENGE);
	assert_true(peer_await(peer, FRAME_PATH_RESPONSE)->via.preferred);
	assert_false(way_of_data(peer).preferred);
	peer->via = there;
	PEER_SEND(peer, PING);
	assert_true(way_of_data(peer).preferred);
	peer_free(peer);
}

TEST(no_probing_frame_moves_a_client)
{
	const struct frame response = FRAME(PATH_RESPONSE, .bytes = TEXT("unwanted"));
	struct peer *peer = with_spares(peer_client("off", NULL));

	peer->withholds_acks = true;
	PEER_SEND_VIA(peer, VIA(.link = 1, .sequence = 1, .size = MIN_DATAGRAM_SIZE), CHALLENGE,
		      response, peer_new_cid(peer, 0, 3, 0));
	assert_int_equal(way_of_data(peer).link, 0);
	peer_free(peer);
}

/* Moves the client, which responds late or with one byte changed. A validated address earns a
 * token. */
static bool response_validates(uint64_t late_us, size_t changed_byte)
{
	struct peer *peer = with_spares(peer_client("off", NULL));
	const struct via moved = VIA(.link = 1, .size = MIN_DATAGRAM_SIZE);
	const struct heard *challenge;
	uint8_t data[CHALLENGE_LENGTH];

	peer->withholds_responses = peer->withholds_acks = true;
	peer_post_frames(peer, moved, FRAMES(PING));
	do
		challenge = peer_await(peer, FRAME_PATH_CHALLENGE);
	while (challenge->via.link != moved.link);
	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = challenge->frame.bytes.data[i] ^ (i == changed_byte);
	sim_run_for(peer->sim, late_us);
	PEER_SEND_VIA(peer, moved, FRAME(PATH_RESPONSE, .bytes = { data, sizeof(data) }));

	const bool validated = peer_take(peer, FRAME_NEW_TOKEN);

	peer_free(peer);
	return validated;
}

TEST(response_must_repeat_every_byte_of_the_challenge)
{
	for (size_t i = 0; i <= CHALLENGE_LENGTH; i++)
		assert_int_equal(response_validates(0, i), i == CHALLENGE_LENGTH);
}

/* That of a new path is 999 ms. */
TEST(validation_waits_for_three_ptos_of_a_new_path)
{
	assert_true(response_validates(2900 * US_PER_MS, CHALLENGE_LENGTH));
	assert_false(response_validates(3100 * US_PER_MS, CHALLENGE_LENGTH));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ids_are_issued_within_the_limit_and_replaced),
		cmocka_unit_test(renewal_keeps_old_ids_until_they_are_retired),
		cmocka_unit_test(unroutable_ids_are_issued_one_to_a_connection_which_must_not_move),
		cmocka_unit_test(retire_prior_to_is_obeyed_even_out_of_order),
		cmocka_unit_test(ids_above_the_limit_are_refused),
		cmocka_unit_test(id_that_is_issued_twice_must_be_the_same),
		cmocka_unit_test(id_that_was_never_shown_serves_the_next_address),
		cmocka_unit_test(peer_without_ids_may_rebind_but_issue_none),
		cmocka_unit_test(client_without_ids_offers_no_multipath_and_has_none_to_retire),
		cmocka_unit_test(challenge_is_answered_once_and_at_full_size),
		cmocka_unit_test(probe_is_answered_under_a_fresh_id_and_moves_nothing),
		cmocka_unit_test(server_follows_a_client_and_starts_over_on_a_new_network),
		cmocka_unit_test(spoofed_move_is_limited_and_undone),
		cmocka_unit_test(old_address_is_challenged_and_wins_the_client_back),
		cmocka_unit_test(overtaken_packet_from_elsewhere_moves_nothing),
		cmocka_unit_test(small_challenge_is_followed_by_one_of_full_size),
		cmocka_unit_test(client_ignores_an_unknown_server_address),
		cmocka_unit_test(client_migrates_under_a_fresh_id_and_retires_the_old),
		cmocka_unit_test(client_obeys_disable_active_migration),
		cmocka_unit_test(client_moves_to_the_preferred_address_once_it_answers),
		cmocka_unit_test(client_stays_if_the_preferred_address_is_silent),
		cmocka_unit_test(server_sends_from_its_preferred_address_once_the_client_is_there),
		cmocka_unit_test(no_probing_frame_moves_a_client),
		cmocka_unit_test(response_must_repeat_every_byte_of_the_challenge),
		cmocka_unit_test(validation_waits_for_three_ptos_of_a_new_path),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
