/* What session.c, shares.c, stream.c and stream_events.c ask of each other. */
#pragma once

#include "http/session.h"

/* The low two bits of a stream ID are its type. */
enum { STREAM_ID_STEP = 4, STREAM_ID_UNIDIRECTIONAL = 2 };

static inline bool is_request_stream(uint64_t id)
{
	return !(id & STREAM_ID_UNIDIRECTIONAL);
}

extern const nghttp3_callbacks parser_callbacks;

/* Closes the connection if `result` is an error of nghttp3. Returns whether all is well. */
bool session_check(struct h3_session *session, nghttp3_ssize result);
/* Makes sure of a parser. It stays until session_settle() finds the session without streams. */
bool session_wake(struct h3_session *session);
/* After an error, nghttp3 allows nothing but a parser's deletion. Returns false if the connection
 * cannot go on with a new one, as when a stream other than `culprit` is still being read. */
bool session_discard_parser(struct h3_session *session, const struct h3_stream *culprit);
/* Takes all that nghttp3 has to send. Not to be called from its callbacks. */
void session_drain(struct h3_session *session, bool with_control);
void session_settle(struct h3_session *session);
/* Takes all that it holds, now or later, off the pool. */
void session_give_up_share(struct h3_session *session);

void stream_attach(struct h3_stream *stream, struct h3_session *session, uint64_t id);
void stream_detach(struct h3_stream *stream);
/* Lets go of the oldest bytes that were queued. */
void stream_release(struct h3_stream *stream, uint64_t length);
/* The transport no longer reads what the stream had queued. */
void stream_stop_writing(struct h3_stream *stream);
/* Aborts it and tells the handler. */
void stream_fail(struct h3_stream *stream, uint64_t code);
