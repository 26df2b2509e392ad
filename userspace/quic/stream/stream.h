/* The streams of a connection with their flow control (RFC 9000 sections 2 to 4). They know no
 * connection, packet or clock: the caller brings frames and their fates, asks what is to be sent,
 * and tells the application what came of it. */
#pragma once

#include "base/list.h"
#include "base/ring.h"
#include "base/table.h"
#include "quic/fwd.h"
#include "quic/stream/inbox.h"
#include "quic/stream/outbox.h"
#include "quic/stream/window.h"
#include "quic/wire/params.h"

#define MAX_UNACKED_BYTES (24 * MIB) /* of stream data, on a connection */

enum stream_kind { STREAM_BIDI, STREAM_UNI, STREAM_KINDS };

enum sending_state {
	SENDING_OPEN,
	SENDING_FINISHED, /* the FIN is written */
	SENDING_RESET,
	SENDING_DONE,
};

enum receiving_state {
	RECEIVING_OPEN,
	RECEIVING_STOPPED, /* the application wants no more, and the final size is not yet known */
	RECEIVING_DONE,
};

struct sending {
	enum sending_state state;
	uint32_t path_id;
	struct outbox outbox;
	struct ring chunks; /* of the application's memory, until acknowledged */
	uint64_t size;	    /* bytes written; after a reset, the final size */
	uint64_t limit;
	uint64_t released;   /* acknowledged bytes that the application has heard of */
	uint64_t duplicates; /* how much of outbox.resend is still in flight */
	uint64_t reset_code;
	bool wants_writable;
	bool blocked_told; /* at this limit */
};

struct receiving {
	enum receiving_state state;
	bool size_known; /* it is window.received */
	struct inbox inbox;
	struct window window;
	uint64_t stop_code;
};

struct stream {
	struct table_entry entry;
	uint64_t id;
	void *user;
	struct list link;	      /* in streams.all */
	struct list queue;	      /* in streams.urgent or streams.fresh */
	struct list control;	      /* in streams.control */
	struct list event;	      /* in streams.eventful */
	const struct list *queued_in; /* or NULL */
	frame_set pending;
	struct sending sending;
	struct receiving receiving;
};

struct stream_count {
	uint64_t opened;
	uint64_t limit;
	bool blocked_told; /* at this limit */
};

/* What is pointed to outlives the streams. */
struct streams_config {
	struct account *account;
	const struct limits *local; /* our transport parameters */
	const struct limits *peer;  /* call streams_apply_limits() when they change */
	uint64_t max_stream_window;
	uint64_t max_connection_window;
	uint64_t hash_seed; /* random */
	bool server;
};

struct streams {
	struct streams_config config;
	struct table table;
	struct list all;
	struct list urgent;    /* can send without connection credit: lost data, or a bare FIN */
	struct list fresh;     /* have new data and stream credit; served in turn */
	struct list control;   /* have frames pending */
	struct list eventful;  /* have news for the application */
	struct stream *served; /* the last in `fresh` that has had its turn, or NULL */
	struct stream_count ours[STREAM_KINDS];
	struct stream_count theirs[STREAM_KINDS];
	uint64_t theirs_closed[STREAM_KINDS];
	uint32_t tied_count;	 /* streams with a path */
	uint32_t awaiting_count; /* bidirectional streams whose end has not come */

	struct window window;
	uint64_t send_limit;
	uint64_t sent;
	uint64_t unsent;   /* written, and never sent */
	uint64_t unacked;  /* sent, and still held by the application */
	frame_set pending; /* of the frames that name no stream */
	bool blocked_told;
	bool changed; /* see streams_take_changed() */
	uint64_t resent;
	uint64_t duplicated;
};

/* What the application is to hear of a frame. */
enum stream_event {
	STREAM_EVENT_NONE,
	STREAM_EVENT_DATA,
	STREAM_EVENT_RESET,
	STREAM_EVENT_STOPPED,	   /* by STOP_SENDING, so the sending part is reset */
	STREAM_EVENT_MORE_STREAMS, /* may be opened */
};

/* What came of a frame of the peer. */
struct stream_outcome {
	enum transport_error error; /* a connection error, with its reason */
	const char *reason;
	struct stream *stream; /* NULL if the frame names none, or one that is closed */
	enum stream_event event;
	bool fin;
	struct span data; /* valid until streams_next_data() */
	uint64_t code;	  /* the application's error code */
};

static inline enum stream_kind stream_kind(uint64_t id)
{
	return id & 2 ? STREAM_UNI : STREAM_BIDI;
}

void streams_init(struct streams *streams, const struct streams_config *config);
void streams_free(struct streams *streams);
/* Adopts the peer's transport parameters. Fails if 0-RTT has gone beyond them. */
bool streams_apply_limits(struct streams *streams);
/* Gives back the memory that is not in use. */
void streams_trim(struct streams *streams);
struct stream *streams_find(const struct streams *streams, uint64_t id);
bool streams_has_direction(const struct streams *streams, uint64_t id, enum direction direction);

