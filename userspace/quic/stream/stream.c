#include "quic/stream/stream.h"

#include "quic/conn.h"
#include "quic/packet.h"
#include "quic/receive.h"

static bool is_ours(const weft_conn *conn, uint64_t id)
{
	return (id & 1) == conn->server;
}

static bool has_direction(const weft_conn *conn, uint64_t id, enum direction direction)
{
	return stream_kind(id) == STREAM_BIDI ||
	       is_ours(conn, id) == (direction == DIRECTION_WRITE);
}

static uint64_t stream_id_of(uint64_t index, enum stream_kind kind, bool from_server)
{
	return index << 2 | (uint64_t)kind << 1 | from_server;
}

/* The factor is random, so that a peer cannot keep open just the streams that share a bucket. */
static uint32_t hash_of(const struct streams *streams, uint64_t id)
{
	return (uint32_t)(id * streams->hash_factor >> 32);
}

static size_t table_bytes(const struct streams *streams)
{
	return streams->table.bucket_count * sizeof(*streams->table.buckets);
}

static enum frame_type frame_of_kind(enum frame_type bidi_type, enum stream_kind kind)
{
	return (enum frame_type)(bidi_type + (unsigned int)kind);
}

static uint64_t initial_send_limit(const weft_conn *conn, uint64_t id)
{
	if (stream_kind(id) == STREAM_UNI)
		return conn->peer.initial_max_stream_data_uni;
	return is_ours(conn, id) ? conn->peer.initial_max_stream_data_bidi_remote
				 : conn->peer.initial_max_stream_data_bidi_local;
}

static struct stream *stream_new(weft_conn *conn, uint64_t id)
{
	struct streams *streams = &conn->streams;
	struct stream *stream = account_malloc(&conn->account, sizeof(*stream));
	const size_t table_before = table_bytes(streams);

	if (!stream)
		return NULL;
	*stream = (struct stream){
		.id = id,
		.sending.state =
			has_direction(conn, id, DIRECTION_WRITE) ? SENDING_OPEN : SENDING_DONE,
		.sending.path_id = WEFT_ANY_PATH,
		.sending.limit = initial_send_limit(conn, id),
		.receiving.state =
			has_direction(conn, id, DIRECTION_READ) ? RECEIVING_OPEN : RECEIVING_DONE,
		.receiving.window = window_of(conn->endpoint->limits.initial_max_stream_data_uni),
	};
	if (!table_insert(&streams->table, &stream->entry, hash_of(streams, id))) {
		account_free(&conn->account, stream, sizeof(*stream));
		return NULL;
	}
	account_resize(&conn->account, table_before, table_bytes(streams));
	list_append(&streams->all, &stream->link);
	list_init(&stream->queue);
	list_init(&stream->control);
	list_init(&stream->event);
	streams->awaiting_count += stream_kind(id) == STREAM_BIDI;
	return stream;
}

static void stream_free(weft_conn *conn, struct stream *stream)
{
	sending_free(conn, stream);
	receiving_free(conn, stream);
	table_remove(&conn->streams.table, &stream->entry);
	list_remove(&stream->link);
	list_remove(&stream->control);
	list_remove(&stream->event);
	account_free(&conn->account, stream, sizeof(*stream));
}

void streams_init(weft_conn *conn)
{
	const struct limits *limits = &conn->endpoint->limits;
	struct streams *streams = &conn->streams;

	list_init(&streams->all);
	list_init(&streams->urgent);
	list_init(&streams->fresh);
	list_init(&streams->control);
	list_init(&streams->eventful);
	streams->theirs[STREAM_BIDI].limit = limits->initial_max_streams_bidi;
	streams->theirs[STREAM_UNI].limit = limits->initial_max_streams_uni;
	streams->hash_factor = conn->endpoint->directory.seed.words[0] | 1;
	streams->window = window_of(limits->initial_max_data);
}

void streams_free(weft_conn *conn)
{
	LIST_FOR_EACH (node, &conn->streams.all)
		stream_free(conn, CONTAINER_OF(node, struct stream, link));
	account_resize(&conn->account, table_bytes(&conn->streams), 0);
	table_free(&conn->streams.table);
}

bool streams_apply_limits(weft_conn *conn)
{
	struct streams *streams = &conn->streams;

	streams->ours[STREAM_BIDI].limit = conn->peer.initial_max_streams_bidi;
	streams->ours[STREAM_UNI].limit = conn->peer.initial_max_streams_uni;
	streams->send_limit = conn->peer.initial_max_data;
	LIST_FOR_EACH (node, &streams->all) {
		struct stream *stream = CONTAINER_OF(node, struct stream, link);
		const uint64_t limit = initial_send_limit(conn, stream->id);

		if (min_u64(stream->sending.outbox.next, stream->sending.size) > limit)
			return false;
		sending_set_limit(conn, stream, limit);
	}
	return streams->sent <= streams->send_limit &&
	       streams->ours[STREAM_BIDI].opened <= streams->ours[STREAM_BIDI].limit &&
	       streams->ours[STREAM_UNI].opened <= streams->ours[STREAM_UNI].limit;
}

