/* Events on their way up: from the transport into nghttp3, and from nghttp3 to the handler. */
#include "http/session_internal.h"

/* A header section that is not whole by then is not read any further. */
enum { MAX_HEADER_BYTES = 2 * H3_MAX_FIELDS_SIZE };

static const struct h3_handler *handler_of(const struct h3_stream *stream)
{
	return stream->session->pool->handler;
}

static int on_begin_headers(nghttp3_conn *parser, int64_t id, void *session, void *user)
{
	(void)user;
	return nghttp3_conn_set_stream_user_data(parser, id,
						 ((struct h3_session *)session)->reading);
}

static int on_header(nghttp3_conn *parser, int64_t id, int32_t token, nghttp3_rcbuf *name_buffer,
		     nghttp3_rcbuf *value_buffer, uint8_t flags, void *session, void *user)
{
	const nghttp3_vec name = nghttp3_rcbuf_get_buf(name_buffer);
	const nghttp3_vec value = nghttp3_rcbuf_get_buf(value_buffer);
	struct h3_stream *stream = user;

	(void)parser, (void)id, (void)token, (void)flags, (void)session;
	if (stream->read_over || stream->fields_too_big)
		return 0;
	if (memchr(name.base, '\0', name.len) ||
	    !field_is_value((const char *)value.base, value.len))
		stream_fail(stream, NGHTTP3_H3_MESSAGE_ERROR);
	else if (!fields_add(&stream->fields, (const char *)name.base, name.len,
			     (const char *)value.base, value.len))
		stream_fail(stream, NGHTTP3_H3_INTERNAL_ERROR);
	stream->fields_too_big = fields_size(&stream->fields) > H3_MAX_FIELDS_SIZE;
	return 0;
}

static bool is_interim_response(const struct h3_stream *stream)
{
	const char *status =
		stream->session->pool->server ? NULL : fields_get(&stream->fields, ":status");

	return status && status[0] == '1';
}

static int on_end_headers(nghttp3_conn *parser, int64_t id, int fin, void *session, void *user)
{
	struct h3_stream *stream = user;

	(void)parser, (void)id, (void)fin, (void)session;
	if (is_interim_response(stream)) {
		fields_clear(&stream->fields);
	} else if (!stream->read_over) {
		stream->has_headers = true;
		handler_of(stream)->headers(stream);
	}
	return 0;
}

static int on_body(nghttp3_conn *parser, int64_t id, const uint8_t *data, size_t length,
		   void *session, void *user)
{
	struct h3_stream *stream = user;

	(void)parser, (void)id, (void)session;
	if (!stream->read_over)
		handler_of(stream)->data(stream, data, length);
	return 0;
}

static int on_end(nghttp3_conn *parser, int64_t id, void *session, void *user)
{
	struct h3_stream *stream = ((struct h3_session *)session)->reading;

	(void)parser, (void)id, (void)user;
	if (!stream || stream->read_over)
		return 0;
	stream->read_over = true;
	if (stream->has_headers)
		handler_of(stream)->end(stream);
	else
		stream_fail(stream, NGHTTP3_H3_REQUEST_INCOMPLETE);
	return 0;
}

/* nghttp3 declines a stream of unknown type, or a request that came after the last GOAWAY. */
static int on_decline(nghttp3_conn *parser, int64_t id, uint64_t code, void *owner, void *user)
{
	const struct h3_session *session = owner;

	(void)parser, (void)user;
	if (session->reading)
		stream_fail(session->reading, code);
	else
		weft_stream_stop(session->conn, (uint64_t)id, code);
	return 0;
}

static int on_goaway(nghttp3_conn *parser, int64_t first_refused, void *owner)
{
	struct h3_session *session = owner;

	(void)parser;
	if (session->pool->server)
		return 0;
	session->goaway_received = true;
	LIST_FOR_EACH (node, &session->streams) {
		struct h3_stream *stream = CONTAINER_OF(node, struct h3_stream, node);

		if (stream->id >= (uint64_t)first_refused && !stream->read_over)
			stream_fail(stream, NGHTTP3_H3_REQUEST_REJECTED);
	}
	return 0;
}

const nghttp3_callbacks parser_callbacks = {
	.begin_headers = on_begin_headers,
	.recv_header = on_header,
	.end_headers = on_end_headers,
	.recv_data = on_body,
	.end_stream = on_end,
	.stop_sending = on_decline,
	.shutdown = on_goaway,
};

static void refuse(weft_conn *conn, uint64_t id, uint64_t code)
{
	weft_stream_stop(conn, id, code);
	weft_stream_reset(conn, id, code);
}

static struct h3_stream *accept_request(struct h3_session *session, uint64_t id)
{
	if (!session->pool->server) {
		session_check(session, NGHTTP3_ERR_H3_STREAM_CREATION_ERROR);
		return NULL;
	}

	struct h3_stream *stream = session->pool->handler->accept(session);

	if (stream)
		stream_attach(stream, session, id);
	else
		refuse(session->conn, id, NGHTTP3_H3_REQUEST_REJECTED);
	return stream;
}

