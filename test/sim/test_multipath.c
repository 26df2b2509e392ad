/* The rules of draft-ietf-quic-multipath-18, in its order, under both sets of code points. */
#include "base/address.h"
#include "test/sim/peer.h"

#define CHALLENGE FRAME(PATH_CHALLENGE, .bytes = TEXT("12345678"))

enum { SUBJECT_MAX = 3 }; /* its highest path ID; the peer's is 7 */

static const char *dialect;

static struct peer *new_peer(bool server)
{
	return (server ? peer_server : peer_client)(dialect, OPTIONS(.max_paths = SUBJECT_MAX + 1));
}

static struct peer *with_paths(bool server, uint32_t count)
{
	struct peer *peer = peer_establish(new_peer(server));

	for (uint32_t id = 1; id < count; id++)
		peer_open_path(peer, id);
	peer_forget(peer);
	return peer;
}

/* A bit for each path that carries some of a download. */
static uint32_t paths_with_data(struct peer *peer)
{
	const uint64_t closed = peer->subject.streams_closed;
	uint32_t paths = 0;

	peer_take_all(peer, FRAME_STREAM);
	subject_write(peer, false, 200000, true);
	SIM_AWAIT(peer->sim, peer->subject.streams_closed > closed);
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_STREAM));)
		paths |= 1u << heard->via.path;
	return paths;
}

static int open_path(struct peer *peer, uint8_t link, uint32_t *path_id)
{
	const union weft_address local = peer_client_address(peer, VIA(.link = link));

	return weft_path_open(peer->subject.conn, &local, NULL, path_id);
}

/* 2: negotiation */

TEST(nothing_of_multipath_is_used_unless_both_offer_it)
{
	for (int i = 0; i < 4; i++) {
		struct peer *peer = (i % 2 ? peer_server : peer_client)(
			i / 2 ? dialect : "off", OPTIONS(.multipath = i / 2 ? "off" : dialect));

		ASSERT_ALIVE(peer_establish(peer));
		assert_null(subject_info(peer).multipath);
		FOR_EACH_HEARD (heard, peer)
			assert_false(heard->frame.multipath);
		if (peer->server)
			assert_int_equal(open_path(peer, 1, NULL), WEFT_ERR_UNSUPPORTED);
		peer->dialect = &dialect_draft_21;
		PEER_SEND(peer, FRAME(MAX_PATH_ID, .limit = 9));
		ASSERT_REFUSED(peer, FRAME_ENCODING_ERROR);
	}
}

TEST(initial_limit_may_be_from_zero_to_32_bits)
{
	for (int server = 0; server < 2; server++) {
		for (int i = 0; i < 4; i++) {
			struct peer *peer = new_peer(server);

			peer->params.extensions[0].value = i ? UINT32_MAX + (uint64_t)i - 1 : 0;
			peer->params.extensions[0].empty = i == 3;
			peer_begin(peer);
			if (i >= 2) {
				ASSERT_REFUSED(peer, TRANSPORT_PARAMETER_ERROR);
				continue;
			}
			assert_string_equal(subject_info(peer_finish(peer)).multipath, dialect);
			assert_int_equal(peer->conn.subject_params.extensions[0].value,
					 SUBJECT_MAX);
			peer_free(peer);
		}
	}
}

TEST(offer_with_a_zero_length_id_is_refused)
{
	for (int server = 0; server < 2; server++) {
		struct peer *peer = new_peer(server);

		peer->has_no_cid = true;
		peer_begin(peer);
		ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
	}
}

TEST(offer_is_not_remembered)
{
	struct sim *sim = sim_new(1);

	sim_add_link(sim, SIM_WIRE(100, 5));

	struct sim_conn *conn = sim_establish(sim, OPTIONS(.multipath = dialect));

	sim_download(conn, 1000);
	weft_conn_close(conn->client.conn, 0, NULL);
	SIM_AWAIT(sim, conn->client.closed && conn->server.closed);
	sim_add_server(sim, OPTIONS(.multipath = "off"));
	conn = sim_connect(conn->host, &sim->links[0]);
	sim_download(conn, 1000);
	assert_true(sim_conn_info(&conn->client).resumed);
	assert_null(sim_conn_info(&conn->client).multipath);
	sim_free(sim);
}

TEST(id_limit_holds_for_each_path)
{
	struct peer *peer = with_paths(false, 1);
	const uint64_t limit = peer->conn.subject_params.limits.active_connection_id_limit;

	for (uint64_t sequence = 0; sequence < limit; sequence++)
		PEER_SEND(peer, peer_new_cid(peer, 1, sequence, 0),
			  peer_new_cid(peer, 2, sequence, 0));
	ASSERT_ALIVE(peer);
	PEER_SEND(peer, peer_new_cid(peer, 2, limit, 0));
	ASSERT_REFUSED(peer, CONNECTION_ID_LIMIT_ERROR);
}

