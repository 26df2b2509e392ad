/* The life of a connection with an unkind peer: odd parameters, a ragged handshake, the bouts, a
 * spell of good manners in which the subject must serve well again, and the end.
 * SEEDS and FIRST_SEED choose the runs. */
#include <stdlib.h>

#include "test/sim/seeds.h"
#include "test/unkind/meter.h"
#include "test/unkind/unkind.h"

#define PATIENCE_US (3600 * US_PER_S)

enum { DEFAULT_SEEDS = 60, BOUTS = 12, MAX_TURNS = 20000, BACKLOG = 4000 };

static const struct manners good_manners = { true, true, true, 0 };

static bool is_open(const struct unkind *unkind)
{
	return unkind->peer->subject.conn;
}

static uint64_t now_us(const struct unkind *unkind)
{
	return unkind->peer->sim->now_us;
}

static struct weft_endpoint_options choose_options(struct unkind *unkind)
{
	static const char *const controllers[] = { "cubic", "newreno", "bbr", "lia", "olia" };
	static const char *const schedulers[] = { "earliest", "lowest-rtt", "round-robin",
						  "redundant" };
	struct weft_endpoint_options options = { .max_datagram_frame = MAX_PAYLOAD };

	options.congestion = ANY_OF(unkind, controllers);
	options.scheduler = ANY_OF(unkind, schedulers);
	options.max_buffered_bytes = ANY(unkind, MIB, 256 * MIB);
	return options;
}

static void choose_params(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;
	struct limits *limits = &peer->params.limits;

	limits->max_idle_timeout_ms = ANY(unkind, 0, 0, 0, 0, 0, 1, 1000, VARINT_MAX);
	limits->max_udp_payload_size = ANY(unkind, MIN_DATAGRAM_SIZE, 1201, 65527);
	limits->initial_max_data = ANY(unkind, 0, 1, VARINT_MAX, VARINT_MAX, VARINT_MAX);
	limits->initial_max_stream_data_uni = ANY(unkind, 0, 1, VARINT_MAX);
	limits->initial_max_stream_data_bidi_local = limits->initial_max_stream_data_uni;
	limits->initial_max_stream_data_bidi_remote = limits->initial_max_stream_data_uni;
	limits->initial_max_streams_bidi = ANY(unkind, 0, 1, MAX_STREAM_COUNT);
	limits->initial_max_streams_uni = ANY(unkind, 0, 1, MAX_STREAM_COUNT);
	limits->ack_delay_exponent = ANY(unkind, 0, 3, 20);
	limits->max_ack_delay_ms = ANY(unkind, 0, 25, 16383);
	limits->active_connection_id_limit = ANY(unkind, 2, 8, VARINT_MAX, VARINT_MAX);
	limits->max_datagram_frame_size = ANY(unkind, 0, 1, VARINT_MAX);
	limits->disable_active_migration = ONE_IN(unkind, 8);
	limits->grease_quic_bit = ONE_IN(unkind, 2);
	peer->has_no_cid = (!peer->dialect->name || peer->dialect->one_space) && ONE_IN(unkind, 8);
	if (peer->dialect->name && !peer->dialect->one_sequence)
		peer->params.extensions[0].value = unkind->max_path_id =
			ANY(unkind, 2, 7, UINT32_MAX - 1);
	unkind->delay_us = ANY(unkind, 1, 100, 10 * US_PER_MS, 10 * US_PER_MS, 300 * US_PER_MS);
}

/* The handshake */

static void send_handshake_frame(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;
	const bool later = peer->conn.handshake_keys[DIRECTION_WRITE].packet && ONE_IN(unkind, 2);
	const enum level level = later ? LEVEL_HANDSHAKE : LEVEL_INITIAL;
	const struct via via = VIA(.initial = !later, .handshake = later);
	const size_t length = peer->conn.crypto[level].length;
	const size_t start = ONE_IN(unkind, 2) ? 0 : BETWEEN(unkind, 0, length);
	const size_t end = min_u64(length, start + ANY(unkind, 1, 100, 1000));

	if (ONE_IN(unkind, 30))
		peer_post_frames(peer, via, FRAMES(FRAME(CLOSE)));
	else
		peer_post_frames(peer, via, FRAMES(peer_crypto(peer, level, start, end), PING));
}

