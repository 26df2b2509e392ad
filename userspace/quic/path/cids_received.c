/* The connection IDs that the peer issues. */
#include "quic/conn.h"
#include "quic/packet.h"
#include "quic/path/cids_internal.h"
#include "quic/receive.h"

enum {
	MAX_RETIRING_PER_ACTIVE = 16,
	MAX_SEQUENCE_GAPS = 32,
};

static uint64_t active_limit(const weft_conn *conn)
{
	return conn->endpoint->limits.active_connection_id_limit;
}

void received_free(struct peer_cid *cid)
{
	if (cid->users)
		routes_forget_cid(cid->conn, cid);
	directory_remove_token(&cid->conn->endpoint->directory, cid);
	list_remove(&cid->link);
	account_free(&cid->conn->account, cid, sizeof(*cid));
}

static bool list_token(struct peer_cid *cid)
{
	return !cid->users || !cid->has_reset_token ||
	       directory_add_token(&cid->conn->endpoint->directory, cid) ||
	       conn_out_of_memory(cid->conn);
}

bool cids_set_reset_token(struct peer_cid *cid, const uint8_t *reset_token)
{
	memcpy(cid->reset_token, reset_token, RESET_TOKEN_LENGTH);
	cid->has_reset_token = true;
	return list_token(cid);
}

struct peer_cid *cids_add_received(weft_conn *conn, struct slot *slot, uint64_t sequence,
				   struct span bytes, const uint8_t *reset_token)
{
	struct cid_set *set = cids_of(conn, slot);
	struct peer_cid *cid = account_malloc(&conn->account, sizeof(*cid));

	if (!cid || !ranges_add(&set->seen, sequence, sequence + 1)) {
		account_free(&conn->account, cid, sizeof(*cid));
		return NULL;
	}
	*cid = (struct peer_cid){
		.conn = conn,
		.set = set,
		.slot = conn->dialect->one_space ? NULL : slot,
		.sequence = sequence,
		.cid = cid_from(bytes),
	};
	list_append(&set->received, &cid->link);
	if (reset_token)
		cids_set_reset_token(cid, reset_token);
	return cid;
}

struct peer_cid *cids_spare(const struct slot *slot)
{
	FOR_EACH_RECEIVED (cid, slot->cids)
		if ((!cid->slot || cid->slot == slot) && (!cid->users || !cid->cid.length))
			return cid;
	return NULL;
}

struct peer_cid *cids_hold(struct peer_cid *cid)
{
	if (cid) {
		cid->users++;
		list_token(cid);
	}
	return cid;
}

static bool retire(struct peer_cid *cid)
{
	weft_conn *conn = cid->conn;
	struct cid_set *set = cid->set;
	const uint64_t sequence = cid->sequence;

	received_free(cid);
	if (++set->retiring_count > MAX_RETIRING_PER_ACTIVE * active_limit(conn))
		return conn_fail(conn, CONNECTION_ID_LIMIT_ERROR,
				 "too many connection IDs to retire");
	if (!ranges_add(&set->retiring, sequence, sequence + 1) ||
	    !ranges_add(&set->to_retire, sequence, sequence + 1))
		return conn_out_of_memory(conn);
	cids_want_frames(conn, set);
	return true;
}

void cids_release(struct peer_cid *cid)
{
	if (!cid || --cid->users || !cid->cid.length)
		return;
	/* One that no packet has shown links nothing, and the peer may be unable to replace it. */
	if (cid->shown)
		retire(cid);
	else
		directory_remove_token(&cid->conn->endpoint->directory, cid);
}

void cids_retire_all(struct slot *slot)
{
	if (slot->path)
		route_drop(slot->path, &slot->path->route);
	FOR_EACH_RECEIVED (cid, slot->cids)
		if (cid->slot == slot)
			retire(cid);
}

