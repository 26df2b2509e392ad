/* HTTP/3 on one connection, in either role: nghttp3 joined to libweft. All that the peer sends goes
 * through an nghttp3_conn, the parser. The owner of a session or a stream embeds it, and finds
 * itself again by CONTAINER_OF. */
#pragma once

#include <weft/weft.h>

#include "base/list.h"
#include "http/framing.h"
#include "http/outflow.h"
#include "http/transcript.h"
#include "quic/source.h"

enum {
	H3_MAX_FIELDS_SIZE = 64 * 1024,
	H3_CHUNK_SIZE = 64 * 1024, /* how much of a body to queue at once */
};

struct h3_session;

struct h3_stream {
	struct h3_session *session;
	struct list node;
	uint64_t id;
	struct fields fields; /* the peer's; trailers and interim responses are skipped */
	struct outflow outflow;
	size_t header_bytes;  /* received before the header section was whole */
	size_t header_charge; /* what the pool is charged for that section */
	bool fields_too_big;
	bool has_headers;
	bool read_over;	  /* ended or given up */
	bool write_ended; /* all is queued */
	bool write_over;  /* given up */
	bool writable;	  /* little of what was queued is still unsent */
};

/* Any of these may call any h3_stream function. A stream lasts until `closed`. */
struct h3_handler {
	/* Server: makes a stream for a new request, or returns NULL to refuse it. */
	struct h3_stream *(*accept)(struct h3_session *session);
	void (*headers)(struct h3_stream *stream);
	/* The peer may send more as the bytes are passed to h3_stream_consume(). */
	void (*data)(struct h3_stream *stream, const uint8_t *data, size_t length);
	void (*end)(struct h3_stream *stream);
	/* h3_stream_room() has risen above zero. */
	void (*writable)(struct h3_stream *stream);
	/* The stream was given up, other than by h3_stream_abort(). Only `closed` follows. */
	void (*aborted)(struct h3_stream *stream, uint64_t code);
	void (*closed)(struct h3_stream *stream);
};

/* What the sessions of one thread share. */
struct h3_pool {
	const struct h3_handler *handler;
	bool server;
	struct framing *framing;
	uint64_t buffered_bytes;
	uint64_t max_buffered_bytes;
	struct list idle; /* sessions that have a parser and no stream, oldest first */
	size_t idle_count;
	struct sources sources;
	struct list unranked; /* sessions that were charged since `sources` last heard of them */
};

/* A session's part of the pool's buffered bytes. */
struct h3_share {
	uint64_t bytes;
	struct list unranked;
	uint64_t ranked_at_us;
	bool given_up; /* the session is ending, and is charged no more */
	struct holding holding;
};

struct h3_session {
	struct h3_pool *pool;
	weft_conn *conn;
	nghttp3_conn *parser; /* NULL while the session is long idle */
	struct list idle_node;
	struct list streams;
	struct h3_stream *reading;
	uint64_t next_request_id;
	uint64_t control_id;
	bool failed;
	bool goaway_sent;
	bool goaway_received;
	uint8_t control_length;
	uint8_t control[64]; /* all that we send on our control stream: SETTINGS and GOAWAYs */
	struct transcript transcript;
	struct h3_share share;
};

/* Fails for want of memory. Call h3_pool_destroy() even then. */
bool h3_pool_init(struct h3_pool *pool, const struct h3_handler *handler, bool server,
		  uint64_t max_buffered_bytes);
void h3_pool_destroy(struct h3_pool *pool);

/* Senders are then rationed, unless h3_session_claim() succeeds. */
static inline bool h3_pool_is_full(const struct h3_pool *pool)
{
	return pool->buffered_bytes >= pool->max_buffered_bytes;
}

/* What peers send is then refused, unless h3_session_claim() succeeds. */
static inline bool h3_pool_is_overrun(const struct h3_pool *pool)
{
	return pool->buffered_bytes / 2 > pool->max_buffered_bytes;
}

/* Call it when `connected`. The session becomes the connection's user pointer. */
void h3_session_start(struct h3_session *session, struct h3_pool *pool, weft_conn *conn);
/* Call it when `closed`. Each stream that is left gets `closed`. */
void h3_session_end(struct h3_session *session);
/* Notes that something which is held for the peer has changed its size. */
void h3_session_charge(struct h3_session *session, uint64_t old_bytes, uint64_t new_bytes);
/* Whether it may have so many more bytes of a full pool, at the cost of a source that holds more
 * than twice as much. Sessions of that source may be closed, but no handler is called. */
bool h3_session_claim(struct h3_session *session, uint64_t bytes);

/* Whether so many bytes from the peer may be kept. */
static inline bool h3_session_may_keep(struct h3_session *session, uint64_t bytes)
{
	return !h3_pool_is_overrun(session->pool) || h3_session_claim(session, bytes);
}

/* One of the paths that are open. */
struct weft_path_info h3_session_first_path(const struct h3_session *session);
/* Server: asks for no more requests. Those on their way are still taken, unless it is `final`. */
void h3_session_goaway(struct h3_session *session, bool final);

/* Client: opens `stream` for a request. Returns 0 or a weft_error; WEFT_ERR_STATE means that the
 * connection takes no more requests. */
int h3_stream_open(struct h3_stream *stream, struct h3_session *session, const char *method);
/* Sends what framing_message() made, and takes over the reference. Unless this is the `end`,
 * h3_stream_write() supplies the body. NULL closes the connection, for want of memory. */
void h3_stream_send(struct h3_stream *stream, struct blob *blob, bool end);
/* How many bytes of the body to queue now. When the pool is full, it makes a claim. */
size_t h3_stream_room(const struct h3_stream *stream);
/* Takes over the reference to `blob`, which may be NULL. */
void h3_stream_write(struct h3_stream *stream, struct blob *blob, bool end);
void h3_stream_consume(struct h3_stream *stream, size_t length);
/* Declines the rest of what the peer sends. */
void h3_stream_stop_reading(struct h3_stream *stream, uint64_t code);
void h3_stream_abort(struct h3_stream *stream, uint64_t code);

/* The stream callbacks of libweft, to stand in an initializer of struct weft_callbacks. */
#define H3_STREAM_CALLBACKS                                                                        \
	.stream_data = h3_on_data, .stream_acked = h3_on_acked, .stream_writable = h3_on_writable, \
	.stream_reset = h3_on_reset, .stream_stopped = h3_on_stopped,                              \
	.stream_closed = h3_on_closed

void h3_on_data(weft_conn *conn, uint64_t id, void *user, const uint8_t *data, size_t length,
		bool fin);
void h3_on_acked(weft_conn *conn, uint64_t id, void *user, uint64_t length);
void h3_on_writable(weft_conn *conn, uint64_t id, void *user);
void h3_on_reset(weft_conn *conn, uint64_t id, void *user, uint64_t code);
void h3_on_stopped(weft_conn *conn, uint64_t id, void *user, uint64_t code);
void h3_on_closed(weft_conn *conn, uint64_t id, void *user);
