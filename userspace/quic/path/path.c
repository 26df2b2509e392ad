#include "quic/path/path.h"

#include "base/address.h"
#include "base/sized.h"
#include "quic/conn.h"
#include "quic/loss.h"
#include "quic/path/alternates.h"
#include "quic/path/silence.h"
#include "quic/qlog.h"

#define BOUNDED_ACK_DELAY_US US_PER_S
#define BOUNDED_PTO_US (3 * US_PER_S)

static struct congestion *any_controller(const weft_conn *conn)
{
	FOR_EACH_PATH (path, conn)
		if (path->state != WEFT_PATH_CLOSED)
			return &path->recovery.cc;
	return NULL;
}

static uint16_t free_lane(const weft_conn *conn)
{
	uint32_t taken = 0;

	FOR_EACH_PATH (path, conn)
		if (path->state != WEFT_PATH_CLOSED)
			taken |= path->lane;
	return (uint16_t)(1u << (taken == UINT16_MAX ? conn->path_count % 16
						     : (uint32_t)__builtin_ctz(~taken)));
}

struct path *path_new(weft_conn *conn, struct slot *slot, const union weft_address *local,
		      const union weft_address *remote)
{
	struct space *space = slot_space(conn, slot);
	struct path *path = space ? account_malloc(&conn->account, sizeof(*path)) : NULL;

	if (!path)
		return NULL;
	*path = (struct path){
		.id = slot->id,
		.state = WEFT_PATH_ACTIVE,
		.slot = slot,
		.lane = free_lane(conn),
		.ack_tracker = ack_tracker_empty(),
		.route = { .local = *local,
			   .remote = *remote,
			   .exists = true,
			   .limited = conn->server },
	};

	flight_init(&path->flight, &path->recovery, space, LEVEL_APPLICATION);
	mtu_init(&path->mtu);
	recovery_init(&path->recovery, conn->endpoint->congestion, path->mtu.size,
		      any_controller(conn));
	list_append(&conn->paths, &path->link);
	conn->path_count++;

	slot->path = path;
	routes_take_cids(conn);
	slots_review(conn);
	return path;
}

struct path *path_open(weft_conn *conn, struct slot *slot, const union weft_address *local,
		       const union weft_address *remote)
{
	struct path *path = path_new(conn, slot, local, remote);

	if (path) {
		path_set_state(conn, path, WEFT_PATH_VALIDATING);
		route_validate(conn, &path->route);
	}
	return path;
}

struct path *path_accept(weft_conn *conn, struct slot *slot, const struct weft_datagram *datagram)
{
	struct path *path = path_open(conn, slot, datagram->local, datagram->remote);

	if (!path)
		conn_out_of_memory(conn);
	return path;
}

void path_close(weft_conn *conn, struct path *path)
{
	path_set_state(conn, path, WEFT_PATH_CLOSED);
	conn->path_count--;
	loss_discard(conn, &path->flight, true);
	route_end_validation(path, &path->route);
	alternates_drop(path, NULL);
	congestion_release(&path->recovery.cc);
	if (path->ack_tracker.unreported)
		path->ack_tracker.ack_at_us = 0;
}

void path_free(struct path *path)
{
	if (path->state != WEFT_PATH_CLOSED)
		congestion_release(&path->recovery.cc);
	route_end_validation(path, &path->route);
	alternates_drop(path, NULL);
	list_remove(&path->link);
	account_free(path_account(path), path, sizeof(*path));
}

void path_start_over(weft_conn *conn, struct path *path)
{
	loss_discard(conn, &path->flight, true);
	mtu_init(&path->mtu);
	ecn_restart(&path->ecn);
	recovery_reset(&path->recovery, path->mtu.size);
	path->return_us = 0;
}

void path_set_state(weft_conn *conn, struct path *path, enum weft_path_state state)
{
	path->state = state;
	path->changed = true;
	qlog_path(conn, path);
	slots_tell_status(conn);
	conn_unblock(conn);
	conn_wake(conn);
}

struct path *path_find(const weft_conn *conn, uint32_t id)
{
	FOR_EACH_PATH (path, conn)
		if (path->id == id && path->state != WEFT_PATH_CLOSED)
			return path;
	return NULL;
}

/* Only a handshake spends an unvalidated address's allowance on data. After a migration it is too
 * small for more than the validation itself. */
bool path_is_usable(const weft_conn *conn, const struct path *path)
{
	return path->state == WEFT_PATH_ACTIVE && path->route.cid &&
	       (!path->route.limited || conn->opening);
}

bool path_is_backup(const struct path *path)
{
	return path->slot->status == WEFT_PATH_BACKUP ||
	       path->slot->peer_status == WEFT_PATH_BACKUP;
}

bool path_may_go_to(const weft_conn *conn, const union weft_address *remote)
{
	return !conn->peer.disable_active_migration ||
	       !address_equal(remote, &conn->handshake_address);
}

struct path *paths_best(const weft_conn *conn)
{
	struct path *best = NULL;

	FOR_EACH_PATH (path, conn)
		if (path_is_usable(conn, path) &&
		    (!best || path->recovery.rtt.smoothed_us < best->recovery.rtt.smoothed_us))
			best = path;
	return best;
}

uint64_t path_pto_us(const weft_conn *conn, const struct path *path)
{
	return recovery_pto_us(&path->recovery, peer_max_ack_delay_us(conn));
}

uint64_t path_bounded_pto_us(const weft_conn *conn, const struct path *path)
{
	const uint64_t ack_delay_us = min_u64(peer_max_ack_delay_us(conn), BOUNDED_ACK_DELAY_US);

	return min_u64(rtt_pto_us(&path->recovery.rtt) + ack_delay_us, BOUNDED_PTO_US);
}

