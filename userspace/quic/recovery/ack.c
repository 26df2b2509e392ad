#include "quic/recovery/ack.h"

#include "quic/conn.h"
#include "quic/dispatch.h"
#include "quic/opening/opening.h"
#include "quic/packet.h"
#include "quic/path/silence.h"
#include "quic/qlog.h"
#include "quic/receive.h"

enum {
	MAX_ACK_RANGES = 64,
	/* A receiver that sends nothing else asks for an acknowledgement at this many ranges, so
	 * that it can stop repeating them. */
	PRUNE_AT_RANGES = 8,
	MAX_REORDER_PACKETS = 256,
	MAX_REORDER_EIGHTHS = 4,
	SHORTCUT_MIN_RATIO = 4,
	HOME_ACKS_PER_RTT = 8,
};

#define SHORTCUT_MIN_GAIN_US (50 * US_PER_MS)
#define SHORTCUT_PAUSE_US (2 * US_PER_MS) /* a quick path may be a thin one */

/* What one ACK frame newly acknowledges of one flight. */
struct tally {
	struct flight *flight;
	uint64_t newest_number;
	const struct sent_packet *newest;
	const struct sent_packet *newest_in_flight;
	uint64_t bytes;
	uint64_t ecn_marked;
	bool eliciting;
	bool spurious;
};

struct tallies {
	size_t count;
	struct tally of[MAX_PATHS];
};

static struct tally *tally_for(struct tallies *tallies, const struct sent_packet *packet,
			       uint64_t number)
{
	for (size_t i = tallies->count; i > 0; i--)
		if (tallies->of[i - 1].flight == packet->flight)
			return &tallies->of[i - 1];
	/* Packets come highest first. */
	tallies->of[tallies->count] = (struct tally){ .flight = packet->flight,
						      .newest_number = number,
						      .newest = packet };
	return &tallies->of[tallies->count++];
}

static void refute_loss(const struct sent_packet *packet, struct tally *tally)
{
	struct flight *flight = packet->flight;
	struct path *path = flight->path;

	flight->reorder_packets = (uint32_t)clamp_u64(flight->acked_order - packet->order + 1,
						      flight->reorder_packets, MAX_REORDER_PACKETS);
	tally->spurious = true;
	if (packet->episode == path->episode.id && --path->episode.unrefuted == 0)
		congestion_on_spurious_loss(&path->cc);
}

static void acknowledge(weft_conn *conn, struct sent_packet *packet, struct tally *tally)
{
	struct path *path = packet->flight->path;

	tally->ecn_marked += packet->ecn;
	tally->eliciting |= packet->state != SENT_PASSIVE;
	if (packet->state == SENT_IN_FLIGHT) {
		flight_take_out(packet);
		tally->bytes += packet->size;
		if (!tally->newest_in_flight)
			tally->newest_in_flight = packet;
	} else if (packet->state == SENT_LOST && packet->episode) {
		refute_loss(packet, tally);
	}
	packet->state = SENT_GONE;
	if (packet->size > MIN_DATAGRAM_SIZE &&
	    mtu_large_acked(&path->mtu, packet->size, packet->sent_at_us, packet->mtu_probe))
		congestion_set_datagram_size(&path->cc, path->mtu.size);
	for (uint32_t i = 0; i < packet->frame_count; i++)
		dispatch_acked(conn, space_frame(packet->flight->space, packet, i));
}

static void acknowledge_range(weft_conn *conn, struct space *space, struct range range,
			      struct tallies *tallies)
{
	range.start = max_u64(range.start, space_first_number(space));
	/* A peer repeats its ranges, in any order and cut anywhere. Each record that is passed
	 * learns how far down all are gone, so that no stretch is walked twice. */
	for (uint64_t end = range.end; end > range.start;) {
		struct sent_packet *packet = space_packet(space, end - 1);
		const uint64_t step = max_u64(packet->gone_run, 1);

		if (packet->state != SENT_GONE)
			acknowledge(conn, packet, tally_for(tallies, packet, end - 1));
		packet->gone_run = (uint32_t)max_u64(step, end - range.start);
		end -= step;
	}
}

/* Returns the sample, or 0 if the frame gives none. Time that a packet has spent waiting for its
 * keys, at either end, is no part of the round trip (RFC 9002 5.3). */