TEST(disable_active_migration_forbids_paths_to_the_handshake_address_only)
{
	const union weft_address other = peer_preferred_address();
	struct peer *peer = new_peer(true);
	const union weft_address local = peer_client_address(peer, VIA(.link = 1));

	peer->params.limits.disable_active_migration = true;
	peer_establish(peer);
	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	assert_int_equal(open_path(peer, 1, NULL), WEFT_ERR_UNSUPPORTED);
	assert_int_equal(weft_path_open(peer->subject.conn, &local, &other, NULL), 0);
	peer_wait(peer);
	assert_int_equal(subject_path(peer, 1).state, WEFT_PATH_ACTIVE);
	peer_free(peer);
}

TEST(ack_serves_the_handshake_and_path_ack_what_follows)
{
	struct peer *peer = peer_establish(new_peer(false));

	ASSERT_ALIVE(peer);
	for (const struct heard *ack; (ack = peer_take(peer, FRAME_ACK));)
		assert_int_equal(ack->frame.multipath, !ack->via.initial && !ack->via.handshake);

	/* The peer's own ACK frames, which name no path, count for path 0. */
	assert_int_equal(paths_with_data(peer), 1);
	peer_free(peer);
}

TEST(path_id_is_in_the_nonce_and_each_path_counts_from_zero)
{
	struct peer *peer = peer_establish(new_peer(false));

	peer_open_path(peer, 2);

	const struct heard *response = peer_await(peer, FRAME_PATH_RESPONSE);

	assert_int_equal(response->via.path, 2);
	assert_int_equal(response->number, 0);

	/* Sealed for path 3, and sent to the ID of path 2. */
	*peer_subject_cid(peer, 3, 0) = *peer_subject_cid(peer, 2, 0);
	peer_space(peer, VIA_PATH(3))->next_number = 100;
	PEER_SEND_VIA(peer, VIA(.path = 3, .link = 2), peer_stream(0, 0, 1, false));
	assert_int_equal(peer->subject.received, 0);
	peer_free(peer);
}

TEST(close_is_heard_on_any_path_and_lingers_by_the_largest_pto)
{
	struct peer *peer = with_paths(false, 2);

	/* One late acknowledgement makes path 1 slow. */
	peer->withholds_acks = true;
	assert_int_equal(
		weft_stream_set_path(peer->subject.conn, subject_write(peer, false, 1, false), 1),
		0);

	const uint64_t number = peer_await(peer, FRAME_STREAM)->number;

	peer->sim->server.paused = true;
	sim_run_for(peer->sim, 4 * US_PER_S);
	PEER_SEND_VIA(peer, VIA_PATH(1), peer_ack(1, number, number), FRAME(CLOSE));
	peer->sim->server.paused = false;
	sim_run_for(peer->sim, US_PER_S);
	assert_int_equal(peer->subject.close.cause, WEFT_CLOSE_PEER);
	assert_int_equal(subject_stats(peer).connections, 1);
	SIM_AWAIT(peer->sim, !subject_stats(peer).connections);
	peer_free(peer);
}

/* 3.1: opening paths */

TEST(client_validates_a_path_before_it_sends_data)
{
	struct peer *peer = with_paths(true, 1);
	uint32_t id;

	peer->withholds_responses = true;
	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	assert_int_equal(open_path(peer, 1, &id), 0);

	const struct heard *challenge = peer_await(peer, FRAME_PATH_CHALLENGE);

	assert_true(challenge->via.path == 1 && challenge->via.link == 1);
	assert_int_equal(challenge->datagram_size, MIN_DATAGRAM_SIZE);
	assert_int_equal(paths_with_data(peer), 1);
	PEER_SEND_VIA(peer, VIA_PATH(1), FRAME(PATH_RESPONSE, .bytes = CHALLENGE.bytes));
	assert_int_equal(subject_path(peer, 1).state, WEFT_PATH_VALIDATING);
	PEER_SEND(peer, FRAME(PATH_RESPONSE, .bytes = challenge->frame.bytes));
	assert_int_equal(subject_path(peer, 1).state, WEFT_PATH_ACTIVE);
	peer_free(peer);
}

