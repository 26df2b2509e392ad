/* The receiving half of a stream, and the flow control credit that it gives. */
#include "quic/conn.h"
#include "quic/receive.h"

static void grant(const weft_conn *conn, struct window *window, uint64_t max_size)
{
	window_grant(window, max_size, paths_longest_rtt_us(conn), conn_now(conn));
}

static void consume(weft_conn *conn, struct stream *stream, uint64_t length)
{
	const struct weft_endpoint_options *options = &conn->endpoint->options;
	struct receiving *receiving = &stream->receiving;
	struct window *shared = &conn->streams.window;

	receiving->window.consumed += length;
	if (receiving->state == RECEIVING_OPEN && !receiving->size_known &&
	    window_wants_grant(&receiving->window)) {
		grant(conn, &receiving->window, options->max_stream_window);
		stream_want_frame(conn, stream, FRAME_MAX_STREAM_DATA);
		/* One stream alone should never be held back by the connection's window. */
		shared->size = clamp_u64(receiving->window.size * 3 / 2, shared->size,
					 options->max_connection_window);
	}
	shared->consumed += length;
	if (window_wants_grant(shared)) {
		grant(conn, shared, options->max_connection_window);
		conn_want_frame(conn, FRAME_MAX_DATA);
	}
}

static void consume_all(weft_conn *conn, struct stream *stream)
{
	consume(conn, stream,
		stream->receiving.window.received - stream->receiving.window.consumed);
}

static void finish(weft_conn *conn, struct stream *stream)
{
	stream->receiving.state = RECEIVING_DONE;
	conn->streams.awaiting_count -= stream_kind(stream->id) == STREAM_BIDI;
	stream_note_event(conn, stream);
}

/* Nobody will read what has come, so it is credited at once. */
static void discard(weft_conn *conn, struct stream *stream)
{
	consume_all(conn, stream);
	if (stream->receiving.size_known && stream->receiving.state != RECEIVING_DONE)
		finish(conn, stream);
}

/* Not earlier, as the application may stop a stream while it is reading from the inbox. */
void receiving_settle(struct receiving *receiving, struct account *account)
{
	if (receiving->state != RECEIVING_OPEN)
		inbox_free(&receiving->inbox, account);
}

void receiving_free(weft_conn *conn, struct stream *stream)
{
	if (conn->state == CONN_OPEN)
		consume_all(conn, stream);
	inbox_free(&stream->receiving.inbox, &conn->account);
}

/* Checks that the stream may reach `end`, and charges the windows for it. */
static bool extend(weft_conn *conn, struct receiving *receiving, uint64_t end, bool final)
{
	struct window *shared = &conn->streams.window;
	const uint64_t growth = sub_or_zero(end, receiving->window.received);

	if ((receiving->size_known && growth) || (final && end < receiving->window.received))
		return conn_fail(conn, FINAL_SIZE_ERROR, "the stream's final size changed");
	if (end > receiving->window.limit || growth > shared->limit - shared->received)
		return conn_fail(conn, FLOW_CONTROL_ERROR, "data beyond the flow control limit");
	receiving->window.received += growth;
	shared->received += growth;
	receiving->size_known |= final;
	return true;
}

static void deliver(weft_conn *conn, struct stream *stream, const uint8_t *data, size_t length)
{
	const struct receiving *receiving = &stream->receiving;
	const bool fin =
		receiving->size_known && receiving->inbox.delivered == receiving->window.received;

	if (fin)
		finish(conn, stream);
	if (length || fin)
		CONN_NOTIFY(conn, stream_data, stream->id, stream->user, data, length, fin);
}

bool stream_data_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	const uint8_t *data = frame->bytes.data;
	size_t length = frame->bytes.length;
	struct stream *stream;

	if (!stream_of_frame(conn, frame->stream_id, DIRECTION_READ, &stream))
		return false;
	if (!stream)
		return true;

	struct receiving *receiving = &stream->receiving;

	if (!extend(conn, receiving, frame->offset + length, frame->fin))
		return false;
	arrival->path->heard_data = true;
	if (receiving->state == RECEIVING_STOPPED)
		discard(conn, stream);
	if (receiving->state != RECEIVING_OPEN)
		return true;
	if (!inbox_accept(&receiving->inbox, &conn->account, frame->offset, &data, &length))
		return false;
	do
		deliver(conn, stream, data, length);
	while (receiving->state == RECEIVING_OPEN &&
	       inbox_next(&receiving->inbox, &conn->account, &data, &length));
	return true;
}

bool reset_stream_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct stream *stream;

	if (!stream_of_frame(conn, frame->stream_id, DIRECTION_READ, &stream))
		return false;
	if (!stream)
		return true;
	if (!extend(conn, &stream->receiving, frame->offset, true))
		return false;

	const enum receiving_state before = stream->receiving.state;

	if (before != RECEIVING_DONE)
		discard(conn, stream);
	if (before == RECEIVING_OPEN)
		CONN_NOTIFY(conn, stream_reset, stream->id, stream->user, frame->code);
	return true;
}

bool stream_data_blocked_receive(struct arrival *arrival, const struct frame *frame)
{
	struct stream *stream;

	return stream_of_frame(arrival->conn, frame->stream_id, DIRECTION_READ, &stream);
}

int weft_stream_consume(weft_conn *conn, uint64_t stream_id, size_t length)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_READ, &stream);

	if (error)
		return error;

	const struct receiving *receiving = &stream->receiving;
	const uint64_t held = sub_or_zero(receiving->inbox.delivered, receiving->window.consumed);

	/* Once the stream is reset or stopped, all of it has been credited already. */
	if (length > held && receiving->state == RECEIVING_OPEN)
		return WEFT_ERR_INVALID;
	consume(conn, stream, min_u64(length, held));
	return 0;
}

int weft_stream_stop(weft_conn *conn, uint64_t stream_id, uint64_t code)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_READ, &stream);

	if (error || code > VARINT_MAX)
		return error ? error : WEFT_ERR_INVALID;
	if (stream->receiving.state != RECEIVING_OPEN)
		return 0;
	stream->receiving.state = RECEIVING_STOPPED;
	stream->receiving.stop_code = code;
	stream_want_frame(conn, stream, FRAME_STOP_SENDING);
	stream_note_event(conn, stream);
	discard(conn, stream);
	return 0;
}
