/* What a bout is made of: a tactic for each type of frame, and some for the subject's application,
 * which does only what a real one would. */
#include "test/unkind/meter.h"
#include "test/unkind/unkind.h"

#define MAX_WRITTEN (8 * MIB) /* by the bouts of one seed, which must stay quick */

enum {
	STREAMS_AT_ONCE = 100,
	MAX_CRYPTO_AHEAD = 60000,
	MAX_ACK_RANGES = 150,
	LAST_PATH_ID = PEER_PATHS - 200, /* to abandon, so that those which follow can be known */
};

static const uint8_t zeros[2 * MIB];

static uint64_t pick(struct unkind *unkind, enum order order, uint64_t stride, uint64_t low,
		     uint64_t high)
{
	const uint64_t gone = unkind->bout.turn * stride % (high - low + 1);

	switch (order) {
	case RISING:
		return low + gone;
	case FALLING:
		return high - gone;
	case LOWEST:
		return low;
	case HIGHEST:
		return high;
	default:
		return BETWEEN(unkind, low, high);
	}
}

static uint64_t pick_index(struct unkind *unkind, uint64_t count)
{
	return pick(unkind, unkind->bout.which, 1, 0, count - 1);
}

static uint64_t pick_value(struct unkind *unkind, uint64_t low, uint64_t high)
{
	return pick(unkind, unkind->bout.where, unkind->bout.stride, low, high);
}

/* A limit rises by the stride, or an older one comes late. */
static uint64_t pick_limit(struct unkind *unkind, uint64_t *limit, uint64_t max)
{
	if (unkind->bout.where == FALLING)
		return pick_value(unkind, 0, *limit);
	return *limit = min_u64(*limit + unkind->bout.stride, max);
}

/* Streams */

/* One on which the peer can go in that direction, or NULL. */
static struct known_stream *pick_stream(struct unkind *unkind, enum direction direction)
{
	uint8_t type = unkind->bout.stream_type;

	if (type & 2)
		type = 2 | (unkind->peer->server == (direction == DIRECTION_WRITE));
	else if (!unkind->stream_counts[type])
		type = unkind->peer->server;

	const uint64_t count = unkind->stream_counts[type];
	const uint64_t recent = min_u64(count, STREAMS_AT_ONCE);

	return count ? view_stream(unkind,
				   (count - recent + pick_index(unkind, recent)) << 2 | type)
		     : NULL;
}

static uint64_t reach_of(const struct unkind *unkind, const struct known_stream *stream)
{
	return stream->ended ? stream->sent
			     : min_u64(stream->limit,
				       stream->sent + unkind->data_limit - unkind->data_sent);
}

static void extend(struct unkind *unkind, struct known_stream *stream, uint64_t end, bool final)
{
	unkind->data_sent += sub_or_zero(end, stream->sent);
	stream->sent = max_u64(stream->sent, end);
	stream->ended |= final;
}

static void put_data(struct unkind *unkind, struct known_stream *stream, uint64_t offset)
{
	const size_t length = min_u64(unkind->bout.length, reach_of(unkind, stream) - offset);
	const bool fin = offset + length >= stream->sent &&
			 dice_chance(&unkind->dice, unkind->bout.fin_chance);

	extend(unkind, stream, offset + length, fin);
	unkind_put(unkind, peer_stream(stream->id, offset, length, fin));
}

static void next_data(struct unkind *unkind)
{
	struct known_stream *stream = pick_stream(unkind, DIRECTION_WRITE);

	put_data(unkind, stream, stream->sent);
}

static void scattered_data(struct unkind *unkind)
{
	struct known_stream *stream = pick_stream(unkind, DIRECTION_WRITE);

	put_data(unkind, stream, pick_value(unkind, 0, sub_or_zero(reach_of(unkind, stream), 1)));
}

static void reset_stream(struct unkind *unkind)
{
	struct known_stream *stream = pick_stream(unkind, DIRECTION_WRITE);

	extend(unkind, stream, pick_value(unkind, stream->sent, reach_of(unkind, stream)), true);
	unkind_put(unkind, FRAME(RESET_STREAM, .stream_id = stream->id, .offset = stream->sent));
}

static void stop_sending(struct unkind *unkind)
{
	const struct known_stream *stream = pick_stream(unkind, DIRECTION_READ);

	if (stream)
		unkind_put(unkind, FRAME(STOP_SENDING, .stream_id = stream->id));
}

