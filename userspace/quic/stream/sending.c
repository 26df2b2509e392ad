/* The sending half of a stream. The data stays in the application's memory, and is copied once,
 * into the packet. */
#include "quic/conn.h"
#include "quic/packet.h"
#include "quic/receive.h"

#define WRITABLE_BELOW (64 * KIB)

enum { MAX_BACKLOG_STEPS = 256 };

struct chunk {
	const uint8_t *data;
	uint64_t start;
	uint64_t end;
};

static struct chunk *chunk_at(const struct sending *sending, size_t index)
{
	return ring_at(&sending->chunks, index, sizeof(struct chunk));
}

/* The outbox counts the FIN as an offset, and these do not. */
static uint64_t bytes_sent(const struct sending *sending)
{
	return min_u64(sending->outbox.next, sending->size);
}

static uint64_t bytes_acked(const struct sending *sending)
{
	return min_u64(sending->outbox.acked, sending->size);
}

static bool is_live(const struct stream *stream)
{
	return stream && stream->sending.state < SENDING_RESET;
}

/* New bytes that the connection may send. The second limit bounds what a peer can make the
 * application hold by leaving one early byte unacknowledged. */
static uint64_t connection_credit(const weft_conn *conn)
{
	const struct streams *streams = &conn->streams;

	return min_u64(streams->send_limit - streams->sent,
		       sub_or_zero(MAX_UNACKED_BYTES, streams->unacked));
}

/* A stream keeps its place in a queue that it is in already. Were it to go to the back with every
 * write or new limit, its turn might never come. */
static void set_queue(struct streams *streams, struct stream *stream, struct list *queue)
{
	if (stream->queued_in == queue)
		return;
	if (streams->served == stream)
		streams->served = NULL;
	list_remove(&stream->queue);
	if (queue)
		list_append(queue, &stream->queue);
	stream->queued_in = queue;
}

/* Puts the stream in the queue that its state calls for, and tells the peer of a limit it hit. */
static void requeue(weft_conn *conn, struct stream *stream)
{
	struct streams *streams = &conn->streams;
	struct sending *sending = &stream->sending;
	const uint64_t next = sending->outbox.next;
	struct list *queue = NULL;

	if (is_live(stream) && outbox_pending(&sending->outbox)) {
		if (sending->outbox.resend.count || next == sending->size) {
			queue = &streams->urgent;
		} else if (next < sending->limit) {
			queue = &streams->fresh;
		} else if (!sending->blocked_told) {
			sending->blocked_told = true;
			stream_want_frame(conn, stream, FRAME_STREAM_DATA_BLOCKED);
		}
		conn_wake(conn);
	}
	set_queue(streams, stream, queue);
}

static void check_connection_blocked(weft_conn *conn)
{
	struct streams *streams = &conn->streams;

	if (streams->sent == streams->send_limit && streams->unsent && !streams->blocked_told) {
		streams->blocked_told = true;
		conn_want_frame(conn, FRAME_DATA_BLOCKED);
	}
}

/* Lets go of the application's memory. The stream then ends with what has been sent. */
static void drop_data(weft_conn *conn, struct stream *stream)
{
	struct sending *sending = &stream->sending;

	if (is_live(stream)) {
		conn->streams.unsent -= sending->size - bytes_sent(sending);
		conn->streams.unacked -= bytes_sent(sending) - sending->released;
		sending->size = bytes_sent(sending);
	}
	set_queue(&conn->streams, stream, NULL);
	account_ring_free(&conn->account, &sending->chunks, sizeof(struct chunk));
	outbox_free(&sending->outbox, &conn->account);
}

static void reset(weft_conn *conn, struct stream *stream, uint64_t code)
{
	drop_data(conn, stream);
	stream->sending.state = SENDING_RESET;
	stream->sending.reset_code = code;
	stream_want_frame(conn, stream, FRAME_RESET_STREAM);
}

void sending_free(weft_conn *conn, struct stream *stream)
{
	drop_data(conn, stream);
	conn->streams.tied_count -= stream->sending.path_id != WEFT_ANY_PATH;
}