/* A path that has never answered has only a guess to offer, which counts where there is no other.
 */
uint64_t paths_longest_pto_us(const weft_conn *conn)
{
	uint64_t measured_us = 0;
	uint64_t any_us = 0;

	FOR_EACH_PATH (path, conn) {
		any_us = max_u64(any_us, path_bounded_pto_us(conn, path));
		if (path->route.validated || path->recovery.rtt.sampled)
			measured_us = max_u64(measured_us, path_bounded_pto_us(conn, path));
	}
	return measured_us ? measured_us : any_us;
}

uint64_t paths_longest_rtt_us(const weft_conn *conn)
{
	uint64_t longest_us = 0;

	FOR_EACH_PATH (path, conn)
		if (path->state == WEFT_PATH_ACTIVE)
			longest_us = max_u64(longest_us, path->recovery.rtt.smoothed_us);
	return longest_us;
}

void paths_settle(weft_conn *conn)
{
	FOR_EACH_PATH (path, conn) {
		path->heard_data &= conn->streams.awaiting_count > 0;
		while (path->changed && conn->connected && conn->state == CONN_OPEN) {
			path->changed = false;
			CONN_NOTIFY(conn, path_changed, path->id, path->state);
		}
	}
}

uint64_t paths_deadline(weft_conn *conn)
{
	uint64_t at_us = WEFT_NEVER;

	FOR_EACH_PATH (path, conn) {
		at_us = min_u64(at_us, conn_future(conn, path->ack_tracker.ack_at_us));
		if (path->state == WEFT_PATH_CLOSED)
			continue;
		at_us = min_u64(at_us, loss_deadline(conn, &path->flight));
		at_us = min_u64(at_us, routes_deadline(conn, path));
		at_us = min_u64(at_us, silence_deadline(conn, path));
	}
	return at_us;
}

void paths_expire(weft_conn *conn)
{
	FOR_EACH_PATH (path, conn) {
		if (path->state != WEFT_PATH_CLOSED)
			routes_expire(conn, path);
		if (path->state != WEFT_PATH_CLOSED)
			loss_expire(conn, &path->flight);
		if (path->state != WEFT_PATH_CLOSED)
			silence_expire(conn, path);
	}
}

int weft_path_open(weft_conn *conn, const union weft_address *local,
		   const union weft_address *remote, uint32_t *path_id)
{
	if (conn->server || conn->state != CONN_OPEN || !conn->connected)
		return WEFT_ERR_STATE;
	if (!remote)
		remote = &conn->server_address;
	if (!local || !address_is_set(remote) || local->any.sa_family != remote->any.sa_family)
		return WEFT_ERR_INVALID;
	if (conn->complete && (!conn->dialect->name || !path_may_go_to(conn, remote)))
		return WEFT_ERR_UNSUPPORTED;

	struct slot *slot = conn->complete ? slots_unused(conn) : NULL;

	if (!slot) {
		conn->blocked = true;
		return WEFT_ERR_BLOCKED;
	}
	if (!path_open(conn, slot, local, remote))
		return WEFT_ERR_MEMORY;
	if (path_id)
		*path_id = slot->id;
	return 0;
}

int weft_path_abandon(weft_conn *conn, uint32_t path_id)
{
	const struct path *path = path_find(conn, path_id);

	if (conn->state != CONN_OPEN)
		return WEFT_ERR_STATE;
	if (!path)
		return WEFT_ERR_NOT_FOUND;
	/* The handshake lives on the first path until it is confirmed. */
	if (conn->opening && conn->path_count > 1 && path_id == 0) {
		conn->blocked = true;
		return WEFT_ERR_BLOCKED;
	}
	slot_abandon(conn, path->slot, ABANDON_APPLICATION);
	return 0;
}

int weft_path_set_status(weft_conn *conn, uint32_t path_id, enum weft_path_status status)
{
	const struct path *path = path_find(conn, path_id);

	if (conn->state != CONN_OPEN || !conn->complete)
		return WEFT_ERR_STATE;
	if (!conn->dialect->name)
		return WEFT_ERR_UNSUPPORTED;
	if (status != WEFT_PATH_AVAILABLE && status != WEFT_PATH_BACKUP)
		return WEFT_ERR_INVALID;
	if (!path)
		return WEFT_ERR_NOT_FOUND;
	path->slot->status = status;
	slots_tell_status(conn);
	return 0;
}

size_t weft_conn_list_paths(const weft_conn *conn, uint32_t *path_ids, size_t capacity)
{
	size_t count = 0;

	FOR_EACH_PATH (path, conn)
		if (path->state != WEFT_PATH_CLOSED && count++ < capacity)
			path_ids[count - 1] = path->id;
	return count;
}

int weft_path_get_info(const weft_conn *conn, uint32_t path_id, struct weft_path_info *info)
{
	const struct slot *slot = slot_find(conn, path_id);
	const struct path *path = slot ? slot->path : NULL;

	if (!path)
		return WEFT_ERR_NOT_FOUND;

	const struct weft_path_info ours = {
		.id = path->id,
		.state = path->state,
		.status = slot->status,
		.peer_status = slot->peer_status,
		.local = path->route.local,
		.remote = path->route.remote,
		.ecn = path->ecn.state == ECN_CAPABLE,
		.mtu = path->mtu.size,
		.rtt_us = path->recovery.rtt.smoothed_us,
		.min_rtt_us = path->recovery.rtt.min_us,
		.window = path->recovery.cc.window,
		.bytes_in_flight = path->recovery.in_flight,
		.bytes_sent = path->bytes_sent,
		.bytes_received = path->bytes_received,
		.packets_sent = path->packets_sent,
		.packets_received = path->packets_received,
		.packets_lost = path->packets_lost,
	};

	sized_export(info, &ours, sizeof(ours));
	return 0;
}
