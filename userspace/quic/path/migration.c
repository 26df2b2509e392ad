/* A path that changes its addresses (RFC 9000 section 9): by NAT rebinding, by the client's wish,
 * or to the server's preferred address. It keeps its ID and its number space. */
#include "base/address.h"
#include "quic/conn.h"
#include "quic/path/alternates.h"
#include "quic/path/silence.h"
#include "quic/receive.h"

static struct route *find_route(const weft_conn *conn, struct path *path,
				const struct weft_datagram *datagram)
{
	struct route *same_remote = NULL;

	FOR_EACH_ROUTE (route, path) {
		if (!address_equal(&route->remote, datagram->remote))
			continue;
		if (address_equal(&route->local, datagram->local))
			return route;
		if (!same_remote)
			same_remote = route;
	}
	/* A client may have named a wildcard as its own address. */
	return conn->server ? NULL : same_remote;
}

bool migration_admits(const weft_conn *conn, struct path *path,
		      const struct weft_datagram *datagram)
{
	/* Nobody may move before the handshake is confirmed. */
	return (conn->server && !conn->opening) || path->state == WEFT_PATH_CLOSED ||
	       find_route(conn, path, datagram);
}

static uint32_t network_of(struct path *path, const union weft_address *local,
			   const union weft_address *remote)
{
	if (address_same_ip(&path->route.local, local) &&
	    address_same_ip(&path->route.remote, remote))
		return path->route.network;
	return ++path->network_count;
}

/* Adds an alternate and starts to validate it, or fails the connection and returns NULL. */
static struct route *add_route(weft_conn *conn, struct path *path, const union weft_address *local,
			       const union weft_address *remote, struct peer_cid *cid)
{
	const struct route fresh = {
		.local = *local,
		.remote = *remote,
		.exists = true,
		.limited = conn->server,
		.network = network_of(path, local, remote),
		.cid = cids_hold(cid),
	};
	struct route *route = alternate_add(path, &fresh);

	if (!route) {
		conn_out_of_memory(conn);
		return NULL;
	}
	routes_take_cids(conn);
	route_validate(conn, route);
	return route;
}

/* What was measured on another network says nothing of this one. */
static void adopt_route(weft_conn *conn, struct path *path)
{
	if (path->network != path->route.network) {
		path->network = path->route.network;
		path_start_over(conn, path);
	}
	path->recovery.pto_count = 0;
	path_set_state(conn, path, WEFT_PATH_ACTIVE);
	silence_on_answer(conn, path);
}

/* A peer that kept its connection ID was moved by a NAT, so we may keep ours. */
static struct peer_cid *cid_for_stranger(const struct arrival *arrival)
{
	FOR_EACH_ROUTE (route, arrival->path)
		if (route->peer_sequence == arrival->cid->sequence &&
		    address_equal(&route->local, arrival->datagram->local))
			return route->cid;
	return cids_spare(arrival->path->slot);
}

static void follow_peer(weft_conn *conn, struct path *path, struct route *alternate)
{
	alternate_promote(path, alternate);
	/* If a forwarded copy of a packet moved us, the real peer answers this and moves us back.
	 */
	if (alternate->validated)
		route_validate(conn, alternate);
	if (path->route.validated) {
		route_end_validation(path, &path->route);
		adopt_route(conn, path);
	}
}

void migration_on_packet(const struct arrival *arrival, uint64_t number)
{
	const struct weft_datagram *datagram = arrival->datagram;
	weft_conn *conn = arrival->conn;
	struct path *path = arrival->path;
	/* A probe that overtakes a packet does not keep that from moving us (RFC 9000 9.3). */
	const bool moves =
		conn->server && !arrival->only_probing && number >= path->non_probing_end;
	struct route *route = find_route(conn, path, datagram);

	if (path->state == WEFT_PATH_CLOSED)
		return;
	if (moves)
		path->non_probing_end = number + 1;
	/* A late response must not bring back a route that was dropped: it would be challenged
	 * again, and answer again. */
	if (!route && conn->server && (moves || arrival->challenges.count))
		route = add_route(conn, path, datagram->local, datagram->remote,
				  cid_for_stranger(arrival));
	if (!route)
		return;
	if (route != &path->route && moves) {
		follow_peer(conn, path, route);
		route = &path->route;
	}
	route->heard_at_us = conn_now(conn);
	route->received += arrival->uncounted;
	if (number + 1 == path->ack_tracker.end || route->received == arrival->uncounted)
		route->peer_sequence = arrival->cid->sequence;
	for (uint8_t i = 0; i < arrival->challenges.count; i++)
		responses_add(&route->responses, arrival->challenges.data[i]);
}

