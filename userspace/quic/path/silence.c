#include "quic/path/silence.h"

#include "quic/conn.h"
#include "quic/loss.h"

#define GIVE_UP_AFTER_US (30 * US_PER_S)

#define CHECK_AFTER_US (10 * US_PER_S)
/* Below this, the jitter of hosts and radios outweighs what the RTT estimate knows. */
#define MIN_PATIENCE_US (10 * US_PER_MS)

enum {
	ASK_AFTER_PTOS = 2,
	/* So many packets earn two acknowledgements without delay. Fewer wait for a probe timeout.
	 */
	SURE_PACKETS = 4,
};

static bool is_trusted(const weft_conn *conn, const struct path *path)
{
	return path_is_usable(conn, path) && !path->silence.suspected;
}

static bool another_works(const weft_conn *conn, const struct path *path)
{
	FOR_EACH_PATH (other, conn)
		if (other != path && is_trusted(conn, other))
			return true;
	return false;
}

/* Whether it has brought an answer that the peer sent well after the suspect's last one. */
static bool has_outlasted(const struct path *path, const struct path *suspect)
{
	return path->recovery.delivery.at_us >
	       suspect->silence.waiting_since_us + path_one_way_us(path) + MIN_PATIENCE_US / 2;
}

/* The data is sent again at once, unless busy paths have gone quiet too: then the peer has most
 * likely stalled. Idle paths have to ask, and the suspect's data is the most useful question. */
static void suspect(weft_conn *conn, struct path *path)
{
	bool hand_over = false;

	path->silence.suspected = true;
	FOR_EACH_PATH (other, conn) {
		if (is_trusted(conn, other)) {
			hand_over |= other->flight.eliciting_count < SURE_PACKETS ||
				     has_outlasted(other, path);
			flight_elicit(&other->flight);
		}
	}
	if (hand_over)
		loss_duplicate(conn, &path->flight, UINT32_MAX);
}

static void fall_silent(weft_conn *conn, struct path *path)
{
	path->silence.verdict_at_us = 0;
	if (path->state != WEFT_PATH_ACTIVE || !another_works(conn, path))
		return;
	path->silence.since_us = conn_now(conn);
	path_set_state(conn, path, WEFT_PATH_SILENT);
	loss_duplicate(conn, &path->flight, UINT32_MAX);
}

void silence_on_sent(const weft_conn *conn, struct path *path)
{
	if (path->flight.eliciting_count == SURE_PACKETS)
		path->silence.waiting_since_us = conn_now(conn);
}

bool silence_on_timeout(weft_conn *conn, struct path *path)
{
	/* With no path left to trust, all are tried, and each with the others' data too: the peer
	 * may need it before it can answer. */
	if (path->state != WEFT_PATH_VALIDATING && !another_works(conn, path)) {
		if (path->state == WEFT_PATH_SILENT)
			path_set_state(conn, path, WEFT_PATH_ACTIVE);
		FOR_EACH_PATH (other, conn)
			if (other != path && other->state != WEFT_PATH_CLOSED)
				loss_duplicate(conn, &other->flight, 1);
	}
	if (path->state == WEFT_PATH_ACTIVE)
		suspect(conn, path);
	return path->state == WEFT_PATH_SILENT;
}

static uint64_t last_use_us(const struct path *path)
{
	return max_u64(path->last_received_at_us, path->flight.last_eliciting_at_us);
}

void silence_on_answer(weft_conn *conn, struct path *path)
{
	const uint64_t now_us = conn_now(conn);

	path->silence = (struct silence){ .waiting_since_us = now_us };
	if (path->state == WEFT_PATH_SILENT)
		path_set_state(conn, path, WEFT_PATH_ACTIVE);
	if (conn->path_count == 1 || conn->opening || !path_is_usable(conn, path))
		return;
	FOR_EACH_PATH (other, conn) {
		struct silence *silence = &other->silence;

		if (other->state != WEFT_PATH_ACTIVE)
			continue;
		/* If the peer has just come back from a stall, its other answers are on their way.
		 */
		if (silence->suspected && !silence->verdict_at_us)
			silence->verdict_at_us = now_us + path_one_way_us(other) + GRANULARITY_US;
		/* While a connection is in use, its idle paths are checked, and kept open in NATs.
		 * The answer may come on another path, so having asked counts too. */
		if (!conn->server && now_us - last_use_us(other) > CHECK_AFTER_US)
			flight_elicit(&other->flight);
	}
}

/* Unlike the probe timeout, this runs from the last answer and not from the last packet sent. */
static uint64_t suspect_at_us(const weft_conn *conn, const struct path *path)
{
	if (conn->path_count == 1 || conn->opening || !is_trusted(conn, path) ||
	    path->flight.eliciting_count < SURE_PACKETS)
		return WEFT_NEVER;
	return path->silence.waiting_since_us +
	       max_u64(rtt_pto_us(&path->recovery.rtt), MIN_PATIENCE_US);
}

static uint64_t verdict_at_us(const struct path *path)
{
	return path->silence.verdict_at_us ? path->silence.verdict_at_us : WEFT_NEVER;
}

/* A client that only receives has nothing in flight to time out. When data stops short, it sends
 * a probe: that shows a dead path, and shows the server a port that a NAT has changed. */
static uint64_t ask_at_us(const weft_conn *conn, const struct path *path)
{
	if (conn->server || !path->heard_data || !conn->streams.awaiting_count)
		return WEFT_NEVER;
	return path->last_received_at_us + ASK_AFTER_PTOS * path_bounded_pto_us(conn, path);
}

static uint64_t give_up_at_us(const weft_conn *conn, const struct path *path)
{
	if (path->state != WEFT_PATH_SILENT || !another_works(conn, path))
		return WEFT_NEVER;
	return path->silence.since_us + GIVE_UP_AFTER_US;
}

uint64_t silence_deadline(const weft_conn *conn, const struct path *path)
{
	return min_u64(min_u64(suspect_at_us(conn, path), verdict_at_us(path)),
		       min_u64(ask_at_us(conn, path), give_up_at_us(conn, path)));
}

void silence_expire(weft_conn *conn, struct path *path)
{
	if (suspect_at_us(conn, path) <= conn_now(conn))
		suspect(conn, path);
	/* Only an answer can clear it, and all that it had in flight may have been declared lost.
	 */
	if (path->silence.suspected)
		flight_elicit(&path->flight);
	if (verdict_at_us(path) <= conn_now(conn))
		fall_silent(conn, path);
	if (ask_at_us(conn, path) <= conn_now(conn)) {
		path->heard_data = false;
		flight_elicit(&path->flight);
	}
	if (give_up_at_us(conn, path) <= conn_now(conn))
		slot_abandon(conn, path->slot, ABANDON_UNSTABLE);
}
