/* Where draft-07, explicit path IDs and simple multipath have rules of their own. */
#include "test/sim/peer.h"

#define CHALLENGE FRAME(PATH_CHALLENGE, .bytes = TEXT("12345678"))
#define TOKEN "000102030405060708090a0b0c0d0e0f"
#define MP_PROTOCOL_VIOLATION UINT64_C(0x1001d76d3ded42f3)

static struct peer *established(const char *dialect)
{
	struct peer *peer = peer_establish(peer_client(dialect, OPTIONS(.max_paths = 4)));

	assert_string_equal(subject_info(peer).multipath, dialect);
	peer_forget(peer);
	return peer;
}

/* A peer that has begun its handshake with these parameters in place of its dialect's. */
static struct peer *offering(bool server, const char *dialects, const char *params)
{
	struct peer *peer = (server ? peer_server : peer_client)(dialects, NULL);

	peer->params.extension_count = 0;
	peer->extra_params = params;
	peer_begin(peer);
	return peer;
}

static void assert_agreed(struct peer *peer, const char *dialect)
{
	const char *agreed = subject_info(peer_finish(peer)).multipath;

	assert_string_equal(agreed ? agreed : "off", dialect);
	peer_free(peer);
}

static uint32_t links_with_data(struct peer *peer)
{
	const uint64_t closed = peer->subject.streams_closed;
	uint32_t links = 0;

	peer_take_all(peer, FRAME_STREAM);
	subject_write(peer, false, 100000, true);
	SIM_AWAIT(peer->sim, peer->subject.streams_closed > closed);
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_STREAM));)
		links |= 1u << heard->via.link;
	return links;
}

/* draft-07 */

TEST(draft_07_needs_two_paths_and_connection_ids)
{
	for (int server = 0; server < 2; server++) {
		struct peer *peer = (server ? peer_server : peer_client)("draft-07", NULL);

		peer->has_no_cid = true;
		peer_begin(peer);
		ASSERT_REFUSED(peer, MP_PROTOCOL_VIOLATION);
		ASSERT_REFUSED(offering(server, "draft-07", "cf739bbc1b666d07:01:01"),
			       TRANSPORT_PARAMETER_ERROR);
		assert_agreed(offering(server, "draft-07", "cf739bbc1b666d07:01:02"), "draft-07");
	}
}

TEST(draft_07_has_its_own_error_codes)
{
	static const struct {
		const char *payload;
		uint64_t code;
	} offences[] = {
		{ "95228c00:04:00:00:00:00", MP_PROTOCOL_VIOLATION },
		{ "95228c05:04:00:00", MP_PROTOCOL_VIOLATION },
		{ "95228c07:04:00", MP_PROTOCOL_VIOLATION },
		{ "95228c08:04:00", MP_PROTOCOL_VIOLATION },
		{ "95228c09:04:00:00:01:aa:" TOKEN, MP_PROTOCOL_VIOLATION },
		{ "95228c0a:04:00", MP_PROTOCOL_VIOLATION },
		{ "95228c09:01:00:01:01:aa:" TOKEN, FRAME_ENCODING_ERROR },
		{ "95228c09:01:00:00:00:" TOKEN, FRAME_ENCODING_ERROR },
		{ "95228c0b:c000000100000001", FRAME_ENCODING_ERROR },
		{ "95228c0c:09", FRAME_ENCODING_ERROR },
	};

	for (size_t i = 0; i < ARRAY_SIZE(offences); i++) {
		struct peer *peer = established("draft-07");

		peer_send_hex(peer, peer->via, offences[i].payload);
		peer_assert_refused(peer, offences[i].code, offences[i].payload, 0);
	}

	struct peer *peer = peer_client("draft-07", NULL);

	peer_begin(peer);
	peer->holds_crypto = true;
	peer_wait(peer);
	PEER_SEND_VIA(peer, VIA(.handshake = true), FRAME(PATH_BACKUP));
	ASSERT_REFUSED(peer, FRAME_ENCODING_ERROR);
}

TEST(draft_07_max_paths_is_a_count_that_only_rises)
{
	struct peer *peer = peer_finish(offering(false, "draft-07", "cf739bbc1b666d07:01:02"));

	for (const struct heard *heard; (heard = peer_take(peer, FRAME_NEW_CID));)
		assert_true(heard->frame.path_id < 2);
	peer_send_hex(peer, peer->via, "95228c0b:03:95228c0b:01");
	assert_int_equal(peer_await(peer, FRAME_NEW_CID)->frame.path_id, 2);
	assert_null(peer_take(peer, FRAME_NEW_CID));
	peer_free(peer);
}

