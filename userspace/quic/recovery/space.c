#include "quic/recovery/space.h"

#include "base/util.h"

enum {
	MAX_REFUSED_RANGES = 32,
	MAX_RECEIVED_RANGES = 256,
	MAX_SHARED_RANGES = 4096, /* a fast path leaves a gap for each train on a slow one */
};

void space_init(struct space *space, struct account *account)
{
	*space = (struct space){ .account = account, .skipped = UINT64_MAX };
}

void space_free(struct space *space)
{
	account_ring_free(space->account, &space->packets, sizeof(struct sent_packet));
	account_ring_free(space->account, &space->frames, sizeof(struct sent_frame));
	account_ranges_free(space->account, &space->received);
	account_ranges_free(space->account, &space->refused);
}

void space_trim(struct space *space)
{
	account_ring_trim(space->account, &space->packets, sizeof(struct sent_packet));
	account_ring_trim(space->account, &space->frames, sizeof(struct sent_frame));
}

struct sent_packet *space_push_packet(struct space *space, uint16_t frame_count, uint64_t now_us)
{
	struct sent_packet *packet =
		account_ring_push(space->account, &space->packets, sizeof(*packet));

	if (!packet)
		return NULL;
	*packet = (struct sent_packet){
		.sent_at_us = now_us,
		.first_frame = space->frames_popped + space->frames.count - frame_count,
		.frame_count = frame_count,
	};
	space->next_number++;
	return packet;
}

void space_pop_packet(struct space *space)
{
	const uint16_t frame_count = space_packet(space, space_first_number(space))->frame_count;

	ring_pop(&space->frames, frame_count);
	space->frames_popped += frame_count;
	ring_pop(&space->packets, 1);
}

uint64_t space_first_after(const struct space *space, uint64_t at_us)
{
	uint64_t low = space_first_number(space);

	for (uint64_t high = space->next_number; low < high;) {
		const uint64_t middle = low + (high - low) / 2;

		if (space_packet(space, middle)->sent_at_us > at_us)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

bool space_has_seen(const struct space *space, uint64_t number)
{
	if (space->refused.count && ranges_contains(&space->refused, number))
		return true;
	return number < space->received_end &&
	       (number < space->accept_from || ranges_contains(&space->received, number));
}

bool space_refuse(struct space *space, uint64_t number)
{
	struct ranges *refused = &space->refused;

	if (refused->count == MAX_REFUSED_RANGES)
		ranges_add(refused, ranges_at(refused, 0).end, ranges_at(refused, 1).start);
	return account_ranges_add(space->account, refused, number, number + 1);
}

bool space_receive(struct space *space, uint64_t number)
{
	if (!account_ranges_add(space->account, &space->received, number, number + 1))
		return false;

	const bool awaited =
		space->shared && ranges_at(&space->received, 0).end >= space->awaited_from;

	if (space->received.count > (awaited ? MAX_SHARED_RANGES : MAX_RECEIVED_RANGES)) {
		space->accept_from = ranges_at(&space->received, 0).end;
		ranges_remove(&space->received, 0, space->accept_from);
	}
	space->received_end = max_u64(space->received_end, number + 1);
	return true;
}