TEST(server_takes_any_frame_on_a_new_path_but_validates_before_it_sends)
{
	struct peer *peer = with_paths(false, 1);

	peer->withholds_responses = peer->withholds_acks = true;
	PEER_SEND(peer, peer_new_cid(peer, 2, 0, 0));
	PEER_SEND_VIA(peer, VIA_PATH(2), peer_stream(0, 0, 5, false));
	assert_int_equal(peer->subject.received, 5);
	assert_int_equal(peer_await(peer, FRAME_PATH_CHALLENGE)->via.path, 2);
	subject_write(peer, false, 100000, true);
	sim_run_for(peer->sim, 2 * US_PER_S);
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_STREAM));)
		assert_int_equal(heard->via.path, 0);
	assert_true(peer->bytes_heard[2] <= 3 * peer->bytes_sent[2]);
	assert_int_equal(subject_path(peer, 0).state, WEFT_PATH_ACTIVE);
	peer_free(peer);
}

TEST(response_returns_on_the_path_of_its_challenge)
{
	struct peer *peer = with_paths(false, 3);

	for (uint32_t id = 0; id < 3; id++) {
		PEER_SEND_VIA(peer, VIA_PATH(id), CHALLENGE);

		const struct via via = peer_await(peer, FRAME_PATH_RESPONSE)->via;

		assert_true(via.path == id && via.link == id);
	}
	peer_free(peer);
}

TEST(response_waits_for_an_id_of_its_path)
{
	struct peer *peer = with_paths(false, 1);

	PEER_SEND_VIA(peer, VIA_PATH(1, .size = MIN_DATAGRAM_SIZE), CHALLENGE);
	assert_int_equal(peer->bytes_heard[1], 0);

	const struct frame *blocked = &peer_await(peer, FRAME_PATH_CIDS_BLOCKED)->frame;

	assert_true(blocked->path_id == 1 && blocked->sequence == 0);
	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	assert_int_equal(peer_await(peer, FRAME_PATH_RESPONSE)->via.path, 1);
	peer_free(peer);
}

TEST(path_that_cannot_carry_1200_bytes_is_not_used)
{
	struct peer *peer = with_paths(false, 1);

	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	peer->mtu = MIN_DATAGRAM_SIZE - 1;
	PEER_SEND_VIA(peer, VIA_PATH(1), CHALLENGE);
	assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.path_id, 1);
	peer_free(peer);
}

static uint64_t by_dialect(uint64_t draft_21, uint64_t draft_18)
{
	return strcmp(dialect, "draft-21") == 0 ? draft_21 : draft_18;
}

TEST(failed_path_is_abandoned_and_its_id_never_reused)
{
	struct peer *peer = with_paths(true, 1);
	uint32_t id;

	peer->withholds_responses = true;
	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	assert_int_equal(open_path(peer, 1, &id), 0);

	const struct heard *abandon = peer_await(peer, FRAME_PATH_ABANDON);

	assert_true(abandon->frame.path_id == 1 && abandon->via.path == 0);
	assert_int_equal(abandon->frame.code, by_dialect(0x3e76, 0x00554e5f494e5446));
	sim_run_for(peer->sim, US_PER_S);
	assert_int_equal(open_path(peer, 1, &id), 0);
	assert_int_equal(id, 2);
	assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.code,
			 by_dialect(0x3e77, 0x004e4f5f4349445f));
	peer_free(peer);
}

TEST(path_migrates_under_its_own_ids)
{
	struct peer *peer = with_paths(false, 2);

	PEER_SEND(peer, peer_new_cid(peer, 0, 1, 0), peer_new_cid(peer, 1, 1, 0));
	peer->via = VIA(.path = 1, .link = 2, .sequence = 1);
	PEER_SEND(peer, PING);
	peer_wait(peer);
	peer_forget(peer);
	assert_int_equal(paths_with_data(peer), 3);
	FOR_EACH_HEARD (heard, peer)
		if (heard->frame.type == FRAME_STREAM)
			assert_true(heard->via.link == 2 * heard->via.path &&
				    heard->via.sequence == heard->via.path);
	assert_int_equal(weft_conn_list_paths(peer->subject.conn, NULL, 0), 2);
	peer_free(peer);
}

TEST(paths_may_share_their_addresses)
{
	struct peer *peer = with_paths(false, 1);

	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	PEER_SEND_VIA(peer, VIA(.path = 1, .size = MIN_DATAGRAM_SIZE), CHALLENGE);
	assert_int_equal(paths_with_data(peer), 3);
	peer_free(peer);
}

/* 3.2: connection IDs */

static uint32_t paths_with_new_ids(struct peer *peer)
{
	uint32_t paths = 0;

	for (const struct heard *heard; (heard = peer_take(peer, FRAME_NEW_CID));) {
		assert_true(heard->frame.multipath);
		paths |= 1u << heard->frame.path_id;
	}
	return paths;
}