/* Returns whether it has led to a connection. */
static bool shake_hands(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;
	const bool ragged = ONE_IN(unkind, 4);
	uint64_t turns = ragged ? BETWEEN(unkind, 1, 30) : 0;

	peer->holds_crypto = ragged;
	peer->withholds_acks = ragged && ONE_IN(unkind, 2);
	peer_begin(peer);
	unkind_run_for(unkind, 0);
	for (; turns > 0; turns--) {
		send_handshake_frame(unkind);
		unkind_run_for(unkind, ANY(unkind, 0, PEER_RTT_US, PEER_RTT_US, US_PER_S));
	}
	peer->holds_crypto = ragged && ONE_IN(unkind, 2);
	peer_post_crypto(peer);
	unkind_run_for(unkind, PEER_RTT_US);

	const uint64_t until_us = now_us(unkind) + PATIENCE_US;

	while (subject_stats(peer).handshakes && unkind_step(unkind, until_us))
		continue;
	return is_open(unkind) && peer->conn.confirmed;
}

/* The bouts */

/* Chance alone seldom builds this: the subject's records of thousands of its ACKs, which all wait
 * behind that of one lost packet. */
static void build_backlog(struct unkind *unkind)
{
	struct known_stream *stream = subject_open(unkind, false);

	unkind->manners = (struct manners){ 0 };
	unkind->peer->loses = ~(frame_bit(FRAME_ACK) | frame_bit(FRAME_ACK_ECN));
	if (stream)
		subject_send(unkind, stream, 1, true);
	for (int i = 0; i < BACKLOG && is_open(unkind); i++) {
		unkind->via.ecn = ECN_CE;
		unkind_put(unkind, PING);
		unkind_run_for(unkind, 1);
	}
	unkind_run_for(unkind, unkind->delay_us);
}

static void play_bout(struct unkind *unkind)
{
	struct bout *bout = &unkind->bout;
	const bool backlog = ONE_IN(unkind, 20);
	const uint64_t per_packet = backlog ? 200 : ANY(unkind, 1, 1, 10, 200);
	const uint64_t gap_us = ANY(unkind, 0, 10, 100, 100, 1000, 30 * US_PER_MS);
	const uint64_t packets =
		min_u64(ANY(unkind, 3, 30, 30, 300, 300, 5000), MAX_TURNS / per_packet);

	if (backlog)
		build_backlog(unkind);
	bout_choose(unkind, backlog);
	unkind->manners.acknowledges = !ONE_IN(unkind, 3);
	unkind->manners.responds = !ONE_IN(unkind, 4);
	unkind->manners.replaces_cids = !ONE_IN(unkind, 4);
	unkind->manners.loss = (double)ANY(unkind, 0, 0, 0, 1, 300) / 1000;
	unkind->peer->loses = 0;
	unkind->peer->subject.stalls = ONE_IN(unkind, 8);
	for (uint64_t i = 0; i < packets && is_open(unkind) && bounds_hold(unkind, BOUND_STEPS);
	     i++) {
		for (uint64_t j = 0; j < per_packet; j++, bout->turn++)
			for (size_t k = 0; k < bout->tactic_count; k++)
				bout->tactics[k](unkind);
		unkind_run_for(unkind, gap_us);
	}
	unkind_run_for(unkind, ANY(unkind, 0, 1, 2, 20) * unkind->delay_us);
}

/* Good manners */

/* It keeps the home path alive, where the idle timeout is not too short for that. */
static void rest(struct unkind *unkind, uint64_t seconds)
{
	for (; seconds > 0 && is_open(unkind); seconds--) {
		unkind_put(unkind, PING);
		unkind_run_for(unkind, US_PER_S);
	}
}

