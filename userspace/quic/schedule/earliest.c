/* The default scheduler. A train takes the path on which it would arrive first, of those that may
 * send now, unless waiting for the others would deliver all that is left sooner. So a slow path
 * falls quiet as a transfer nears its end or its flow control limit, and all paths end together.
 *
 * Forecasts err and packets get lost. A path with nothing left to send therefore repeats what it
 * can still deliver sooner than the path that has it. */
#include "quic/conn.h"
#include "quic/schedule/scheduler.h"

/* A path is trusted not to lose the end of a transfer once it has delivered this since a loss. */
#define PROVEN_BYTES (256 * KIB)
#define MIN_BUDGET (256 * KIB)
#define BUDGET_DIVISOR 64
#define MIN_GAIN_US (2 * US_PER_MS)

/* How long a packet that left now would travel, behind what is in flight. */
static uint64_t transit_us(const struct path *path)
{
	const uint64_t drain_us =
		path->recovery.in_flight * US_PER_S / congestion_rate(&path->recovery.cc);

	return path_one_way_us(path) + sub_or_zero(drain_us, path->recovery.rtt.min_us);
}

/* What the paths can deliver within that time. */
static uint64_t capacity_within(const struct choice *choice, uint64_t span_us)
{
	uint64_t bytes = 0;

	FOR_EACH_TURN (turn, choice)
		bytes += min_u64(sub_or_zero(span_us, transit_us(turn->path)), 10 * US_PER_S) *
			 congestion_rate(&turn->path->recovery.cc) / US_PER_S;
	return bytes;
}

static struct turn *pick_for_data(const weft_conn *conn, const struct choice *choice)
{
	struct turn *best = NULL;
	uint64_t best_us = WEFT_NEVER;

	FOR_EACH_TURN (turn, choice) {
		if (turn->bytes && transit_us(turn->path) < best_us) {
			best = turn;
			best_us = transit_us(turn->path);
		}
	}

	const uint64_t sooner = capacity_within(choice, best_us);

	if (best && sooner) {
		const uint64_t excess =
			sub_or_zero(streams_backlog(&conn->streams, sooner + best->bytes), sooner);

		if (!excess)
			return NULL;
		best->bytes = clamp_u64(excess, best->path->mtu.size, best->bytes);
	}
	if (best)
		best->path->chosen_at_us = conn_now(conn);
	return best;
}

static bool is_proven(const struct path *path)
{
	return path->recovery.delivery.bytes - path->recovery.delivery.bytes_at_loss >=
	       PROVEN_BYTES;
}

/* Beyond a budget, only those copies are made that at least halve the wait. */
static bool may_gamble(const weft_conn *conn)
{
	return conn->streams.duplicated < max_u64(MIN_BUDGET, conn->streams.sent / BUDGET_DIVISOR);
}

/* Whether it has shared the flow, and could deliver before `other` had repaired a loss. A flow that
 * fits on one path is never spread, so it is never sent twice for this reason. */
static bool is_partner(const weft_conn *conn, const struct path *path, const struct path *other,
		       uint64_t copy_us)
{
	return conn_now(conn) - path->chosen_at_us < 2 * path->recovery.rtt.smoothed_us &&
	       copy_us < transit_us(other) + 2 * other->recovery.rtt.smoothed_us;
}

/* Packets that `from` has sent after the returned time are worth a copy on `to`. Where `from` may
 * lose them that is all, since it would take a round trip to notice. */
static uint64_t worth_copying_after_us(const weft_conn *conn, const struct path *from,
				       const struct path *to)
{
	const uint64_t queue_us =
		sub_or_zero(from->recovery.rtt.smoothed_us, from->recovery.rtt.min_us);
	const uint64_t original_us = max_u64(transit_us(from), path_one_way_us(from) + queue_us);
	const uint64_t copy_us = (may_gamble(conn) ? 1u : 2u) * transit_us(to) + MIN_GAIN_US;

	if (!is_proven(from) && may_gamble(conn) &&
	    (original_us > copy_us || is_partner(conn, to, from, copy_us)))
		return 0;
	if (original_us <= copy_us)
		return WEFT_NEVER;
	return sub_or_zero(conn_now(conn), original_us - copy_us);
}

static struct turn *pick_for_copies(weft_conn *conn, const struct choice *choice)
{
	FOR_EACH_TURN (turn, choice) {
		FOR_EACH_TURN (other, choice) {
			if (!turn->bytes || other == turn)
				continue;

			/* The oldest bytes hold up flow control, and the newest the end. */
			const struct copy_order order = {
				.from = &other->path->flight,
				.sent_after_us =
					worth_copying_after_us(conn, other->path, turn->path),
				.newest_first = !streams_are_blocked(&conn->streams),
			};

			if (order.sent_after_us != WEFT_NEVER && copies_queue(conn, turn, order))
				return turn;
		}
	}
	return NULL;
}

struct turn *pick_earliest(weft_conn *conn, const struct choice *choice)
{
	return choice->waiting ? pick_for_data(conn, choice) : pick_for_copies(conn, choice);
}
