/* The sending part of a stream. The data stays in the application's memory, and is copied once,
 * into the packet. */
#include "quic/stream/internal.h"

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
static uint64_t connection_credit(const struct streams *streams)
{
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
static void requeue(struct streams *streams, struct stream *stream)
{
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
			stream_want_frame(streams, stream, FRAME_STREAM_DATA_BLOCKED);
		}
		streams->changed = true;
	}
	set_queue(streams, stream, queue);
}

static void check_connection_blocked(struct streams *streams)
{
	if (streams->sent == streams->send_limit && streams->unsent && !streams->blocked_told) {
		streams->blocked_told = true;
		streams_want_frame(streams, FRAME_DATA_BLOCKED);
	}
}

/* Lets go of the application's memory. The stream then ends with what has been sent. */
static void drop_data(struct streams *streams, struct stream *stream)
{
	struct sending *sending = &stream->sending;

	if (is_live(stream)) {
		streams->unsent -= sending->size - bytes_sent(sending);
		streams->unacked -= bytes_sent(sending) - sending->released;
		sending->size = bytes_sent(sending);
	}
	set_queue(streams, stream, NULL);
	account_ring_free(streams->config.account, &sending->chunks, sizeof(struct chunk));
	outbox_free(&sending->outbox, streams->config.account);
}

static void reset(struct streams *streams, struct stream *stream, uint64_t code)
{
	drop_data(streams, stream);
	stream->sending.state = SENDING_RESET;
	stream->sending.reset_code = code;
	stream_want_frame(streams, stream, FRAME_RESET_STREAM);
}

void sending_free(struct streams *streams, struct stream *stream)
{
	drop_data(streams, stream);
	streams->tied_count -= stream->sending.path_id != WEFT_ANY_PATH;
}

void sending_trim(struct sending *sending, struct account *account)
{
	account_ring_trim(account, &sending->chunks, sizeof(struct chunk));
	outbox_trim(&sending->outbox, account);
}

void sending_set_limit(struct streams *streams, struct stream *stream, uint64_t limit)
{
	stream->sending.limit = limit;
	stream->sending.blocked_told = false;
	requeue(streams, stream);
}

static bool is_writable(const struct sending *sending)
{
	return sending->wants_writable && sending->state == SENDING_OPEN &&
	       sending->size - sending->outbox.next < WRITABLE_BELOW;
}

uint64_t streams_release_acked(struct streams *streams, struct stream *stream)
{
	struct sending *sending = &stream->sending;

	if (!is_live(stream))
		return 0;

	const uint64_t acked = bytes_acked(sending) - sending->released;

	sending->released += acked;
	streams->unacked -= acked;
	while (sending->chunks.count && chunk_at(sending, 0)->end <= sending->released)
		ring_pop(&sending->chunks, 1);
	if (sending->outbox.acked > sending->size)
		sending->state = SENDING_DONE;
	return acked;
}

bool stream_take_writable(struct stream *stream)
{
	if (!is_writable(&stream->sending))
		return false;
	stream->sending.wants_writable = false;
	return true;
}

bool streams_have_data(const struct streams *streams)
{
	return !list_empty(&streams->urgent) ||
	       (!list_empty(&streams->fresh) && connection_credit(streams));
}

