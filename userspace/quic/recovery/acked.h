/* What an ACK frame newly acknowledges (RFC 9002 A.7). Call acked_begin(), then acked_next() until
 * it returns NULL, and then tally_apply() for each tally. */
#pragma once

#include "quic/recovery/flight.h"
#include "quic/wire/frame.h"

enum { MAX_FLIGHTS = 64 }; /* that share a space */

/* What the frame newly acknowledges of one flight. */
struct tally {
	struct flight *flight;
	uint64_t newest_number;
	const struct sent_packet *newest;
	const struct sent_packet *newest_in_flight; /* or NULL */
	uint64_t bytes;				    /* that were in flight */
	uint64_t ecn_marked;
	bool eliciting;
	bool spurious; /* a packet had been declared lost */
};

struct acked {
	struct space *space;
	struct ack_walk walk;
	struct range left; /* of the range that is being walked */
	bool unsent;	   /* the frame names a packet that was never sent, so the walk has ended */
	size_t tally_count;
	struct tally tallies[MAX_FLIGHTS];
};

struct ack_timing {
	uint64_t arrived_at_us;
	uint64_t ack_delay_us; /* as the frame states it */
	uint64_t max_ack_delay_us;
	uint64_t now_us;
};

struct ack_outcome {
	bool advanced;		/* the flight's largest acknowledged number has risen */
	uint64_t rtt_sample_us; /* or 0 */
};

void acked_begin(struct acked *acked, struct space *space, const struct ack *ack);
/* Marks the next packet as acknowledged, from the highest down, and returns it. */
const struct sent_packet *acked_next(struct acked *acked);
/* Updates the RTT estimate and all else that loss detection goes by. The caller then detects
 * losses, and calls recovery_on_acked() last. */
struct ack_outcome tally_apply(const struct tally *tally, const struct ack *ack,
			       const struct ack_timing *timing);
