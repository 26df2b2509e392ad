#include "quic/send.h"

#include "base/address.h"
#include "quic/ack.h"
#include "quic/conn.h"
#include "quic/datagram.h"
#include "quic/opening/opening.h"
#include "quic/opening/token.h"
#include "quic/packet.h"
#include "quic/schedule/schedule.h"
#include "quic/train.h"

enum {
	IPV6_EXTRA_HEADER = 20,
	MAX_SLACK = 48, /* a packet this close to full is padded, so that its train can go on */
};

static const struct frame ping = { .type = FRAME_PING };

enum level send_level(const weft_conn *conn)
{
	return conn->keys.write.packet ? LEVEL_APPLICATION : LEVEL_EARLY;
}

static bool has_control(const weft_conn *conn)
{
	return conn->pending || conn->slots.have_frames || streams_have_control(&conn->streams) ||
	       outbox_pending(&conn->crypto.outbox);
}

static bool has_content(const weft_conn *conn)
{
	return streams_have_data(&conn->streams) || conn->datagrams.count || has_control(conn);
}

static void write_control(struct packet *packet)
{
	if (packet->level == LEVEL_APPLICATION &&
	    !(handshake_done_write(packet) && slots_write_control(packet) &&
	      crypto_stream_write(packet, &packet->conn->crypto) && new_token_write(packet)))
		return;
	streams_write_control(packet);
}

/* Datagrams and streams take turns to open a packet, so that neither can crowd out the other. */
static void write_datagrams_and_streams(struct packet *packet)
{
	weft_conn *conn = packet->conn;

	if (conn->streams_go_first) {
		streams_write_data(packet, CARGO_ANY);
		datagrams_write(packet);
		conn->streams_go_first = false;
		return;
	}
	conn->streams_go_first = datagrams_write(packet);
	/* A datagram that does not fit beside other frames gets the next packet. */
	if (conn->streams_go_first || packet_is_empty(packet))
		streams_write_data(packet, CARGO_ANY);
}

static void write_content(struct packet *packet)
{
	if (has_control(packet->conn))
		write_control(packet);
	if (packet->conn->datagrams.count)
		write_datagrams_and_streams(packet);
	else
		streams_write_data(packet, CARGO_ANY);
}

void send_fill(struct packet *packet)
{
	acks_write(packet);
	write_content(packet);
}

/* A packet that every path must carry, in a datagram of its own. */
static bool begin_small(struct packet *packet, weft_conn *conn, struct path *path,
			struct route *route, const struct weft_train *train)
{
	return route_is_ready(conn, path, route) &&
	       packet_begin(packet, conn, path, route, LEVEL_APPLICATION, train_next(train),
			    MIN_DATAGRAM_SIZE);
}

static bool send_close(weft_conn *conn, struct path *path, struct weft_train *train)
{
	struct packet packet;

	if (!path->close_due)
		return false;
	path->close_due = false;
	if (conn->opening && path == conn->opening->path)
		return opening_send(conn, train);
	if (!begin_small(&packet, conn, path, &path->route, train))
		return false;
	close_write(&packet);
	return packet_send(&packet, train);
}

static bool send_validation(weft_conn *conn, struct path *path, struct route *route,
			    struct weft_train *train)
{
	struct packet packet;

	if (!route_has_frames(conn, path, route) || !begin_small(&packet, conn, path, route, train))
		return false;
	packet.passive = true;
	route_write_frames(&packet);
	/* On the route in use it must be more than a probe: that is what moves the peer there, or
	 * back (RFC 9000 9.3.3). */
	if (route == &path->route && !packet_is_empty(&packet)) {
		acks_write(&packet);
		packet_add(&packet, &ping);
	}
	return packet_send(&packet, train);
}

/* Probes are small and unmarked, so that they get through where size or ECN is the trouble. */
static bool send_probe(weft_conn *conn, struct path *path, struct weft_train *train)
{
	struct packet packet;

	if (!path->flight.probes || !begin_small(&packet, conn, path, &path->route, train))
		return false;
	acks_write(&packet);
	if (schedule_allows(conn, path))
		write_content(&packet);
	if (!packet.eliciting)
		packet_add(&packet, &ping);
	return packet_send(&packet, train);
}

static bool send_mtu_probe(weft_conn *conn, struct path *path, struct weft_train *train)
{
	const uint64_t ours = conn->endpoint->options.max_udp_payload -
			      (address_is_v6(&path->route.remote) ? IPV6_EXTRA_HEADER : 0u);
	const uint64_t ceiling =
		min_u64(min_u64(ours, conn->peer.max_udp_payload_size), train->capacity);
	const uint32_t size = mtu_next_probe(&path->mtu, (uint32_t)ceiling, conn_now(conn));
	struct packet packet;

	if (!size || conn->opening || !path_is_usable(conn, path) || path_room(path) < size ||
	    !packet_begin(&packet, conn, path, &path->route, LEVEL_APPLICATION, train_next(train),
			  size))
		return false;
	packet.min_size = size;
	packet.mtu_probe = path->mtu.probing = true;
	packet_add(&packet, &ping);
	return packet_send(&packet, train);
}