void migration_on_validated(weft_conn *conn, struct path *path, struct route *route)
{
	const bool preferred = route->preferred;
	/* A new path takes the first route that works, unless the peer has since been on another.
	 */
	const bool taken = preferred || route == &path->route ||
			   (path->state == WEFT_PATH_VALIDATING &&
			    route->heard_at_us >= path->route.heard_at_us);
	struct path *first = path_find(conn, 0);

	route->preferred = false;
	if (preferred)
		conn->server_address = route->remote;
	if (taken && route != &path->route)
		alternate_promote(path, route);
	if (taken)
		adopt_route(conn, path);
	if (preferred && first && first != path)
		slot_abandon(conn, first->slot, ABANDON_NO_ERROR);
}

void migration_on_failure(weft_conn *conn, struct path *path)
{
	struct route *fallback = alternates_fallback(path);

	if (!fallback) {
		slot_abandon(conn, path->slot, path->route.cid ? ABANDON_UNSTABLE : ABANDON_NO_CID);
		return;
	}
	alternate_promote(path, fallback);
	alternate_drop(path, fallback);
	route_end_validation(path, &path->route);
	routes_take_cids(conn);
	adopt_route(conn, path);
}

/* Where the preferred address has a path ID of its own, a new path replaces the first. */
void migration_try_preferred(weft_conn *conn, const union weft_address *remote)
{
	struct path *path = path_find(conn, 0);

	if (!path || address_equal(remote, &path->route.remote))
		return;
	if (!conn->dialect->preferred_path_id) {
		struct route *route =
			add_route(conn, path, &path->route.local, remote, cids_spare(path->slot));

		if (route)
			route->preferred = true;
		return;
	}

	struct slot *slot = slots_unused(conn);

	if (slot && (path = path_open(conn, slot, &path->route.local, remote)))
		path->route.preferred = true;
}

int weft_path_migrate(weft_conn *conn, uint32_t path_id, const union weft_address *local)
{
	struct path *path = path_find(conn, path_id);

	if (conn->server || conn->state != CONN_OPEN)
		return WEFT_ERR_STATE;
	if (!path)
		return WEFT_ERR_NOT_FOUND;
	if (!local || local->any.sa_family != path->route.remote.any.sa_family)
		return WEFT_ERR_INVALID;

	const bool stays = address_equal(local, &path->route.local);
	struct peer_cid *cid = cids_spare(path->slot);

	if (!stays && !path_may_go_to(conn, &path->route.remote))
		return WEFT_ERR_UNSUPPORTED;
	if (conn->opening || !cid || path->state == WEFT_PATH_VALIDATING) {
		if (!cid && !conn->opening)
			slot_want_frame(conn, path->slot, FRAME_PATH_CIDS_BLOCKED);
		conn->blocked = true;
		return WEFT_ERR_BLOCKED;
	}
	if (stays) {
		struct peer_cid *old = path->route.cid;

		path->route.cid = cids_hold(cid);
		cids_release(old);
		flight_elicit(&path->flight);
		conn_wake(conn);
		return 0;
	}

	struct route *route = add_route(conn, path, local, &path->route.remote, cid);

	if (!route)
		return WEFT_ERR_MEMORY;
	/* The server's address is proved already, so data moves at once. */
	alternate_promote(path, route);
	alternates_drop(path, alternates_fallback(path));
	adopt_route(conn, path);
	return 0;
}
