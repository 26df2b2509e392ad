#include "quic/datagram.h"

#include <stdlib.h>

#include "quic/conn.h"
#include "quic/packet.h"
#include "quic/receive.h"

enum {
	MAX_QUEUED = 128,
	FRAME_OVERHEAD = 3,
	MAX_FRAME_SIZE = MIN_DATAGRAM_SIZE - MAX_SHORT_OVERHEAD,
};

struct queued {
	uint8_t *data;
	size_t length;
};

static struct queued *oldest(const weft_conn *conn)
{
	return ring_at(&conn->datagrams, 0, sizeof(struct queued));
}

static void drop_oldest(weft_conn *conn)
{
	account_resize(&conn->account, oldest(conn)->length, 0);
	free(oldest(conn)->data);
	ring_pop(&conn->datagrams, 1);
}

size_t datagram_max_length(const weft_conn *conn)
{
	return sub_or_zero(min_u64(conn->peer.max_datagram_frame_size, MAX_FRAME_SIZE),
			   FRAME_OVERHEAD);
}

bool datagrams_write(struct packet *packet)
{
	weft_conn *conn = packet->conn;
	const uint32_t waiting = conn->datagrams.count;

	while (conn->datagrams.count) {
		const struct frame frame = {
			.type = FRAME_DATAGRAM,
			.bytes = { oldest(conn)->data, oldest(conn)->length },
		};
		/* The limit can shrink when 0-RTT is rejected. */
		const size_t max_length = datagram_max_length(conn);

		if (max_length && frame.bytes.length <= max_length && !packet_add(packet, &frame))
			break;
		if (conn->datagrams.count == MAX_QUEUED)
			conn_unblock(conn);
		drop_oldest(conn);
	}
	return conn->datagrams.count < waiting;
}

void datagrams_free(weft_conn *conn)
{
	while (conn->datagrams.count)
		drop_oldest(conn);
	account_ring_free(&conn->account, &conn->datagrams, sizeof(struct queued));
}

bool datagram_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;

	if (arrival->frame_size > conn->endpoint->limits.max_datagram_frame_size)
		return conn_fail(conn, PROTOCOL_VIOLATION, "a DATAGRAM frame is above the limit");
	CONN_NOTIFY(conn, datagram, frame->bytes.data, frame->bytes.length);
	return true;
}

int weft_conn_send_datagram(weft_conn *conn, const uint8_t *data, size_t length)
{
	if (conn->state != CONN_OPEN || !conn->connected)
		return WEFT_ERR_STATE;
	if (!datagram_max_length(conn))
		return WEFT_ERR_UNSUPPORTED;
	if (length > datagram_max_length(conn))
		return WEFT_ERR_TOO_BIG;
	if (conn->datagrams.count == MAX_QUEUED) {
		conn->blocked = true;
		return WEFT_ERR_BLOCKED;
	}

	uint8_t *copy = span_copy((struct span){ data, length });
	struct queued *queued =
		copy ? account_ring_push(&conn->account, &conn->datagrams, sizeof(*queued)) : NULL;

	if (!queued) {
		free(copy);
		return WEFT_ERR_MEMORY;
	}
	account_resize(&conn->account, 0, length);
	*queued = (struct queued){ copy, length };
	conn_wake(conn);
	return 0;
}
