#include "quic/packet.h"

#include "quic/conn.h"
#include "quic/dispatch.h"
#include "quic/idle.h"
#include "quic/loss.h"
#include "quic/opening/opening.h"
#include "quic/qlog.h"
#include "quic/train.h"

enum {
	MIN_PAYLOAD = 2,   /* with a number of two bytes, enough for the sample */
	MIN_FRAGMENT = 16, /* data is not cut for less room than this */
	MIN_SKIP_DISTANCE = 256,
	SKIP_SPREAD = 8192,
};

/* A peer that acknowledges packets before it has them will sooner or later name one that was never
 * sent (RFC 9000 21.4). */
static void skip_number(weft_conn *conn, struct space *space)
{
	uint16_t dice;

	if (space->next_skip && space_push_packet(space, 0, conn_now(conn)))
		space->skipped = space->next_number - 1;
	endpoint_random(conn->endpoint, &dice, sizeof(dice));
	space->next_skip = space->next_number + MIN_SKIP_DISTANCE + dice % SKIP_SPREAD;
}

/* The spin bit is not used, and is as random as the fixed bit (RFC 9287). */
static void write_short_header(struct packet *packet, size_t number_length)
{
	weft_conn *conn = packet->conn;
	const struct cid *dcid = &packet->route->cid->cid;

	conn->grease = conn->grease * UINT64_C(6364136223846793005) + 1;

	uint64_t first = (conn->grease >> 56 & (HEADER_FIXED | HEADER_SPIN)) | (number_length - 1);

	if (!conn->peer.grease_quic_bit)
		first |= HEADER_FIXED;
	if (conn->keys.write_generation & 1)
		first |= HEADER_KEY_PHASE;
	write_uint(&packet->out, first, 1);
	write_bytes(&packet->out, dcid->bytes, dcid->length);
}

static void write_long_header(struct packet *packet, size_t number_length)
{
	const weft_conn *conn = packet->conn;
	const struct opening *opening = conn->opening;
	struct header header = {
		.type = PACKET_HANDSHAKE,
		.version = conn->version,
		.dcid = cid_span(&packet->route->cid->cid),
		.scid = cid_span(&opening->local_cid),
	};

	if (packet->level == LEVEL_INITIAL) {
		header.type = PACKET_INITIAL;
		header.token = (struct span){ opening->token.data, opening->token.length };
	} else if (packet->level == LEVEL_EARLY) {
		header.type = PACKET_0RTT;
		header.version = opening->first_version;
	}
	header_write_long(&packet->out, &header, number_length);
}

static bool choose_keys(struct packet *packet)
{
	weft_conn *conn = packet->conn;

	packet->flight = &packet->path->flight;
	if (packet->level == LEVEL_APPLICATION) {
		packet->keys = &conn->keys.write;
	} else if (packet->level == LEVEL_EARLY) {
		packet->keys = conn->opening && !conn->server ? &conn->opening->early : NULL;
	} else {
		struct stage *stage = opening_stage(conn, packet->level);

		packet->keys = stage ? &stage->write : NULL;
		packet->flight = stage ? &stage->flight : NULL;
	}
	return packet->keys && packet->keys->packet;
}

bool packet_begin(struct packet *packet, weft_conn *conn, struct path *path, struct route *route,
		  enum level level, uint8_t *at, size_t capacity)
{
	*packet = (struct packet){
		.conn = conn, .path = path, .route = route, .level = level, .start = at
	};
	capacity = min_u64(capacity, route_allowance(route));
	if (capacity <= TAG_LENGTH || !route->cid || !choose_keys(packet))
		return false;

	struct space *space = packet->flight->space;

	loss_make_room(conn, space);
	if (level == LEVEL_APPLICATION && space->next_number >= space->next_skip)
		skip_number(conn, space);

	const size_t number_length =
		number_length_for(space->next_number, packet->flight->acked_end);

	packet->out = writer_of(at, capacity - TAG_LENGTH);
	if (level == LEVEL_APPLICATION)
		write_short_header(packet, number_length);
	else
		write_long_header(packet, number_length);
	packet->number = packet->out.at;
	write_uint(&packet->out, space->next_number, number_length);
	packet->payload = packet->out.at;
	return !packet->out.failed && writer_left(&packet->out) >= MIN_PAYLOAD;
}

static bool remember(struct packet *packet, const struct sent_frame *frame)
{
	struct sent_frame *record = space_push_frame(packet->flight->space);

	if (!record)
		return conn_out_of_memory(packet->conn);
	*record = *frame;
	packet->frame_count++;
	return true;
}

static bool is_ack(enum frame_type type)
{
	return type == FRAME_ACK || type == FRAME_ACK_ECN;
}

bool packet_add(struct packet *packet, const struct frame *frame)
{
	const weft_conn *conn = packet->conn;
	const bool one_rtt = packet->level == LEVEL_APPLICATION;
	const bool plain = !one_rtt || (is_ack(frame->type) && !conn->complete);
	const struct sent_frame record = {
		.type = (uint8_t)frame->type,
		.id = frame->stream_id | frame->path_id,
		.value = frame_value(frame),
	};
	struct writer out = packet->out;

	if (!frame_format_of(conn->dialect->frames, frame->type))
		return true;
	if (!frame_write(&out, plain ? NULL : conn->dialect->frames, frame))
		return false;
	if (dispatch_tracks(frame->type) && (one_rtt || !is_ack(frame->type)) &&
	    !remember(packet, &record))
		return false;
	packet->out = out;
	packet->eliciting |= dispatch_elicits(frame->type);
	return true;
}

