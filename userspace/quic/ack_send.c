/* Writes our ACK frames, and chooses the path that each takes. */
#include "quic/ack.h"
#include "quic/conn.h"
#include "quic/packet.h"

enum {
	MAX_ACK_RANGES = 64,
	/* A receiver that sends nothing else asks for an acknowledgement at this many ranges, so
	 * that it can stop repeating them. */
	PRUNE_AT_RANGES = 8,
	SHORTCUT_MIN_RATIO = 4,
	HOME_ACKS_PER_RTT = 8,
};

#define SHORTCUT_MIN_GAIN_US (50 * US_PER_MS)
#define SHORTCUT_PAUSE_US (2 * US_PER_MS) /* a quick path may be a thin one */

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
		tracker->home_at_us = now_us + path->recovery.rtt.min_us / HOME_ACKS_PER_RTT;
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
