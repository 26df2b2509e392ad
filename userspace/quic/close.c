#include "quic/close.h"

#include "base/address.h"
#include "quic/conn.h"
#include "quic/opening/opening.h"
#include "quic/packet.h"
#include "quic/qlog.h"
#include "quic/receive.h"

enum { LINGER_PTOS = 3 };

static void end(weft_conn *conn, enum conn_state state, struct closing closing, struct span reason)
{
	if (conn->state != CONN_OPEN)
		return;
	for (size_t i = 0; i < min_u64(reason.length, MAX_REASON_LENGTH); i++)
		closing.reason[i] =
			(char)(reason.data[i] >= ' ' && reason.data[i] <= '~' ? reason.data[i]
									      : '?');
	conn->state = state;
	conn->closing = closing;
	FOR_EACH_PATH (path, conn)
		path->close_due = true;
	conn_wake(conn);
}

bool conn_fail(weft_conn *conn, uint64_t code, const char *reason)
{
	end(conn, CONN_CLOSING,
	    (struct closing){ .cause = WEFT_CLOSE_LOCAL, .lingers = true, .code = code },
	    span_of_text(reason));
	return false;
}

bool conn_out_of_memory(weft_conn *conn)
{
	return conn_fail(conn, INTERNAL_ERROR, "out of memory");
}

void weft_conn_close(weft_conn *conn, uint64_t code, const char *reason)
{
	const struct closing closing = {
		.cause = WEFT_CLOSE_LOCAL,
		.application = true,
		.lingers = true,
		.code = min_u64(code, VARINT_MAX),
	};

	end(conn, CONN_CLOSING, closing, span_of_text(reason));
}

void close_silently(weft_conn *conn, enum weft_close_cause cause, const char *reason)
{
	end(conn, CONN_DRAINING, (struct closing){ .cause = cause }, span_of_text(reason));
}

void close_on_reset(weft_conn *conn)
{
	end(conn, CONN_DRAINING, (struct closing){ .cause = WEFT_CLOSE_RESET, .lingers = true },
	    span_of_text("the peer has lost the connection's state"));
	conn->state = CONN_DRAINING;
}

bool close_receive(struct arrival *arrival, const struct frame *frame)
{
	const struct closing closing = {
		.cause = WEFT_CLOSE_PEER,
		.application = frame->type == FRAME_CLOSE_APPLICATION,
		.lingers = true,
		.code = frame->code,
	};

	end(arrival->conn, CONN_DRAINING, closing, frame->bytes);
	return false;
}

void close_settle(weft_conn *conn)
{
	struct closing *closing = &conn->closing;
	const struct weft_close event = { closing->cause, closing->application, closing->code,
					  closing->reason };
	const bool known = conn->known;

	if (closing->settled)
		return;
	closing->settled = true;
	closing->until_us =
		conn_now(conn) + (closing->lingers ? LINGER_PTOS * paths_longest_pto_us(conn) : 0);
	if (conn->opening && !conn->complete)
		closing->until_us = min_u64(closing->until_us, conn->opening->until_us);
	conn->endpoint->stats.handshakes_failed += !conn->complete;
	conn->known = false;
	qlog_closed(conn);
	if (known && conn->endpoint->callbacks.closed)
		conn->endpoint->callbacks.closed(conn, &event);
	conn_shed(conn);
}

/* The 1st, 2nd, 4th datagram and so on are answered, on the path that they came by. */
void close_on_datagram(weft_conn *conn, const struct weft_datagram *datagram)
{
	const uint64_t count = ++conn->closing.datagrams_received;

	FOR_EACH_PATH (path, conn) {
		if (!address_equal(datagram->remote, &path->route.remote))
			continue;
		path->route.received += datagram->length;
		path->close_due |= (count & (count - 1)) == 0;
	}
	conn_wake(conn);
}

void close_write(struct packet *packet)
{
	const struct closing *closing = &packet->conn->closing;
	struct frame frame = {
		.type = closing->application ? FRAME_CLOSE_APPLICATION : FRAME_CLOSE,
		.code = closing->code,
		.cause = closing->frame_code,
		.bytes = span_of_text(closing->reason),
	};

	/* What the application says must not be readable before the handshake is over. */
	if (closing->application && packet->level < LEVEL_APPLICATION)
		frame = (struct frame){ .type = FRAME_CLOSE, .code = APPLICATION_ERROR };
	if (packet_add(packet, &frame))
		return;
	frame.bytes.length = 0;
	packet_add(packet, &frame);
}