TEST(ids_are_issued_for_every_path_within_both_limits)
{
	struct peer *peer = new_peer(false);

	peer->params.extensions[0].value = 1;
	assert_int_equal(paths_with_new_ids(peer_establish(peer)), 0x3);
	PEER_SEND(peer, FRAME(MAX_PATH_ID, .limit = 2), FRAME(MAX_PATH_ID, .limit = 1));
	assert_int_equal(paths_with_new_ids(peer), 0x4);
	PEER_SEND(peer, FRAME(MAX_PATH_ID, .limit = UINT32_MAX));
	assert_int_equal(paths_with_new_ids(peer), 0x8);
	peer_free(peer);
}

TEST(client_takes_the_lowest_path_id_that_has_an_id)
{
	struct peer *peer = with_paths(true, 1);
	uint32_t id;

	PEER_SEND(peer, peer_new_cid(peer, 3, 0, 0), peer_new_cid(peer, 2, 0, 0));
	assert_int_equal(open_path(peer, 1, &id), 0);
	assert_int_equal(id, 2);
	peer_free(peer);
}

TEST(client_at_the_limit_says_so_until_it_is_raised)
{
	struct peer *peer = new_peer(true);

	peer->params.extensions[0].value = 0;
	peer_establish(peer);
	peer->loses = frame_bit(FRAME_PATHS_BLOCKED);
	assert_int_equal(open_path(peer, 1, NULL), WEFT_ERR_BLOCKED);
	assert_int_equal(peer_await(peer, FRAME_PATHS_BLOCKED)->frame.limit, 0);
	peer_await(peer, FRAME_PATHS_BLOCKED);
	PEER_SEND(peer, FRAME(MAX_PATH_ID, .limit = 1));
	assert_int_equal(peer->subject.unblocked, 1);
	peer_forget(peer);
	peer_open_path(peer, 1);
	sim_run_for(peer->sim, US_PER_S);
	assert_null(peer_take(peer, FRAME_PATHS_BLOCKED));
	peer_free(peer);
}

TEST(retired_id_is_replaced_on_its_path_and_the_path_goes_on)
{
	struct peer *peer = with_paths(false, 2);

	peer->via = VIA_PATH(1, .sequence = 1);
	peer->loses = frame_bit(FRAME_NEW_CID);
	PEER_SEND(peer, FRAME(RETIRE_CID, .path_id = 1, .sequence = 0));
	assert_int_equal(paths_with_new_ids(peer), 0x2);
	assert_int_equal(peer_await(peer, FRAME_NEW_CID)->frame.path_id, 1);
	peer->loses = 0;
	assert_int_equal(paths_with_data(peer), 3);
	peer_free(peer);
}

TEST(retire_prior_to_concerns_one_path)
{
	struct peer *peer = with_paths(false, 2);

	peer->loses = frame_bit(FRAME_RETIRE_CID);
	PEER_SEND(peer, peer_new_cid(peer, 1, 1, 1));
	for (int i = 0; i < 2; i++) {
		const struct frame *retire = &peer_await(peer, FRAME_RETIRE_CID)->frame;

		assert_true(retire->multipath && retire->path_id == 1 && retire->sequence == 0);
	}
	peer->loses = 0;
	peer_forget(peer);
	assert_int_equal(paths_with_data(peer), 3);
	FOR_EACH_HEARD (heard, peer)
		assert_int_equal(heard->via.sequence, heard->via.path);
	peer_free(peer);
}

TEST(frames_of_rfc_9000_concern_path_zero)
{
	struct peer *peer = with_paths(false, 2);

	PEER_SEND_VIA(peer, VIA_PATH(1), peer_new_cid(peer, 0, 1, 1),
		      FRAME(RETIRE_CID, .sequence = 1));
	assert_int_equal(peer_await(peer, FRAME_RETIRE_CID)->frame.path_id, 0);
	assert_int_equal(paths_with_new_ids(peer), 0x1);
	peer_free(peer);
}

/* 3.3 and 4.3: status */

TEST(newest_status_of_each_path_counts)
{
	struct peer *peer = with_paths(false, 2);

	PEER_SEND(peer, FRAME(PATH_BACKUP, .path_id = 1, .sequence = 5),
		  FRAME(PATH_AVAILABLE, .path_id = 1, .sequence = 5),
		  FRAME(PATH_AVAILABLE, .path_id = 1, .sequence = 4));
	assert_int_equal(paths_with_data(peer), 1);
	PEER_SEND(peer, FRAME(PATH_AVAILABLE, .path_id = 1, .sequence = 6),
		  FRAME(PATH_BACKUP, .path_id = 0, .sequence = 0));
	assert_int_equal(paths_with_data(peer), 2);
	PEER_SEND(peer, FRAME(PATH_BACKUP, .path_id = 1, .sequence = 7));
	assert_int_not_equal(paths_with_data(peer), 0);
	peer_free(peer);
}