/* Builds the next packet of a train, and returns its size or 0. */
static size_t build(weft_conn *conn, const struct turn *turn, const struct weft_train *train,
		    size_t size, struct sealed *sealed)
{
	struct path *path = turn->path;
	struct packet packet;

	if (!packet_begin(&packet, conn, path, &path->route, send_level(conn), train_next(train),
			  size))
		return 0;
	packet.copy = turn->cargo == CARGO_COPIES;
	if (turn->cargo != CARGO_ANY)
		streams_write_data(&packet, turn->cargo);
	else if (train->count)
		write_content(&packet);
	else
		send_fill(&packet);
	if (writer_left(&packet.out) <= MAX_SLACK && has_content(conn)) {
		packet.min_size = size;
		path->mtu.worthwhile = true;
	}
	packet.ecn = train->ecn != ECN_NONE;
	*sealed = (struct sealed){ packet.start, packet.number };
	return packet_finish(&packet);
}

static bool send_train(weft_conn *conn, const struct turn *turn, struct weft_train *train)
{
	struct path *path = turn->path;
	const size_t size = min_u64(path->mtu.size, train->capacity);
	const size_t count =
		min_u64(min_u64(train_room(train, size), MAX_TRAIN), turn->bytes / size);
	const enum ecn ecn = conn->opening ? ECN_NONE : ecn_mark(&path->ecn);
	struct sealed sealed[MAX_TRAIN];
	size_t built;

	train->ecn = (uint8_t)ecn;
	do {
		built = build(conn, turn, train, size, &sealed[train->count]);
		if (built)
			train_add(train, built, &path->route.local, &path->route.remote);
	} while (built == size && train->count < count && has_content(conn) &&
		 space_has_room(path->flight.space, FILL_FOR_DATA) &&
		 (ecn == ECN_NONE || ecn_mark(&path->ecn) == ecn));

	const struct key_pair *keys =
		conn->keys.write.packet ? &conn->keys.write : &conn->opening->early;

	if (!train->count || !packets_protect(keys->header, sealed, train->count)) {
		train->count = train->length = train->ecn = 0;
		return false;
	}
	streams_rotate(&conn->streams);
	return true;
}

static bool send_tied(weft_conn *conn, struct weft_train *train)
{
	struct turn turn;

	FOR_EACH_PATH (path, conn) {
		if (schedule_tied(conn, path, &turn) && send_train(conn, &turn, train)) {
			conn->tied_went_last = true;
			return true;
		}
	}
	return false;
}

static bool send_scheduled(weft_conn *conn, bool waiting, struct weft_train *train)
{
	struct turn turn;

	if (!schedule_next(conn, waiting, &turn) || !send_train(conn, &turn, train))
		return false;
	conn->tied_went_last = false;
	return true;
}

/* Streams that are tied to a path take turns with all else that waits. */
static bool send_content(weft_conn *conn, struct weft_train *train)
{
	const bool waiting = has_content(conn);

	conn->release_at_us = WEFT_NEVER;
	if (!waiting || !conn->streams.tied_count)
		return send_scheduled(conn, waiting, train);
	if (conn->tied_went_last)
		return send_scheduled(conn, waiting, train) || send_tied(conn, train);
	return send_tied(conn, train) || send_scheduled(conn, waiting, train);
}

static bool send_ack(weft_conn *conn, struct path *of, struct weft_train *train)
{
	struct packet packet;

	if (of->ack_tracker.ack_at_us > conn_now(conn))
		return false;

	struct path *path = ack_path(conn, of);

	if (!path || !begin_small(&packet, conn, path, &path->route, train))
		return false;
	acks_write(&packet);
	return packet_send(&packet, train);
}

/* What a path must send for its own sake, whatever the scheduler thinks of it. */
static bool send_upkeep(weft_conn *conn, struct path *path, struct weft_train *train)
{
	FOR_EACH_ROUTE (route, path)
		if (send_validation(conn, path, route, train))
			return true;
	return send_probe(conn, path, train) || send_mtu_probe(conn, path, train);
}

bool send_next(weft_conn *conn, struct weft_train *train)
{
	if (conn->state == CONN_OPEN)
		keys_before_sending(conn);
	if (conn->state != CONN_OPEN) {
		FOR_EACH_PATH (path, conn)
			if (conn->state == CONN_CLOSING && send_close(conn, path, train))
				return true;
		return false;
	}
	if (conn->opening && opening_send(conn, train))
		return true;
	FOR_EACH_PATH (path, conn)
		if (path->state != WEFT_PATH_CLOSED && send_upkeep(conn, path, train))
			return true;
	if ((conn->keys.write.packet || conn->connected) && send_content(conn, train))
		return true;
	FOR_EACH_PATH (path, conn)
		if (send_ack(conn, path, train))
			return true;
	return false;
}