static void make_peace(struct unkind *unkind)
{
	unkind->manners = good_manners;
	unkind->peer->loses = 0;
	for (size_t type = 0; type < ARRAY_SIZE(unkind->streams); type++)
		for (size_t i = 0; i < KNOWN_STREAMS; i++)
			if (unkind->streams[type][i].written)
				METERED(weft_stream_reset(unkind->peer->subject.conn,
							  unkind->streams[type][i].id, 0));
	view_replace_cids(unkind);
	unkind_put(unkind, FRAME(MAX_DATA, .limit = VARINT_MAX));
	unkind_put(unkind, FRAME(MAX_STREAMS_UNI, .limit = MAX_STREAM_COUNT));
	rest(unkind, 20);
}

/* Two addresses probe, together or nearly, and the subject's own challenges are answered. */
static void check_probes(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;
	const struct via home = unkind->paths[unkind->home].via;
	const uint64_t gap_us = ANY(unkind, 0, 1, unkind->delay_us / 4);
	const uint64_t responses = peer->counts[FRAME_PATH_RESPONSE];

	/* In a shared sequence, other paths may have taken the IDs that the answers need. */
	if (!peer->has_no_cid && view_count_cids(&unkind->our_cids, home.path) < 3)
		return;
	for (uint16_t i = 1; i <= 2; i++) {
		unkind_turn_to(unkind, VIA(.path = home.path, .link = (home.link + i) % PEER_LINKS,
					   .port = 1000, .size = MIN_DATAGRAM_SIZE));
		unkind_put(unkind, FRAME(PATH_CHALLENGE, .bytes = TEXT("anybody?")));
		if (gap_us)
			unkind_run_for(unkind, gap_us);
	}
	unkind_run_for(unkind, 4 * unkind->delay_us);
	if (is_open(unkind) && unkind->home == home.path)
		bounds_note(unkind, BOUND_PROBES,
			    sub_or_zero(responses + 2, peer->counts[FRAME_PATH_RESPONSE]));
}

static void check_quiet(struct unkind *unkind)
{
	const struct peer *peer = unkind->peer;

	unkind_run_for(unkind, 20 * unkind->delay_us);

	const uint64_t before = peer->datagrams_heard;

	unkind_run_for(unkind, 50 * unkind->delay_us);
	bounds_note(unkind, BOUND_CHATTER, peer->datagrams_heard - before);
}

static void await_data(struct unkind *unkind, const struct known_stream *stream)
{
	const uint64_t until_us = now_us(unkind) + PATIENCE_US;

	while (is_open(unkind) && !stream->heard && unkind_step(unkind, until_us))
		continue;
}

static void check_fairness(struct unkind *unkind)
{
	struct known_stream *bulk = subject_open(unkind, false);
	struct known_stream *small = subject_open(unkind, false);

	if (!bulk || !small)
		return;
	if (ONE_IN(unkind, 2))
		METERED(weft_stream_set_path(unkind->peer->subject.conn, bulk->id, unkind->home));
	unkind_put(unkind, FRAME(MAX_STREAM_DATA, .stream_id = bulk->id, .limit = VARINT_MAX));
	unkind_put(unkind, FRAME(MAX_STREAM_DATA, .stream_id = small->id, .limit = VARINT_MAX));
	subject_send(unkind, bulk, MIB, true);
	await_data(unkind, bulk);
	if (!is_open(unkind))
		return;

	const uint64_t before = bulk->heard;

	subject_send(unkind, small, 100, true);
	await_data(unkind, small);
	bounds_note(unkind, BOUND_STARVATION, bulk->heard - before);
}

/* The end */