TEST(status_may_come_before_the_path)
{
	struct peer *peer = with_paths(false, 1);

	PEER_SEND(peer, FRAME(PATH_BACKUP, .path_id = 1));
	peer_open_path(peer, 1);
	assert_int_equal(subject_path(peer, 1).peer_status, WEFT_PATH_BACKUP);
	peer_free(peer);
}

TEST(only_the_last_status_is_sent_again)
{
	struct peer *peer = with_paths(true, 2);

	peer->loses = frame_bit(FRAME_PATH_BACKUP) | frame_bit(FRAME_PATH_AVAILABLE);
	assert_int_equal(weft_path_set_status(peer->subject.conn, 1, WEFT_PATH_BACKUP), 0);

	const uint64_t first = peer_await(peer, FRAME_PATH_BACKUP)->frame.sequence;

	assert_int_equal(weft_path_set_status(peer->subject.conn, 1, WEFT_PATH_AVAILABLE), 0);

	const uint64_t second = peer_await(peer, FRAME_PATH_AVAILABLE)->frame.sequence;

	assert_true(second > first);
	assert_int_equal(peer_await(peer, FRAME_PATH_AVAILABLE)->frame.sequence, second);
	assert_null(peer_take(peer, FRAME_PATH_BACKUP));
	peer_free(peer);
}

static bool cut_first_link(struct sim *sim, struct sim_datagram *datagram)
{
	const union weft_address dead = peer_client_address(sim->user, VIA(.link = 0));

	return !address_equal(&datagram->client, &dead) && peer_tap(sim, datagram);
}

TEST(peer_is_told_of_a_broken_path_while_a_backup_stands_in)
{
	struct peer *peer = with_paths(true, 2);

	assert_int_equal(weft_path_set_status(peer->subject.conn, 1, WEFT_PATH_BACKUP), 0);
	assert_int_equal(peer_await(peer, FRAME_PATH_BACKUP)->frame.path_id, 1);
	peer_wait(peer);
	peer->sim->tap = cut_first_link;
	assert_int_equal(paths_with_data(peer), 2);
	assert_int_equal(peer_await(peer, FRAME_PATH_BACKUP)->frame.path_id, 0);
	assert_int_equal(subject_path(peer, 0).status, WEFT_PATH_AVAILABLE);
	assert_int_equal(peer_await(peer, FRAME_PATH_AVAILABLE)->frame.path_id, 1);
	peer->sim->tap = peer_tap;
	assert_int_equal(peer_await(peer, FRAME_PATH_AVAILABLE)->frame.path_id, 0);
	assert_int_equal(peer_await(peer, FRAME_PATH_BACKUP)->frame.path_id, 1);
	peer_free(peer);
}

/* 3.4 and 4.2: closing paths */

TEST(abandon_goes_on_another_path_until_it_arrives)
{
	struct peer *peer = with_paths(true, 2);
	const uint64_t before = peer->bytes_heard[1];

	peer->loses = frame_bit(FRAME_PATH_ABANDON);
	assert_int_equal(weft_path_abandon(peer->subject.conn, 1), 0);
	for (int i = 0; i < 3; i++)
		assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.code,
				 by_dialect(0x3e, 0x004150504142414e));
	peer->loses = 0;
	PEER_SEND_VIA(peer, VIA_PATH(1), CHALLENGE);
	assert_int_equal(paths_with_data(peer), 1);
	assert_int_equal(peer->bytes_heard[1], before);
	assert_int_equal(peer->counts[FRAME_RETIRE_CID], 0);
	peer_free(peer);
}

TEST(abandon_is_answered_once_and_what_was_in_flight_is_resent)
{
	struct peer *peer = with_paths(false, 2);

	peer->withholds_acks = true;
	weft_stream_set_path(peer->subject.conn, subject_write(peer, false, 100, true), 0);
	assert_int_equal(peer_await(peer, FRAME_STREAM)->via.path, 0);
	peer->withholds_acks = false;
	peer->via = VIA_PATH(1);
	PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = 0), FRAME(PATH_ABANDON, .path_id = 0));
	assert_int_equal(peer->subject.streams_closed, 1);
	assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.path_id, 0);
	PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = 0));
	assert_null(peer_take(peer, FRAME_PATH_ABANDON));
	assert_int_equal(paths_with_data(peer), 2);
	peer_free(peer);
}

