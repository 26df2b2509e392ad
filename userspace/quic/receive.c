#include "quic/receive.h"

#include <stdlib.h>

#include "base/address.h"
#include "quic/ack.h"
#include "quic/conn.h"
#include "quic/dispatch.h"
#include "quic/idle.h"
#include "quic/opening/opening.h"
#include "quic/qlog.h"

enum {
	MAX_HELD = 12,
	MAX_HELD_SIZE = 1500,
};

/* A packet that waits for its keys. */
struct held {
	uint8_t *data;
	size_t length;
	size_t uncounted;
	uint64_t at_us;
	union weft_address local;
	union weft_address remote;
	uint8_t ecn;
};

struct incoming {
	struct header header;
	uint8_t *data;
	uint64_t number;
	size_t header_length;
	size_t payload_length;
};

static bool hold(const struct arrival *arrival, const struct incoming *packet)
{
	const struct weft_datagram *datagram = arrival->datagram;
	struct ring *ring = &arrival->conn->held;
	struct account *account = &arrival->conn->account;

	if (ring->count == MAX_HELD || packet->header.length > MAX_HELD_SIZE ||
	    !account_allows(account, packet->header.length))
		return false;

	uint8_t *copy = span_copy((struct span){ packet->data, packet->header.length });
	struct held *held = copy ? account_ring_push(account, ring, sizeof(*held)) : NULL;

	if (!held) {
		free(copy);
		return false;
	}
	account_resize(account, 0, packet->header.length);
	*held = (struct held){ copy,	       packet->header.length, arrival->uncounted,
			       arrival->at_us, *datagram->local,      *datagram->remote,
			       datagram->ecn };
	return true;
}

static struct held take_held(weft_conn *conn)
{
	const struct held held = *(struct held *)ring_at(&conn->held, 0, sizeof(held));

	ring_pop(&conn->held, 1);
	account_resize(&conn->account, held.length, 0);
	return held;
}

void receive_drop_held(weft_conn *conn)
{
	while (conn->held.count)
		free(take_held(conn).data);
	account_ring_free(&conn->account, &conn->held, sizeof(struct held));
}

static bool unmask(struct incoming *packet, struct header_key *key, const struct space *space)
{
	const size_t offset = packet->header.number_offset;
	uint8_t mask[1][SAMPLE_LENGTH];

	if (packet->header.length < offset + MAX_NUMBER_LENGTH + SAMPLE_LENGTH)
		return false;
	memcpy(mask, packet->data + offset + MAX_NUMBER_LENGTH, SAMPLE_LENGTH);
	if (!header_masks(key, mask, 1))
		return false;

	const size_t length = header_unprotect(packet->data, offset, mask[0]);
	struct reader in = reader_of(packet->data + offset, length);

	packet->number = number_expand(read_uint(&in, length), length, space->received_end);
	packet->header_length = offset + length;
	packet->payload_length = packet->header.length - packet->header_length - TAG_LENGTH;
	return true;
}

/* From here on the packet is known to be the peer's, and new. */
static bool process(struct arrival *arrival, struct ack_tracker *tracker,
		    const struct incoming *packet)
{
	weft_conn *conn = arrival->conn;
	struct path *path = arrival->path;
	const struct span payload = { packet->data + packet->header_length,
				      packet->payload_length };

	if (header_has_reserved_bits(packet->data[0]))
		return conn_fail(conn, PROTOCOL_VIOLATION, "reserved header bits are set");
	qlog_packet(conn, DIRECTION_READ, path, arrival->level, packet->number, payload,
		    packet->header.length);
	idle_on_receiving(conn);
	path->last_received_at_us = conn_now(conn);
	path->bytes_received += packet->header.length;
	path->packets_received++;
	if (!dispatch_payload(arrival, payload)) {
		if (conn->state != CONN_OPEN)
			return true;
		conn->endpoint->stats.packets_refused++;
		if (!space_refuse(arrival->space, packet->number))
			conn_out_of_memory(conn);
		return false;
	}
	if (!space_receive(arrival->space, packet->number))
		return conn_out_of_memory(conn);
	ack_tracker_on_packet(tracker, arrival->space, packet->number, arrival->eliciting,
			      (enum ecn)(arrival->datagram->ecn % ECN_COUNT),
			      conn->opening ? 0 : ACK_DELAY_US, arrival->at_us);
	if (arrival->level >= LEVEL_APPLICATION)
		migration_on_packet(arrival, packet->number);
	if (arrival->level == LEVEL_APPLICATION && conn->dialect->observe)
		conn->dialect->observe(arrival);
	opening_advance(conn);
	return true;
}