/* The client sends under the server's path ID 2, and offers only its own ID 1. */
static void check_own_ids(const char *dialect)
{
	struct peer *peer = established(dialect);

	peer->withholds_acks = peer->withholds_responses = true;
	PEER_SEND(peer, peer_new_cid(peer, 1, peer->dialect->one_sequence, 0));
	PEER_SEND_VIA(peer, VIA_PATH(2, .size = MIN_DATAGRAM_SIZE), CHALLENGE);

	const struct heard *challenge = peer_await(peer, FRAME_PATH_CHALLENGE);

	assert_true(challenge->via.path == 1 && challenge->via.link == 2);
	peer_forget(peer);
	PEER_SEND_VIA(peer, VIA_PATH(2), PING);

	const struct heard *ack = peer_await(peer, FRAME_ACK);

	assert_true(ack->frame.path_id == 2 && ack->via.path == 1);
	peer_free(peer);
}

TEST(each_direction_has_its_own_path_id)
{
	check_own_ids("draft-07");
	check_own_ids("explicit-path-id");
}

TEST(early_drafts_close_a_path_by_retiring_its_ids_after_three_ptos)
{
	static const char *const dialects[] = { "draft-07", "explicit-path-id" };

	for (size_t i = 0; i < ARRAY_SIZE(dialects); i++) {
		struct peer *peer = established(dialects[i]);

		peer_open_path(peer, 1);
		assert_int_equal(links_with_data(peer), 3);
		peer_wait(peer);

		const uint64_t from_us = peer->sim->now_us + PEER_RTT_US;

		peer_send_hex(peer, peer->via, "95228c05:01:00:03:627965");
		assert_int_equal(links_with_data(peer), 1);

		const struct heard *retire = peer_await(peer, FRAME_RETIRE_CID);

		assert_true(retire->at_us - from_us >= 3 * PEER_MIN_PTO_US);
		assert_int_equal(retire->frame.multipath, i == 0);
		assert_int_equal(retire->frame.sequence, i);
		if (i == 0)
			assert_int_equal(peer_await(peer, FRAME_MAX_PATH_ID)->frame.limit, 4);
		peer_free(peer);
	}
}

TEST(draft_07_gives_a_reason_and_one_status_sequence)
{
	struct peer *peer = established("draft-07");

	peer_open_path(peer, 1);
	peer_open_path(peer, 2);
	assert_int_equal(weft_path_set_status(peer->subject.conn, 1, WEFT_PATH_BACKUP), 0);
	assert_int_equal(weft_path_set_status(peer->subject.conn, 2, WEFT_PATH_BACKUP), 0);

	const uint64_t first = peer_await(peer, FRAME_PATH_BACKUP)->frame.sequence;

	assert_true(peer_await(peer, FRAME_PATH_BACKUP)->frame.sequence > first);
	assert_int_equal(weft_path_abandon(peer->subject.conn, 1), 0);
	assert_true(peer_await(peer, FRAME_PATH_ABANDON)->frame.bytes.length > 0);
	peer_free(peer);
}

/* Explicit path IDs */

#define EXPLICIT "c0000000ced74c7a:00"
#define DRAFT_06 "cf739bbc1b666d06:00"

TEST(explicit_ids_come_only_with_draft_06)
{
	for (int server = 0; server < 2; server++) {
		assert_agreed(offering(server, "explicit-path-id", EXPLICIT DRAFT_06),
			      "explicit-path-id");
		ASSERT_REFUSED(offering(server, "explicit-path-id", EXPLICIT),
			       TRANSPORT_PARAMETER_ERROR);
		ASSERT_REFUSED(
			offering(server, "explicit-path-id", DRAFT_06 "c0000000ced74c7a:01:01"),
			TRANSPORT_PARAMETER_ERROR);
	}
	assert_agreed(offering(false, "explicit-path-id", DRAFT_06), "off");
	ASSERT_REFUSED(offering(true, "explicit-path-id", DRAFT_06), TRANSPORT_PARAMETER_ERROR);
}

TEST(explicit_ids_have_one_sequence_and_one_limit)
{
	struct peer *peer =
		peer_establish(peer_client("explicit-path-id", OPTIONS(.max_paths = 4)));
	const uint64_t limit = peer->conn.subject_params.limits.active_connection_id_limit;
	uint32_t sequences = 1;

	for (const struct heard *heard; (heard = peer_take(peer, FRAME_NEW_CID));) {
		assert_false(sequences & 1u << heard->frame.sequence);
		sequences |= 1u << heard->frame.sequence;
	}
	assert_int_equal(sequences, 0x3f); /* three for the first path, and one for each other */

	/* Sequence 1, Retire Prior To 0, path 3. */
	peer_send_hex(peer, peer->via, "95228c09:01:00:03:08:ee00000300000001:" TOKEN);
	PEER_SEND_VIA(peer, VIA_PATH(3, .size = MIN_DATAGRAM_SIZE), CHALLENGE);
	assert_int_equal(subject_path(peer, 3).state, WEFT_PATH_ACTIVE);
	for (uint32_t sequence = 2; sequence < limit; sequence++)
		PEER_SEND(peer, peer_new_cid(peer, sequence, sequence, 0));
	ASSERT_ALIVE(peer);
	PEER_SEND(peer, peer_new_cid(peer, 1, limit, 0));
	ASSERT_REFUSED(peer, CONNECTION_ID_LIMIT_ERROR);
}

