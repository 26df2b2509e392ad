/* What a scheduler implements. It is asked only where there is a choice of paths. */
#pragma once

#include "quic/conn.h"
#include "quic/schedule/schedule.h"

/* A turn for each path that may carry data. At least one may send now. */
struct choice {
	struct turn *turns;
	size_t count;
	bool waiting; /* something is there to be sent */
};

#define FOR_EACH_TURN(each, choice)                                                              \
	for (struct turn * (each) = (choice)->turns; (each) < (choice)->turns + (choice)->count; \
	     (each)++)

struct scheduler {
	const char *name;
	/* Returns a turn that may send now, perhaps shortened, or NULL to wait. */
	struct turn *(*pick)(weft_conn *conn, const struct choice *choice);
	bool copies; /* it is asked even when nothing is waiting */
};

struct turn *pick_earliest(weft_conn *conn, const struct choice *choice);

/* Which packets of a flight to copy. */
struct copy_order {
	struct flight *from;
	uint64_t sent_after_us;
	bool newest_first;
};

/* Whether the window has room for a copy. */
bool copies_fit(const struct turn *turn);
/* Queues as much of their stream data as the turn holds, unless its path has had it before, and
 * makes the turn one for copies. Returns whether there was any. */
bool copies_queue(weft_conn *conn, struct turn *turn, struct copy_order order);
