/* The datagrams of a handshake, which hold a packet of each level (RFC 9000 sections 12.2, 14.1).
 */
#include "quic/ack.h"
#include "quic/conn.h"
#include "quic/opening/opening.h"
#include "quic/packet.h"
#include "quic/send.h"
#include "quic/train.h"

struct bundle {
	struct packet packets[LEVEL_APPLICATION + 1];
	size_t count;
	size_t size;
};

static void fill_stage(struct packet *packet, struct stage *stage)
{
	const bool probing = stage->flight.probes > 0;

	ack_write(packet, &stage->ack_tracker);
	if (probing || stage->crypto.outbox.resend.count ||
	    path_room(packet->path) >= MIN_DATAGRAM_SIZE)
		crypto_stream_write(packet, &stage->crypto);
	if (probing && !packet->eliciting)
		packet_add(packet, &(struct frame){ .type = FRAME_PING });
}

static void add_packet(weft_conn *conn, struct bundle *bundle, enum level level, uint8_t *datagram)
{
	struct packet *packet = &bundle->packets[bundle->count];
	struct path *path = conn->opening->path;

	if (!packet_begin(packet, conn, path, &path->route, level, datagram + bundle->size,
			  MIN_DATAGRAM_SIZE - bundle->size))
		return;
	if (conn->state != CONN_OPEN)
		close_write(packet);
	else if (level < LEVEL_APPLICATION)
		fill_stage(packet, opening_stage(conn, level));
	else if (path_room(path) >= MIN_DATAGRAM_SIZE)
		send_fill(packet);
	if (!packet_is_empty(packet)) {
		bundle->size += packet_size(packet);
		bundle->count++;
	}
}

bool opening_send(weft_conn *conn, struct weft_train *train)
{
	struct route *route = &conn->opening->path->route;
	struct bundle bundle = { .count = 0 };
	bool has_handshake = false;

	if (route_allowance(route) < MIN_DATAGRAM_SIZE)
		return false;
	add_packet(conn, &bundle, LEVEL_INITIAL, train_next(train));
	add_packet(conn, &bundle, LEVEL_HANDSHAKE, train_next(train));
	if (!bundle.count)
		return false;
	add_packet(conn, &bundle, conn->state == CONN_OPEN ? send_level(conn) : LEVEL_APPLICATION,
		   train_next(train));

	const struct packet *first = &bundle.packets[0];
	struct packet *last = &bundle.packets[bundle.count - 1];

	if (first->level == LEVEL_INITIAL && (!conn->server || first->eliciting)) {
		last->min_size = MIN_DATAGRAM_SIZE - (size_t)(last->start - first->start);
		bundle.size = MIN_DATAGRAM_SIZE;
	}
	for (struct packet *packet = bundle.packets; packet <= last; packet++) {
		if (!packet_finish(packet) ||
		    !packets_protect(packet->keys->header,
				     &(struct sealed){ packet->start, packet->number }, 1))
			return false;
		has_handshake |= packet->level == LEVEL_HANDSHAKE;
	}
	train_add(train, bundle.size, &route->local, &route->remote);
	if (has_handshake && !conn->server && conn->state == CONN_OPEN)
		opening_on_handshake(conn);
	return true;
}
