#include "quic/loss.h"

#include "quic/conn.h"
#include "quic/dispatch.h"
#include "quic/opening/opening.h"
#include "quic/path/silence.h"
#include "quic/qlog.h"

static void requeue_frames(weft_conn *conn, struct sent_packet *packet, bool duplicate)
{
	if (packet->requeued)
		return;
	packet->requeued = true;
	for (uint32_t i = 0; i < packet->frame_count; i++)
		dispatch_lost(conn, space_frame(packet->flight->space, packet, i), duplicate);
}

static void on_packet_lost(weft_conn *conn, struct sent_packet *packet, uint64_t number)
{
	struct path *path = path_of_flight(packet->flight);

	requeue_frames(conn, packet, false);
	qlog_packet_lost(conn, packet->flight, number);
	if (packet->mtu_probe) {
		mtu_probe_lost(&path->mtu, packet->size, conn_now(conn));
		return;
	}
	path->packets_lost++;
	conn->endpoint->stats.packets_lost++;
}

void loss_detect(weft_conn *conn, struct flight *flight)
{
	struct path *path = path_of_flight(flight);
	struct losses losses =
		flight_begin_losses(flight, peer_max_ack_delay_us(conn), conn_now(conn));
	struct sent_packet *packet;
	uint64_t number;

	while ((packet = flight_next_lost(&losses, &number)))
		on_packet_lost(conn, packet, number);
	if (losses.newest_large_at_us && mtu_large_lost(&path->mtu, losses.newest_large_at_us))
		congestion_set_datagram_size(&path->recovery.cc, path->mtu.size);
	if (losses.ecn_marked)
		ecn_on_loss(&path->ecn);
	flight_end_losses(&losses);
}

void loss_discard(weft_conn *conn, struct flight *flight, bool requeue)
{
	struct sent_packet *packet;

	while (requeue && (packet = flight_next_to_resend(flight)))
		requeue_frames(conn, packet, false);
	flight_discard(flight, peer_max_ack_delay_us(conn), conn_now(conn));
}

void loss_duplicate(weft_conn *conn, struct flight *flight, uint32_t count)
{
	struct sent_packet *packet;

	for (; count && (packet = flight_next_to_resend(flight)); count--)
		requeue_frames(conn, packet, true);
	/* A peer that has had to retire its last connection ID cannot answer without these. */
	while ((packet = flight_next_with_cid(flight)))
		requeue_frames(conn, packet, true);
}

void loss_make_room(weft_conn *conn, struct space *space)
{
	flight_prune(space, peer_max_ack_delay_us(conn), conn_now(conn));
	while (!space_has_room(space, FILL_FOR_ANY) && space->packets.count) {
		const uint64_t number = space_first_number(space);
		struct sent_packet *oldest = space_packet(space, number);

		if (oldest->state == SENT_IN_FLIGHT) {
			flight_declare_lost(oldest);
			on_packet_lost(conn, oldest, number);
		}
		space_pop_packet(space);
	}
}

static struct pto_terms pto_terms_of(const weft_conn *conn, const struct flight *flight)
{
	const struct path *path = path_of_flight(flight);
	const bool heard =
		!conn->opening && path->last_received_at_us > flight->last_eliciting_at_us;

	return (struct pto_terms){
		.max_ack_delay_us = peer_max_ack_delay_us(conn),
		.last_received_at_us = conn->last_received_at_us,
		.suspended = conn->opening && (flight->level == LEVEL_APPLICATION ||
					       route_allowance(&path->route) < MIN_DATAGRAM_SIZE),
		.anti_deadlock = conn->opening && opening_must_probe(conn, flight),
		/* A path is still probed often if there are others, or if the peer is heard on it:
		 * after an outage, one more lost packet would otherwise cost as long again. */
		.has_ceiling = conn->path_count > 1 || heard,
	};
}

uint64_t loss_deadline(const weft_conn *conn, const struct flight *flight)
{
	const struct pto_terms terms = pto_terms_of(conn, flight);

	return flight_deadline(flight, &terms);
}

static void queue_probes(weft_conn *conn, struct flight *flight)
{
	if (flight->level != LEVEL_APPLICATION) {
		flight->probes = 1;
		opening_resend(conn);
	} else if (silence_on_timeout(conn, path_of_flight(flight))) {
		flight->probes = 1;
	} else {
		flight->probes = 2;
		loss_duplicate(conn, flight, flight->probes);
	}
}

void loss_expire(weft_conn *conn, struct flight *flight)
{
	const struct pto_terms terms = pto_terms_of(conn, flight);
	const enum flight_timeout timeout = flight_expire(flight, &terms, conn_now(conn));

	if (timeout == TIMEOUT_LOSS)
		loss_detect(conn, flight);
	else if (timeout == TIMEOUT_PROBE)
		queue_probes(conn, flight);
}