/* Whether anything has come up to send or to tell since this was last asked. */
static inline bool streams_take_changed(struct streams *streams)
{
	const bool changed = streams->changed;

	streams->changed = false;
	return changed;
}

/* The application's operations (RFC 9000 2.4), on a stream that has the direction. The results are
 * those of the weft_stream_*() calls. */

int streams_open(struct streams *streams, enum stream_kind kind, uint64_t *stream_id);
int streams_write(struct streams *streams, struct stream *stream, const uint8_t *data,
		  size_t length, bool fin);
void streams_reset(struct streams *streams, struct stream *stream, uint64_t code);
void streams_set_path(struct streams *streams, struct stream *stream, uint32_t path_id);
int streams_consume(struct streams *streams, struct stream *stream, size_t length);
void streams_stop(struct streams *streams, struct stream *stream, uint64_t code);

/* The peer's frames. False without an error means that there is no room for the frame now, so its
 * packet must not be acknowledged. */

bool streams_on_data(struct streams *streams, const struct frame *frame,
		     struct stream_outcome *outcome);
/* After a STREAM frame was taken, gives the buffered data that follows it, piece by piece. */
bool streams_next_data(struct streams *streams, struct stream_outcome *outcome);
/* Takes any other frame of streams or flow control. */
bool streams_on_control(struct streams *streams, const struct frame *frame,
			struct stream_outcome *outcome);

/* Flow control credit. It falls due when data is consumed or discarded: by the application, by a
 * frame, or with its stream. Granting is a step of its own, as only that needs the time. */

static inline bool stream_credit_is_due(const struct stream *stream)
{
	return stream->receiving.state == RECEIVING_OPEN && !stream->receiving.size_known &&
	       window_wants_grant(&stream->receiving.window);
}

/* Both are for the connection, and for `stream` unless that is NULL. */
static inline bool streams_credit_is_due(const struct streams *streams, const struct stream *stream)
{
	return window_wants_grant(&streams->window) || (stream && stream_credit_is_due(stream));
}

void streams_grant_credit(struct streams *streams, struct stream *stream, uint64_t rtt_us,
			  uint64_t now_us);
/* Lets the peer replace the streams that have been removed. */
void streams_grant_streams(struct streams *streams);

/* Our frames. The caller peeks at one, and pops it if the packet has room. */

static inline bool streams_have_control(const struct streams *streams)
{
	return streams->pending || !list_empty(&streams->control);
}

bool streams_peek_control(struct streams *streams, struct frame *frame);
void streams_pop_control(struct streams *streams);
/* Queues DATA_BLOCKED again, if that limit still holds. */
void streams_repeat_blocked(struct streams *streams);

bool streams_have_data(const struct streams *streams);
bool streams_are_blocked(const struct streams *streams);
/* The bytes that could be sent now, counted until there are `enough`. A writer that keeps its
 * stream filled is taken to have that many, and so are more streams and gaps than it will count. */
uint64_t streams_backlog(const struct streams *streams, uint64_t enough);
/* Walks the streams that can send, from NULL to NULL: first those that need no credit, and then,
 * with `new_data`, the others. */
struct stream *streams_next_sender(const struct streams *streams, const struct stream *after,
				   bool new_data);
/* The longest STREAM frame that such a stream can send. */
struct sent_frame streams_peek_data(const struct streams *streams, const struct stream *stream);
/* Copies out the data of that frame, which the caller may have cut short. */
void streams_pop_data(struct streams *streams, struct stream *stream,
		      const struct sent_frame *frame, uint8_t *data);
/* Ends the turn of the stream that has sent new data. */
void streams_rotate(struct streams *streams);

/* The fates of our frames. The first three fail only for lack of memory. */

bool streams_on_data_acked(struct streams *streams, const struct sent_frame *frame);
bool streams_on_data_lost(struct streams *streams, const struct sent_frame *frame);
/* Queues a frame's data again while it is still in flight. */
bool streams_duplicate_data(struct streams *streams, const struct sent_frame *frame);
/* Whether a duplicate on another path would be of use. */
bool streams_may_copy(const struct streams *streams, const struct sent_frame *frame);
void streams_on_reset_acked(struct streams *streams, const struct sent_frame *frame);
void streams_on_control_lost(struct streams *streams, const struct sent_frame *sent);

/* What the application hears between packets. Take each eventful stream, and ask the rest in this
 * order: the application may act on one answer before the next question. */

struct stream *streams_next_eventful(struct streams *streams);
/* Lets go of the bytes that are newly acknowledged, and returns their number. */
uint64_t streams_release_acked(struct streams *streams, struct stream *stream);
/* True once for each time that the stream runs low on data. */
bool stream_take_writable(struct stream *stream);

/* Both parts are in a terminal state. */
static inline bool stream_is_closed(const struct stream *stream)
{
	return stream->sending.state == SENDING_DONE && stream->receiving.state == RECEIVING_DONE;
}

/* Frees a closed stream. */
void streams_remove(struct streams *streams, struct stream *stream);
