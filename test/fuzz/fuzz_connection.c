/* A live connection, driven behind its encryption by the scripted peer, which checks all that
 * comes back. The input is a byte of `enum setup`, and then steps of an action (1)
 * and its argument (1). A packet's step goes on with a length (1) and the payload. */
#include "test/fuzz/connection/replay.h"
#include "test/fuzz/fuzz.h"
#include "test/sim/entropy.h"
#include "test/sim/peer.h"

enum action {
	ACTION_PACKET,
	ACTION_PADDED_PACKET,
	ACTION_NEW_CID,
	ACTION_WAIT,
	ACTION_MOOD,
	ACTION_STREAM_CALL,
	ACTION_OTHER_CALL,
	ACTION_UNSEALED,
};

enum setup {
	SETUP_SERVER = 0x01, /* the peer's role */
	SETUP_DIALECT = 0x0e,
	SETUP_REDUNDANT = 0x10,
	SETUP_OLIA = 0x20,
	SETUP_PREFERRED = 0x40,
	SETUP_UNFINISHED = 0x80, /* the steps begin within the handshake */
};

enum { MAX_STEPS = 200, PATHS = 4 };

static const uint8_t zeros[20000];

static void send_packet(struct peer *peer, uint8_t action, uint8_t argument, struct reader *in)
{
	const struct reader payload = read_up_to(in, read_uint(in, 1));
	const struct via via = {
		.initial = !peer->conn.confirmed && action & 0x40,
		.handshake = !peer->conn.confirmed && action & 0x80,
		.path = argument % PATHS,
		.link = (argument >> 2) % PEER_LINKS,
		.sequence = (argument >> 4) % 4,
		.port = !peer->server && argument & 0x40,
		.preferred = argument & 0x80,
		.ecn = (action >> 4) % ECN_COUNT,
		.size = action % 8 == ACTION_PADDED_PACKET ? MIN_DATAGRAM_SIZE : 0,
	};

	peer_space(peer, via)->next_number += (action & 8) != 0;
	peer_post_payload(peer, via, (struct span){ payload.at, reader_left(&payload) });
}

/* What anyone on the path could send: a long header with the right IDs, or with none, and any
 * bytes. */
static void send_unsealed(struct peer *peer, uint8_t action, uint8_t argument, struct reader *in)
{
	static const uint32_t versions[] = { WEFT_QUIC_V1, WEFT_QUIC_V2, 0, 7 };
	const struct reader rest = read_up_to(in, read_uint(in, 1));
	const struct cid ours = peer_cid(peer, 0, 0);
	uint8_t data[MIN_DATAGRAM_SIZE] = { 0 };
	struct writer out = writer_of(data, sizeof(data));

	write_uint(&out, argument, 1);
	write_uint(&out, versions[action / 8 % 4], 4);
	if (action & 32) {
		write_cid(&out, cid_span(&peer_subject_cid(peer, 0, 0)->cid));
		write_cid(&out, cid_span(action & 64 ? &peer->conn.original_dcid : &ours));
	}
	write_bytes(&out, rest.at, reader_left(&rest));
	peer_post_datagram(
		peer, peer->via,
		(struct span){ data, action & 128 ? sizeof(data) : (size_t)(out.at - data) });
}

static void change_mood(struct peer *peer, uint8_t argument)
{
	peer->withholds_acks = argument & 1;
	peer->withholds_responses = argument & 2;
	peer->hides_ecn = argument & 4;
	peer->subject.stalls = argument & 8;
	peer->mtu = argument & 16 ? 1250 : 0;
	peer->loses = argument & 32 ? frame_bit(FRAME_STREAM) | frame_bit(FRAME_NEW_CID) : 0;
	peer->conn.generation += argument & 64 && peer->conn.generation < PEER_GENERATIONS - 1;
	peer->holds_crypto &= !(argument & 128);
	peer_post_crypto(peer);
}

/* Any call may fail, but none may do harm. */
static void call_on_stream(weft_conn *conn, uint8_t call, uint8_t argument)
{
	uint64_t id = argument % 16;
	const size_t length = sizeof(zeros) >> (argument >> 4);

	if (call < 2 && !weft_stream_open(conn, call, &id))
		weft_stream_write(conn, id, zeros, length, argument & 1);
	else if (call < 4)
		weft_stream_write(conn, id, zeros, length, call & 1);
	else if (call == 4)
		weft_stream_reset(conn, id, 1);
	else if (call == 5)
		weft_stream_stop(conn, id, 1);
	else if (call == 6)
		weft_stream_consume(conn, id, argument >> 4);
	else
		weft_stream_set_path(conn, id, (argument >> 4) % PATHS);
}