void sending_trim(struct sending *sending, struct account *account)
{
	account_ring_trim(account, &sending->chunks, sizeof(struct chunk));
	outbox_trim(&sending->outbox, account);
}

void sending_set_limit(weft_conn *conn, struct stream *stream, uint64_t limit)
{
	stream->sending.limit = limit;
	stream->sending.blocked_told = false;
	requeue(conn, stream);
}

static bool is_writable(const struct sending *sending)
{
	return sending->wants_writable && sending->state == SENDING_OPEN &&
	       sending->size - sending->outbox.next < WRITABLE_BELOW;
}

void sending_settle(weft_conn *conn, struct stream *stream)
{
	struct sending *sending = &stream->sending;

	if (!is_live(stream))
		return;

	const uint64_t acked = bytes_acked(sending) - sending->released;

	sending->released += acked;
	conn->streams.unacked -= acked;
	while (sending->chunks.count && chunk_at(sending, 0)->end <= sending->released)
		ring_pop(&sending->chunks, 1);
	if (sending->outbox.acked > sending->size)
		sending->state = SENDING_DONE;
	if (acked)
		CONN_NOTIFY(conn, stream_acked, stream->id, stream->user, acked);
	if (is_writable(sending)) {
		sending->wants_writable = false;
		CONN_NOTIFY(conn, stream_writable, stream->id, stream->user);
	}
}

bool streams_have_data(const weft_conn *conn)
{
	return !list_empty(&conn->streams.urgent) ||
	       (!list_empty(&conn->streams.fresh) && connection_credit(conn));
}

bool streams_are_blocked(const weft_conn *conn)
{
	return conn->streams.unsent && !streams_have_data(conn);
}

static uint64_t lost_bytes(const struct sending *sending, uint64_t enough)
{
	const struct ranges *resend = &sending->outbox.resend;
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < resend->count && bytes < enough; i++)
		bytes += ranges_at(resend, i).end - ranges_at(resend, i).start;
	return bytes;
}

static uint64_t fresh_bytes(const struct sending *sending)
{
	const uint64_t next = bytes_sent(sending);
	const bool kept_filled =
		sending->state == SENDING_OPEN && sending->size - next >= WRITABLE_BELOW;

	return (kept_filled ? sending->limit : min_u64(sending->limit, sending->size)) - next;
}

uint64_t streams_backlog(const weft_conn *conn, uint64_t enough)
{
	const struct list *const queues[] = { &conn->streams.urgent, &conn->streams.fresh };
	const uint64_t credit = connection_credit(conn);
	uint64_t lost = 0;
	uint64_t fresh = 0;
	uint64_t steps = 0;

	for (size_t i = 0; i < ARRAY_SIZE(queues); i++) {
		LIST_FOR_EACH (node, queues[i]) {
			const struct sending *sending =
				&CONTAINER_OF(node, struct stream, queue)->sending;

			if (sending->path_id != WEFT_ANY_PATH)
				continue;
			steps += 1 + sending->outbox.resend.count;
			if (steps > MAX_BACKLOG_STEPS)
				return enough;
			lost += lost_bytes(sending, enough);
			fresh = min_u64(fresh + fresh_bytes(sending), credit);
			if (lost + fresh >= enough)
				return enough;
		}
	}
	return lost + fresh;
}

static void copy_out(const struct sending *sending, uint64_t offset, uint8_t *to, size_t length)
{
	size_t low = 0;

	for (size_t high = sending->chunks.count; high - low > 1;) {
		const size_t middle = (low + high) / 2;

		if (chunk_at(sending, middle)->start <= offset)
			low = middle;
		else
			high = middle;
	}
	for (; length; low++) {
		const struct chunk *chunk = chunk_at(sending, low);
		const size_t part = min_u64(length, chunk->end - offset);

		memcpy(to, chunk->data + (offset - chunk->start), part);
		to += part;
		offset += part;
		length -= part;
	}
}