static uint64_t sample_rtt(const struct arrival *arrival, const struct tally *tally,
			   const struct ack *ack)
{
	const weft_conn *conn = arrival->conn;
	const struct flight *flight = tally->flight;
	struct path *path = flight->path;
	const uint64_t max_delay_us = conn->peer.max_ack_delay_ms * US_PER_MS;
	uint64_t delay_us = min_u64(ack->delay, UINT32_MAX) << conn->peer.ack_delay_exponent;

	if (arrival->at_us < tally->newest->sent_at_us)
		return 0;
	if (flight->level == LEVEL_INITIAL || tally->newest_number != ack->largest)
		delay_us = 0;
	if (delay_us > max_delay_us && path->rtt.sampled &&
	    tally->newest_number < flight->unconfirmed_end)
		return 0;
	rtt_update(&path->rtt, arrival->at_us - tally->newest->sent_at_us,
		   min_u64(delay_us, max_delay_us), conn_now(conn));
	if (path->rtt.latest_us == path->rtt.min_us)
		path->return_us = arrival->path == path ? 0 : path_one_way_us(arrival->path);
	return path->rtt.latest_us;
}

static void report_delivery(weft_conn *conn, const struct tally *tally, uint64_t rtt_sample_us)
{
	const struct sent_packet *newest = tally->newest_in_flight;
	struct path *path = tally->flight->path;
	struct delivery *delivery = &path->delivery;
	const uint64_t now_us = conn_now(conn);
	const uint64_t interval_us = max_u64(newest->sent_at_us - newest->interval_start_us,
					     now_us - newest->delivered_at_us);

	delivery->bytes += tally->bytes;
	delivery->at_us = now_us;
	delivery->interval_start_us = newest->sent_at_us;

	struct congestion_ack event = {
		.now_us = now_us,
		.bytes = tally->bytes,
		.newest_sent_at_us = newest->sent_at_us,
		.in_flight = path->in_flight,
		.rtt_sample_us = rtt_sample_us,
		.delivered = delivery->bytes,
		.round_start = newest->delivered >= delivery->next_round,
		.app_limited = path->held_back_at_us < newest->sent_at_us,
	};

	if (interval_us >= path->rtt.min_us)
		event.delivery_rate =
			(delivery->bytes - newest->delivered) * US_PER_S / interval_us;
	if (event.round_start)
		delivery->next_round = delivery->bytes;
	congestion_on_ack(&path->cc, &event);
}

/* In a shared space the ECN counts are those of the path that brought the frame. */
static bool reports_ecn(const struct arrival *arrival, const struct flight *flight,
			const struct frame *frame)
{
	return !flight->space->shared ||
	       (flight->path == arrival->path && frame->type == FRAME_ACK_ECN);
}

static void settle_tally(const struct arrival *arrival, const struct tally *tally,
			 const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct flight *flight = tally->flight;
	struct path *path = flight->path;
	const bool advanced = tally->newest_number >= flight->acked_end;
	const bool largest = tally->newest_number == frame->ack.largest;
	uint64_t rtt_sample_us = 0;

	if (advanced) {
		flight->acked_end = tally->newest_number + 1;
		flight->acked_order = tally->newest->order;
	}
	/* In a shared space, another path's ACK may repeat what a lost one said long ago. */
	if (tally->eliciting &&
	    (largest || (advanced && flight->space->shared && !path->pto_count)))
		rtt_sample_us = sample_rtt(arrival, tally, &frame->ack);
	if (tally->spurious && flight->reorder_eighths < MAX_REORDER_EIGHTHS)
		flight->reorder_eighths++;
	if (flight->level == LEVEL_APPLICATION) {
		keys_on_ack(conn, tally->newest->key_generation);
		if (advanced && reports_ecn(arrival, flight, frame) &&
		    ecn_on_ack(&path->ecn, frame, tally->ecn_marked))
			flight_signal_congestion(conn, path, 0, tally->newest->sent_at_us, false);
	}
	flight_detect_losses(conn, flight);
	if (tally->newest_in_flight)
		report_delivery(conn, tally, rtt_sample_us);
	if (opening_on_ack(conn, flight->level))
		path->pto_count = 0;
	silence_on_answer(conn, path);
	qlog_metrics(conn, path);
}