/* What waits for the rest of a header section counts against the pool. A byte of QPACK can stand
 * for a whole line, so the fields may be far larger than what was received. */
static void charge_headers(struct h3_stream *stream, size_t length)
{
	stream->header_bytes = stream->has_headers ? 0 : stream->header_bytes + length;

	const size_t charge = max_u64(stream->header_bytes, stream->fields.capacity);

	h3_session_charge(stream->session, stream->header_charge, charge);
	stream->header_charge = charge;
	if (stream->has_headers || stream->read_over)
		return;
	if (stream->header_bytes > MAX_HEADER_BYTES)
		stream_fail(stream, NGHTTP3_H3_EXCESSIVE_LOAD);
	else if (!h3_session_may_keep(stream->session, 0))
		stream_fail(stream, NGHTTP3_H3_REQUEST_REJECTED);
}

static void feed_parser(struct h3_session *session, struct h3_stream *stream, uint64_t id,
			const uint8_t *data, size_t length, bool fin)
{
	session->reading = stream;

	const nghttp3_ssize framing =
		nghttp3_conn_read_stream(session->parser, (int64_t)id, data, length, fin);

	session->reading = NULL;
	/* A malformed message should cost only its own stream (RFC 9114 4.1.2). */
	if (stream &&
	    (framing == NGHTTP3_ERR_MALFORMED_HTTP_HEADER ||
	     framing == NGHTTP3_ERR_MALFORMED_HTTP_MESSAGING) &&
	    session_discard_parser(session, stream))
		stream_fail(stream, NGHTTP3_H3_MESSAGE_ERROR);
	else if (session_check(session, framing))
		weft_stream_consume(session->conn, id, (size_t)framing);
}

void h3_on_data(weft_conn *conn, uint64_t id, void *user, const uint8_t *data, size_t length,
		bool fin)
{
	struct h3_session *session = weft_conn_user(conn);
	struct h3_stream *stream = user;

	if (!session_wake(session))
		return;
	if (!is_request_stream(id)) {
		transcript_record(&session->transcript, id, data, length);
		feed_parser(session, NULL, id, data, length, fin);
	} else {
		if (!stream)
			stream = accept_request(session, id);
		/* nghttp3 would close the connection over a stream that ends with nothing in it. */
		if (stream && !stream->read_over && !stream->header_bytes && !stream->has_headers &&
		    fin && !length)
			stream_fail(stream, NGHTTP3_H3_REQUEST_INCOMPLETE);
		if (stream && !stream->read_over) {
			feed_parser(session, stream, id, data, length, fin);
			charge_headers(stream, length);
		}
	}
	session_settle(session);
}

void h3_on_acked(weft_conn *conn, uint64_t id, void *user, uint64_t length)
{
	struct h3_stream *stream = user;

	(void)conn, (void)id;
	if (!stream || stream->write_over)
		return;
	stream_release(stream, length);
	if (h3_stream_room(stream))
		handler_of(stream)->writable(stream);
}

void h3_on_writable(weft_conn *conn, uint64_t id, void *user)
{
	struct h3_stream *stream = user;

	(void)conn, (void)id;
	if (!stream)
		return;
	stream->writable = true;
	if (h3_stream_room(stream))
		handler_of(stream)->writable(stream);
}

void h3_on_reset(weft_conn *conn, uint64_t id, void *user, uint64_t code)
{
	struct h3_stream *stream = user;

	if (stream && !stream->read_over) {
		stream->read_over = true;
		h3_stream_abort(stream, NGHTTP3_H3_REQUEST_CANCELLED);
		handler_of(stream)->aborted(stream, code);
	} else if (!stream && is_request_stream(id)) {
		refuse(conn, id, NGHTTP3_H3_REQUEST_INCOMPLETE);
	}
}

void h3_on_stopped(weft_conn *conn, uint64_t id, void *user, uint64_t code)
{
	struct h3_session *session = weft_conn_user(conn);
	struct h3_stream *stream = user;

	if (!is_request_stream(id)) {
		session_check(session, NGHTTP3_ERR_H3_CLOSED_CRITICAL_STREAM);
	} else if (!stream) {
		weft_stream_stop(conn, id, NGHTTP3_H3_REQUEST_CANCELLED);
	} else if (!stream->write_over) {
		stream_stop_writing(stream);
		/* A server may answer in full without reading all the request (RFC 9114 4.1). */
		if (session->pool->server)
			stream_fail(stream, code);
	}
}

void h3_on_closed(weft_conn *conn, uint64_t id, void *user)
{
	struct h3_session *session = weft_conn_user(conn);

	if (session_wake(session)) {
		const int result = nghttp3_conn_close_stream(session->parser, (int64_t)id,
							     NGHTTP3_H3_NO_ERROR);

		if (result != NGHTTP3_ERR_STREAM_NOT_FOUND)
			session_check(session, result);
	}
	if (user)
		stream_detach(user);
	else
		transcript_forget(&session->transcript, id);
	session_settle(session);
}
