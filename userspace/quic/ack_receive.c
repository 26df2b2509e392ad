/* Gives the peer's ACK frames to loss recovery, and what comes of them to those who wait for it. */
#include "quic/ack.h"
#include "quic/conn.h"
#include "quic/dispatch.h"
#include "quic/loss.h"
#include "quic/opening/opening.h"
#include "quic/path/silence.h"
#include "quic/qlog.h"
#include "quic/receive.h"
#include "quic/recovery/acked.h"

_Static_assert((int)MAX_PATHS <= (int)MAX_FLIGHTS, "all paths may share one space");

static void on_packet_acked(weft_conn *conn, const struct sent_packet *packet)
{
	struct path *path = path_of_flight(packet->flight);

	if (packet->size > MIN_DATAGRAM_SIZE &&
	    mtu_large_acked(&path->mtu, packet->size, packet->sent_at_us, packet->mtu_probe))
		congestion_set_datagram_size(&path->recovery.cc, path->mtu.size);
	for (uint32_t i = 0; i < packet->frame_count; i++)
		dispatch_acked(conn, space_frame(packet->flight->space, packet, i));
}

/* In a shared space the ECN counts are those of the path that brought the frame. */
static bool reports_ecn(const struct arrival *arrival, const struct flight *flight,
			const struct frame *frame)
{
	return !flight->space->shared ||
	       (path_of_flight(flight) == arrival->path && frame->type == FRAME_ACK_ECN);
}

static void settle_tally(const struct arrival *arrival, const struct tally *tally,
			 const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct flight *flight = tally->flight;
	struct recovery *recovery = flight->recovery;
	struct path *path = path_of_flight(flight);
	const struct ack_timing timing = {
		.arrived_at_us = arrival->at_us,
		.ack_delay_us = min_u64(frame->ack.delay, UINT32_MAX)
				<< conn->peer.ack_delay_exponent,
		.max_ack_delay_us = peer_max_ack_delay_us(conn),
		.now_us = conn_now(conn),
	};
	const struct ack_outcome outcome = tally_apply(tally, &frame->ack, &timing);

	if (outcome.rtt_sample_us && outcome.rtt_sample_us == recovery->rtt.min_us)
		path->return_us = arrival->path == path ? 0 : path_one_way_us(arrival->path);
	if (flight->level == LEVEL_APPLICATION) {
		keys_on_ack(conn, tally->newest->key_generation);
		if (outcome.advanced && reports_ecn(arrival, flight, frame) &&
		    ecn_on_ack(&path->ecn, frame, tally->ecn_marked))
			recovery_on_congestion_event(recovery, 0, tally->newest->sent_at_us, false,
						     timing.now_us);
	}
	loss_detect(conn, flight);
	if (tally->newest_in_flight)
		recovery_on_acked(recovery, tally->newest_in_flight, tally->bytes,
				  outcome.rtt_sample_us, timing.now_us);
	if (opening_on_ack(conn, flight->level))
		recovery->pto_count = 0;
	silence_on_answer(conn, path);
	qlog_metrics(conn, path);
}

bool ack_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct space *space = arrival->space;
	const struct sent_packet *packet;
	struct acked acked;

	if (arrival->level == LEVEL_APPLICATION && !space->shared) {
		struct slot *slot;

		if (!slot_of_frame(conn, frame->path_id, &slot))
			return false;
		if (!slot || slot->abandoned)
			return true;
		space = slot->space;
	}
	if (!space)
		return conn_fail(conn, PROTOCOL_VIOLATION, "an unsent packet is acknowledged");

	acked_begin(&acked, space, &frame->ack);
	while ((packet = acked_next(&acked)))
		on_packet_acked(conn, packet);
	if (acked.unsent)
		return conn_fail(conn, PROTOCOL_VIOLATION, "an unsent packet is acknowledged");
	for (size_t i = 0; i < acked.tally_count; i++)
		settle_tally(arrival, &acked.tallies[i], frame);
	flight_prune(space, peer_max_ack_delay_us(conn), conn_now(conn));
	return true;
}