bool ack_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct space *space = arrival->space;
	struct ack_walk walk = ack_walk_of(&frame->ack);
	struct tallies tallies;
	struct range range;

	if (arrival->level == LEVEL_APPLICATION && !space->shared) {
		struct slot *slot;

		if (!slot_of_frame(conn, frame->path_id, &slot))
			return false;
		if (!slot || slot->abandoned)
			return true;
		space = slot->space;
	}
	if (!space || frame->ack.largest >= space->next_number)
		return conn_fail(conn, PROTOCOL_VIOLATION, "an unsent packet is acknowledged");

	tallies.count = 0;
	while (ack_next_range(&walk, &range)) {
		if (range.start <= space->skipped && space->skipped < range.end)
			return conn_fail(conn, PROTOCOL_VIOLATION,
					 "an unsent packet is acknowledged");
		acknowledge_range(conn, space, range, &tallies);
	}

	for (size_t i = 0; i < tallies.count; i++)
		settle_tally(arrival, &tallies.of[i], frame);
	flight_prune(conn, space);
	return true;
}

/* The peer has seen our ACK, so its ranges need not be repeated (RFC 9000 13.2.4). */
void ack_acked(weft_conn *conn, const struct sent_frame *frame)
{
	const struct slot *slot = slot_find_ours(conn, frame->id);
	struct ack_tracker *tracker = slot && slot->path ? &slot->path->ack_tracker : NULL;

	if (tracker && !tracker->unreported)
		tracker->report_from = max_u64(tracker->report_from, frame->value);
}

static void write_ack(struct packet *packet, const struct path *path, const struct space *space,
		      struct ack_tracker *tracker)
{
	for (uint32_t ranges = MAX_ACK_RANGES; ranges > 0; ranges /= 4) {
		struct frame frame =
			ack_tracker_frame(tracker, space, ranges, conn_now(packet->conn));

		frame.path_id = path->slot->our_id;
		/* Without a path ID, the counts are taken for those of the path that carries them.
		 */
		if (space->shared && path != packet->path)
			frame.type = FRAME_ACK;
		if (!packet_add(packet, &frame))
			continue;
		ack_tracker_on_ack_sent(tracker);
		if (frame.ack.range_count >= PRUNE_AT_RANGES && !packet->flight->eliciting_count &&
		    path_is_usable(packet->conn, packet->path))
			packet_add(packet, &(struct frame){ .type = FRAME_PING });
		return;
	}
}

void ack_write(struct packet *packet, struct ack_tracker *tracker)
{
	if (tracker->unreported)
		write_ack(packet, packet->path, packet->flight->space, tracker);
}

/* A far quicker path, as a landline beside a satellite, nearly halves the slow one's round trip. */
static struct path *shortcut_for(const weft_conn *conn, const struct path *path)
{
	const uint64_t delay_us = path_one_way_us(path);
	struct path *best = NULL;

	if (delay_us <= SHORTCUT_MIN_GAIN_US || path->flight.space->shared || conn->opening ||
	    path->state != WEFT_PATH_ACTIVE)
		return NULL;
	FOR_EACH_PATH (other, conn)
		if (path_is_usable(conn, other) && !path_is_backup(other) &&
		    !other->silence.suspected &&
		    (!best || path_one_way_us(other) < path_one_way_us(best)))
			best = other;
	return best && path_one_way_us(best) <= min_u64(delay_us / SHORTCUT_MIN_RATIO,
							delay_us - SHORTCUT_MIN_GAIN_US)
		       ? best
		       : NULL;
}

/* Acknowledgements return the way that the packets came, or by a shortcut. The choice rests on
 * minimum delays, so it is stable. Beside a shortcut some still go home, so that no path seems dead
 * because another one is. */
struct path *ack_path(weft_conn *conn, struct path *path)
{
	if (!route_is_ready(conn, path, &path->route))
		return paths_best(conn);

	struct path *shortcut =
		conn_now(conn) < path->ack_tracker.home_at_us ? shortcut_for(conn, path) : NULL;

	return shortcut ? shortcut : path;
}

static void write_for_path(struct packet *packet, struct path *path)
{
	const uint64_t now_us = conn_now(packet->conn);
	struct ack_tracker *tracker = &path->ack_tracker;

	if (packet->path != path) {
		tracker->pause_until_us = now_us + SHORTCUT_PAUSE_US;
	} else if (shortcut_for(packet->conn, path)) {
		/* The same news is still to take the shortcut. */
		struct ack_tracker copy = *tracker;

		write_ack(packet, path, path->flight.space, &copy);
		tracker->home_at_us = now_us + path->rtt.min_us / HOME_ACKS_PER_RTT;
		return;
	}
	write_ack(packet, path, path->flight.space, tracker);
}

void acks_write(struct packet *packet)
{
	FOR_EACH_PATH (path, packet->conn)
		if (path->ack_tracker.unreported && ack_path(packet->conn, path) == packet->path)
			write_for_path(packet, path);
}
