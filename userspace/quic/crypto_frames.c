#include "quic/crypto_frames.h"

#include "quic/conn.h"
#include "quic/opening/opening.h"
#include "quic/packet.h"
#include "quic/receive.h"

#define MAX_CRYPTO_AHEAD (64 * KIB)

struct crypto_stream *crypto_stream_of(weft_conn *conn, enum level level)
{
	if (level == LEVEL_APPLICATION)
		return &conn->crypto;

	struct stage *stage = opening_stage(conn, level);

	return stage ? &stage->crypto : NULL;
}

bool crypto_stream_write(struct packet *packet, struct crypto_stream *stream)
{
	while (outbox_pending(&stream->outbox)) {
		const struct range range = outbox_peek(&stream->outbox);
		struct sent_frame frame = {
			.type = FRAME_CRYPTO,
			.id = packet->level,
			.value = range.start,
			.length = (uint32_t)(range.end - range.start),
		};
		uint8_t *data = packet_add_data(packet, &frame);

		if (!data)
			return false;
		crypto_stream_pop(stream, &frame, data);
	}
	return true;
}

void crypto_acked(weft_conn *conn, const struct sent_frame *frame)
{
	struct crypto_stream *stream = crypto_stream_of(conn, (enum level)frame->id);

	if (stream && !crypto_stream_on_acked(stream, &conn->account, frame))
		conn_out_of_memory(conn);
}

void crypto_lost(weft_conn *conn, const struct sent_frame *frame)
{
	struct crypto_stream *stream = crypto_stream_of(conn, (enum level)frame->id);

	if (stream && !crypto_stream_on_lost(stream, &conn->account, frame))
		conn_out_of_memory(conn);
}

bool crypto_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct inbox *inbox = &crypto_stream_of(conn, arrival->level)->inbox;
	const uint64_t end = frame->offset + frame->bytes.length;
	const uint8_t *data = frame->bytes.data;
	size_t length = frame->bytes.length;

	if (end <= inbox->delivered) {
		opening_on_repeat(conn, arrival->level);
		return true;
	}
	if (end - inbox->delivered > MAX_CRYPTO_AHEAD)
		return conn_fail(conn, CRYPTO_BUFFER_EXCEEDED, "CRYPTO data is too far ahead");
	if (arrival->level < conn->tls_level)
		return conn_fail(conn, PROTOCOL_VIOLATION, "CRYPTO data at a finished level");
	if (!inbox_accept(inbox, &conn->account, frame->offset, &data, &length))
		return false;
	do {
		if (length && !opening_feed(conn, arrival->level, data, length))
			return false;
	} while (arrival->level == conn->tls_level &&
		 inbox_next(inbox, &conn->account, &data, &length));

	if (!inbox_holds_more(inbox))
		inbox_free(inbox, &conn->account);
	else if (arrival->level < conn->tls_level)
		return conn_fail(conn, PROTOCOL_VIOLATION,
				 "CRYPTO data is left over at a finished level");
	return true;
}