static void leave(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;
	const uint64_t from_us = now_us(unkind);

	if (is_open(unkind) && unkind->path_end && ONE_IN(unkind, 2))
		unkind_put(unkind, ONE_IN(unkind, 2) ? FRAME(CLOSE) : FRAME(CLOSE_APPLICATION));
	unkind->manners = (struct manners){ 0 };
	peer->loses = ~(frame_set)0;
	while (subject_stats(peer).connections && unkind_step(unkind, from_us + PATIENCE_US))
		continue;
	bounds_note(unkind, BOUND_LIFETIME, (now_us(unkind) - from_us) / US_PER_MS);
}

/* The subject may defend itself, but it has no broken rule to complain of. */
static bool was_legal(const struct unkind *unkind)
{
	const struct weft_close *close = &unkind->peer->subject.close;

	if (!unkind->peer->subject.closed || close->cause != WEFT_CLOSE_LOCAL ||
	    close->code == NO_VIABLE_PATH || close->code == CONNECTION_ID_LIMIT_ERROR)
		return true;
	print_message("seed %ju: the subject closed with %#jx: %s\n", (uintmax_t)unkind->seed,
		      (uintmax_t)close->code, close->reason);
	return false;
}

struct tally {
	uint64_t faults;
	uint64_t lasted; /* through all bouts */
	frame_set types;
};

static void converse(struct unkind *unkind, struct tally *tally)
{
	view_begin(unkind);
	for (int i = 0; i < BOUTS && is_open(unkind); i++)
		play_bout(unkind);
	tally->lasted += is_open(unkind);
	if (!is_open(unkind) || ONE_IN(unkind, 4))
		return;
	make_peace(unkind);
	/* In a shared space a new address is a new path, for which there may be no room. */
	if (!unkind->peer->server && !unkind->peer->dialect->one_space)
		check_probes(unkind);
	check_quiet(unkind);
	if (is_open(unkind))
		check_fairness(unkind);
}

static void play(uint64_t seed, struct tally *tally)
{
	struct unkind *unkind = calloc(1, sizeof(*unkind));

	assert_non_null(unkind);
	unkind->seed = unkind->dice.state = seed;

	const struct weft_endpoint_options options = choose_options(unkind);

	unkind->peer = (ONE_IN(unkind, 4) ? peer_server : peer_client)(
		peer_dialects[seed % PEER_DIALECTS], &options);
	choose_params(unkind);
	meter = (struct meter){ 0 };
	if (shake_hands(unkind))
		converse(unkind, tally);
	leave(unkind);
	tally->faults += !was_legal(unkind);
	tally->faults += !bounds_report(unkind);
	tally->types |= unkind->types;
	peer_free(unkind->peer);
	view_free(unkind);
	free(unkind);
}

TEST(meter_sees_steps_memory_and_wake_ups)
{
	struct peer *peer = peer_establish(peer_client("off", NULL));

	meter = (struct meter){ 0 };
	PEER_SEND(peer, peer_stream(0, 1, 1000, false));
	assert_int_equal(meter.datagrams_received, 1);
	assert_true(meter.steps > 100 && meter.heap_bytes > 1000 && meter.bytes_sent);
	assert_true(meter.wake_ups); /* for the delayed ACK */
	peer_free(peer);
}

TEST(unkind_peers_cost_no_more_than_they_send)
{
	const struct range seeds = seeds_to_play(DEFAULT_SEEDS);
	const uint64_t count = seeds.end - seeds.start;
	struct tally tally = { 0 };

	for (uint64_t seed = seeds.start; seed < seeds.end; seed++)
		play(seed, &tally);
	bounds_summarize();
	print_message("%ju seeds from %ju, and %ju lasted through all bouts\n", (uintmax_t)count,
		      (uintmax_t)seeds.start, (uintmax_t)tally.lasted);
	assert_int_equal(tally.faults, 0);
	if (count < DEFAULT_SEEDS)
		return;
	/* A peer that is thrown out at once would prove nothing. */
	assert_true(tally.lasted > count / 3);
	assert_int_equal(tally.types, frame_bit(FRAME_TYPE_COUNT) - 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(meter_sees_steps_memory_and_wake_ups),
		cmocka_unit_test(unkind_peers_cost_no_more_than_they_send),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
