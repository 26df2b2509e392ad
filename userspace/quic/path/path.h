/* A path: its addresses and all that is measured on them. */
#pragma once

#include "quic/path/ecn.h"
#include "quic/path/mtu.h"
#include "quic/path/route.h"
#include "quic/path/silence.h"
#include "quic/recovery/ack_tracker.h"
#include "quic/recovery/flight.h"

struct path {
	struct list link;
	uint32_t id;
	enum weft_path_state state;
	struct slot *slot;
	struct route route;
	uint64_t non_probing_end; /* above the number of the last packet that could move it */
	uint32_t network;	  /* the route.network on which the following was measured */
	uint32_t network_count;

	struct recovery recovery;
	struct path_mtu mtu;
	struct path_ecn ecn;
	struct flight flight;
	struct ack_tracker ack_tracker;
	struct silence silence;
	uint64_t return_us; /* of the acknowledgement behind rtt.min_us, if by another path; or 0 */
	uint64_t last_turn; /* by round robin */
	uint64_t chosen_at_us; /* by the default scheduler, for more than copies */
	uint16_t lane;	       /* one bit, its own among the first 16 open paths */

	bool changed;	 /* the application has yet to hear */
	bool heard_data; /* since it last asked for a sign of life */
	bool close_due;
	uint64_t last_received_at_us;
	uint64_t unheard_since_us; /* for dialects that cannot say that a path is abandoned */

	uint64_t bytes_sent;
	uint64_t bytes_received;
	uint64_t packets_sent;
	uint64_t packets_received;
	uint64_t packets_lost;
};

/* Closed paths too, for as long as their slots linger. */
#define FOR_EACH_PATH(each, conn) LIST_FOR_EACH_ITEM (struct path, each, &(conn)->paths)

/* Gives the slot a number space and a path, or returns NULL for lack of memory. */
struct path *path_new(weft_conn *conn, struct slot *slot, const union weft_address *local,
		      const union weft_address *remote);
/* The same, and starts to validate it. */
struct path *path_open(weft_conn *conn, struct slot *slot, const union weft_address *local,
		       const union weft_address *remote);
/* The same for a server, from the client's first packet. */
struct path *path_accept(weft_conn *conn, struct slot *slot, const struct weft_datagram *datagram);
/* What it had in flight goes out on other paths. */
void path_close(weft_conn *conn, struct path *path);
void path_free(struct path *path);
void path_start_over(weft_conn *conn, struct path *path);
void path_set_state(weft_conn *conn, struct path *path, enum weft_path_state state);

static inline struct path *path_of_flight(const struct flight *flight)
{
	return CONTAINER_OF(flight->recovery, struct path, recovery);
}

static inline struct account *path_account(const struct path *path)
{
	return path->flight.space->account;
}

/* What is left of its congestion window. An MTU probe sets no timer, so alone it must not fill it.
 */
static inline uint64_t path_room(const struct path *path)
{
	if (path->mtu.probing && !path->flight.eliciting_count)
		return max_u64(sub_or_zero(path->recovery.cc.window, path->recovery.in_flight),
			       path->mtu.size);
	return sub_or_zero(path->recovery.cc.window, path->recovery.in_flight);
}

/* The delay towards the peer, without queues. */
static inline uint64_t path_one_way_us(const struct path *path)
{
	return path->return_us ? sub_or_zero(path->recovery.rtt.min_us, path->return_us)
			       : path->recovery.rtt.min_us / 2;
}

/* NULL if it is closed. */
struct path *path_find(const weft_conn *conn, uint32_t id);
/* Whether it may carry data, congestion aside. */
bool path_is_usable(const weft_conn *conn, const struct path *path);
bool path_is_backup(const struct path *path);
/* Whether disable_active_migration lets us send there from a new address. */
bool path_may_go_to(const weft_conn *conn, const union weft_address *remote);
/* The usable path with the lowest RTT, or NULL. */
struct path *paths_best(const weft_conn *conn);

uint64_t path_pto_us(const weft_conn *conn, const struct path *path);
/* The peer can make a probe timeout as long as it likes, by its max_ack_delay or by acknowledging
 * late. So whatever is kept for a number of them goes by these two, which are at most 3 s. */
uint64_t path_bounded_pto_us(const weft_conn *conn, const struct path *path);
uint64_t paths_longest_pto_us(const weft_conn *conn);
uint64_t paths_longest_rtt_us(const weft_conn *conn);

/* Tells the application what has changed. */
void paths_settle(weft_conn *conn);
uint64_t paths_deadline(weft_conn *conn);
void paths_expire(weft_conn *conn);
