#include "quic/recovery/flight.h"

#include "quic/wire/frame.h"

enum {
	PACKET_THRESHOLD = 3,
	PERSISTENT_CONGESTION_PTOS = 3,
	LOST_RETENTION_PTOS = 2,
	MAX_BACKOFF = 16,
};

#define PROBE_CEILING_US US_PER_S

void flight_init(struct flight *flight, struct recovery *recovery, struct space *space,
		 enum level level)
{
	*flight = (struct flight){
		.recovery = recovery,
		.space = space,
		.level = level,
		.scan_from = space->next_number,
		.discarded_end = space->next_number,
		.loss_at_us = WEFT_NEVER,
		.reorder_packets = PACKET_THRESHOLD,
		.reorder_eighths = 1,
	};
}

static void forget_copies(struct flight *flight)
{
	struct account *account = flight->space->account;

	for (size_t lane = 0; flight->copied && lane < LANES; lane++)
		account_ranges_free(account, &flight->copied[lane]);
	account_free(account, flight->copied, LANES * sizeof(*flight->copied));
	flight->copied = NULL;
}

void flight_trim(struct flight *flight, uint64_t max_ack_delay_us, uint64_t now_us)
{
	forget_copies(flight);
	flight_prune(flight->space, max_ack_delay_us, now_us);
	space_trim(flight->space);
}

void flight_discard(struct flight *flight, uint64_t max_ack_delay_us, uint64_t now_us)
{
	struct space *space = flight->space;

	for (uint64_t number = max_u64(flight->discarded_end, space_first_number(space));
	     number < space->next_number; number++) {
		struct sent_packet *packet = space_packet(space, number);

		if (packet->flight != flight)
			continue;
		if (packet->state == SENT_IN_FLIGHT)
			flight_take_out(packet);
		packet->state = SENT_GONE;
		packet->flight = NULL;
	}
	flight->discarded_end = flight->scan_from = space->next_number;
	flight->loss_at_us = WEFT_NEVER;
	flight->probes = 0;
	forget_copies(flight);
	flight_prune(space, max_ack_delay_us, now_us);
}

static bool brings_cid(const struct sent_packet *packet)
{
	for (uint32_t i = 0; i < packet->frame_count; i++)
		if (space_frame(packet->flight->space, packet, i)->type == FRAME_NEW_CID)
			return true;
	return false;
}

/* Moves the cursor past the next packet whose frames could be queued again, and returns that. */
static struct sent_packet *next_to_resend(const struct flight *flight, uint64_t *cursor)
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

struct sent_packet *flight_next_to_resend(struct flight *flight)
{
	return next_to_resend(flight, &flight->duplicated_end);
}

struct sent_packet *flight_next_with_cid(struct flight *flight)
{
	struct sent_packet *packet;

	while ((packet = next_to_resend(flight, &flight->cids_duplicated_end)))
		if (brings_cid(packet))
			break;
	return packet;
}

