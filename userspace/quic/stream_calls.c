/* The public calls on streams. They check what only the connection knows, and pass the rest on. */
#include "quic/conn.h"

struct stream *stream_find(const weft_conn *conn, uint64_t id)
{
	return streams_find(&conn->streams, id);
}

static int stream_of_call(weft_conn *conn, uint64_t id, enum direction direction,
			  struct stream **stream)
{
	if (conn->state != CONN_OPEN)
		return WEFT_ERR_STATE;
	if (!streams_has_direction(&conn->streams, id, direction))
		return WEFT_ERR_INVALID;
	*stream = stream_find(conn, id);
	return *stream ? 0 : WEFT_ERR_NOT_FOUND;
}

int weft_stream_open(weft_conn *conn, bool bidirectional, uint64_t *stream_id)
{
	if (conn->state != CONN_OPEN || !conn->connected)
		return WEFT_ERR_STATE;

	const int error =
		streams_open(&conn->streams, bidirectional ? STREAM_BIDI : STREAM_UNI, stream_id);

	conn->blocked |= error == WEFT_ERR_BLOCKED;
	conn_streams_wake(conn);
	return error;
}

int weft_stream_set_user(weft_conn *conn, uint64_t stream_id, void *stream_user)
{
	struct stream *stream = stream_find(conn, stream_id);

	if (!stream)
		return WEFT_ERR_NOT_FOUND;
	stream->user = stream_user;
	return 0;
}

int weft_stream_write(weft_conn *conn, uint64_t stream_id, const uint8_t *data, size_t length,
		      bool fin)
{
	struct stream *stream;
	int error = stream_of_call(conn, stream_id, DIRECTION_WRITE, &stream);

	if (error)
		return error;
	error = streams_write(&conn->streams, stream, data, length, fin);
	conn_streams_wake(conn);
	return error;
}

int weft_stream_reset(weft_conn *conn, uint64_t stream_id, uint64_t code)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_WRITE, &stream);

	if (error || code > VARINT_MAX)
		return error ? error : WEFT_ERR_INVALID;
	streams_reset(&conn->streams, stream, code);
	conn_streams_wake(conn);
	return 0;
}

int weft_stream_set_path(weft_conn *conn, uint64_t stream_id, uint32_t path_id)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_WRITE, &stream);

	if (error)
		return error;
	if (path_id != WEFT_ANY_PATH && !path_find(conn, path_id))
		return WEFT_ERR_NOT_FOUND;
	streams_set_path(&conn->streams, stream, path_id);
	conn_streams_wake(conn);
	return 0;
}

int weft_stream_consume(weft_conn *conn, uint64_t stream_id, size_t length)
{
	struct stream *stream;
	int error = stream_of_call(conn, stream_id, DIRECTION_READ, &stream);

	if (error)
		return error;
	error = streams_consume(&conn->streams, stream, length);
	conn_streams_grant(conn, stream);
	return error;
}

int weft_stream_stop(weft_conn *conn, uint64_t stream_id, uint64_t code)
{
	struct stream *stream;
	const int error = stream_of_call(conn, stream_id, DIRECTION_READ, &stream);

	if (error || code > VARINT_MAX)
		return error ? error : WEFT_ERR_INVALID;
	streams_stop(&conn->streams, stream, code);
	conn_streams_grant(conn, stream);
	return 0;
}