static bool process_data(struct arrival *arrival, enum level level, const struct incoming *packet)
{
	arrival->level = level;
	arrival->space = arrival->path->flight.space;
	return process(arrival, &arrival->path->ack_tracker, packet);
}

static bool process_stage(struct arrival *arrival, struct stage *stage,
			  const struct incoming *packet)
{
	arrival->level = stage->flight.level;
	arrival->space = &stage->space;
	return process(arrival, &stage->ack_tracker, packet);
}

/* The connection ID names the number space, and the dialect finds the path. */
static bool receive_short(struct arrival *arrival, struct incoming *packet)
{
	weft_conn *conn = arrival->conn;

	if (arrival->cid->made_up)
		return false;
	if (!conn->complete)
		return hold(arrival, packet);

	struct space *space = slot_space(conn, arrival->cid->slot);

	if (!space || !unmask(packet, conn->keys.read.header, space) ||
	    !keys_open(conn, space, packet->number, packet->data, packet->header_length,
		       packet->payload_length) ||
	    space_has_seen(space, packet->number))
		return false;
	arrival->path = conn->dialect->place(arrival);
	return arrival->path && process_data(arrival, LEVEL_APPLICATION, packet);
}

/* Fails on a duplicate too. */
static bool unseal(struct incoming *packet, const struct key_pair *keys, const struct space *space)
{
	return unmask(packet, keys->header, space) &&
	       packet_open(keys->packet, 0, packet->number, packet->data, packet->header_length,
			   packet->payload_length) &&
	       !space_has_seen(space, packet->number);
}

/* While the server changes the version (RFC 9368), Initial packets come in either. */
static bool unseal_other_version(weft_conn *conn, struct incoming *packet,
				 const struct space *space)
{
	const struct opening *opening = conn->opening;
	const uint32_t version = packet->header.version;
	struct key_pair keys = { 0 };

	if (conn->server ? version != opening->first_version
			 : version == opening->first_version || conn->tls_level != LEVEL_INITIAL)
		return false;

	const bool opened = key_pair_make_initial(&keys, version, cid_span(&opening->keyed_dcid),
						  !conn->server) &&
			    unseal(packet, &keys, space);

	key_pair_free(&keys);
	return opened && (conn->server || opening_set_version(conn, version));
}

static bool receive_initial(struct arrival *arrival, struct incoming *packet)
{
	weft_conn *conn = arrival->conn;
	const struct header *header = &packet->header;
	struct stage *stage = opening_stage(conn, LEVEL_INITIAL);

	if (!stage || (conn->server ? arrival->datagram->length < MIN_DATAGRAM_SIZE
				    : header->token.length > 0))
		return false;
	if (header->version == conn->version ? !unseal(packet, &stage->read, &stage->space)
					     : !unseal_other_version(conn, packet, &stage->space))
		return false;
	opening_on_initial(conn, header->scid);
	return process_stage(arrival, stage, packet);
}

static bool receive_handshake(struct arrival *arrival, struct incoming *packet)
{
	weft_conn *conn = arrival->conn;
	struct stage *stage = opening_stage(conn, LEVEL_HANDSHAKE);

	if (!stage->read.packet)
		return !conn->server && hold(arrival, packet);
	if (packet->header.version != conn->version || !unseal(packet, &stage->read, &stage->space))
		return false;
	if (conn->server)
		opening_on_handshake(conn);
	return process_stage(arrival, stage, packet);
}

