#include "quic/conn.h"
#include "quic/schedule/scheduler.h"

static struct turn *pick_least(const struct choice *choice, uint64_t (*key)(const struct path *))
{
	struct turn *best = NULL;

	FOR_EACH_TURN (turn, choice)
		if (turn->bytes && (!best || key(turn->path) < key(best->path)))
			best = turn;
	return best;
}

static uint64_t rtt_of(const struct path *path)
{
	return path->recovery.rtt.smoothed_us;
}

static uint64_t last_turn_of(const struct path *path)
{
	return path->last_turn;
}

static struct turn *pick_lowest_rtt(weft_conn *conn, const struct choice *choice)
{
	(void)conn;
	return pick_least(choice, rtt_of);
}

static struct turn *pick_round_robin(weft_conn *conn, const struct choice *choice)
{
	struct turn *next = pick_least(choice, last_turn_of);

	FOR_EACH_TURN (turn, choice)
		next->path->last_turn = max_u64(next->path->last_turn, turn->path->last_turn);
	next->path->last_turn++;
	(void)conn;
	return next;
}

/* A path takes new data only when it has carried all that is in flight on the others. */
static struct turn *pick_redundant(weft_conn *conn, const struct choice *choice)
{
	FOR_EACH_TURN (turn, choice)
		FOR_EACH_TURN (other, choice)
			if (turn->bytes && other != turn &&
			    copies_queue(conn, turn,
					 (struct copy_order){ .from = &other->path->flight }))
				return turn;
	FOR_EACH_TURN (turn, choice)
		if (!copies_fit(turn))
			turn->bytes = 0;
	return choice->waiting ? pick_lowest_rtt(conn, choice) : NULL;
}

/* The first is the default. */
static const struct scheduler schedulers[] = {
	{ "earliest", pick_earliest, .copies = true },
	{ "lowest-rtt", pick_lowest_rtt, .copies = false },
	{ "round-robin", pick_round_robin, .copies = false },
	{ "redundant", pick_redundant, .copies = true },
};

const struct scheduler *scheduler_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(schedulers); i++)
		if (!name || strcmp(name, schedulers[i].name) == 0)
			return &schedulers[i];
	return NULL;
}

/* Data goes on the paths of the lowest rank. */
enum rank { RANK_AVAILABLE, RANK_BACKUP, RANK_SUSPECTED, RANK_SUSPECTED_BACKUP, RANK_UNUSABLE };

static enum rank rank_of(const weft_conn *conn, const struct path *path)
{
	if (!path_is_usable(conn, path))
		return RANK_UNUSABLE;
	if (path->silence.suspected)
		return path_is_backup(path) ? RANK_SUSPECTED_BACKUP : RANK_SUSPECTED;
	return path_is_backup(path) ? RANK_BACKUP : RANK_AVAILABLE;
}

static enum rank rank_in_use(const weft_conn *conn)
{
	enum rank lowest = RANK_SUSPECTED_BACKUP;

	FOR_EACH_PATH (path, conn)
		if (rank_of(conn, path) < lowest)
			lowest = rank_of(conn, path);
	return lowest;
}

bool schedule_allows(const weft_conn *conn, const struct path *path)
{
	return rank_of(conn, path) == rank_in_use(conn);
}

/* A path that is held back is not short of data, so its controller may draw conclusions. */
static uint64_t bytes_allowed(weft_conn *conn, struct path *path, bool waiting)
{
	const uint64_t room = min_u64(path_room(path), route_allowance(&path->route));
	const uint64_t now_us = conn_now(conn);

	if (room < path->mtu.size) {
		if (waiting)
			path->recovery.held_back_at_us = now_us;
		return 0;
	}
	if (!flight_has_room(&path->flight))
		return 0;
	pacer_refill(&path->recovery.pacer, &path->recovery.cc, now_us);

	const uint64_t release_at_us =
		pacer_release_at_us(&path->recovery.pacer, &path->recovery.cc, room);

	if (release_at_us <= now_us)
		return clamp_u64(path->recovery.pacer.credit, path->mtu.size, room);
	if (waiting && path->recovery.in_flight >= path->recovery.cc.window / 4)
		path->recovery.held_back_at_us = now_us;
	conn->release_at_us = min_u64(conn->release_at_us, release_at_us);
	return 0;
}

static bool any_in_flight(const weft_conn *conn)
{
	FOR_EACH_PATH (path, conn)
		if (path->flight.eliciting_count)
			return true;
	return false;
}

bool schedule_next(weft_conn *conn, bool waiting, struct turn *turn)
{
	const struct scheduler *scheduler = conn->endpoint->scheduler;

	if (!waiting && !(conn->path_count > 1 && scheduler->copies && any_in_flight(conn)))
		return false;

	const enum rank rank = rank_in_use(conn);
	struct turn turns[MAX_PATHS];
	struct choice choice = { turns, 0, waiting };
	bool any = false;

	FOR_EACH_PATH (path, conn) {
		if (rank_of(conn, path) != rank)
			continue;
		turns[choice.count] =
			(struct turn){ path, bytes_allowed(conn, path, waiting), CARGO_ANY };
		any |= turns[choice.count++].bytes > 0;
	}
	if (!any || (choice.count == 1 && !waiting))
		return false;

	const struct turn *chosen = choice.count == 1 ? turns : scheduler->pick(conn, &choice);

	if (chosen)
		*turn = *chosen;
	return chosen != NULL;
}

bool schedule_tied(weft_conn *conn, struct path *path, struct turn *turn)
{
	*turn = (struct turn){ path,
			       path_is_usable(conn, path) ? bytes_allowed(conn, path, true) : 0,
			       CARGO_TIED };
	return turn->bytes > 0;
}
