#include "quic/recovery/flight.h"

#include "quic/conn.h"
#include "quic/dispatch.h"
#include "quic/opening/opening.h"
#include "quic/path/silence.h"
#include "quic/qlog.h"

enum {
	PACKET_THRESHOLD = 3,
	PERSISTENT_CONGESTION_PTOS = 3,
	LOST_RETENTION_PTOS = 2,
	MAX_BACKOFF = 16,
};

/* A path is still probed this often if there are others, or if the peer is heard on it: after an
 * outage, one more lost packet would otherwise cost as long again. */
#define PROBE_CEILING_US US_PER_S

void flight_init(struct flight *flight, struct path *path, struct space *space, enum level level)
{
	*flight = (struct flight){
		.path = path,
		.space = space,
		.level = level,
		.scan_from = space->next_number,
		.discarded_end = space->next_number,
		.loss_at_us = WEFT_NEVER,
		.reorder_packets = PACKET_THRESHOLD,
		.reorder_eighths = 1,
	};
}

static void requeue_frames(weft_conn *conn, struct sent_packet *packet, bool duplicate)
{
	if (packet->requeued)
		return;
	packet->requeued = true;
	for (uint32_t i = 0; i < packet->frame_count; i++)
		dispatch_lost(conn, space_frame(packet->flight->space, packet, i), duplicate);
}

void flight_take_out(struct sent_packet *packet)
{
	packet->flight->path->in_flight -= packet->size;
	packet->flight->eliciting_count -= !packet->mtu_probe;
}

static void forget_copies(struct flight *flight)
{
	struct account *account = flight->space->account;

	for (size_t lane = 0; flight->copied && lane < LANES; lane++)
		account_ranges_free(account, &flight->copied[lane]);
	account_free(account, flight->copied, LANES * sizeof(*flight->copied));
	flight->copied = NULL;
}

void flight_trim(weft_conn *conn, struct flight *flight)
{
	forget_copies(flight);
	flight_prune(conn, flight->space);
	space_trim(flight->space);
}

void flight_discard(weft_conn *conn, struct flight *flight, bool requeue)
{
	struct space *space = flight->space;

	for (uint64_t number = max_u64(flight->discarded_end, space_first_number(space));
	     number < space->next_number; number++) {
		struct sent_packet *packet = space_packet(space, number);

		if (packet->flight != flight)
			continue;
		if (packet->state == SENT_IN_FLIGHT) {
			flight_take_out(packet);
			if (requeue)
				requeue_frames(conn, packet, false);
		}
		packet->state = SENT_GONE;
		packet->flight = NULL;
	}
	flight->discarded_end = flight->scan_from = space->next_number;
	flight->loss_at_us = WEFT_NEVER;
	flight->probes = 0;
	forget_copies(flight);
	flight_prune(conn, space);
}

/* A peer that has had to retire its last connection ID cannot answer without these. */
static bool brings_cid(const struct sent_packet *packet)
{
	for (uint32_t i = 0; i < packet->frame_count; i++)
		if (space_frame(packet->flight->space, packet, i)->type == FRAME_NEW_CID)
			return true;
	return false;
}

/* Moves the cursor past the next packet whose frames could be queued again, and returns that. */
static struct sent_packet *next_to_duplicate(const struct flight *flight, uint64_t *cursor)
{
	*cursor = max_u64(*cursor, flight_first_number(flight));
	while (*cursor < flight->space->next_number) {
		struct sent_packet *packet = space_packet(flight->space, (*cursor)++);

		if (packet->flight == flight && packet->state == SENT_IN_FLIGHT &&
		    packet->frame_count && !packet->requeued)
			return packet;
	}
	return NULL;
}

void flight_duplicate(weft_conn *conn, struct flight *flight, uint32_t count)
{
	struct sent_packet *packet;

	for (; count && (packet = next_to_duplicate(flight, &flight->duplicated_end)); count--)
		requeue_frames(conn, packet, true);
	while ((packet = next_to_duplicate(flight, &flight->cids_duplicated_end)))
		if (brings_cid(packet))
			requeue_frames(conn, packet, true);
}