static bool receive_early(struct arrival *arrival, struct incoming *packet)
{
	weft_conn *conn = arrival->conn;
	const struct opening *opening = conn->opening;

	if (!conn->server || packet->header.version != opening->first_version)
		return false;
	if (!opening->early.packet)
		return conn->tls_level == LEVEL_INITIAL && hold(arrival, packet);
	return unseal(packet, &opening->early, arrival->path->flight.space) &&
	       process_data(arrival, LEVEL_EARLY, packet);
}

static bool receive_long(struct arrival *arrival, struct incoming *packet)
{
	weft_conn *conn = arrival->conn;
	const struct opening *opening = conn->opening;
	const struct header *header = &packet->header;

	if (!opening || !migration_admits(conn, opening->path, arrival->datagram) ||
	    (opening->heard_peer && !span_equal(header->scid, cid_span(&opening->peer_cid))))
		return false;
	arrival->path = opening->path;
	switch (header->type) {
	case PACKET_INITIAL:
		return receive_initial(arrival, packet);
	case PACKET_HANDSHAKE:
		return receive_handshake(arrival, packet);
	case PACKET_0RTT:
		return receive_early(arrival, packet);
	case PACKET_RETRY:
		return connect_on_retry(conn, header, packet->data);
	case PACKET_VERSION_NEGOTIATION:
		return connect_on_versions(conn, header);
	default:
		return false;
	}
}

static bool receive_packets(const struct issued_cid *cid, const struct weft_datagram *datagram,
			    size_t uncounted, uint64_t at_us)
{
	weft_conn *conn = cid->conn;
	struct incoming packet;
	bool taken = false;

	for (size_t at = 0; at < datagram->length && conn->state == CONN_OPEN;
	     at += packet.header.length) {
		struct arrival arrival = {
			.conn = conn,
			.datagram = datagram,
			.cid = cid,
			.uncounted = uncounted,
			.at_us = at_us,
		};

		packet.data = datagram->data + at;
		if (!header_parse(packet.data, datagram->length - at, cid->cid.length,
				  &packet.header))
			break;
		if (at && !span_equal(packet.header.dcid, cid_span(&cid->cid)))
			continue;
		if (packet.header.type == PACKET_1RTT ? receive_short(&arrival, &packet)
						      : receive_long(&arrival, &packet)) {
			taken = true;
			uncounted = 0;
		}
	}
	return taken;
}

static void receive_held(weft_conn *conn)
{
	conn->has_new_keys = false;
	for (uint32_t count = conn->held.count; count > 0; count--) {
		const struct held held = take_held(conn);
		const struct weft_datagram datagram = { held.data, held.length, &held.local,
							&held.remote, held.ecn };
		const struct issued_cid *cid = directory_find(
			&conn->endpoint->directory, (struct span){ held.data, held.length });

		if (cid && cid->conn == conn)
			receive_packets(cid, &datagram, held.uncounted, held.at_us);
		free(held.data);
	}
	if (!conn->held.count)
		receive_drop_held(conn);
}

bool receive_datagram(const struct issued_cid *cid, const struct weft_datagram *datagram)
{
	weft_conn *conn = cid->conn;
	size_t uncounted = datagram->length;

	if (conn->state != CONN_OPEN) {
		close_on_datagram(conn, datagram);
		return false;
	}
	/* In a handshake even packets that cannot be opened earn credit (RFC 9000 8.1). */
	if (conn->opening && address_equal(datagram->remote, &conn->opening->path->route.remote)) {
		conn->opening->path->route.received += uncounted;
		uncounted = 0;
	}

	const bool taken = receive_packets(cid, datagram, uncounted, conn_now(conn));

	while (conn->has_new_keys)
		receive_held(conn);
	conn_wake(conn);
	return taken;
}