bool received_write(struct packet *packet, const struct slot *slot)
{
	struct ranges *to_retire = &slot->cids->to_retire;

	while (to_retire->count) {
		const struct frame frame = {
			.type = FRAME_RETIRE_CID,
			.path_id = slot->id,
			.sequence = ranges_at(to_retire, 0).start,
		};

		if (!packet_add(packet, &frame))
			return false;
		ranges_remove(to_retire, 0, frame.sequence + 1);
	}
	return true;
}

/* A frame may come twice, but must then say the same. */
static bool contradicts(const struct cid_set *set, const struct frame *frame)
{
	FOR_EACH_RECEIVED (cid, set) {
		const bool same = span_equal(cid_span(&cid->cid), frame->bytes);

		if (same != (cid->sequence == frame->sequence) ||
		    (same && cid->has_reset_token &&
		     memcmp(cid->reset_token, frame->reset_token, RESET_TOKEN_LENGTH) != 0))
			return true;
	}
	return false;
}

/* An ID for a closed slot goes back at once: in a shared set it counts against the limit. */
static bool take(weft_conn *conn, struct slot *open_slot, const struct frame *frame)
{
	struct peer_cid *cid = cids_add_received(conn, open_slot, frame->sequence, frame->bytes,
						 frame->reset_token);

	if (!cid)
		return conn_out_of_memory(conn);
	return open_slot || conn->dialect->one_space || retire(cid);
}

static bool apply_limits(weft_conn *conn, struct cid_set *set, uint64_t retire_prior_to)
{
	uint64_t active = 0;

	set->peer_retire_prior_to = max_u64(set->peer_retire_prior_to, retire_prior_to);
	FOR_EACH_RECEIVED (cid, set) {
		if (cid->sequence >= set->peer_retire_prior_to)
			active++;
		else if (!retire(cid))
			return false;
	}
	return (active <= active_limit(conn) && set->seen.count <= MAX_SEQUENCE_GAPS) ||
	       conn_fail(conn, CONNECTION_ID_LIMIT_ERROR, "too many connection IDs");
}

bool new_cid_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct slot *slot;

	if (frame->retire_prior_to > frame->sequence)
		return conn_fail(conn, FRAME_ENCODING_ERROR,
				 "Retire Prior To is above the sequence number");
	if (conn->peer_has_no_cid)
		return conn_fail(conn, PROTOCOL_VIOLATION,
				 "a new connection ID from a peer without any");
	if (!slot_of_frame(conn, frame->path_id, &slot))
		return false;
	if (slot && slot->abandoned)
		slot = NULL;

	struct cid_set *set = cids_of(conn, slot);

	if (!set)
		return true;
	if (contradicts(set, frame))
		return conn_fail(conn, PROTOCOL_VIOLATION,
				 "a connection ID is issued twice, differently");
	if ((!ranges_contains(&set->seen, frame->sequence) && !take(conn, slot, frame)) ||
	    !apply_limits(conn, set, frame->retire_prior_to))
		return false;
	routes_take_cids(conn);
	conn_unblock(conn);
	return true;
}

/* The set in which this ID still waits for its retirement to be acknowledged, or NULL. */
static struct cid_set *set_retiring(const weft_conn *conn, const struct sent_frame *frame)
{
	struct cid_set *set = cids_of(conn, slot_find(conn, frame->id));

	return set && ranges_contains(&set->retiring, frame->value) ? set : NULL;
}

void retire_cid_acked(weft_conn *conn, const struct sent_frame *frame)
{
	struct cid_set *set = set_retiring(conn, frame);

	if (!set)
		return;
	set->retiring_count--;
	if (!ranges_remove(&set->retiring, frame->value, frame->value + 1))
		conn_out_of_memory(conn);
}

void retire_cid_lost(weft_conn *conn, const struct sent_frame *frame)
{
	struct cid_set *set = set_retiring(conn, frame);

	if (!set)
		return;
	if (!ranges_add(&set->to_retire, frame->value, frame->value + 1))
		conn_out_of_memory(conn);
	cids_want_frames(conn, set);
}
