#include "quic/path/slot.h"

#include "quic/conn.h"

enum { LINGER_PTOS = 3 };

static struct slot *slot_new(weft_conn *conn)
{
	struct slots *slots = &conn->slots;
	struct slot *slot = account_malloc(&conn->account, sizeof(*slot));

	if (!slot)
		return NULL;
	*slot = (struct slot){
		.id = (uint32_t)slots->next_id,
		.our_id = (uint32_t)slots->next_id,
		.cids = slots->shared_cids ? slots->shared_cids : cids_new(&conn->account),
		.free_at_us = WEFT_NEVER,
	};
	if (!slot->cids) {
		account_free(&conn->account, slot, sizeof(*slot));
		return NULL;
	}
	slots->next_id++;
	list_append(&slots->all, &slot->link);
	return slot;
}

static void free_space(struct space *space)
{
	if (!space)
		return;
	space_free(space);
	account_free(space->account, space, sizeof(*space));
}

static void slot_free(weft_conn *conn, struct slot *slot)
{
	cids_leave(conn, slot);
	if (slot->path)
		path_free(slot->path);
	if (!conn->slots.shared_space)
		free_space(slot->space);
	list_remove(&slot->link);
	account_free(&conn->account, slot, sizeof(*slot));
}

bool slots_init(weft_conn *conn)
{
	list_init(&conn->slots.all);
	conn->slots.local_max = conn->endpoint->options.max_paths - 1;
	return slot_new(conn) != NULL;
}

void slots_free(weft_conn *conn)
{
	FOR_EACH_SLOT (slot, conn)
		slot_free(conn, slot);
	cids_free(conn, conn->slots.shared_cids);
	free_space(conn->slots.shared_space);
}

void slots_share(weft_conn *conn)
{
	const struct slot *first = slot_find(conn, 0);

	if (conn->dialect->one_sequence)
		conn->slots.shared_cids = first->cids;
	if (conn->dialect->one_space) {
		conn->slots.shared_space = first->space;
		first->space->shared = true;
		cids_untie(first->cids);
	}
}

struct space *slot_space(weft_conn *conn, struct slot *slot)
{
	if (conn->slots.shared_space || !slot)
		return conn->slots.shared_space;
	if (!slot->space && (slot->space = account_malloc(&conn->account, sizeof(*slot->space)))) {
		space_init(slot->space, &conn->account);
		slot->space->send_id = slot->id;
		slot->space->receive_id = slot->our_id;
	}
	return slot->space;
}

static bool make_slots_through(weft_conn *conn, uint64_t id)
{
	while (conn->slots.next_id <= id)
		if (!slot_new(conn))
			return conn_out_of_memory(conn);
	return true;
}

void slots_review(weft_conn *conn)
{
	conn->slots.to_review = true;
	conn_wake(conn);
}

/* Whether both sides allow us to issue connection IDs for it. */
static bool is_open_to_us(const struct slots *slots, const struct slot *slot)
{
	return !slot->abandoned && slot->our_id <= min_u64(slots->local_max, slots->peer_max);
}

void slots_settle(weft_conn *conn)
{
	struct slots *slots = &conn->slots;

	if (!slots->to_review || !conn->keys.write.packet)
		return;
	slots->to_review = false;
	if (!make_slots_through(conn, min_u64(slots->local_max, slots->peer_max)))
		return;
	FOR_EACH_SLOT (slot, conn)
		if (is_open_to_us(slots, slot) && !cids_replenish(conn, slot))
			return;
}

static uint64_t slot_deadline(const weft_conn *conn, const struct slot *slot)
{
	/* A shared set outlives the slot, and sees the retirements through. */
	const bool retiring =
		slot->cids_retired && !conn->slots.shared_cids && slot->cids->retiring.count;

	return slot->abandon_acked && !retiring ? slot->free_at_us : WEFT_NEVER;
}

uint64_t slots_deadline(const weft_conn *conn)
{
	uint64_t at_us = WEFT_NEVER;

	if (conn->slots.abandoned_count)
		FOR_EACH_SLOT (slot, conn)
			at_us = min_u64(at_us, slot_deadline(conn, slot));
	return at_us;
}

/* In draft-07 a path that fails validation is closed by PATH_ABANDON alone (5.3.2, figure 1). Some
 * peers that cause such failures cannot read MP_RETIRE_CONNECTION_ID either. */
static bool must_retire_cids(const weft_conn *conn, const struct slot *slot)
{
	return conn->dialect->closes_by_retiring &&
	       (conn->slots.shared_cids || !slot->path || slot->path->route.validated);
}

void slots_expire(weft_conn *conn)
{
	if (!conn->slots.abandoned_count)
		return;
	FOR_EACH_SLOT (slot, conn) {
		if (slot_deadline(conn, slot) <= conn_now(conn) && must_retire_cids(conn, slot)) {
			cids_retire_all(slot);
			slot->cids_retired = true;
		}
		if (slot_deadline(conn, slot) > conn_now(conn))
			continue;
		slot_free(conn, slot);
		conn->slots.abandoned_count--;
		/* The highest ID stays unused: the API spells "any path" that way. */
		if (conn->slots.local_max < MAX_PATH_ID - 1) {
			conn->slots.local_max++;
			conn_want_frame(conn, FRAME_MAX_PATH_ID);
			slots_review(conn);
			conn_unblock(conn);
		}
	}
}