TEST(abandoned_path_is_heard_for_three_ptos_and_then_makes_room)
{
	struct peer *peer = with_paths(false, 2);
	const uint64_t from_us = peer->sim->now_us + PEER_RTT_US;

	PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = 1));
	peer_forget(peer);
	peer->loses = frame_bit(FRAME_MAX_PATH_ID);
	PEER_SEND_VIA(peer, VIA_PATH(1), peer_stream(0, 0, 1, false));

	const struct heard *ack = peer_await(peer, FRAME_ACK);

	assert_true(ack->frame.path_id == 1 && ack->via.path == 0);
	assert_int_equal(peer->subject.received, 1);

	const struct heard *raise = peer_await(peer, FRAME_MAX_PATH_ID);

	assert_int_equal(raise->frame.limit, SUBJECT_MAX + 1);
	assert_in_range(raise->at_us - from_us, 3 * PEER_MIN_PTO_US, 3 * PEER_MAX_PTO_US);
	assert_int_equal(subject_stats(peer).resets_sent, 0);
	assert_int_equal(peer_await(peer, FRAME_MAX_PATH_ID)->frame.limit, SUBJECT_MAX + 1);
	peer->loses = 0;
	sim_run_for(peer->sim, US_PER_S);
	peer_open_path(peer, SUBJECT_MAX + 1);
	peer_free(peer);
}

TEST(unused_path_may_be_abandoned)
{
	struct peer *peer = with_paths(false, 1);

	PEER_SEND(peer, peer_new_cid(peer, 2, 0, 0), FRAME(PATH_ABANDON, .path_id = 2));
	assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.path_id, 2);
	PEER_SEND_VIA(peer, VIA_PATH(2), CHALLENGE);
	assert_int_equal(peer->bytes_heard[2], 0);
	assert_int_equal(peer_await(peer, FRAME_MAX_PATH_ID)->frame.limit, SUBJECT_MAX + 1);
	peer_free(peer);
}

TEST(unanswered_abandon_frees_the_path_in_the_end)
{
	struct peer *peer = with_paths(true, 2);
	const uint64_t from_us = peer->sim->now_us;

	assert_int_equal(weft_path_abandon(peer->subject.conn, 1), 0);
	assert_true(peer_await(peer, FRAME_MAX_PATH_ID)->at_us - from_us >= 3 * PEER_MIN_PTO_US);
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

TEST(abandoning_the_last_path_closes_the_connection)
{
	for (int server = 0; server < 2; server++) {
		struct peer *peer = with_paths(server, 1);

		PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = 0));
		ASSERT_REFUSED(peer, NO_VIABLE_PATH);
	}
}

/* 4: frames */

/* One of each type that names a path. */
static struct frame frame_about(const struct peer *peer, size_t index, uint32_t path_id)
{
	const struct frame frames[] = {
		peer_ack(path_id, 50, 60),
		FRAME(PATH_ABANDON, .path_id = path_id),
		FRAME(PATH_BACKUP, .path_id = path_id, .sequence = 9),
		FRAME(PATH_AVAILABLE, .path_id = path_id, .sequence = 9),
		peer_new_cid(peer, path_id, 9, 9),
		FRAME(RETIRE_CID, .path_id = path_id, .sequence = 9),
		FRAME(PATH_CIDS_BLOCKED, .path_id = path_id, .sequence = 9),
		FRAME(PATHS_BLOCKED, .limit = path_id),
		FRAME(MAX_PATH_ID, .limit = 9),
	};

	return frames[index];
}

enum { NAMING_FRAMES = 8, ALL_FRAMES = 9 };

TEST(multipath_frames_outside_1rtt_are_refused)
{
	for (size_t i = 0; i < 2 * ALL_FRAMES; i++) {
		struct peer *peer = new_peer(false);

		peer_begin(peer);
		peer->holds_crypto = peer->withholds_acks = true;
		peer_wait(peer);
		PEER_SEND_VIA(peer, VIA(.initial = i % 2, .handshake = !(i % 2)),
			      frame_about(peer, i / 2, 1));
		ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
	}
}

TEST(path_id_above_the_limit_is_refused)
{
	for (size_t i = 0; i < 2 * NAMING_FRAMES; i++) {
		struct peer *peer = with_paths(i % 2, 1);

		PEER_SEND(peer, frame_about(peer, i / 2, SUBJECT_MAX + 1));
		ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
	}
}

TEST(frames_about_an_abandoned_path_are_ignored)
{
	for (size_t i = 0; i < NAMING_FRAMES; i++) {
		struct peer *peer = with_paths(false, 2);

		PEER_SEND(peer, FRAME(PATH_ABANDON, .path_id = 1), frame_about(peer, i, 1));
		ASSERT_ALIVE(peer);
		peer_await(peer, FRAME_MAX_PATH_ID);
		PEER_SEND(peer, frame_about(peer, i, 1));
		ASSERT_ALIVE(peer);
		assert_int_equal(peer->counts[FRAME_PATH_ABANDON], 1);
		assert_int_equal(peer->counts[FRAME_RETIRE_CID], 0);
		peer_free(peer);
	}
}