struct stream *stream_find(const weft_conn *conn, uint64_t id)
{
	for (struct table_entry *entry =
		     table_chain(&conn->streams.table, hash_of(&conn->streams, id));
	     entry; entry = entry->next)
		if (CONTAINER_OF(entry, struct stream, entry)->id == id)
			return CONTAINER_OF(entry, struct stream, entry);
	return NULL;
}

bool stream_of_frame(weft_conn *conn, uint64_t id, enum direction direction, struct stream **stream)
{
	const enum stream_kind kind = stream_kind(id);
	struct stream_count *theirs = &conn->streams.theirs[kind];
	const uint64_t index = id >> 2;

	*stream = stream_find(conn, id);
	if (!has_direction(conn, id, direction))
		return conn_fail(conn, STREAM_STATE_ERROR, "the stream does not go that way");
	if (*stream)
		return true;
	if (is_ours(conn, id))
		return index < conn->streams.ours[kind].opened ||
		       conn_fail(conn, STREAM_STATE_ERROR, "the stream has not been opened");
	if (index >= theirs->limit)
		return conn_fail(conn, STREAM_LIMIT_ERROR, "too many streams");
	if (index >= theirs->opened &&
	    !account_allows(&conn->account, (index + 1 - theirs->opened) * sizeof(**stream)))
		return false;
	for (; theirs->opened <= index; theirs->opened++)
		if (!(*stream =
			      stream_new(conn, stream_id_of(theirs->opened, kind, !conn->server))))
			return conn_out_of_memory(conn);
	return true;
}

int stream_of_call(weft_conn *conn, uint64_t id, enum direction direction, struct stream **stream)
{
	if (conn->state != CONN_OPEN)
		return WEFT_ERR_STATE;
	if (!has_direction(conn, id, direction))
		return WEFT_ERR_INVALID;
	*stream = stream_find(conn, id);
	return *stream ? 0 : WEFT_ERR_NOT_FOUND;
}

void stream_want_frame(weft_conn *conn, struct stream *stream, enum frame_type type)
{
	stream->pending |= frame_bit(type);
	if (!list_linked(&stream->control))
		list_append(&conn->streams.control, &stream->control);
	conn_wake(conn);
}

void stream_note_event(weft_conn *conn, struct stream *stream)
{
	if (!list_linked(&stream->event))
		list_append(&conn->streams.eventful, &stream->event);
	conn_wake(conn);
}

static uint64_t concurrent_limit(const weft_conn *conn, enum stream_kind kind)
{
	return kind == STREAM_BIDI ? conn->endpoint->limits.initial_max_streams_bidi
				   : conn->endpoint->limits.initial_max_streams_uni;
}

/* Closed streams are replaced in batches, unless the peer is about to run out. */
static void grant_streams(weft_conn *conn, enum stream_kind kind)
{
	struct stream_count *theirs = &conn->streams.theirs[kind];
	const uint64_t concurrent = concurrent_limit(conn, kind);
	const uint64_t owed = conn->streams.theirs_closed[kind] + concurrent - theirs->limit;

	if (owed && owed >= theirs->limit - theirs->opened) {
		theirs->limit += owed;
		conn_want_frame(conn, frame_of_kind(FRAME_MAX_STREAMS_BIDI, kind));
	}
}

void streams_settle(weft_conn *conn)
{
	struct streams *streams = &conn->streams;

	while (!list_empty(&streams->eventful) && conn->state == CONN_OPEN) {
		struct stream *stream = CONTAINER_OF(streams->eventful.next, struct stream, event);

		list_remove(&stream->event);
		receiving_settle(&stream->receiving, &conn->account);
		sending_settle(conn, stream);
		if (stream->sending.state != SENDING_DONE ||
		    stream->receiving.state != RECEIVING_DONE)
			continue;
		CONN_NOTIFY(conn, stream_closed, stream->id, stream->user);
		streams->theirs_closed[stream_kind(stream->id)] += !is_ours(conn, stream->id);
		stream_free(conn, stream);
	}
	grant_streams(conn, STREAM_BIDI);
	grant_streams(conn, STREAM_UNI);
}

void streams_trim(weft_conn *conn)
{
	LIST_FOR_EACH_ITEM (struct stream, stream, &conn->streams.all)
		sending_trim(&stream->sending, &conn->account);
}

/* Fills in a stream's control frame, and returns whether it still says anything. */
static bool describe_control(const struct stream *stream, struct frame *frame)
{
	const struct sending *sending = &stream->sending;
	const struct receiving *receiving = &stream->receiving;

	frame->stream_id = stream->id;
	switch (frame->type) {
	case FRAME_RESET_STREAM:
		frame->code = sending->reset_code;
		frame->offset = sending->size;
		return sending->state == SENDING_RESET;
	case FRAME_STOP_SENDING:
		frame->code = receiving->stop_code;
		return receiving->state == RECEIVING_STOPPED;
	case FRAME_MAX_STREAM_DATA:
		frame->limit = receiving->window.limit;
		return receiving->state == RECEIVING_OPEN && !receiving->size_known;
	default:
		frame->limit = sending->limit;
		return sending->state < SENDING_RESET && sending->blocked_told;
	}
}

