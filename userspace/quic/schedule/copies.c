/* Sending on one path what is still in flight on another. */
#include "quic/conn.h"
#include "quic/schedule/scheduler.h"

enum {
	MAX_EXAMINED = 4096, /* packets from the oldest or the newest */
	MAX_COPIED_RANGES = 8,
};

static uint64_t queue_packet(weft_conn *conn, const struct sent_packet *packet)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < packet->frame_count; i++) {
		const struct sent_frame *frame = space_frame(packet->flight->space, packet, i);

		if (frame->type == FRAME_STREAM && stream_data_copy(conn, frame))
			bytes = packet->size;
	}
	return bytes;
}

/* A packet's worth may spill into a second one, which must not be left to another path. */
static uint64_t room_for_copies(const struct turn *turn)
{
	return min_u64(turn->bytes, sub_or_zero(path_room(turn->path), turn->path->mtu.size));
}

bool copies_fit(const struct turn *turn)
{
	return room_for_copies(turn) >= turn->path->mtu.size || !turn->path->flight.eliciting_count;
}

static struct range candidates(struct copy_order order)
{
	const struct space *space = order.from->space;
	struct range numbers = { flight_first_number(order.from), space->next_number };

	if (numbers.end - numbers.start > MAX_EXAMINED && order.newest_first)
		numbers.start = numbers.end - MAX_EXAMINED;
	numbers.end = min_u64(numbers.end, numbers.start + MAX_EXAMINED);
	if (order.sent_after_us)
		numbers.start =
			max_u64(numbers.start, space_first_after(space, order.sent_after_us));
	return numbers;
}

/* NULL for lack of memory. */
static struct ranges *copied_to(struct flight *from, const struct path *to)
{
	const size_t size = LANES * sizeof(*from->copied);

	if (!from->copied && (from->copied = account_malloc(from->space->account, size)))
		memset(from->copied, 0, size);
	return from->copied ? &from->copied[__builtin_ctz(to->lane)] : NULL;
}

/* Deals with one packet, or with a range that has been dealt with before, and returns which. */
static struct range examine(weft_conn *conn, const struct flight *from, const struct ranges *copied,
			    uint16_t lane, uint64_t number, uint64_t *queued)
{
	const uint32_t known = ranges_find(copied, number);
	struct sent_packet *packet = space_packet(from->space, number);

	if (known < copied->count && ranges_at(copied, known).start <= number)
		return ranges_at(copied, known);
	if (packet->flight == from && packet->state == SENT_IN_FLIGHT && !packet->requeued &&
	    !(packet->copied_to & lane)) {
		packet->copied_to |= lane;
		*queued += queue_packet(conn, packet);
	}
	return (struct range){ number, number + 1 };
}

bool copies_queue(weft_conn *conn, struct turn *turn, struct copy_order order)
{
	const uint64_t size = turn->path->mtu.size;
	const uint64_t room = room_for_copies(turn);
	struct ranges *copied = order.from->eliciting_count && size <= room
					? copied_to(order.from, turn->path)
					: NULL;

	if (!copied)
		return false;

	const struct range all = candidates(order);
	struct range left = all;
	uint64_t queued = 0;

	while (left.start < left.end && queued + size <= room) {
		if (order.newest_first)
			left.end = examine(conn, order.from, copied, turn->path->lane, left.end - 1,
					   &queued)
					   .start;
		else
			left.start = examine(conn, order.from, copied, turn->path->lane, left.start,
					     &queued)
					     .end;
	}
	if (copied->count == MAX_COPIED_RANGES)
		ranges_remove(copied, 0, ranges_at(copied, 0).end);
	account_ranges_add(order.from->space->account, copied,
			   order.newest_first ? left.end : all.start,
			   order.newest_first ? all.end : left.start);
	if (queued)
		*turn = (struct turn){ turn->path, room + size, CARGO_COPIES };
	return queued > 0;
}
