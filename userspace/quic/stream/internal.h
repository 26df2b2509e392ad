/* What the files behind stream.h share. */
#pragma once

#include "quic/stream/stream.h"

/* Notes a connection error and returns false, for `return stream_fail(...)`. */
static inline bool stream_fail(struct stream_outcome *outcome, enum transport_error error,
			       const char *reason)
{
	outcome->error = error;
	outcome->reason = reason;
	return false;
}

static inline void stream_note_event(struct streams *streams, struct stream *stream)
{
	if (!list_linked(&stream->event))
		list_append(&streams->eventful, &stream->event);
	streams->changed = true;
}

/* stream.c */
/* Finds or opens the stream of a frame that concerns our `direction`. A stream that is already
 * closed gives NULL and true. It fails without an error where new streams find no room. */
bool stream_of_frame(struct streams *streams, uint64_t id, enum direction direction,
		     struct stream_outcome *outcome);
bool streams_on_max_streams(struct streams *streams, const struct frame *frame,
			    struct stream_outcome *outcome);

/* control.c */
void streams_want_frame(struct streams *streams, enum frame_type type);
void stream_want_frame(struct streams *streams, struct stream *stream, enum frame_type type);

/* sending.c */
void sending_free(struct streams *streams, struct stream *stream);
void sending_set_limit(struct streams *streams, struct stream *stream, uint64_t limit);
void sending_trim(struct sending *sending, struct account *account);
bool sending_on_max_data(struct streams *streams, const struct frame *frame);
bool sending_on_max_stream_data(struct streams *streams, const struct frame *frame,
				struct stream_outcome *outcome);
bool sending_on_stop(struct streams *streams, const struct frame *frame,
		     struct stream_outcome *outcome);

/* receiving.c */
void receiving_settle(struct receiving *receiving, struct account *account);
void receiving_free(struct streams *streams, struct stream *stream);
bool receiving_on_reset(struct streams *streams, const struct frame *frame,
			struct stream_outcome *outcome);