TEST(invalid_values_are_refused)
{
	const struct frame frames[] = {
		FRAME(MAX_PATH_ID, .limit = UINT64_C(1) << 32),
		FRAME(MAX_PATH_ID, .limit = 6),
		FRAME(PATH_CIDS_BLOCKED, .path_id = 2, .sequence = 2),
		FRAME(RETIRE_CID, .path_id = 2, .sequence = 1),
		peer_ack(1, 50, 50),
		peer_ack(2, 0, 0),
	};

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++) {
		struct peer *peer = with_paths(false, 2);
		const bool ack = frames[i].type == FRAME_ACK;
		const uint64_t number = frames[i].ack.largest;

		PEER_SEND(peer, FRAME(PATH_CIDS_BLOCKED, .path_id = 2, .sequence = 1),
			  FRAME(PATHS_BLOCKED, .limit = SUBJECT_MAX),
			  FRAME(MAX_PATH_ID, .limit = 7));
		ASSERT_ALIVE(peer);
		PEER_SEND(peer,
			  ack ? peer_ack((uint32_t)frames[i].path_id, number, number) : frames[i]);
		ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
	}
}

TEST(path_ack_may_come_on_any_path_and_counts_marks_for_its_own)
{
	struct peer *peer = with_paths(false, 2);

	PEER_SEND_VIA(peer, VIA(.ecn = ECN_CE), PING);
	peer_forget(peer);
	PEER_SEND_VIA(peer, VIA_PATH(1, .ecn = ECN_ECT0), PING);

	const struct frame *ack = &peer_await(peer, FRAME_ACK_ECN)->frame;

	assert_true(ack->path_id == 1 && ack->ack.ecn[ECN_ECT0] == 1 && !ack->ack.ecn[ECN_CE]);
	peer->withholds_acks = true;
	weft_stream_set_path(peer->subject.conn, subject_write(peer, false, 1, true), 1);

	const uint64_t number = peer_await(peer, FRAME_STREAM)->number;

	PEER_SEND(peer, peer_ack(1, number, number));
	assert_int_equal(peer->subject.streams_closed, 1);
	peer_free(peer);
}

/* Spelt out, so that they owe nothing to the dialect's table. */
TEST(code_points_are_those_of_the_draft)
{
	static const char *const payloads[][2] = {
		{ "3e:01:00:00:00:00", "95228c00:01:00:00:00:00" },
		{ "3f:01:00:00:00:00:00:00:00", "95228c01:01:00:00:00:00:00:00:00" },
		{ "7e77:01:00:7e76:01:01", "95228c08:01:00:95228c07:01:01" },
		{ "7e78:01:01:01:01:aa:000102030405060708090a0b0c0d0e0f:7e75:01:00",
		  "95228c09:01:01:01:01:aa:000102030405060708090a0b0c0d0e0f:95228c05:01:00" },
		{ "7e79:02:00", "95228c0a:02:00" },
		{ "7e7a:09:7e7b:00:7e7c:02:01", "95228c0c:09:95228c0d:00:95228c0e:02:01" },
	};
	struct peer *peer = new_peer(false);

	peer->params.extension_count = 0;
	peer->extra_params = by_dialect(1, 0) ? "3e:01:07" : "cf739bbc1b666d0d:01:07";
	peer_open_path(peer_establish(peer), 1);
	peer_forget(peer);
	for (size_t i = 0; i < ARRAY_SIZE(payloads); i++) {
		peer_send_hex(peer, peer->via, payloads[i][by_dialect(0, 1)]);
		if (i == 2)
			assert_int_equal(subject_path(peer, 1).peer_status, WEFT_PATH_BACKUP);
	}
	assert_int_equal(peer_await(peer, FRAME_PATH_ABANDON)->frame.path_id, 1);
	assert_int_equal(peer_await(peer, FRAME_NEW_CID)->frame.path_id, 2);
	ASSERT_ALIVE(peer);
	peer_free(peer);
}

/* 7.2 */

TEST(only_so_many_paths_are_validated_at_once)
{
	struct peer *peer = peer_client(dialect, NULL);
	uint32_t challenged = 0;

	peer->params.extensions[0].value = 15;
	peer_establish(peer);
	peer->withholds_responses = true;
	for (uint32_t id = 1; id <= 15; id++)
		PEER_SEND_VIA(peer, VIA_PATH(id), peer_new_cid(peer, id, 0, 0));
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_PATH_CHALLENGE));)
		challenged |= 1u << heard->via.path;
	assert_int_equal(__builtin_popcount(challenged), 8);
	peer_free(peer);
}

