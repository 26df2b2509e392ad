/* Carries the frames of streams and flow control between packets and the streams. */
#include "quic/conn.h"
#include "quic/packet.h"
#include "quic/receive.h"

bool stream_data_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct stream_outcome outcome;
	const bool taken = streams_on_data(&conn->streams, frame, &outcome);

	if (outcome.stream && !outcome.error)
		arrival->path->heard_data = true;
	do
		conn_streams_act(conn, &outcome);
	while (taken && streams_next_data(&conn->streams, &outcome));
	return taken;
}

bool stream_control_receive(struct arrival *arrival, const struct frame *frame)
{
	struct stream_outcome outcome;
	const bool taken = streams_on_control(&arrival->conn->streams, frame, &outcome);

	conn_streams_act(arrival->conn, &outcome);
	return taken;
}

bool streams_write_control(struct packet *packet)
{
	struct streams *streams = &packet->conn->streams;

	for (struct frame frame; streams_peek_control(streams, &frame);
	     streams_pop_control(streams))
		if (!packet_add(packet, &frame))
			return false;
	return true;
}

static bool may_travel(const struct packet *packet, const struct stream *stream, bool tied_only)
{
	const uint32_t path_id = stream->sending.path_id;

	if (path_id == WEFT_ANY_PATH || path_id == packet->path->id)
		return path_id != WEFT_ANY_PATH || !tied_only;

	const struct path *tied = path_find(packet->conn, path_id);

	return !tied_only && !(tied && path_is_usable(packet->conn, tied));
}

static struct stream *first_for(const struct packet *packet, enum cargo cargo)
{
	struct stream *stream = NULL;

	do
		stream = streams_next_sender(&packet->conn->streams, stream, cargo != CARGO_COPIES);
	while (stream && !may_travel(packet, stream, cargo == CARGO_TIED));
	return stream;
}

void streams_write_data(struct packet *packet, enum cargo cargo)
{
	struct streams *streams = &packet->conn->streams;
	struct stream *stream;

	while (writer_left(&packet->out) && (stream = first_for(packet, cargo))) {
		struct sent_frame frame = streams_peek_data(streams, stream);
		uint8_t *data = packet_add_data(packet, &frame);

		if (!data)
			break;
		streams_pop_data(streams, stream, &frame, data);
	}
	conn_streams_wake(packet->conn);
}

static void after_fate(weft_conn *conn, bool noted)
{
	if (!noted)
		conn_out_of_memory(conn);
	conn_streams_wake(conn);
}

void stream_data_acked(weft_conn *conn, const struct sent_frame *frame)
{
	after_fate(conn, streams_on_data_acked(&conn->streams, frame));
}

void stream_data_lost(weft_conn *conn, const struct sent_frame *frame)
{
	after_fate(conn, streams_on_data_lost(&conn->streams, frame));
}

void stream_data_duplicate(weft_conn *conn, const struct sent_frame *frame)
{
	after_fate(conn, streams_duplicate_data(&conn->streams, frame));
}

bool stream_data_copy(weft_conn *conn, const struct sent_frame *frame)
{
	if (!streams_may_copy(&conn->streams, frame))
		return false;
	stream_data_duplicate(conn, frame);
	return true;
}

void reset_stream_acked(weft_conn *conn, const struct sent_frame *frame)
{
	streams_on_reset_acked(&conn->streams, frame);
	conn_streams_wake(conn);
}

void stream_control_lost(weft_conn *conn, const struct sent_frame *frame)
{
	streams_on_control_lost(&conn->streams, frame);
	conn_streams_wake(conn);
}
