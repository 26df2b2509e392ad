/* What one path has received in one number space and has yet to acknowledge (RFC 9000 13.2). */
#pragma once

#include "quic/recovery/space.h"
#include "quic/wire/frame.h"

struct ack_tracker {
	uint64_t end; /* the largest number, plus one */
	uint64_t largest_at_us;
	uint64_t report_from;	 /* the peer knows of all below this */
	uint64_t ack_at_us;	 /* or WEFT_NEVER */
	uint64_t pause_until_us; /* ack_at_us is never set earlier */
	uint64_t home_at_us; /* from when an ACK is due on the path itself, despite a shortcut */
	uint32_t unreported; /* ack-eliciting packets since the last ACK */
	uint64_t ecn[ECN_COUNT];
};

static inline struct ack_tracker ack_tracker_empty(void)
{
	return (struct ack_tracker){ .ack_at_us = WEFT_NEVER };
}

/* Notes a processed packet, and sets the time to acknowledge it: at most `ack_delay_us` after it
 * came. */
void ack_tracker_on_packet(struct ack_tracker *tracker, const struct space *space, uint64_t number,
			   bool eliciting, enum ecn ecn, uint64_t ack_delay_us,
			   uint64_t arrived_at_us);
/* An ACK frame of at most `max_ranges` ranges. Something must have been received. */
struct frame ack_tracker_frame(const struct ack_tracker *tracker, const struct space *space,
			       uint32_t max_ranges, uint64_t now_us);

static inline void ack_tracker_on_ack_sent(struct ack_tracker *tracker)
{
	tracker->unreported = 0;
	tracker->ack_at_us = WEFT_NEVER;
}
