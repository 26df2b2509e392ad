#include "quic/conn_streams.h"

#include "quic/conn.h"

void conn_streams_init(weft_conn *conn)
{
	const weft_endpoint *endpoint = conn->endpoint;
	const struct streams_config config = {
		.account = &conn->account,
		.local = &endpoint->limits,
		.peer = &conn->peer,
		.max_stream_window = endpoint->options.max_stream_window,
		.max_connection_window = endpoint->options.max_connection_window,
		.hash_seed = endpoint->directory.seed.words[0],
		.server = conn->server,
	};

	streams_init(&conn->streams, &config);
}

bool conn_streams_apply_limits(weft_conn *conn)
{
	const bool within = streams_apply_limits(&conn->streams);

	conn_streams_wake(conn);
	return within;
}

void conn_streams_wake(weft_conn *conn)
{
	if (streams_take_changed(&conn->streams))
		conn_wake(conn);
}

void conn_streams_grant(weft_conn *conn, struct stream *stream)
{
	if (streams_credit_is_due(&conn->streams, stream) && conn->state == CONN_OPEN)
		streams_grant_credit(&conn->streams, stream, paths_longest_rtt_us(conn),
				     conn_now(conn));
	conn_streams_wake(conn);
}

void conn_streams_act(weft_conn *conn, const struct stream_outcome *outcome)
{
	struct stream *stream = outcome->stream;

	conn_streams_grant(conn, stream);
	if (outcome->error)
		conn_fail(conn, outcome->error, outcome->reason);
	else if (outcome->event == STREAM_EVENT_DATA)
		CONN_NOTIFY(conn, stream_data, stream->id, stream->user, outcome->data.data,
			    outcome->data.length, outcome->fin);
	else if (outcome->event == STREAM_EVENT_RESET)
		CONN_NOTIFY(conn, stream_reset, stream->id, stream->user, outcome->code);
	else if (outcome->event == STREAM_EVENT_STOPPED)
		CONN_NOTIFY(conn, stream_stopped, stream->id, stream->user, outcome->code);
	else if (outcome->event == STREAM_EVENT_MORE_STREAMS)
		conn_unblock(conn);
}

static void settle_stream(weft_conn *conn, struct stream *stream)
{
	const uint64_t acked = streams_release_acked(&conn->streams, stream);

	if (acked)
		CONN_NOTIFY(conn, stream_acked, stream->id, stream->user, acked);
	if (stream_take_writable(stream))
		CONN_NOTIFY(conn, stream_writable, stream->id, stream->user);
	if (!stream_is_closed(stream))
		return;
	CONN_NOTIFY(conn, stream_closed, stream->id, stream->user);
	streams_remove(&conn->streams, stream);
	conn_streams_grant(conn, NULL);
}

void conn_streams_settle(weft_conn *conn)
{
	struct stream *stream;

	while (conn->state == CONN_OPEN && (stream = streams_next_eventful(&conn->streams)))
		settle_stream(conn, stream);
	streams_grant_streams(&conn->streams);
	conn_streams_wake(conn);
}