static void count_sent(weft_conn *conn, struct sending *sending, uint64_t length, bool fresh)
{
	struct streams *streams = &conn->streams;

	if (fresh) {
		streams->sent += length;
		streams->unacked += length;
		streams->unsent -= length;
		sending->duplicates = 0;
		check_connection_blocked(conn);
		return;
	}

	const uint64_t duplicated = min_u64(length, sending->duplicates);

	sending->duplicates -= duplicated;
	streams->duplicated += duplicated;
	streams->resent += length - duplicated;
}

/* Writes one STREAM frame, if it fits. */
static bool write_frame(struct packet *packet, struct stream *stream)
{
	weft_conn *conn = packet->conn;
	struct sending *sending = &stream->sending;
	const bool fresh = !sending->outbox.resend.count;
	const struct range range = outbox_peek(&sending->outbox);
	uint64_t end = min_u64(range.end, sending->size);

	if (fresh)
		end = min_u64(end, min_u64(sending->limit, range.start + connection_credit(conn)));

	struct sent_frame frame = {
		.type = FRAME_STREAM,
		.id = stream->id,
		.value = range.start,
		.length = (uint32_t)min_u64(end - range.start, UINT32_MAX),
		.fin = range.end > sending->size && end == sending->size,
	};
	uint8_t *data = packet_add_data(packet, &frame);

	if (!data)
		return false;
	copy_out(sending, range.start, data, frame.length);
	outbox_sent(&sending->outbox, range.start + frame.length + frame.fin);
	count_sent(conn, sending, frame.length, fresh);
	if (fresh && stream->queued_in == &conn->streams.fresh)
		conn->streams.served = stream;
	else
		set_queue(&conn->streams, stream, NULL);
	if (!fresh || sending->outbox.next >= min_u64(sending->size, sending->limit))
		requeue(conn, stream);
	if (is_writable(sending))
		stream_note_event(conn, stream);
	return true;
}

static bool may_travel(const struct packet *packet, const struct stream *stream, bool tied_only)
{
	const uint32_t path_id = stream->sending.path_id;

	if (path_id == WEFT_ANY_PATH || path_id == packet->path->id)
		return path_id != WEFT_ANY_PATH || !tied_only;

	const struct path *tied = path_find(packet->conn, path_id);

	return !tied_only && !(tied && path_is_usable(packet->conn, tied));
}

static struct stream *first_for(const struct packet *packet, struct list *queue, bool tied_only)
{
	LIST_FOR_EACH (node, queue)
		if (may_travel(packet, CONTAINER_OF(node, struct stream, queue), tied_only))
			return CONTAINER_OF(node, struct stream, queue);
	return NULL;
}

void streams_write_data(struct packet *packet, enum cargo cargo)
{
	const bool tied_only = cargo == CARGO_TIED;
	struct streams *streams = &packet->conn->streams;

	while (writer_left(&packet->out)) {
		struct stream *stream = first_for(packet, &streams->urgent, tied_only);

		if (!stream && cargo != CARGO_COPIES && connection_credit(packet->conn))
			stream = first_for(packet, &streams->fresh, tied_only);
		if (!stream || !write_frame(packet, stream))
			return;
	}
}

void streams_rotate(struct streams *streams)
{
	struct stream *served = streams->served;

	if (!served)
		return;
	set_queue(streams, served, NULL);
	set_queue(streams, served, &streams->fresh);
}

void stream_data_acked(weft_conn *conn, const struct sent_frame *frame)
{
	struct stream *stream = stream_find(conn, frame->id);

	if (!is_live(stream))
		return;

	struct outbox *outbox = &stream->sending.outbox;
	const bool had_resend = outbox->resend.count;

	if (!outbox_acked(outbox, &conn->account, frame->value,
			  frame->value + frame->length + frame->fin))
		conn_out_of_memory(conn);
	if (had_resend != (outbox->resend.count > 0))
		requeue(conn, stream);
	if (outbox->acked > stream->sending.released)
		stream_note_event(conn, stream);
}

void stream_data_lost(weft_conn *conn, const struct sent_frame *frame)
{
	struct stream *stream = stream_find(conn, frame->id);

	if (!is_live(stream))
		return;
	if (!outbox_lost(&stream->sending.outbox, &conn->account, frame->value,
			 frame->value + frame->length + frame->fin))
		conn_out_of_memory(conn);
	requeue(conn, stream);
}