static void max_stream_data(struct unkind *unkind)
{
	struct known_stream *stream = pick_stream(unkind, DIRECTION_READ);

	if (stream)
		unkind_put(unkind,
			   FRAME(MAX_STREAM_DATA, .stream_id = stream->id,
				 .limit = pick_limit(unkind, &stream->granted, VARINT_MAX)));
}

static void max_data(struct unkind *unkind)
{
	unkind_put(unkind,
		   FRAME(MAX_DATA, .limit = pick_limit(unkind, &unkind->granted.initial_max_data,
						       VARINT_MAX)));
}

static void max_streams(struct unkind *unkind)
{
	const bool uni = unkind->bout.stream_type & 2;
	uint64_t *limit = uni ? &unkind->granted.initial_max_streams_uni
			      : &unkind->granted.initial_max_streams_bidi;

	unkind_put(unkind, (struct frame){ .type = FRAME_MAX_STREAMS_BIDI + uni,
					   .limit = pick_limit(unkind, limit, MAX_STREAM_COUNT) });
}

static void blocked(struct unkind *unkind)
{
	const struct known_stream *stream = pick_stream(unkind, DIRECTION_WRITE);
	const uint64_t *counts = &unkind->stream_counts[unkind->peer->server];
	const struct frame frames[] = {
		FRAME(DATA_BLOCKED, .limit = unkind->data_limit),
		FRAME(STREAM_DATA_BLOCKED, .stream_id = stream->id, .limit = stream->limit),
		FRAME(STREAMS_BLOCKED_BIDI, .limit = counts[0]),
		FRAME(STREAMS_BLOCKED_UNI, .limit = counts[2]),
	};

	unkind_put(unkind, ANY_OF(unkind, frames));
}

/* Acknowledgements, only ever of packets that came. */

static uint32_t pick_path(struct unkind *unkind)
{
	const struct known_cids *cids = &unkind->subject_cids;

	return cids->count ? cids->of[pick_index(unkind, cids->count)].path_id : unkind->home;
}

static struct range widest(const struct ranges *set)
{
	struct range found = { 0 };

	for (uint32_t i = (uint32_t)sub_or_zero(set->count, MAX_ACK_RANGES); i < set->count; i++)
		if (ranges_at(set, i).end - ranges_at(set, i).start >= found.end - found.start)
			found = ranges_at(set, i);
	return found;
}

static void put_ack(struct unkind *unkind, struct frame ack)
{
	ack.ack.delay = ANY(unkind, 0, 0, 0, 1000, VARINT_MAX);
	unkind_put(unkind, ack);
}

/* The range that has come is cut short at one end, or down to one packet. */
static void partial_ack(struct unkind *unkind)
{
	struct bout *bout = &unkind->bout;

	if (bout->acked_path != unkind->home || !bout->acked.end)
		bout->acked =
			widest(&peer_space(unkind->peer, VIA(.path = unkind->home))->received);
	bout->acked_path = unkind->home;
	if (!bout->acked.end)
		return;

	const uint64_t cut = pick_value(unkind, bout->acked.start, bout->acked.end - 1);

	put_ack(unkind, peer_ack(unkind->home, bout->which >= HIGHEST ? cut : bout->acked.start,
				 bout->which == HIGHEST ? bout->acked.end - 1 : cut));
}

/* Every other packet, so that half seem lost. */
static void combed_ack(struct unkind *unkind)
{
	const uint32_t path_id = pick_path(unkind);
	const struct ranges *received = &peer_space(unkind->peer, VIA(.path = path_id))->received;
	struct ranges comb = { 0 };

	if (!received->count)
		return;

	const struct range last = ranges_at(received, received->count - 1);
	const uint64_t largest = pick_value(unkind, last.start, last.end - 1);
	const uint64_t teeth = min_u64((largest - last.start) / 2, MAX_ACK_RANGES);

	for (uint64_t number = largest - 2 * teeth; number <= largest; number += 2)
		assert_true(ranges_add(&comb, number, number + 1));
	put_ack(unkind,
		FRAME(ACK, .path_id = path_id,
		      .ack = { .largest = largest, .ranges = &comb, .range_count = comb.count }));
	ranges_free(&comb);
}

/* Connection IDs and paths */

static void new_cid(struct unkind *unkind)
{
	view_issue_cid(unkind, pick_path(unkind), unkind->bout.where == HIGHEST);
}