TEST(explicit_path_survives_rebinding_and_renewal)
{
	struct peer *peer = established("explicit-path-id");

	peer_open_path(peer, 1);

	const struct frame spare = peer_await(peer, FRAME_NEW_CID)->frame;

	assert_int_equal(spare.path_id, 1);
	peer->via = VIA(.path = 1, .link = 2);
	PEER_SEND(peer, PING);
	peer->via.sequence = spare.sequence;
	PEER_SEND(peer, PING);
	assert_int_equal(links_with_data(peer), 0x5);
	assert_int_equal(weft_conn_list_paths(peer->subject.conn, NULL, 0), 2);
	peer_free(peer);
}

TEST(explicit_preferred_address_is_path_one)
{
	struct peer *peer = peer_establish(
		peer_client("explicit-path-id", OPTIONS(.preferred_v4 = peer_preferred_address())));

	PEER_SEND(peer, peer_new_cid(peer, 1, 1, 0));
	PEER_SEND_VIA(peer, VIA(.path = 1, .sequence = 1, .preferred = true), CHALLENGE);
	assert_int_equal(peer_await(peer, FRAME_PATH_RESPONSE)->via.path, 1);
	peer_free(peer);

	peer = peer_server("explicit-path-id", NULL);
	peer->params.preferred = (struct preferred_address){ .present = true,
							     .v4 = peer_preferred_address(),
							     .cid = peer_cid(peer, 1, 1) };
	peer_establish(peer);
	assert_int_equal(subject_path(peer, 1).state, WEFT_PATH_ACTIVE);
	assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.path_id, 0);
	peer_free(peer);
}

/* No frame limits its path IDs, so a peer can abandon some that were never open to it. */
TEST(explicit_paths_stay_within_the_limit_whatever_is_abandoned)
{
	struct peer *peer = peer_client("explicit-path-id", OPTIONS(.max_paths = 4));

	peer->params.limits.active_connection_id_limit = 100;
	peer_establish(peer);
	for (uint32_t id = 100; id < 110; id++)
		PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = id));
	sim_run_for(peer->sim, US_PER_S);
	for (uint32_t id = 1; id < 7; id++)
		PEER_SEND_VIA(peer, VIA_PATH(id), peer_new_cid(peer, id, id, 0));
	assert_int_equal(weft_conn_list_paths(peer->subject.conn, NULL, 0), 4);
	peer_free(peer);
}

/* Simple multipath */

#define SIMPLE(value) "a9e3d19e:01:0" #value
#define STANDARD "3e:01:07"

TEST(simple_has_three_values_and_the_servers_preference_decides)
{
	for (int server = 0; server < 2; server++) {
		assert_agreed(offering(server, "simple", SIMPLE(0)), "off");
		assert_agreed(offering(server, "simple", SIMPLE(2)), "simple");
		ASSERT_REFUSED(offering(server, "simple", SIMPLE(3)), TRANSPORT_PARAMETER_ERROR);
	}
	assert_agreed(offering(false, "simple,draft-21", SIMPLE(2) STANDARD), "simple");
	assert_agreed(offering(false, "draft-21,simple", SIMPLE(1) STANDARD), "draft-21");
	assert_agreed(offering(true, "draft-21,simple", SIMPLE(2) STANDARD), "draft-21");

	struct peer *peer = offering(true, "draft-21,simple", SIMPLE(1) STANDARD);

	peer->dialect = &dialect_simple;
	assert_agreed(peer, "simple");
}

TEST(draft_07_closes_a_path_that_failed_validation_without_retiring_its_ids)
{
	struct peer *peer = established("draft-07");

	peer->withholds_responses = true;
	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	PEER_SEND_VIA(peer, VIA_PATH(1, .size = MIN_DATAGRAM_SIZE), CHALLENGE);
	assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.path_id, 1);
	assert_int_equal(peer_await(peer, FRAME_MAX_PATH_ID)->frame.limit, 4);
	assert_null(peer_take(peer, FRAME_RETIRE_CID));
	peer_free(peer);
}

