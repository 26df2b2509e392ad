/* The frames other than STREAM. One that waits to be sent is only a bit, and is filled in from the
 * state when it leaves, so a frame that is sent again says what holds now (RFC 9000 13.3). */
#include "quic/stream/internal.h"

void streams_want_frame(struct streams *streams, enum frame_type type)
{
	streams->pending |= frame_bit(type);
	streams->changed = true;
}

void stream_want_frame(struct streams *streams, struct stream *stream, enum frame_type type)
{
	stream->pending |= frame_bit(type);
	if (!list_linked(&stream->control))
		list_append(&streams->control, &stream->control);
	streams->changed = true;
}

void streams_repeat_blocked(struct streams *streams)
{
	if (streams->blocked_told)
		streams_want_frame(streams, FRAME_DATA_BLOCKED);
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

static enum frame_type first_of(frame_set pending)
{
	return (enum frame_type)__builtin_ctz(pending);
}

static struct stream *first_with_control(const struct streams *streams)
{
	return CONTAINER_OF(streams->control.next, struct stream, control);
}

bool streams_peek_control(struct streams *streams, struct frame *frame)
{
	for (; streams_have_control(streams); streams_pop_control(streams)) {
		if (streams->pending) {
			*frame = (struct frame){ .type = first_of(streams->pending) };
			if (describe_limit(streams, frame))
				return true;
		} else {
			const struct stream *stream = first_with_control(streams);

			*frame = (struct frame){ .type = first_of(stream->pending) };
			if (describe_control(stream, frame))
				return true;
		}
	}
	return false;
}

void streams_pop_control(struct streams *streams)
{
	if (streams->pending) {
		streams->pending &= ~frame_bit(first_of(streams->pending));
		return;
	}

	struct stream *stream = first_with_control(streams);

	stream->pending &= ~frame_bit(first_of(stream->pending));
	if (!stream->pending)
		list_remove(&stream->control);
}

static bool names_a_stream(enum frame_type type)
{
	return type == FRAME_RESET_STREAM || type == FRAME_STOP_SENDING ||
	       type == FRAME_MAX_STREAM_DATA || type == FRAME_STREAM_DATA_BLOCKED;
}

/* A limit is sent again only if no newer one has followed it. */
void streams_on_control_lost(struct streams *streams, const struct sent_frame *sent)
{
	struct frame frame = { .type = (enum frame_type)sent->type };

	if (names_a_stream(frame.type)) {
		struct stream *stream = streams_find(streams, sent->id);

		if (stream && describe_control(stream, &frame) &&
		    frame_value(&frame) == sent->value)
			stream_want_frame(streams, stream, frame.type);
	} else if (describe_limit(streams, &frame) && frame.limit == sent->value) {
		streams_want_frame(streams, frame.type);
	}
}

bool streams_on_control(struct streams *streams, const struct frame *frame,
			struct stream_outcome *outcome)
{
	const enum frame_type type = frame->type;

	*outcome = (struct stream_outcome){ 0 };
	if (type == FRAME_MAX_DATA)
		return sending_on_max_data(streams, frame);
	if (type == FRAME_MAX_STREAM_DATA)
		return sending_on_max_stream_data(streams, frame, outcome);
	if (type == FRAME_MAX_STREAMS_BIDI || type == FRAME_MAX_STREAMS_UNI)
		return streams_on_max_streams(streams, frame, outcome);
	if (type == FRAME_RESET_STREAM)
		return receiving_on_reset(streams, frame, outcome);
	if (type == FRAME_STOP_SENDING)
		return sending_on_stop(streams, frame, outcome);
	if (type == FRAME_STREAM_DATA_BLOCKED)
		return stream_of_frame(streams, frame->stream_id, DIRECTION_READ, outcome);
	return type == FRAME_DATA_BLOCKED || frame->limit <= MAX_STREAM_COUNT ||
	       stream_fail(outcome, FRAME_ENCODING_ERROR, "STREAMS_BLOCKED is above 2^60");
}
