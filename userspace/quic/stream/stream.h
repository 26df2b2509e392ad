/* The streams of a connection (RFC 9000 sections 2 to 4). stream.c keeps the set and its limits,
 * sending.c and receiving.c the two directions. */
#pragma once

#include "base/list.h"
#include "base/ring.h"
#include "base/table.h"
#include "quic/fwd.h"
#include "quic/schedule/schedule.h"
#include "quic/stream/inbox.h"
#include "quic/stream/outbox.h"
#include "quic/stream/window.h"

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

struct streams {
	struct table table;
	struct list all;
	struct list urgent;    /* can send without connection credit: lost data, or a bare FIN */
	struct list fresh;     /* have new data and stream credit; served in turn */
	struct list control;   /* have frames pending */
	struct list eventful;  /* have news for the application */
	struct stream *served; /* the last in `fresh` that has had its turn, or NULL */
	uint64_t hash_factor;
	struct stream_count ours[STREAM_KINDS];
	struct stream_count theirs[STREAM_KINDS];
	uint64_t theirs_closed[STREAM_KINDS];
	uint32_t tied_count;	 /* streams with a path */
	uint32_t awaiting_count; /* bidirectional streams whose end has not come */

	struct window window;
	uint64_t send_limit;
	uint64_t sent;
	uint64_t unsent;  /* written, and never sent */
	uint64_t unacked; /* sent, and still held by the application */
	bool blocked_told;
	uint64_t resent;
	uint64_t duplicated;
};

static inline enum stream_kind stream_kind(uint64_t id)
{
	return id & 2 ? STREAM_UNI : STREAM_BIDI;
}

/* stream.c */
void streams_init(weft_conn *conn);
void streams_free(weft_conn *conn);
/* Adopts the peer's transport parameters. Fails if 0-RTT has gone beyond them. */
bool streams_apply_limits(weft_conn *conn);
/* Tells the application what has happened, and frees the streams that are over. */
void streams_settle(weft_conn *conn);
void streams_trim(weft_conn *conn);
/* Returns whether all that was pending has been written. */
bool streams_write_control(struct packet *packet);
/* Finds or opens the stream of a frame that concerns our `direction`. A stream that is already
 * closed gives NULL and true. It fails without closing where new streams find no memory. */
bool stream_of_frame(weft_conn *conn, uint64_t id, enum direction direction,
		     struct stream **stream);
struct stream *stream_find(const weft_conn *conn, uint64_t id);
/* For the API: WEFT_ERR_INVALID if the stream lacks that direction. */
int stream_of_call(weft_conn *conn, uint64_t id, enum direction direction, struct stream **stream);
void stream_want_frame(weft_conn *conn, struct stream *stream, enum frame_type type);
void stream_note_event(weft_conn *conn, struct stream *stream);
frame_receiver max_streams_receive, streams_blocked_receive;
frame_fate stream_control_lost, connection_limit_lost;

/* sending.c */
void sending_free(weft_conn *conn, struct stream *stream);
void sending_set_limit(weft_conn *conn, struct stream *stream, uint64_t limit);
void sending_trim(struct sending *sending, struct account *account);
void sending_settle(weft_conn *conn, struct stream *stream);
bool streams_have_data(const weft_conn *conn);
bool streams_are_blocked(const weft_conn *conn);
/* The bytes that could be sent now, counted until there are `enough`. A writer that keeps its
 * stream filled is taken to have that many, and so are more streams and gaps than it will count. */
uint64_t streams_backlog(const weft_conn *conn, uint64_t enough);
/* Fills the packet from the streams that its path may carry. */
void streams_write_data(struct packet *packet, enum cargo cargo);
/* Queues a frame's data again for another path. Returns whether that leaves something to send. */
bool stream_data_copy(weft_conn *conn, const struct sent_frame *frame);
/* Ends the turn of the stream that has sent new data. */
void streams_rotate(struct streams *streams);
frame_receiver max_data_receive, max_stream_data_receive, stop_sending_receive;
frame_fate stream_data_acked, stream_data_lost, stream_data_duplicate, reset_stream_acked;

/* receiving.c */
void receiving_settle(struct receiving *receiving, struct account *account);
void receiving_free(weft_conn *conn, struct stream *stream);
frame_receiver stream_data_receive, reset_stream_receive, stream_data_blocked_receive;
