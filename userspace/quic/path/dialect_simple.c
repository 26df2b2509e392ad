/* draft-huitema-quic-mpath-option-02. There are no new frames and no path IDs on the wire: a path
 * is known by its addresses, and a server learns from the client's traffic which ones to use. */
#include "base/address.h"
#include "quic/conn.h"
#include "quic/idle.h"
#include "quic/receive.h"

#define ENABLE_SIMPLE_MULTIPATH UINT64_C(0x29e3d19e)

/* A client in trouble probes each of its paths several times in so long. */
#define DEAD_AFTER_US (4 * US_PER_S)

enum support { UNSUPPORTED, PREFERRED, STANDARD_PREFERRED };

enum { UNHEARD_RTTS = 3, QUIET_PTOS = 3 };

/* A server announces only the dialect that it has chosen, so it has none to prefer to this one. */
static void announce(const struct dialect *dialect, const weft_conn *conn, struct params *params)
{
	const bool first = conn->server || conn->endpoint->offer.dialects[0] == dialect;

	params_add_integer(params, dialect->param_ids[0], first ? PREFERRED : STANDARD_PREFERRED);
}

/* Where both designs are on offer, the server's preference decides. */
static enum interest interest(const struct dialect *dialect, weft_conn *conn,
			      const struct params *params)
{
	const struct extension_param *param = params_extension(params, dialect->param_ids[0]);

	if (param && (param->empty || param->value > STANDARD_PREFERRED))
		conn_fail(conn, TRANSPORT_PARAMETER_ERROR, "enable_simple_multipath is invalid");
	if (!param || param->value == UNSUPPORTED)
		return INTEREST_NONE;
	if (conn->server)
		return INTEREST_NORMAL;
	return param->value == PREFERRED ? INTEREST_HIGH : INTEREST_LOW;
}

static void adopt(weft_conn *conn, const struct params *params)
{
	(void)params;
	conn->slots.peer_max = MAX_PATH_ID;
}

static bool is_on(const struct path *path, const struct weft_datagram *datagram)
{
	FOR_EACH_ROUTE (route, path)
		if (route->exists && address_equal(&route->remote, datagram->remote) &&
		    address_equal(&route->local, datagram->local))
			return true;
	return false;
}

/* An open path comes before a closed one on the same addresses. */
static struct path *find_by_addresses(const struct arrival *arrival)
{
	struct path *found = NULL;

	FOR_EACH_PATH (path, arrival->conn)
		if (is_on(path, arrival->datagram) && (!found || found->state == WEFT_PATH_CLOSED))
			found = path;
	return found;
}

static bool another_is_active(const weft_conn *conn, const struct path *path)
{
	FOR_EACH_PATH (other, conn)
		if (other != path && other->state == WEFT_PATH_ACTIVE)
			return true;
	return false;
}

static bool seems_unused(const weft_conn *conn, const struct path *path)
{
	if (!another_is_active(conn, path))
		return false;
	return path->silence.suspected || conn_now(conn) - path->last_received_at_us >
						  QUIET_PTOS * path_bounded_pto_us(conn, path);
}

/* The one active path, if it is dead. It cannot be given up, but it can be moved. */
static struct path *dead_last_path(const weft_conn *conn)
{
	FOR_EACH_PATH (path, conn)
		if (path->state == WEFT_PATH_ACTIVE && path->silence.suspected &&
		    conn_now(conn) - path->last_received_at_us > DEAD_AFTER_US &&
		    !another_is_active(conn, path))
			return path;
	return NULL;
}

/* With every slot taken, the unused path that has been quiet longest makes way for a later attempt.
 */
static struct path *open_path(const struct arrival *arrival)
{
	weft_conn *conn = arrival->conn;
	struct slot *slot = slots_unused(conn);
	struct path *quietest = NULL;

	if (slot) {
		slot->peer_status = WEFT_PATH_BACKUP;
		return path_accept(conn, slot, arrival->datagram);
	}
	FOR_EACH_PATH (path, conn)
		if (path->state != WEFT_PATH_CLOSED && seems_unused(conn, path) &&
		    (!quietest || path->last_received_at_us < quietest->last_received_at_us))
			quietest = path;
	if (quietest && conn->path_count > 1 && !conn->slots.abandoned_count)
		slot_abandon(conn, quietest->slot, ABANDON_RESOURCE_LIMIT);
	return dead_last_path(conn);
}

/* A client that means to open a path takes a new connection ID. One that a NAT has moved has kept
 * its ID, and a server with room for one path only follows every move. */
static struct path *place(const struct arrival *arrival)
{
	weft_conn *conn = arrival->conn;
	struct path *found = find_by_addresses(arrival);

	if (found && (found->state != WEFT_PATH_CLOSED || !conn->server))
		return found;
	FOR_EACH_PATH (path, conn) {
		if (path->state == WEFT_PATH_CLOSED)
			continue;
		if (conn->server ? path->route.peer_sequence == arrival->cid->sequence ||
					   conn->endpoint->options.max_paths == 1
				 : migration_admits(conn, path, arrival->datagram))
			return path;
	}
	return conn->server ? open_path(arrival) : NULL;
}

/* Time without news counts only while we are sending there. */
static void check_unheard(weft_conn *conn, struct path *path)
{
	const uint64_t now_us = conn_now(conn);
	const uint64_t patience_us =
		UNHEARD_RTTS * path->recovery.rtt.smoothed_us + peer_max_ack_delay_us(conn);

	if (now_us - path->last_received_at_us > idle_timeout_us(conn))
		slot_abandon(conn, path->slot, ABANDON_NO_ERROR);
	else if (!path->unheard_since_us &&
		 path->flight.last_eliciting_at_us > path->last_received_at_us)
		path->unheard_since_us = now_us;
	else if (path->unheard_since_us && now_us - path->unheard_since_us > patience_us)
		path->slot->peer_status = WEFT_PATH_BACKUP;
}

static uint64_t lowest_awaited(const weft_conn *conn)
{
	uint64_t number = UINT64_MAX;

	FOR_EACH_PATH (path, conn)
		if (path->state == WEFT_PATH_ACTIVE)
			number = min_u64(number, path->ack_tracker.end);
	return number;
}

/* A path is available while the client sends more than probes on it. Otherwise it is a backup,
 * which is the draft's rule exactly: it is used only if no other path is left. */
static void observe(const struct arrival *arrival)
{
	weft_conn *conn = arrival->conn;

	arrival->space->awaited_from = lowest_awaited(conn);
	if (!conn->server || arrival->only_probing || arrival->path->state == WEFT_PATH_CLOSED)
		return;
	arrival->path->slot->peer_status = WEFT_PATH_AVAILABLE;
	arrival->path->unheard_since_us = 0;
	FOR_EACH_PATH (path, conn)
		if (path != arrival->path && path->state != WEFT_PATH_CLOSED)
			check_unheard(conn, path);
}

const struct dialect dialect_simple = {
	.name = "simple",
	.param_ids = { ENABLE_SIMPLE_MULTIPATH },
	.violation_code = PROTOCOL_VIOLATION,
	.one_space = true,
	.one_sequence = true,
	.closes_by_retiring = true,
	.announce = announce,
	.interest = interest,
	.adopt = adopt,
	.place = place,
	.observe = observe,
};