void stream_data_duplicate(weft_conn *conn, const struct sent_frame *frame)
{
	struct stream *stream = stream_find(conn, frame->id);

	if (is_live(stream))
		stream->sending.duplicates += frame->length;
	stream_data_lost(conn, frame);
}

bool stream_data_copy(weft_conn *conn, const struct sent_frame *frame)
{
	const struct stream *stream = stream_find(conn, frame->id);

	if (!is_live(stream) || stream->sending.path_id != WEFT_ANY_PATH ||
	    outbox_is_acked(&stream->sending.outbox, frame->value,
			    frame->value + frame->length + frame->fin))
		return false;
	stream_data_duplicate(conn, frame);
	return true;
}

void reset_stream_acked(weft_conn *conn, const struct sent_frame *frame)
{
	struct stream *stream = stream_find(conn, frame->id);

	if (stream) {
		stream->sending.state = SENDING_DONE;
		stream_note_event(conn, stream);
	}
}

bool max_data_receive(struct arrival *arrival, const struct frame *frame)
{
	struct streams *streams = &arrival->conn->streams;

	if (frame->limit > streams->send_limit) {
		streams->send_limit = frame->limit;
		streams->blocked_told = false;
	}
	return true;
}

bool max_stream_data_receive(struct arrival *arrival, const struct frame *frame)
{
	struct stream *stream;

	if (!stream_of_frame(arrival->conn, frame->stream_id, DIRECTION_WRITE, &stream))
		return false;
	if (stream && frame->limit > stream->sending.limit)
		sending_set_limit(arrival->conn, stream, frame->limit);
	return true;
}

bool stop_sending_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct stream *stream;

	if (!stream_of_frame(conn, frame->stream_id, DIRECTION_WRITE, &stream))
		return false;
	/* A stream that is acknowledged to its end has nothing left to stop. */
	if (is_live(stream) && stream->sending.outbox.acked <= stream->sending.size) {
		reset(conn, stream, frame->code);
		CONN_NOTIFY(conn, stream_stopped, stream->id, stream->user, frame->code);
	}
	return true;
}

int weft_stream_write(weft_conn *conn, uint64_t stream_id, const uint8_t *data, size_t length,
		      bool fin)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_WRITE, &stream);

	if (error)
		return error;

	struct sending *sending = &stream->sending;

	if (sending->state != SENDING_OPEN)
		return WEFT_ERR_STATE;
	if (length > VARINT_MAX - sending->size)
		return WEFT_ERR_TOO_BIG;
	if (length) {
		struct chunk *chunk =
			account_ring_push(&conn->account, &sending->chunks, sizeof(*chunk));

		if (!chunk)
			return WEFT_ERR_MEMORY;
		*chunk = (struct chunk){ data, sending->size, sending->size + length };
		sending->size += length;
		sending->wants_writable = true;
		conn->streams.unsent += length;
	}
	sending->outbox.end = sending->size + fin;
	if (fin)
		sending->state = SENDING_FINISHED;
	if (is_writable(sending))
		stream_note_event(conn, stream);
	requeue(conn, stream);
	check_connection_blocked(conn);
	return 0;
}

int weft_stream_reset(weft_conn *conn, uint64_t stream_id, uint64_t code)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_WRITE, &stream);

	if (error || code > VARINT_MAX)
		return error ? error : WEFT_ERR_INVALID;
	if (is_live(stream))
		reset(conn, stream, code);
	return 0;
}

int weft_stream_set_path(weft_conn *conn, uint64_t stream_id, uint32_t path_id)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_WRITE, &stream);

	if (error)
		return error;
	if (path_id != WEFT_ANY_PATH && !path_find(conn, path_id))
		return WEFT_ERR_NOT_FOUND;
	conn->streams.tied_count -= stream->sending.path_id != WEFT_ANY_PATH;
	conn->streams.tied_count += path_id != WEFT_ANY_PATH;
	stream->sending.path_id = path_id;
	conn_wake(conn);
	return 0;
}