struct slot *slot_find(const weft_conn *conn, uint64_t id)
{
	FOR_EACH_SLOT (slot, conn)
		if (slot->id == id)
			return slot;
	return NULL;
}

struct slot *slot_find_ours(const weft_conn *conn, uint64_t our_id)
{
	FOR_EACH_SLOT (slot, conn)
		if (slot->our_id == our_id)
			return slot;
	return NULL;
}

bool slot_of_frame(weft_conn *conn, uint64_t id, struct slot **slot)
{
	*slot = NULL;
	if (id > min_u64(conn->slots.local_max + conn->slots.peer_lead, MAX_PATH_ID - 1))
		return conn_fail(conn, conn->dialect->violation_code, "a path ID above the limit");
	if (!make_slots_through(conn, id))
		return false;
	*slot = slot_find(conn, id);
	return true;
}

struct slot *slots_unused(weft_conn *conn)
{
	struct slots *slots = &conn->slots;
	struct slot *lowest = NULL;

	slots_settle(conn);
	FOR_EACH_SLOT (slot, conn) {
		if (slot->path || !is_open_to_us(slots, slot))
			continue;
		if (cids_spare(slot))
			return slot;
		lowest = lowest ? lowest : slot;
	}
	if (!lowest && slots->peer_max <= slots->local_max &&
	    slots->peer_max >= slots->blocked_end) {
		slots->blocked_end = slots->peer_max + 1;
		conn_want_frame(conn, FRAME_PATHS_BLOCKED);
	}
	return lowest;
}

void slot_want_frame(weft_conn *conn, struct slot *slot, enum frame_type type)
{
	slot->pending |= frame_bit(type);
	conn->slots.have_frames = true;
	conn_wake(conn);
}

/* The sequence is one for the connection, as draft-07 wants and later drafts allow. */
static void tell_status(weft_conn *conn, struct slot *slot, enum weft_path_status status)
{
	slot->told_status = status;
	slot->status_end = ++conn->slots.status_count;
	slot_want_frame(conn, slot, slot_status_frame(slot));
}

/* Whether every path that the application made available has fallen silent. */
static bool backups_stand_in(const weft_conn *conn)
{
	bool any_silent = false;

	FOR_EACH_PATH (path, conn) {
		if (path->slot->status == WEFT_PATH_BACKUP)
			continue;
		if (path->state == WEFT_PATH_ACTIVE)
			return false;
		any_silent |= path->state == WEFT_PATH_SILENT;
	}
	return any_silent;
}

/* While backups stand in, the peer hears that the roles are swapped (multipath 3.3). */
void slots_tell_status(weft_conn *conn)
{
	const bool swapped = backups_stand_in(conn);

	FOR_EACH_PATH (path, conn) {
		enum weft_path_status status = path->slot->status;

		if (swapped)
			status = path->state == WEFT_PATH_SILENT ? WEFT_PATH_BACKUP
								 : WEFT_PATH_AVAILABLE;
		if (status != path->slot->told_status && path->state != WEFT_PATH_CLOSED)
			tell_status(conn, path->slot, status);
	}
}

static void receive_as(struct slot *slot, uint32_t our_id, const struct space *from)
{
	slot->our_id = slot->space->receive_id = our_id;
	slot->space->key_generation = from->key_generation;
	slot->space->key_generation_from = from->key_generation_from;
}

bool slots_trade_our_ids(weft_conn *conn, struct slot *a, struct slot *b)
{
	if (!slot_space(conn, a) || !slot_space(conn, b))
		return conn_out_of_memory(conn);

	const struct space of_a = *a->space;

	receive_as(a, b->our_id, b->space);
	receive_as(b, of_a.receive_id, &of_a);
	cids_trade_issued(a, b);
	if (a->status_end || b->status_end) {
		tell_status(conn, a, a->told_status);
		tell_status(conn, b, b->told_status);
	}
	slots_review(conn);
	return true;
}

/* A peer that has acknowledged the frame has stopped sending, so its own frame may be waited for
 * less than forever. */
void slot_linger(weft_conn *conn, struct slot *slot)
{
	slot->free_at_us = conn_now(conn) + (slot->abandon_heard ? 1u : 2u) * LINGER_PTOS *
						    paths_longest_pto_us(conn);
}

void slot_abandon(weft_conn *conn, struct slot *slot, enum abandon_reason reason)
{
	if (slot->abandoned)
		return;
	if (slot->path && conn->path_count == 1) {
		conn_fail(conn, reason == ABANDON_APPLICATION ? NO_ERROR : NO_VIABLE_PATH,
			  "no path is left");
		return;
	}
	slot->abandoned = true;
	slot->abandon_reason = reason;
	slot->pending = 0;
	conn->slots.abandoned_count++;
	cids_abandon(conn, slot);
	if (slot->path)
		path_close(conn, slot->path);
	if (frame_format_of(conn->dialect->frames, FRAME_PATH_ABANDON)) {
		slot_want_frame(conn, slot, FRAME_PATH_ABANDON);
	} else {
		/* Nothing is awaited from the peer, only the path's own stragglers. */
		slot->abandon_acked = true;
		slot->free_at_us =
			conn_now(conn) + (slot->path ? path_bounded_pto_us(conn, slot->path) : 0);
	}
}