bool packet_add_pending(struct packet *packet, const struct frame *frame)
{
	frame_set *pending = &packet->conn->pending;

	if (*pending & frame_bit(frame->type) && !packet_add(packet, frame))
		return false;
	*pending &= ~frame_bit(frame->type);
	return true;
}

uint8_t *packet_add_data(struct packet *packet, struct sent_frame *frame)
{
	struct writer *out = &packet->out;
	const bool stream = frame->type == FRAME_STREAM;
	const bool has_offset = !stream || frame->value;
	const size_t head = 1 + (stream ? varint_size(frame->id) : 0) +
			    (has_offset ? varint_size(frame->value) : 0);
	const size_t length_size = varint_size(min_u64(frame->length, writer_left(out)));
	/* A STREAM frame that ends the packet needs no length. */
	const bool has_length = !stream || head + length_size + frame->length <= writer_left(out);
	const size_t overhead = head + (has_length ? length_size : 0);

	if (writer_left(out) < overhead + min_u64(frame->length, MIN_FRAGMENT))
		return NULL;

	const size_t room = writer_left(out) - overhead;

	if (frame->length > room) {
		frame->length = (uint32_t)room;
		frame->fin = false;
	}
	if (!remember(packet, frame))
		return NULL;
	if (stream) {
		if (!has_length)
			write_uint(out, 0, room - frame->length);
		write_uint(out,
			   STREAM_CODE | (has_offset ? STREAM_HAS_OFFSET : 0u) |
				   (has_length ? STREAM_HAS_LENGTH : 0u) |
				   (frame->fin ? STREAM_HAS_FIN : 0u),
			   1);
		write_varint(out, frame->id);
	} else {
		write_varint(out, frame_format_of(NULL, FRAME_CRYPTO)->code);
	}
	if (has_offset)
		write_varint(out, frame->value);
	if (has_length)
		write_varint(out, frame->length);
	packet->eliciting = true;
	return write_reserve(out, frame->length);
}

/* A stateless reset is shorter than the packet that it answers, and must still look like one of
 * the peer's (RFC 9000 10.3). */
size_t packet_size(const struct packet *packet)
{
	const size_t header_length = (size_t)(packet->payload - packet->start);
	const size_t payload_length =
		max_u64((size_t)(packet->out.at - packet->payload), MIN_PAYLOAD);
	const size_t min_size =
		max_u64(packet->min_size, MIN_RESET_SIZE + 1u + packet->conn->cid_length);

	return min_u64(max_u64(header_length + payload_length + TAG_LENGTH, min_size),
		       (size_t)(packet->out.end - packet->start) + TAG_LENGTH);
}

static void record_sending(const struct packet *packet, struct sent_packet *record, size_t size)
{
	weft_conn *conn = packet->conn;
	struct path *path = packet->path;

	packet->route->sent += size;
	packet->route->cid->shown = true;
	path->bytes_sent += size;
	path->packets_sent++;
	conn->keys.sealed += packet->level == LEVEL_APPLICATION;
	if (packet->eliciting)
		idle_on_eliciting(conn);
	/* What becomes of a packet on another route says nothing of the path. */
	if (packet->route != &path->route)
		return;
	record->size = (uint16_t)size;
	record->state = packet->eliciting && !packet->passive ? SENT_IN_FLIGHT : SENT_PASSIVE;
	record->key_generation = (uint8_t)conn->keys.write_generation;
	record->mtu_probe = packet->mtu_probe;
	record->copied_to = packet->copy ? UINT16_MAX : 0;
	record->ecn = packet->ecn;
	if (packet->ecn)
		ecn_on_sent(&path->ecn);
	if (flight_on_sent(packet->flight, record, !conn->opening))
		silence_on_sent(conn, path);
}

size_t packet_finish(struct packet *packet)
{
	if (packet_is_empty(packet))
		return 0;

	struct space *space = packet->flight->space;
	const uint64_t number = space->next_number;
	const size_t size = packet_size(packet);
	uint8_t *const tag = packet->start + size - TAG_LENGTH;
	const struct span payload = { packet->payload, (size_t)(tag - packet->payload) };
	struct sent_packet *record =
		space_push_packet(space, packet->frame_count, conn_now(packet->conn));

	if (!record)
		return conn_out_of_memory(packet->conn);
	if (tag > packet->out.at)
		memset(packet->out.at, 0, (size_t)(tag - packet->out.at));
	if (packet->level != LEVEL_APPLICATION)
		header_set_length(packet->number, (size_t)(tag - packet->number) + TAG_LENGTH);
	record_sending(packet, record, size);
	qlog_packet(packet->conn, DIRECTION_WRITE, packet->path, packet->level, number, payload,
		    size);
	if (!packet_seal(packet->keys->packet, space->send_id, number, packet->start,
			 (size_t)(packet->payload - packet->start), payload.length))
		return conn_fail(packet->conn, INTERNAL_ERROR, "the cipher failed");
	return size;
}

bool packets_protect(struct header_key *key, const struct sealed *packets, size_t count)
{
	uint8_t masks[MAX_TRAIN][SAMPLE_LENGTH];

	for (size_t i = 0; i < count; i++)
		memcpy(masks[i], packets[i].number + MAX_NUMBER_LENGTH, SAMPLE_LENGTH);
	if (!header_masks(key, masks, count))
		return false;
	for (size_t i = 0; i < count; i++)
		header_protect(packets[i].start, (size_t)(packets[i].number - packets[i].start),
			       masks[i]);
	return true;
}

bool packet_send(struct packet *packet, struct weft_train *train)
{
	const size_t size = packet_finish(packet);

	if (!size || !packets_protect(packet->keys->header,
				      &(struct sealed){ packet->start, packet->number }, 1))
		return false;
	train_add(train, size, &packet->route->local, &packet->route->remote);
	return true;
}