static void retire_cid(struct unkind *unkind)
{
	struct known_cids *cids = &unkind->subject_cids;

	if (!cids->count)
		return;

	const size_t index = pick_index(unkind, cids->count);
	const struct known_cid cid = cids->of[index];

	if ((cid.path_id == unkind->via.path || cid.path_id == unkind->home) &&
	    view_count_cids(cids, cid.path_id) == 1)
		return;
	view_drop_cid(cids, index);
	unkind_put(unkind, FRAME(RETIRE_CID, .sequence = cid.sequence,
				 .path_id = unkind->peer->dialect->one_sequence ? 0 : cid.path_id));
}

/* What follows in the packet goes on another path, which a client may so open. */
static void change_path(struct unkind *unkind)
{
	const uint32_t id = pick_path(unkind);
	struct known_path *path = &unkind->paths[id];

	if (!view_count_cids(&unkind->our_cids, id))
		view_issue_cid(unkind, id, false);
	path->used |= !unkind->peer->server;
	if (path->used)
		unkind_turn_to(unkind, path->via);
	unkind_put(unkind, PING);
}

static void change_address(struct unkind *unkind)
{
	struct via via = unkind->via;

	if (unkind->peer->server)
		return;
	via.link = (uint8_t)pick_index(unkind, PEER_LINKS);
	via.port = (uint16_t)pick_value(unkind, 0, 100);
	unkind_turn_to(unkind, via);
}

static void move(struct unkind *unkind)
{
	change_address(unkind);
	unkind->paths[unkind->via.path].via =
		VIA(.path = unkind->via.path, .link = unkind->via.link, .port = unkind->via.port);
	unkind_put(unkind, PING);
}

static void challenge(struct unkind *unkind)
{
	const uint64_t data = dice_roll(&unkind->dice);

	unkind_put(unkind,
		   FRAME(PATH_CHALLENGE, .bytes = { (const uint8_t *)&data, sizeof(data) }));
}

static void probe(struct unkind *unkind)
{
	change_address(unkind);
	unkind->via.size = unkind->bout.length > 1 ? MIN_DATAGRAM_SIZE : 0;
	challenge(unkind);
	unkind_flush(unkind);
}

static void stray_response(struct unkind *unkind)
{
	unkind_put(unkind, FRAME(PATH_RESPONSE, .bytes = { zeros, CHALLENGE_LENGTH }));
}

static void abandon(struct unkind *unkind)
{
	const uint32_t id = pick_path(unkind);

	if (id != unkind->home && unkind->path_end < LAST_PATH_ID)
		view_abandon(unkind, id);
}

static void status(struct unkind *unkind)
{
	const uint32_t id = pick_path(unkind);

	unkind_put(unkind, (struct frame){ .type = FRAME_PATH_BACKUP + ONE_IN(unkind, 2),
					   .path_id = id,
					   .sequence = pick_limit(unkind, &unkind->status_sequence,
								  VARINT_MAX) });
}

static void path_limits(struct unkind *unkind)
{
	const uint32_t id = pick_path(unkind);

	unkind->max_path_id = min_u64(unkind->max_path_id + unkind->bout.stride, UINT32_MAX - 1);
	unkind_put(unkind, FRAME(MAX_PATH_ID, .limit = unkind->max_path_id));
	unkind_put(unkind, FRAME(PATHS_BLOCKED, .limit = id));
	unkind_put(unkind, FRAME(PATH_CIDS_BLOCKED, .path_id = id));
}

/* The rest */

static void ping(struct unkind *unkind)
{
	unkind_put(unkind, PING);
}

static void padding(struct unkind *unkind)
{
	unkind_put(unkind, FRAME(PADDING));
}

/* Each of these is acknowledged at once, and leaves a gap to remember. */
static void skip_numbers(struct unkind *unkind)
{
	if (!unkind->payload_length)
		peer_space(unkind->peer, unkind->via)->next_number += unkind->bout.stride;
	unkind_put(unkind, PING);
}

static void congestion_mark(struct unkind *unkind)
{
	unkind->via.ecn = ECN_CE;
	unkind_put(unkind, PING);
}

/* Its first byte never comes, so TLS sees nothing. */
static void scattered_crypto(struct unkind *unkind)
{
	const uint64_t start = unkind->peer->conn.crypto[LEVEL_APPLICATION].length;

	unkind_put(unkind, FRAME(CRYPTO, .offset = start + pick_value(unkind, 1, MAX_CRYPTO_AHEAD),
				 .bytes = { zeros, unkind->bout.length }));
}

static void datagram(struct unkind *unkind)
{
	unkind_put(unkind, FRAME(DATAGRAM, .bytes = { zeros, unkind->bout.length }));
}