TEST(server_that_has_chosen_simple_answers_1)
{
	struct peer *peer = peer_client("simple", OPTIONS(.multipath = "draft-21,simple"));
	const struct params *answer = &peer_establish(peer)->conn.subject_params;

	assert_int_equal(params_extension(answer, peer->dialect->param_ids[0])->value, 1);
	assert_agreed(peer, "simple");
}

#define SECOND VIA(.link = 1, .sequence = 1, .size = MIN_DATAGRAM_SIZE)

static struct peer *simple_with_probed_path(bool has_no_cid)
{
	struct peer *peer = peer_client("simple", NULL);

	peer->has_no_cid = has_no_cid;
	peer_establish(peer);
	if (!has_no_cid)
		PEER_SEND(peer, peer_new_cid(peer, 0, 1, 0));
	PEER_SEND_VIA(peer, SECOND, CHALLENGE);
	assert_int_equal(subject_path(peer, 1).state, WEFT_PATH_ACTIVE);
	peer_forget(peer);
	return peer;
}

TEST(simple_uses_the_paths_on_which_the_client_does_more_than_probe)
{
	for (int has_no_cid = 0; has_no_cid < 2; has_no_cid++) {
		struct peer *peer = simple_with_probed_path(has_no_cid);

		assert_int_equal(links_with_data(peer), 1);
		PEER_SEND_VIA(peer, SECOND, PING);
		assert_int_equal(links_with_data(peer), 3);

		/* The peer acknowledges on the first path alone, so the second falls out of use. */
		for (int i = 0; i < 10; i++)
			links_with_data(peer);
		assert_int_equal(links_with_data(peer), 1);
		FOR_EACH_HEARD (heard, peer)
			assert_false(heard->frame.multipath);
		peer_free(peer);
	}
}

TEST(simple_counts_ecn_marks_for_the_path_that_carries_the_ack)
{
	struct peer *peer = simple_with_probed_path(false);
	struct via second = SECOND;

	second.ecn = ECN_CE;
	PEER_SEND_VIA(peer, second, PING);
	PEER_SEND_VIA(peer, VIA(.ecn = ECN_ECT0), PING);
	for (int link = 1; link >= 0; link--) {
		const struct heard *ack = peer_await(peer, FRAME_ACK_ECN);

		assert_int_equal(ack->via.link, link);
		assert_int_equal(ack->frame.ack.ecn[ECN_CE], link);
		assert_int_equal(ack->frame.ack.ecn[ECN_ECT0], !link);
	}
	peer_free(peer);
}

TEST(simple_judges_loss_within_each_path)
{
	struct peer *peer = simple_with_probed_path(false);
	uint64_t numbers[5];

	peer->withholds_acks = true;
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		weft_stream_set_path(peer->subject.conn, subject_write(peer, false, 1, true), !i);
		numbers[i] = peer_await(peer, FRAME_STREAM)->number;
	}
	assert_int_equal(numbers[4], numbers[0] + 4);
	PEER_SEND(peer, peer_ack(0, numbers[1], numbers[4]));
	assert_int_equal(peer->subject.streams_closed, 4);
	assert_int_equal(subject_stats(peer).packets_lost, 0);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(draft_07_needs_two_paths_and_connection_ids),
		cmocka_unit_test(draft_07_has_its_own_error_codes),
		cmocka_unit_test(draft_07_max_paths_is_a_count_that_only_rises),
		cmocka_unit_test(each_direction_has_its_own_path_id),
		cmocka_unit_test(early_drafts_close_a_path_by_retiring_its_ids_after_three_ptos),
		cmocka_unit_test(draft_07_gives_a_reason_and_one_status_sequence),
		cmocka_unit_test(explicit_ids_come_only_with_draft_06),
		cmocka_unit_test(explicit_ids_have_one_sequence_and_one_limit),
		cmocka_unit_test(explicit_path_survives_rebinding_and_renewal),
		cmocka_unit_test(explicit_preferred_address_is_path_one),
		cmocka_unit_test(explicit_paths_stay_within_the_limit_whatever_is_abandoned),
		cmocka_unit_test(simple_has_three_values_and_the_servers_preference_decides),
		cmocka_unit_test(
			draft_07_closes_a_path_that_failed_validation_without_retiring_its_ids),
		cmocka_unit_test(server_that_has_chosen_simple_answers_1),
		cmocka_unit_test(simple_uses_the_paths_on_which_the_client_does_more_than_probe),
		cmocka_unit_test(simple_counts_ecn_marks_for_the_path_that_carries_the_ack),
		cmocka_unit_test(simple_judges_loss_within_each_path),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