bool streams_are_blocked(const struct streams *streams)
{
	return streams->unsent && !streams_have_data(streams);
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

uint64_t streams_backlog(const struct streams *streams, uint64_t enough)
{
	const struct list *const queues[] = { &streams->urgent, &streams->fresh };
	const uint64_t credit = connection_credit(streams);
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

static void count_sent(struct streams *streams, struct sending *sending, uint64_t length,
		       bool fresh)
{
	if (fresh) {
		streams->sent += length;
		streams->unacked += length;
		streams->unsent -= length;
		sending->duplicates = 0;
		check_connection_blocked(streams);
		return;
	}

	const uint64_t duplicated = min_u64(length, sending->duplicates);

	sending->duplicates -= duplicated;
	streams->duplicated += duplicated;
	streams->resent += length - duplicated;
}

static struct stream *queued_after(const struct list *queue, const struct list *node)
{
	return node->next == queue ? NULL : CONTAINER_OF(node->next, struct stream, queue);
}

struct stream *streams_next_sender(const struct streams *streams, const struct stream *after,
				   bool new_data)
{
	if (after && after->queued_in == &streams->fresh)
		return queued_after(&streams->fresh, &after->queue);

	struct stream *stream =
		queued_after(&streams->urgent, after ? &after->queue : &streams->urgent);

	if (stream || !new_data || !connection_credit(streams))
		return stream;
	return queued_after(&streams->fresh, &streams->fresh);
}

struct sent_frame streams_peek_data(const struct streams *streams, const struct stream *stream)
{
	const struct sending *sending = &stream->sending;
	const struct range range = outbox_peek(&sending->outbox);
	uint64_t end = min_u64(range.end, sending->size);

	if (!sending->outbox.resend.count)
		end = min_u64(end,
			      min_u64(sending->limit, range.start + connection_credit(streams)));
	return (struct sent_frame){
		.type = FRAME_STREAM,
		.id = stream->id,
		.value = range.start,
		.length = (uint32_t)min_u64(end - range.start, UINT32_MAX),
		.fin = range.end > sending->size && end == sending->size,
	};
}

void streams_pop_data(struct streams *streams, struct stream *stream,
		      const struct sent_frame *frame, uint8_t *data)
{
	struct sending *sending = &stream->sending;
	const bool fresh = !sending->outbox.resend.count;

	copy_out(sending, frame->value, data, frame->length);
	outbox_sent(&sending->outbox, frame->value + frame->length + frame->fin);
	count_sent(streams, sending, frame->length, fresh);
	if (fresh && stream->queued_in == &streams->fresh)
		streams->served = stream;
	else
		set_queue(streams, stream, NULL);
	if (!fresh || sending->outbox.next >= min_u64(sending->size, sending->limit))
		requeue(streams, stream);
	if (is_writable(sending))
		stream_note_event(streams, stream);
}

void streams_rotate(struct streams *streams)
{
	struct stream *served = streams->served;

	if (!served)
		return;
	set_queue(streams, served, NULL);
	set_queue(streams, served, &streams->fresh);
}

/* The offset after the frame, with its FIN. */
static uint64_t end_of(const struct sent_frame *frame)
{
	return frame->value + frame->length + frame->fin;
}

bool streams_on_data_acked(struct streams *streams, const struct sent_frame *frame)
{
	struct stream *stream = streams_find(streams, frame->id);

	if (!is_live(stream))
		return true;

	struct outbox *outbox = &stream->sending.outbox;
	const bool had_resend = outbox->resend.count;
	const bool noted =
		outbox_acked(outbox, streams->config.account, frame->value, end_of(frame));

	if (had_resend != (outbox->resend.count > 0))
		requeue(streams, stream);
	if (outbox->acked > stream->sending.released)
		stream_note_event(streams, stream);
	return noted;
}

bool streams_on_data_lost(struct streams *streams, const struct sent_frame *frame)
{
	struct stream *stream = streams_find(streams, frame->id);

	if (!is_live(stream))
		return true;

	const bool noted = outbox_lost(&stream->sending.outbox, streams->config.account,
				       frame->value, end_of(frame));

	requeue(streams, stream);
	return noted;
}

bool streams_duplicate_data(struct streams *streams, const struct sent_frame *frame)
{
	struct stream *stream = streams_find(streams, frame->id);

	if (is_live(stream))
		stream->sending.duplicates += frame->length;
	return streams_on_data_lost(streams, frame);
}

bool streams_may_copy(const struct streams *streams, const struct sent_frame *frame)
{
	const struct stream *stream = streams_find(streams, frame->id);

	return is_live(stream) && stream->sending.path_id == WEFT_ANY_PATH &&
	       !outbox_is_acked(&stream->sending.outbox, frame->value, end_of(frame));
}

void streams_on_reset_acked(struct streams *streams, const struct sent_frame *frame)
{
	struct stream *stream = streams_find(streams, frame->id);

	if (stream) {
		stream->sending.state = SENDING_DONE;
		stream_note_event(streams, stream);
	}
}

bool sending_on_max_data(struct streams *streams, const struct frame *frame)
{
	if (frame->limit > streams->send_limit) {
		streams->send_limit = frame->limit;
		streams->blocked_told = false;
	}
	return true;
}

bool sending_on_max_stream_data(struct streams *streams, const struct frame *frame,
				struct stream_outcome *outcome)
{
	if (!stream_of_frame(streams, frame->stream_id, DIRECTION_WRITE, outcome))
		return false;
	if (outcome->stream && frame->limit > outcome->stream->sending.limit)
		sending_set_limit(streams, outcome->stream, frame->limit);
	return true;
}

bool sending_on_stop(struct streams *streams, const struct frame *frame,
		     struct stream_outcome *outcome)
{
	if (!stream_of_frame(streams, frame->stream_id, DIRECTION_WRITE, outcome))
		return false;

	struct stream *stream = outcome->stream;

	/* A stream that is acknowledged to its end has nothing left to stop. */
	if (is_live(stream) && stream->sending.outbox.acked <= stream->sending.size) {
		reset(streams, stream, frame->code);
		outcome->event = STREAM_EVENT_STOPPED;
		outcome->code = frame->code;
	}
	return true;
}

int streams_write(struct streams *streams, struct stream *stream, const uint8_t *data,
		  size_t length, bool fin)
{
	struct sending *sending = &stream->sending;

	if (sending->state != SENDING_OPEN)
		return WEFT_ERR_STATE;
	if (length > VARINT_MAX - sending->size)
		return WEFT_ERR_TOO_BIG;
	if (length) {
		struct chunk *chunk = account_ring_push(streams->config.account, &sending->chunks,
							sizeof(*chunk));

		if (!chunk)
			return WEFT_ERR_MEMORY;
		*chunk = (struct chunk){ data, sending->size, sending->size + length };
		sending->size += length;
		sending->wants_writable = true;
		streams->unsent += length;
	}
	sending->outbox.end = sending->size + fin;
	if (fin)
		sending->state = SENDING_FINISHED;
	if (is_writable(sending))
		stream_note_event(streams, stream);
	requeue(streams, stream);
	check_connection_blocked(streams);
	return 0;
}

void streams_reset(struct streams *streams, struct stream *stream, uint64_t code)
{
	if (is_live(stream))
		reset(streams, stream, code);
}

void streams_set_path(struct streams *streams, struct stream *stream, uint32_t path_id)
{
	streams->tied_count -= stream->sending.path_id != WEFT_ANY_PATH;
	streams->tied_count += path_id != WEFT_ANY_PATH;
	stream->sending.path_id = path_id;
	streams->changed = true;
}
