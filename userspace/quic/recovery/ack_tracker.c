#include "quic/recovery/ack_tracker.h"

#include "base/util.h"
#include "quic/wire/params.h"

enum {
	ACK_EVERY = 2,
	/* In a shared space each range is sent about three times, and then left out. */
	SHARED_REPEATED_RANGES = 2 * ACK_EVERY,
};

void ack_tracker_on_packet(struct ack_tracker *tracker, const struct space *space, uint64_t number,
			   bool eliciting, enum ecn ecn, uint64_t ack_delay_us,
			   uint64_t arrived_at_us)
{
	/* In a shared space a gap is most likely a packet that is on another path. */
	const bool in_order = space->shared ? number >= tracker->end : number == tracker->end;

	if (number >= tracker->end) {
		tracker->end = number + 1;
		tracker->largest_at_us = arrived_at_us;
	}
	tracker->report_from = min_u64(tracker->report_from, number);
	tracker->ecn[ecn]++;
	if (!eliciting)
		return;
	if (++tracker->unreported >= ACK_EVERY || !in_order || ecn == ECN_CE)
		ack_delay_us = 0;
	tracker->ack_at_us = min_u64(
		tracker->ack_at_us, max_u64(arrived_at_us + ack_delay_us, tracker->pause_until_us));
}

/* It starts at the path's own largest number. So the delay is true for that path, and a slow path's
 * packets are reported however many ranges a fast one has opened above them. */
struct frame ack_tracker_frame(const struct ack_tracker *tracker, const struct space *space,
			       uint32_t max_ranges, uint64_t now_us)
{
	const struct ranges *received = &space->received;
	const uint64_t end = tracker->end > space->accept_from ? tracker->end : space->received_end;
	const uint64_t news = sub_or_zero(ranges_find(received, end - 1) + 1,
					  ranges_find(received, tracker->report_from));
	const bool marked =
		tracker->ecn[ECN_ECT0] || tracker->ecn[ECN_ECT1] || tracker->ecn[ECN_CE];

	if (space->shared)
		max_ranges = (uint32_t)min_u64(
			max_ranges, tracker->unreported + (uint64_t)SHARED_REPEATED_RANGES);

	struct frame frame = {
		.type = marked ? FRAME_ACK_ECN : FRAME_ACK,
		.sequence = end,
		.ack.largest = end - 1,
		.ack.delay =
			sub_or_zero(now_us, tracker->largest_at_us) >> DEFAULT_ACK_DELAY_EXPONENT,
		.ack.ranges = received,
		.ack.range_count = (uint32_t)clamp_u64(news, 1, max_ranges),
	};

	memcpy(frame.ack.ecn, tracker->ecn, sizeof(tracker->ecn));
	return frame;
}