bool flight_on_sent(struct flight *flight, struct sent_packet *packet, bool handshake_confirmed)
{
	struct recovery *recovery = flight->recovery;
	struct delivery *delivery = &recovery->delivery;
	const uint64_t now_us = packet->sent_at_us;

	packet->flight = flight;
	packet->order = flight->next_order++;
	if (!handshake_confirmed)
		flight->unconfirmed_end = flight->space->next_number;
	if (packet->state != SENT_IN_FLIGHT)
		return false;
	if (!recovery->in_flight) {
		delivery->at_us = delivery->interval_start_us = now_us;
		if (flight->last_eliciting_at_us)
			congestion_on_restart(&recovery->cc, now_us,
					      now_us - flight->last_eliciting_at_us);
	}
	packet->delivered = delivery->bytes;
	packet->delivered_at_us = delivery->at_us;
	packet->interval_start_us = delivery->interval_start_us;
	recovery->in_flight += packet->size;
	pacer_spend(&recovery->pacer, packet->size);
	/* An MTU probe is likely to be lost, so it must not set off a probe timeout. */
	if (packet->mtu_probe)
		return false;
	flight->eliciting_count++;
	flight->last_eliciting_at_us = now_us;
	flight->probes -= flight->probes > 0;
	return true;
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

void flight_prune(struct space *space, uint64_t max_ack_delay_us, uint64_t now_us)
{
	while (space->packets.count) {
		const struct sent_packet *packet = space_packet(space, space_first_number(space));

		if (packet->state == SENT_IN_FLIGHT)
			return;
		if (packet->state == SENT_LOST &&
		    now_us - packet->sent_at_us <
			    LOST_RETENTION_PTOS *
				    recovery_pto_us(packet->flight->recovery, max_ack_delay_us))
			return;
		space_pop_packet(space);
	}
}

struct losses flight_begin_losses(struct flight *flight, uint64_t max_ack_delay_us, uint64_t now_us)
{
	const struct recovery *recovery = flight->recovery;
	const uint64_t rtt_us = max_u64(recovery->rtt.latest_us, recovery->rtt.smoothed_us);

	flight->loss_at_us = WEFT_NEVER;
	flight->scan_from = flight_first_number(flight);
	return (struct losses){
		.flight = flight,
		.now_us = now_us,
		.loss_delay_us =
			max_u64(rtt_us + rtt_us * flight->reorder_eighths / 8, GRANULARITY_US),
		.persistent_duration_us =
			PERSISTENT_CONGESTION_PTOS * recovery_pto_us(recovery, max_ack_delay_us),
		.run_from_us = WEFT_NEVER,
	};
}

static void count_loss(struct losses *losses, struct sent_packet *packet)
{
	struct recovery *recovery = losses->flight->recovery;

	recovery_on_lost(recovery, packet, losses->now_us);
	losses->bytes += packet->size;
	losses->ecn_marked |= packet->ecn;
	losses->newest_at_us = packet->sent_at_us;
	if (packet->size > MIN_DATAGRAM_SIZE)
		losses->newest_large_at_us = packet->sent_at_us;
	if (!recovery->rtt.sampled || packet->sent_at_us <= recovery->rtt.first_sample_at_us)
		return;
	losses->run_from_us = min_u64(losses->run_from_us, packet->sent_at_us);
	losses->persistent |=
		packet->sent_at_us - losses->run_from_us > losses->persistent_duration_us;
}

struct sent_packet *flight_next_lost(struct losses *losses, uint64_t *number)
{
	struct flight *flight = losses->flight;

	for (; flight->scan_from < flight->acked_end; flight->scan_from++) {
		struct sent_packet *packet = space_packet(flight->space, flight->scan_from);

		if (packet->flight == flight && packet->state == SENT_GONE)
			losses->run_from_us = WEFT_NEVER;
		if (packet->flight != flight || packet->state != SENT_IN_FLIGHT)
			continue;
		if (flight->acked_order - packet->order < flight->reorder_packets &&
		    packet->sent_at_us + losses->loss_delay_us > losses->now_us) {
			flight->loss_at_us = packet->sent_at_us + losses->loss_delay_us;
			break;
		}
		flight_declare_lost(packet);
		if (!packet->mtu_probe)
			count_loss(losses, packet);
		*number = flight->scan_from++;
		return packet;
	}
	return NULL;
}

void flight_end_losses(const struct losses *losses)
{
	if (losses->bytes)
		recovery_on_congestion_event(losses->flight->recovery, losses->bytes,
					     losses->newest_at_us, losses->persistent,
					     losses->now_us);
}

static uint64_t probe_interval_us(const struct flight *flight, const struct pto_terms *terms)
{
	const struct recovery *recovery = flight->recovery;
	const uint64_t pto_us = recovery_pto_us(
		recovery, flight->level == LEVEL_APPLICATION ? terms->max_ack_delay_us : 0);
	const uint64_t backed_off_us = pto_us << min_u64(recovery->pto_count, MAX_BACKOFF);

	if (terms->has_ceiling)
		return min_u64(backed_off_us, max_u64(pto_us, PROBE_CEILING_US));
	return backed_off_us;
}

uint64_t flight_deadline(const struct flight *flight, const struct pto_terms *terms)
{
	if (flight->loss_at_us != WEFT_NEVER)
		return flight->loss_at_us;
	if (terms->suspended)
		return WEFT_NEVER;
	if (flight->eliciting_count)
		return flight->last_eliciting_at_us + probe_interval_us(flight, terms);
	if (terms->anti_deadlock)
		return max_u64(flight->last_eliciting_at_us, terms->last_received_at_us) +
		       probe_interval_us(flight, terms);
	return WEFT_NEVER;
}

enum flight_timeout flight_expire(struct flight *flight, const struct pto_terms *terms,
				  uint64_t now_us)
{
	if (flight_deadline(flight, terms) > now_us)
		return TIMEOUT_NONE;
	if (flight->loss_at_us != WEFT_NEVER)
		return TIMEOUT_LOSS;
	/* Under the ceiling the count rests too, or the path would sleep for long without it. */
	if (!terms->has_ceiling || probe_interval_us(flight, terms) < PROBE_CEILING_US ||
	    !flight->recovery->pto_count)
		flight->recovery->pto_count++;
	/* The timer runs on even if no probe can be sent. */
	flight->last_eliciting_at_us = now_us;
	return TIMEOUT_PROBE;
}