void flight_on_sent(weft_conn *conn, struct flight *flight, struct sent_packet *packet)
{
	struct path *path = flight->path;
	struct delivery *delivery = &path->delivery;
	const uint64_t now_us = conn_now(conn);

	packet->flight = flight;
	packet->order = flight->next_order++;
	if (conn->opening)
		flight->unconfirmed_end = flight->space->next_number;
	if (packet->state != SENT_IN_FLIGHT)
		return;
	if (!path->in_flight) {
		delivery->at_us = delivery->interval_start_us = now_us;
		if (flight->last_eliciting_at_us)
			congestion_on_restart(&path->cc, now_us,
					      now_us - flight->last_eliciting_at_us);
	}
	packet->delivered = delivery->bytes;
	packet->delivered_at_us = delivery->at_us;
	packet->interval_start_us = delivery->interval_start_us;
	path->in_flight += packet->size;
	pacer_spend(&path->pacer, packet->size);
	/* An MTU probe is likely to be lost, so it must not set off a probe timeout. */
	if (packet->mtu_probe)
		return;
	flight->eliciting_count++;
	flight->last_eliciting_at_us = now_us;
	flight->probes -= flight->probes > 0;
	silence_on_sent(conn, path);
}

static void declare_lost(weft_conn *conn, struct sent_packet *packet, uint64_t number)
{
	flight_take_out(packet);
	packet->state = SENT_LOST;
	requeue_frames(conn, packet, false);
	qlog_packet_lost(conn, packet->flight, number);
	if (packet->mtu_probe) {
		mtu_probe_lost(&packet->flight->path->mtu, packet->size, conn_now(conn));
		return;
	}
	packet->flight->path->packets_lost++;
	conn->endpoint->stats.packets_lost++;
}

/* With nothing in flight no acknowledgement is due, so waiting would not help. */
bool flight_has_room(struct flight *flight)
{
	struct space *space = flight->space;

	while (!space_has_room(space, FILL_FOR_DATA) && space->packets.count) {
		if (space_packet(space, space_first_number(space))->state == SENT_IN_FLIGHT)
			return !flight->eliciting_count;
		space_pop_packet(space);
	}
	return true;
}

void flight_make_room(weft_conn *conn, struct flight *flight)
{
	struct space *space = flight->space;

	flight_prune(conn, space);
	while (!space_has_room(space, FILL_FOR_ANY) && space->packets.count) {
		const uint64_t number = space_first_number(space);

		if (space_packet(space, number)->state == SENT_IN_FLIGHT)
			declare_lost(conn, space_packet(space, number), number);
		space_pop_packet(space);
	}
}

void flight_prune(weft_conn *conn, struct space *space)
{
	while (space->packets.count) {
		const struct sent_packet *packet = space_packet(space, space_first_number(space));

		if (packet->state == SENT_IN_FLIGHT)
			return;
		if (packet->state == SENT_LOST &&
		    conn_now(conn) - packet->sent_at_us <
			    LOST_RETENTION_PTOS * path_pto_us(conn, packet->flight->path))
			return;
		space_pop_packet(space);
	}
}

static void begin_episode(struct episode *episode, uint64_t sent_at_us, uint64_t now_us)
{
	if (episode->id && sent_at_us <= episode->began_at_us)
		return;
	episode->began_at_us = now_us;
	episode->unrefuted = 0;
	episode->id = (uint8_t)(episode->id % UINT8_MAX + 1);
}

void flight_signal_congestion(weft_conn *conn, struct path *path, uint64_t bytes,
			      uint64_t sent_at_us, bool persistent)
{
	const struct congestion_loss loss = {
		.now_us = conn_now(conn),
		.bytes = bytes,
		.newest_sent_at_us = sent_at_us,
		.in_flight = path->in_flight,
		.persistent = persistent,
	};

	begin_episode(&path->episode, sent_at_us, loss.now_us);
	/* No later acknowledgement can refute a CE mark. */
	path->episode.unrefuted += !bytes;
	if (persistent)
		path->rtt.min_us = path->rtt.latest_us;
	congestion_on_loss(&path->cc, &loss);
}

struct losses {
	uint64_t bytes;
	uint64_t newest_at_us;
	uint64_t newest_large_at_us;
	uint64_t run_from_us; /* the first of the losses with no acknowledged packet between */
	bool persistent;
	bool marked;
};

static void count_loss(weft_conn *conn, struct losses *losses, struct sent_packet *packet)
{
	struct path *path = packet->flight->path;

	begin_episode(&path->episode, packet->sent_at_us, conn_now(conn));
	packet->episode = path->episode.id;
	path->episode.unrefuted++;
	path->delivery.bytes_at_loss = path->delivery.bytes;
	losses->bytes += packet->size;
	losses->marked |= packet->ecn;
	losses->newest_at_us = packet->sent_at_us;
	if (packet->size > MIN_DATAGRAM_SIZE)
		losses->newest_large_at_us = packet->sent_at_us;
	if (!path->rtt.sampled || packet->sent_at_us <= path->rtt.first_sample_at_us)
		return;
	losses->run_from_us = min_u64(losses->run_from_us, packet->sent_at_us);
	losses->persistent |= packet->sent_at_us - losses->run_from_us >
			      PERSISTENT_CONGESTION_PTOS * path_pto_us(conn, path);
}

