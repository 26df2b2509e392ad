#include "quic/recovery/acked.h"

enum { MAX_REORDER_PACKETS = 256, MAX_REORDER_EIGHTHS = 4 };

void acked_begin(struct acked *acked, struct space *space, const struct ack *ack)
{
	/* The tallies are many, and are filled as they are needed. */
	acked->space = space;
	acked->walk = ack_walk_of(ack);
	acked->left = (struct range){ 0 };
	acked->unsent = ack->largest >= space->next_number;
	acked->tally_count = 0;
}

static struct tally *tally_for(struct acked *acked, const struct sent_packet *packet,
			       uint64_t number)
{
	for (size_t i = acked->tally_count; i > 0; i--)
		if (acked->tallies[i - 1].flight == packet->flight)
			return &acked->tallies[i - 1];
	/* Packets come highest first. */
	acked->tallies[acked->tally_count] = (struct tally){ .flight = packet->flight,
							     .newest_number = number,
							     .newest = packet };
	return &acked->tallies[acked->tally_count++];
}

static void refute_loss(const struct sent_packet *packet, struct tally *tally)
{
	struct flight *flight = packet->flight;

	flight->reorder_packets = (uint32_t)clamp_u64(flight->acked_order - packet->order + 1,
						      flight->reorder_packets, MAX_REORDER_PACKETS);
	tally->spurious = true;
	recovery_on_spurious_loss(flight->recovery, packet);
}

static void acknowledge(struct sent_packet *packet, struct tally *tally)
{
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
}

static bool next_range(struct acked *acked)
{
	const struct space *space = acked->space;
	struct range range;

	if (acked->unsent || !ack_next_range(&acked->walk, &range))
		return false;
	acked->unsent = range.start <= space->skipped && space->skipped < range.end;
	if (acked->unsent)
		return false;
	acked->left = (struct range){ max_u64(range.start, space_first_number(space)), range.end };
	return true;
}

const struct sent_packet *acked_next(struct acked *acked)
{
	struct range *left = &acked->left;

	do {
		/* A peer repeats its ranges, in any order and cut anywhere. Each record that is
		 * passed learns how far down all are gone, so that no stretch is walked twice. */
		while (left->end > left->start) {
			const uint64_t number = left->end - 1;
			struct sent_packet *packet = space_packet(acked->space, number);
			const uint64_t step = max_u64(packet->gone_run, 1);

			packet->gone_run = (uint32_t)max_u64(step, left->end - left->start);
			left->end -= step;
			if (packet->state != SENT_GONE) {
				acknowledge(packet, tally_for(acked, packet, number));
				return packet;
			}
		}
	} while (next_range(acked));
	return NULL;
}

/* Returns the sample, or 0 if the frame gives none. Time that a packet has spent waiting for its
 * keys, at either end, is no part of the round trip (RFC 9002 5.3). */
static uint64_t sample_rtt(const struct tally *tally, const struct ack *ack,
			   const struct ack_timing *timing)
{
	const struct flight *flight = tally->flight;
	struct rtt *rtt = &flight->recovery->rtt;
	uint64_t delay_us = timing->ack_delay_us;

	if (timing->arrived_at_us < tally->newest->sent_at_us)
		return 0;
	if (flight->level == LEVEL_INITIAL || tally->newest_number != ack->largest)
		delay_us = 0;
	if (delay_us > timing->max_ack_delay_us && rtt->sampled &&
	    tally->newest_number < flight->unconfirmed_end)
		return 0;
	rtt_update(rtt, timing->arrived_at_us - tally->newest->sent_at_us,
		   min_u64(delay_us, timing->max_ack_delay_us), timing->now_us);
	return rtt->latest_us;
}

struct ack_outcome tally_apply(const struct tally *tally, const struct ack *ack,
			       const struct ack_timing *timing)
{
	struct flight *flight = tally->flight;
	const bool largest = tally->newest_number == ack->largest;
	struct ack_outcome outcome = { .advanced = tally->newest_number >= flight->acked_end };

	if (outcome.advanced) {
		flight->acked_end = tally->newest_number + 1;
		flight->acked_order = tally->newest->order;
	}
	/* In a shared space, another path's ACK may repeat what a lost one said long ago. */
	if (tally->eliciting && (largest || (outcome.advanced && flight->space->shared &&
					     !flight->recovery->pto_count)))
		outcome.rtt_sample_us = sample_rtt(tally, ack, timing);
	if (tally->spurious && flight->reorder_eighths < MAX_REORDER_EIGHTHS)
		flight->reorder_eighths++;
	return outcome;
}
