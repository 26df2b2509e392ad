/* What the owner of an HTTP/3 stream can do with it. */
#include "http/session_internal.h"

/* With the pool at its limit, each stream may still have this much on its way. */
enum { RATION_SIZE = 4096 };

void stream_attach(struct h3_stream *stream, struct h3_session *session, uint64_t id)
{
	*stream = (struct h3_stream){ .session = session, .id = id, .writable = true };
	list_append(&session->streams, &stream->node);
	session->next_request_id = max_u64(session->next_request_id, id + STREAM_ID_STEP);
	weft_stream_set_user(session->conn, id, stream);
}

void stream_release(struct h3_stream *stream, uint64_t length)
{
	h3_session_charge(stream->session, outflow_release(&stream->outflow, length), 0);
}

void stream_detach(struct h3_stream *stream)
{
	struct h3_pool *pool = stream->session->pool;
	struct fields fields = stream->fields;

	stream->read_over = stream->write_over = true;
	stream_release(stream, stream->outflow.length);
	h3_session_charge(stream->session, stream->header_charge, 0);
	list_remove(&stream->node);
	pool->handler->closed(stream);
	fields_clear(&fields);
}

/* nghttp3 must know the method, to judge the length of the response. */
int h3_stream_open(struct h3_stream *stream, struct h3_session *session, const char *method)
{
	const nghttp3_nv line = field_to_nv((struct field){ ":method", method });
	uint64_t id;

	if (session->goaway_received || !session_wake(session))
		return WEFT_ERR_STATE;

	const int result = weft_stream_open(session->conn, true, &id);

	if (result)
		return result;
	stream_attach(stream, session, id);
	session_check(session, nghttp3_conn_submit_request(session->parser, (int64_t)id, &line, 1,
							   NULL, stream));
	session_drain(session, true);
	return 0;
}

void h3_stream_send(struct h3_stream *stream, struct blob *blob, bool end)
{
	struct h3_session *session = stream->session;

	stream->write_ended = end;
	if (stream->write_over) {
		blob_drop(blob);
	} else if (blob && outflow_append(&stream->outflow, blob)) {
		h3_session_charge(session, 0, blob->length);
		if (weft_stream_write(session->conn, stream->id, blob->bytes, blob->length, end) ==
		    WEFT_ERR_MEMORY)
			session_check(session, NGHTTP3_ERR_NOMEM);
	} else {
		session_check(session, NGHTTP3_ERR_NOMEM);
	}
}

size_t h3_stream_room(const struct h3_stream *stream)
{
	struct h3_session *session = stream->session;

	if (!stream->writable || stream->write_over || stream->write_ended)
		return 0;
	if (!h3_pool_is_full(session->pool) || h3_session_claim(session, H3_CHUNK_SIZE))
		return H3_CHUNK_SIZE;
	return stream->outflow.length ? 0 : RATION_SIZE;
}

void h3_stream_write(struct h3_stream *stream, struct blob *blob, bool end)
{
	if (blob && blob->length) {
		stream->writable = false;
		h3_stream_send(stream, framing_data_header(blob->length), false);
		h3_stream_send(stream, blob, end);
		return;
	}
	blob_drop(blob);
	stream->write_ended = end;
	if (end && !stream->write_over)
		weft_stream_write(stream->session->conn, stream->id, NULL, 0, true);
}

void h3_stream_consume(struct h3_stream *stream, size_t length)
{
	weft_stream_consume(stream->session->conn, stream->id, length);
}

void h3_stream_stop_reading(struct h3_stream *stream, uint64_t code)
{
	if (!stream->read_over)
		weft_stream_stop(stream->session->conn, stream->id, code);
	stream->read_over = true;
}

void stream_stop_writing(struct h3_stream *stream)
{
	stream->write_over = true;
	stream_release(stream, stream->outflow.length);
}

void h3_stream_abort(struct h3_stream *stream, uint64_t code)
{
	h3_stream_stop_reading(stream, code);
	if (stream->write_over)
		return;
	weft_stream_reset(stream->session->conn, stream->id, code);
	stream_stop_writing(stream);
}

void stream_fail(struct h3_stream *stream, uint64_t code)
{
	h3_stream_abort(stream, code);
	stream->session->pool->handler->aborted(stream, code);
}