TEST(idle_path_is_checked_once_although_the_answer_comes_on_another)
{
	struct peer *peer = with_paths(true, 2);
	size_t pings = 0;

	sim_run_for(peer->sim, 11 * US_PER_S);
	subject_write(peer, false, 1, true);
	peer_await(peer, FRAME_STREAM);
	peer->withholds_acks = true;
	for (int i = 0; i < 20; i++) {
		sim_run_for(peer->sim, PEER_RTT_US);
		for (const struct heard *ping; (ping = peer_take(peer, FRAME_PING));) {
			pings += ping->via.path == 1;
			peer_post_frames(
				peer, peer->via,
				FRAMES(peer_ack(ping->via.path, ping->number, ping->number)));
		}
	}
	assert_int_equal(pings, 1);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(nothing_of_multipath_is_used_unless_both_offer_it),
		cmocka_unit_test(initial_limit_may_be_from_zero_to_32_bits),
		cmocka_unit_test(offer_with_a_zero_length_id_is_refused),
		cmocka_unit_test(offer_is_not_remembered),
		cmocka_unit_test(id_limit_holds_for_each_path),
		cmocka_unit_test(
			disable_active_migration_forbids_paths_to_the_handshake_address_only),
		cmocka_unit_test(ack_serves_the_handshake_and_path_ack_what_follows),
		cmocka_unit_test(path_id_is_in_the_nonce_and_each_path_counts_from_zero),
		cmocka_unit_test(close_is_heard_on_any_path_and_lingers_by_the_largest_pto),
		cmocka_unit_test(client_validates_a_path_before_it_sends_data),
		cmocka_unit_test(
			server_takes_any_frame_on_a_new_path_but_validates_before_it_sends),
		cmocka_unit_test(response_returns_on_the_path_of_its_challenge),
		cmocka_unit_test(response_waits_for_an_id_of_its_path),
		cmocka_unit_test(path_that_cannot_carry_1200_bytes_is_not_used),
		cmocka_unit_test(failed_path_is_abandoned_and_its_id_never_reused),
		cmocka_unit_test(path_migrates_under_its_own_ids),
		cmocka_unit_test(paths_may_share_their_addresses),
		cmocka_unit_test(ids_are_issued_for_every_path_within_both_limits),
		cmocka_unit_test(client_takes_the_lowest_path_id_that_has_an_id),
		cmocka_unit_test(client_at_the_limit_says_so_until_it_is_raised),
		cmocka_unit_test(retired_id_is_replaced_on_its_path_and_the_path_goes_on),
		cmocka_unit_test(retire_prior_to_concerns_one_path),
		cmocka_unit_test(frames_of_rfc_9000_concern_path_zero),
		cmocka_unit_test(newest_status_of_each_path_counts),
		cmocka_unit_test(status_may_come_before_the_path),
		cmocka_unit_test(only_the_last_status_is_sent_again),
		cmocka_unit_test(peer_is_told_of_a_broken_path_while_a_backup_stands_in),
		cmocka_unit_test(abandon_goes_on_another_path_until_it_arrives),
		cmocka_unit_test(abandon_is_answered_once_and_what_was_in_flight_is_resent),
		cmocka_unit_test(abandoned_path_is_heard_for_three_ptos_and_then_makes_room),
		cmocka_unit_test(unused_path_may_be_abandoned),
		cmocka_unit_test(unanswered_abandon_frees_the_path_in_the_end),
		cmocka_unit_test(abandoning_the_last_path_closes_the_connection),
		cmocka_unit_test(multipath_frames_outside_1rtt_are_refused),
		cmocka_unit_test(path_id_above_the_limit_is_refused),
		cmocka_unit_test(frames_about_an_abandoned_path_are_ignored),
		cmocka_unit_test(invalid_values_are_refused),
		cmocka_unit_test(path_ack_may_come_on_any_path_and_counts_marks_for_its_own),
		cmocka_unit_test(code_points_are_those_of_the_draft),
		cmocka_unit_test(only_so_many_paths_are_validated_at_once),
		cmocka_unit_test(idle_path_is_checked_once_although_the_answer_comes_on_another),
	};

	dialect = "draft-21";

	const int failed = cmocka_run_group_tests_name(dialect, tests, NULL, NULL);

	dialect = "draft-18";
	return failed + cmocka_run_group_tests_name(dialect, tests, NULL, NULL);
}