/* The same for the frames that state a limit of the connection. */
static bool describe_limit(const struct streams *streams, struct frame *frame)
{
	switch (frame->type) {
	case FRAME_MAX_DATA:
		frame->limit = streams->window.limit;
		return true;
	case FRAME_DATA_BLOCKED:
		frame->limit = streams->send_limit;
		return streams->blocked_told;
	case FRAME_MAX_STREAMS_BIDI:
	case FRAME_MAX_STREAMS_UNI:
		frame->limit = streams->theirs[frame->type - FRAME_MAX_STREAMS_BIDI].limit;
		return true;
	default:
		frame->limit = streams->ours[frame->type - FRAME_STREAMS_BLOCKED_BIDI].limit;
		return frame->limit ==
		       streams->ours[frame->type - FRAME_STREAMS_BLOCKED_BIDI].opened;
	}
}

bool streams_write_control(struct packet *packet)
{
	static const enum frame_type limit_types[] = {
		FRAME_MAX_DATA,	    FRAME_MAX_STREAMS_BIDI,	FRAME_MAX_STREAMS_UNI,
		FRAME_DATA_BLOCKED, FRAME_STREAMS_BLOCKED_BIDI, FRAME_STREAMS_BLOCKED_UNI,
	};
	weft_conn *conn = packet->conn;

	for (size_t i = 0; conn->pending && i < ARRAY_SIZE(limit_types); i++) {
		if (!(conn->pending & frame_bit(limit_types[i])))
			continue;

		struct frame frame = { .type = limit_types[i] };

		if (describe_limit(&conn->streams, &frame) && !packet_add(packet, &frame))
			return false;
		conn->pending &= ~frame_bit(frame.type);
	}
	LIST_FOR_EACH (node, &conn->streams.control) {
		struct stream *stream = CONTAINER_OF(node, struct stream, control);

		while (stream->pending) {
			struct frame frame = { .type = (enum frame_type)__builtin_ctz(
						       stream->pending) };

			if (describe_control(stream, &frame) && !packet_add(packet, &frame))
				return false;
			stream->pending &= ~frame_bit(frame.type);
		}
		list_remove(node);
	}
	return true;
}

/* A limit is sent again only if no newer one has followed it. */
void stream_control_lost(weft_conn *conn, const struct sent_frame *sent)
{
	struct stream *stream = stream_find(conn, sent->id);
	struct frame frame = { .type = (enum frame_type)sent->type };

	if (stream && describe_control(stream, &frame) && frame_value(&frame) == sent->value)
		stream_want_frame(conn, stream, frame.type);
}

void connection_limit_lost(weft_conn *conn, const struct sent_frame *sent)
{
	struct frame frame = { .type = (enum frame_type)sent->type };

	if (describe_limit(&conn->streams, &frame) && frame.limit == sent->value)
		conn_want_frame(conn, frame.type);
}

bool max_streams_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct stream_count *ours = &conn->streams.ours[frame->type - FRAME_MAX_STREAMS_BIDI];

	if (frame->limit > MAX_STREAM_COUNT)
		return conn_fail(conn, FRAME_ENCODING_ERROR, "MAX_STREAMS is above 2^60");
	if (frame->limit > ours->limit) {
		ours->limit = frame->limit;
		ours->blocked_told = false;
		conn_unblock(conn);
	}
	return true;
}

bool streams_blocked_receive(struct arrival *arrival, const struct frame *frame)
{
	return frame->limit <= MAX_STREAM_COUNT ||
	       conn_fail(arrival->conn, FRAME_ENCODING_ERROR, "STREAMS_BLOCKED is above 2^60");
}

int weft_stream_open(weft_conn *conn, bool bidirectional, uint64_t *stream_id)
{
	const enum stream_kind kind = bidirectional ? STREAM_BIDI : STREAM_UNI;
	struct stream_count *ours = &conn->streams.ours[kind];
	const uint64_t id = stream_id_of(ours->opened, kind, conn->server);

	if (conn->state != CONN_OPEN || !conn->connected)
		return WEFT_ERR_STATE;
	if (ours->opened == ours->limit) {
		if (!ours->blocked_told)
			conn_want_frame(conn, frame_of_kind(FRAME_STREAMS_BLOCKED_BIDI, kind));
		conn->blocked = ours->blocked_told = true;
		return WEFT_ERR_BLOCKED;
	}
	if (!stream_new(conn, id))
		return WEFT_ERR_MEMORY;
	ours->opened++;
	*stream_id = id;
	return 0;
}

int weft_stream_set_user(weft_conn *conn, uint64_t stream_id, void *stream_user)
{
	struct stream *stream = stream_find(conn, stream_id);

	if (!stream)
		return WEFT_ERR_NOT_FOUND;
	stream->user = stream_user;
	return 0;
}