void flight_detect_losses(weft_conn *conn, struct flight *flight)
{
	struct path *path = flight->path;
	const uint64_t rtt_us = max_u64(path->rtt.latest_us, path->rtt.smoothed_us);
	const uint64_t delay_us =
		max_u64(rtt_us + rtt_us * flight->reorder_eighths / 8, GRANULARITY_US);
	struct losses losses = { .run_from_us = WEFT_NEVER };

	flight->loss_at_us = WEFT_NEVER;
	for (flight->scan_from = flight_first_number(flight); flight->scan_from < flight->acked_end;
	     flight->scan_from++) {
		struct sent_packet *packet = space_packet(flight->space, flight->scan_from);

		if (packet->flight == flight && packet->state == SENT_GONE)
			losses.run_from_us = WEFT_NEVER;
		if (packet->flight != flight || packet->state != SENT_IN_FLIGHT)
			continue;
		if (flight->acked_order - packet->order < flight->reorder_packets &&
		    packet->sent_at_us + delay_us > conn_now(conn)) {
			flight->loss_at_us = packet->sent_at_us + delay_us;
			break;
		}
		declare_lost(conn, packet, flight->scan_from);
		if (!packet->mtu_probe)
			count_loss(conn, &losses, packet);
	}
	if (losses.newest_large_at_us && mtu_large_lost(&path->mtu, losses.newest_large_at_us))
		congestion_set_datagram_size(&path->cc, path->mtu.size);
	if (losses.marked)
		ecn_on_loss(&path->ecn);
	if (losses.bytes)
		flight_signal_congestion(conn, path, losses.bytes, losses.newest_at_us,
					 losses.persistent);
}

static bool has_probe_ceiling(const weft_conn *conn, const struct flight *flight)
{
	return conn->path_count > 1 ||
	       (!conn->opening && flight->path->last_received_at_us > flight->last_eliciting_at_us);
}

static uint64_t probe_interval_us(const weft_conn *conn, const struct flight *flight)
{
	const struct path *path = flight->path;
	const uint64_t pto_us = flight->level == LEVEL_APPLICATION ? path_pto_us(conn, path)
								   : rtt_pto_us(&path->rtt);
	const uint64_t backed_off_us = pto_us << min_u64(path->pto_count, MAX_BACKOFF);

	if (has_probe_ceiling(conn, flight))
		return min_u64(backed_off_us, max_u64(pto_us, PROBE_CEILING_US));
	return backed_off_us;
}

uint64_t flight_deadline(const weft_conn *conn, const struct flight *flight)
{
	if (flight->loss_at_us != WEFT_NEVER)
		return flight->loss_at_us;
	if (conn->opening && (flight->level == LEVEL_APPLICATION ||
			      route_allowance(&flight->path->route) < MIN_DATAGRAM_SIZE))
		return WEFT_NEVER;
	if (flight->eliciting_count)
		return flight->last_eliciting_at_us + probe_interval_us(conn, flight);
	if (opening_must_probe(conn, flight))
		return max_u64(flight->last_eliciting_at_us, conn->last_received_at_us) +
		       probe_interval_us(conn, flight);
	return WEFT_NEVER;
}

void flight_expire(weft_conn *conn, struct flight *flight)
{
	if (flight_deadline(conn, flight) > conn_now(conn))
		return;
	if (flight->loss_at_us != WEFT_NEVER) {
		flight_detect_losses(conn, flight);
		return;
	}
	/* Under the ceiling the count rests too, or the path would sleep for long without it. */
	if (!has_probe_ceiling(conn, flight) ||
	    probe_interval_us(conn, flight) < PROBE_CEILING_US || !flight->path->pto_count)
		flight->path->pto_count++;
	/* The timer runs on even if no probe can be sent. */
	flight->last_eliciting_at_us = conn_now(conn);
	if (flight->level != LEVEL_APPLICATION) {
		flight->probes = 1;
		opening_resend(conn);
	} else if (silence_on_timeout(conn, flight->path)) {
		flight->probes = 1;
	} else {
		flight->probes = 2;
		flight_duplicate(conn, flight, flight->probes);
	}
}
