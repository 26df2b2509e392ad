/* The receiving part of a stream, and the flow control credit that it gives. */
#include "quic/stream/internal.h"

void streams_grant_credit(struct streams *streams, struct stream *stream, uint64_t rtt_us,
			  uint64_t now_us)
{
	const struct streams_config *config = &streams->config;
	struct window *shared = &streams->window;

	if (stream && stream_credit_is_due(stream)) {
		struct window *window = &stream->receiving.window;

		window_grant(window, config->max_stream_window, rtt_us, now_us);
		stream_want_frame(streams, stream, FRAME_MAX_STREAM_DATA);
		/* One stream alone should never be held back by the connection's window. */
		shared->size = clamp_u64(window->size * 3 / 2, shared->size,
					 config->max_connection_window);
	}
	if (window_wants_grant(shared)) {
		window_grant(shared, config->max_connection_window, rtt_us, now_us);
		streams_want_frame(streams, FRAME_MAX_DATA);
	}
}

static void consume(struct streams *streams, struct stream *stream, uint64_t length)
{
	stream->receiving.window.consumed += length;
	streams->window.consumed += length;
}

static void consume_all(struct streams *streams, struct stream *stream)
{
	consume(streams, stream,
		stream->receiving.window.received - stream->receiving.window.consumed);
}

static void finish(struct streams *streams, struct stream *stream)
{
	stream->receiving.state = RECEIVING_DONE;
	streams->awaiting_count -= stream_kind(stream->id) == STREAM_BIDI;
	stream_note_event(streams, stream);
}

/* Nobody will read what has come, so it is credited at once. */
static void discard(struct streams *streams, struct stream *stream)
{
	consume_all(streams, stream);
	if (stream->receiving.size_known && stream->receiving.state != RECEIVING_DONE)
		finish(streams, stream);
}

/* Not earlier, as the application may stop a stream while it is reading from the inbox. */
void receiving_settle(struct receiving *receiving, struct account *account)
{
	if (receiving->state != RECEIVING_OPEN)
		inbox_free(&receiving->inbox, account);
}

void receiving_free(struct streams *streams, struct stream *stream)
{
	consume_all(streams, stream);
	inbox_free(&stream->receiving.inbox, streams->config.account);
}

/* Checks that the stream may reach `end`, and charges the windows for it. */
static bool extend(struct streams *streams, struct receiving *receiving, uint64_t end, bool final,
		   struct stream_outcome *outcome)
{
	struct window *shared = &streams->window;
	const uint64_t growth = sub_or_zero(end, receiving->window.received);

	if ((receiving->size_known && growth) || (final && end < receiving->window.received))
		return stream_fail(outcome, FINAL_SIZE_ERROR, "the stream's final size changed");
	if (end > receiving->window.limit || growth > shared->limit - shared->received)
		return stream_fail(outcome, FLOW_CONTROL_ERROR,
				   "data beyond the flow control limit");
	receiving->window.received += growth;
	shared->received += growth;
	receiving->size_known |= final;
	return true;
}

/* Makes an event of the bytes that the inbox has left in the outcome. */
static void deliver(struct streams *streams, struct stream_outcome *outcome)
{
	const struct receiving *receiving = &outcome->stream->receiving;

	outcome->fin =
		receiving->size_known && receiving->inbox.delivered == receiving->window.received;
	if (outcome->fin)
		finish(streams, outcome->stream);
	outcome->event =
		outcome->data.length || outcome->fin ? STREAM_EVENT_DATA : STREAM_EVENT_NONE;
}

bool streams_on_data(struct streams *streams, const struct frame *frame,
		     struct stream_outcome *outcome)
{
	*outcome = (struct stream_outcome){ .data = frame->bytes };
	if (!stream_of_frame(streams, frame->stream_id, DIRECTION_READ, outcome))
		return false;
	if (!outcome->stream)
		return true;

	struct receiving *receiving = &outcome->stream->receiving;

	if (!extend(streams, receiving, frame->offset + frame->bytes.length, frame->fin, outcome))
		return false;
	if (receiving->state == RECEIVING_STOPPED)
		discard(streams, outcome->stream);
	if (receiving->state != RECEIVING_OPEN)
		return true;
	if (!inbox_accept(&receiving->inbox, streams->config.account, frame->offset,
			  &outcome->data.data, &outcome->data.length))
		return false;
	deliver(streams, outcome);
	return true;
}

bool streams_next_data(struct streams *streams, struct stream_outcome *outcome)
{
	struct stream *stream = outcome->stream;

	if (!stream || stream->receiving.state != RECEIVING_OPEN ||
	    !inbox_next(&stream->receiving.inbox, streams->config.account, &outcome->data.data,
			&outcome->data.length))
		return false;
	deliver(streams, outcome);
	return true;
}

bool receiving_on_reset(struct streams *streams, const struct frame *frame,
			struct stream_outcome *outcome)
{
	if (!stream_of_frame(streams, frame->stream_id, DIRECTION_READ, outcome))
		return false;
	if (!outcome->stream)
		return true;

	struct receiving *receiving = &outcome->stream->receiving;

	if (!extend(streams, receiving, frame->offset, true, outcome))
		return false;
	if (receiving->state == RECEIVING_OPEN) {
		outcome->event = STREAM_EVENT_RESET;
		outcome->code = frame->code;
	}
	if (receiving->state != RECEIVING_DONE)
		discard(streams, outcome->stream);
	return true;
}

int streams_consume(struct streams *streams, struct stream *stream, size_t length)
{
	const struct receiving *receiving = &stream->receiving;
	const uint64_t held = sub_or_zero(receiving->inbox.delivered, receiving->window.consumed);

	/* Once the stream is reset or stopped, all of it has been credited already. */
	if (length > held && receiving->state == RECEIVING_OPEN)
		return WEFT_ERR_INVALID;
	consume(streams, stream, min_u64(length, held));
	return 0;
}

void streams_stop(struct streams *streams, struct stream *stream, uint64_t code)
{
	if (stream->receiving.state != RECEIVING_OPEN)
		return;
	stream->receiving.state = RECEIVING_STOPPED;
	stream->receiving.stop_code = code;
	stream_want_frame(streams, stream, FRAME_STOP_SENDING);
	stream_note_event(streams, stream);
	discard(streams, stream);
}