static void server_frames(struct unkind *unkind)
{
	if (!unkind->peer->server)
		return;
	unkind_put(unkind, FRAME(NEW_TOKEN, .bytes = { zeros, unkind->bout.length + 1 }));
	unkind_put(unkind, FRAME(HANDSHAKE_DONE));
}

static void update_keys(struct unkind *unkind)
{
	uint64_t *generation = &unkind->peer->conn.generation;

	*generation +=
		*generation == unkind->heard_generation && *generation < PEER_GENERATIONS - 1;
	unkind_put(unkind, PING);
}

/* The subject's application. Its calls may fail. */

struct known_stream *subject_open(struct unkind *unkind, bool bidirectional)
{
	uint64_t id = 0;
	int error;

	METERED(error = weft_stream_open(unkind->peer->subject.conn, bidirectional, &id));
	if (error)
		return NULL;
	unkind->stream_counts[id & 3]++;
	return view_stream(unkind, id);
}

void subject_send(struct unkind *unkind, struct known_stream *stream, size_t length, bool fin)
{
	int error;

	assert_true(length <= sizeof(zeros));
	METERED(error = weft_stream_write(unkind->peer->subject.conn, stream->id, zeros, length,
					  fin));
	stream->written = !error;
	unkind->written += error ? 0 : length;
}

static void write_once(struct unkind *unkind, struct known_stream *stream)
{
	const uint64_t length = ANY(unkind, 0, 100, 20000, 20000, sizeof(zeros));

	if (stream && !stream->written)
		subject_send(unkind, stream,
			     min_u64(length, sub_or_zero(MAX_WRITTEN, unkind->written) / 4), true);
}

static void request(struct unkind *unkind)
{
	next_data(unkind);
	write_once(unkind, pick_stream(unkind, DIRECTION_READ));
}

static void application_opens(struct unkind *unkind)
{
	const bool uni = unkind->bout.stream_type & 2;

	if (unkind->stream_counts[2 * uni + !unkind->peer->server] < STREAMS_AT_ONCE)
		write_once(unkind, subject_open(unkind, !uni));
}

static void application_stops(struct unkind *unkind)
{
	const uint64_t id = pick_stream(unkind, DIRECTION_WRITE)->id;

	METERED(weft_stream_stop(unkind->peer->subject.conn, id, 0));
}

static void application_opens_path(struct unkind *unkind)
{
	const union weft_address local =
		peer_client_address(unkind->peer, VIA(.link = unkind->bout.turn % PEER_LINKS));

	change_path(unkind);
	if (unkind->bout.turn < PEER_LINKS)
		METERED(weft_path_open(unkind->peer->subject.conn, &local, NULL, NULL));
}

void bout_choose(struct unkind *unkind, bool with_acks)
{
	/* Those that reach the most state are here more than once. */
	static tactic *const tactics[] = {
		next_data,
		scattered_data,
		scattered_data,
		reset_stream,
		stop_sending,
		max_stream_data,
		max_stream_data,
		max_data,
		max_streams,
		blocked,
		partial_ack,
		partial_ack,
		partial_ack,
		combed_ack,
		new_cid,
		retire_cid,
		change_path,
		change_path,
		move,
		challenge,
		probe,
		stray_response,
		abandon,
		status,
		path_limits,
		ping,
		padding,
		skip_numbers,
		congestion_mark,
		congestion_mark,
		scattered_crypto,
		datagram,
		server_frames,
		update_keys,
		request,
		request,
		application_opens,
		application_stops,
		application_opens_path,
	};
	struct bout *bout = &unkind->bout;

	*bout = (struct bout){ .tactic_count = BETWEEN(unkind, 1, MAX_TACTICS) };
	for (size_t i = 0; i < bout->tactic_count; i++)
		bout->tactics[i] = ANY_OF(unkind, tactics);
	bout->which = (enum order)BETWEEN(unkind, 0, ORDER_COUNT - 1);
	bout->where = (enum order)BETWEEN(unkind, 0, ORDER_COUNT - 1);
	bout->stride = ANY(unkind, 1, 1, 2, 2, 300, 5000);
	bout->stream_type = (uint8_t)BETWEEN(unkind, 0, 3);
	bout->length = ANY(unkind, 0, 1, 1, 1, 1000);
	bout->fin_chance = (double)ANY(unkind, 0, 0, 1, 100) / 100;
	if (with_acks) {
		bout->tactics[0] = ONE_IN(unkind, 4) ? combed_ack : partial_ack;
		bout->where = (enum order)ANY(unkind, RISING, FALLING, SHUFFLED);
		bout->stride = 1;
	}
}