static void call_other(struct peer *peer, uint8_t call, uint8_t argument)
{
	const union weft_address local =
		peer_client_address(peer, VIA(.link = (argument >> 4) % PEER_LINKS));
	weft_conn *conn = peer->subject.conn;
	const uint32_t path_id = argument % 8;

	if (call == 0)
		weft_path_open(conn, &local, NULL, NULL);
	else if (call == 1)
		weft_path_abandon(conn, path_id);
	else if (call == 2)
		weft_path_migrate(conn, path_id, &local);
	else if (call == 3)
		weft_path_set_status(conn, path_id,
				     argument & 8 ? WEFT_PATH_BACKUP : WEFT_PATH_AVAILABLE);
	else if (call == 4)
		weft_conn_update_keys(conn);
	else if (call == 5)
		weft_endpoint_renew_cids(peer->subject.endpoint);
	else if (call == 6)
		weft_conn_send_datagram(conn, zeros, argument);
	else
		weft_conn_close(conn, argument, "reason");
}

static void step(struct peer *peer, struct reader *in)
{
	const uint8_t action = (uint8_t)read_uint(in, 1);
	const uint8_t argument = (uint8_t)read_uint(in, 1);
	const uint64_t sequence = (argument >> 2) % 8;

	switch (action % 8) {
	case ACTION_NEW_CID:
		peer_post_frames(peer, peer->via,
				 FRAMES(peer_new_cid(peer, argument % PATHS, sequence,
						     sub_or_zero(sequence, 7 - (argument >> 5u)))));
		break;
	case ACTION_MOOD:
		change_mood(peer, argument);
		break;
	case ACTION_STREAM_CALL:
		if (peer->subject.conn)
			call_on_stream(peer->subject.conn, action / 8 % 8, argument);
		break;
	case ACTION_OTHER_CALL:
		if (peer->subject.conn)
			call_other(peer, action / 8 % 8, argument);
		break;
	case ACTION_WAIT:
		sim_run_for(peer->sim, PEER_RTT_US + (uint64_t)argument * argument * 100);
		break;
	case ACTION_UNSEALED:
		send_unsealed(peer, action, argument, in);
		break;
	default:
		send_packet(peer, action, argument, in);
	}
}

static struct peer *set_up(uint8_t setup)
{
	const struct weft_endpoint_options options = {
		.max_paths = PATHS,
		.max_datagram_frame = 100,
		.scheduler = setup & SETUP_REDUNDANT ? "redundant" : "earliest",
		.congestion = setup & SETUP_OLIA ? "olia" : NULL,
		.preferred_v4 = setup & SETUP_PREFERRED ? peer_preferred_address()
							: (union weft_address){ 0 },
	};
	struct peer *peer = (setup & SETUP_SERVER ? peer_server : peer_client)(
		peer_dialects[(setup & SETUP_DIALECT) / 2 % PEER_DIALECTS], &options);

	peer->forgetful = true;
	peer->params.limits.max_datagram_frame_size = 200;
	peer_begin(peer);
	if (!(setup & SETUP_UNFINISHED))
		return peer_finish(peer);
	peer->holds_crypto = true;
	peer_wait(peer);
	return peer;
}

static void run(uint8_t setup, struct reader in)
{
	struct peer *peer = set_up(setup);

	for (int i = 0; i < MAX_STEPS && reader_left(&in) && !replay_is_void(); i++)
		step(peer, &in);

	/* Once the peer is gone, the connection goes too, and returns its buffers. */
	sim_run_for(peer->sim, US_PER_S);
	peer->loses = ~(frame_set)0;
	SIM_AWAIT_WITHIN(peer->sim, !subject_stats(peer).connections, 86400 * US_PER_S);
	REQUIRE(!subject_stats(peer).buffered_bytes && !subject_stats(peer).handshakes);
	peer_free(peer);
}

static struct tape *tape_for(uint8_t setup)
{
	static struct tape *tapes[UINT8_MAX + 1];

	setup &= SETUP_SERVER | SETUP_DIALECT | SETUP_PREFERRED;
	if (!tapes[setup]) {
		tapes[setup] = replay_record();
		peer_free(set_up(setup));
		/* A tape that never plays would only show as a slow fuzzer. */
		replay_play(tapes[setup]);
		peer_free(set_up(setup));
		REQUIRE(!replay_is_void());
	}
	return tapes[setup];
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = reader_of(data, size);
	const uint8_t setup = (uint8_t)read_uint(&in, 1);

	replay_play(tape_for(setup));
	run(setup, in);
	if (replay_is_void()) {
		replay_stop();
		run(setup, in);
	}
	return 0;
}
