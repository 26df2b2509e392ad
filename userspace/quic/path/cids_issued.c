/* The connection IDs that we issue. */
#include "quic/conn.h"
#include "quic/packet.h"
#include "quic/path/cids_internal.h"
#include "quic/receive.h"

enum {
	MAX_ISSUED_CIDS = SHARED_CIDS_PER_PATH * MAX_PATHS, /* active in a set */
	MAX_DRAWS = 4,
};

void issued_free(weft_conn *conn, struct issued_cid *cid)
{
	directory_remove_cid(&conn->endpoint->directory, cid);
	list_remove(&cid->link);
	account_free(&conn->account, cid, sizeof(*cid));
}

/* A short or random ID may be taken already. */
static bool draw(weft_endpoint *endpoint, struct issued_cid *cid)
{
	for (int attempt = 0; attempt < MAX_DRAWS; attempt++) {
		if (!endpoint_new_cid(endpoint, cid->path_id, &cid->cid) ||
		    !credentials_reset_token(endpoint->tls, cid->cid.bytes, cid->cid.length,
					     cid->reset_token))
			return false;
		if (directory_add_cid(&endpoint->directory, cid))
			return true;
	}
	return false;
}

struct issued_cid *cids_issue(weft_conn *conn, struct slot *slot, bool in_handshake)
{
	struct issued_cid *cid = account_malloc(&conn->account, sizeof(*cid));

	if (!cid)
		return NULL;
	*cid = (struct issued_cid){
		.conn = conn,
		.slot = slot,
		.sequence = slot->cids->next_sequence,
		.path_id = slot->our_id,
		.pending = !in_handshake,
		.told = in_handshake,
	};
	if (!draw(conn->endpoint, cid)) {
		account_free(&conn->account, cid, sizeof(*cid));
		return NULL;
	}
	slot->cids->next_sequence++;
	list_append(&slot->cids->issued, &cid->link);
	if (cid->pending)
		cids_want_frames(conn, slot->cids);
	return cid;
}

static bool serves(const weft_conn *conn, const struct issued_cid *cid, const struct slot *slot)
{
	return cid->slot == slot || conn->dialect->one_space;
}

/* Every slot gets one ID, and one that is in use gets spares. */
static uint64_t wanted_count(const weft_conn *conn, const struct slot *slot)
{
	if (conn->dialect->one_space)
		return conn->endpoint->limits.active_connection_id_limit;
	if (!slot->path)
		return 1;
	return conn->slots.shared_cids ? SHARED_CIDS_PER_PATH : CIDS_PER_PATH;
}

/* One renewal at a time, which also bounds the IDs of a peer that never retires any. */
static void begin_renewal(struct cid_set *set)
{
	FOR_EACH_ISSUED (cid, set)
		if (cid->sequence < set->retire_prior_to)
			return;
	set->retire_prior_to = set->next_sequence;
	set->renew = false;
}

bool cids_replenish(weft_conn *conn, struct slot *slot)
{
	struct cid_set *set = slot->cids;
	uint64_t missing = wanted_count(conn, slot);
	uint64_t room = min_u64(conn->peer.active_connection_id_limit, MAX_ISSUED_CIDS);

	if (!conn->cid_length || conn->endpoint->unroutable)
		return true;
	if (set->renew)
		begin_renewal(set);
	FOR_EACH_ISSUED (cid, set) {
		if (cid->sequence >= set->retire_prior_to) {
			missing = sub_or_zero(missing, serves(conn, cid, slot));
			room = sub_or_zero(room, 1);
		}
	}
	for (missing = min_u64(missing, room); missing > 0 && !conn->endpoint->unroutable;
	     missing--)
		if (!cids_issue(conn, slot, false))
			return conn_fail(conn, INTERNAL_ERROR, "no connection ID could be made");
	return true;
}

bool cids_told(const weft_conn *conn, const struct slot *slot)
{
	FOR_EACH_ISSUED (cid, slot->cids)
		if (cid->told && serves(conn, cid, slot))
			return true;
	return false;
}

static void move_issued(struct cid_set *to, struct cid_set *from)
{
	list_init(&to->issued);
	FOR_EACH_ISSUED (cid, from) {
		list_remove(&cid->link);
		list_append(&to->issued, &cid->link);
	}
	to->next_sequence = from->next_sequence;
	to->retire_prior_to = from->retire_prior_to;
	to->renew = from->renew;
	to->has_frames = true;
}

static void assign_issued(struct slot *slot)
{
	FOR_EACH_ISSUED (cid, slot->cids)
		if (cid->path_id == slot->our_id)
			cid->slot = slot;
}

void cids_trade_issued(struct slot *a, struct slot *b)
{
	struct cid_set spare;

	if (a->cids != b->cids) {
		move_issued(&spare, a->cids);
		move_issued(a->cids, b->cids);
		move_issued(b->cids, &spare);
	}
	assign_issued(a);
	assign_issued(b);
}

bool issued_write(struct packet *packet, struct cid_set *set)
{
	FOR_EACH_ISSUED (cid, set) {
		if (!cid->pending)
			continue;

		const struct frame frame = {
			.type = FRAME_NEW_CID,
			.path_id = cid->path_id,
			.sequence = cid->sequence,
			/* An old ID that is sent again must not retire others: it replaces none. */
			.retire_prior_to =
				cid->sequence < set->retire_prior_to ? 0 : set->retire_prior_to,
			.bytes = cid_span(&cid->cid),
			.reset_token = cid->reset_token,
		};

		if (!packet_add(packet, &frame))
			return false;
		cid->pending = false;
		cid->told = true;
	}
	return true;
}

static struct issued_cid *find(const struct cid_set *set, uint64_t sequence)
{
	FOR_EACH_ISSUED (cid, set)
		if (cid->sequence == sequence)
			return cid;
	return NULL;
}

bool retire_cid_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	struct slot *slot;

	if (!slot_of_frame(conn, frame->path_id, &slot))
		return false;
	slot = slot_find_ours(conn, frame->path_id);

	struct cid_set *set = cids_of(conn, slot);
	struct issued_cid *cid = set ? find(set, frame->sequence) : NULL;

	if (slot && slot->abandoned && !conn->dialect->closes_by_retiring)
		return true;
	if (set && (frame->sequence >= set->next_sequence || (cid && !cid->told)))
		return conn_fail(conn, PROTOCOL_VIOLATION, "an unissued connection ID is retired");
	if (cid && cid == arrival->cid)
		return conn_fail(conn, PROTOCOL_VIOLATION,
				 "a packet retires its own connection ID");
	if (cid) {
		issued_free(conn, cid);
		slots_review(conn);
	}
	return true;
}

void new_cid_lost(weft_conn *conn, const struct sent_frame *frame)
{
	const struct slot *slot = slot_find_ours(conn, frame->id);
	struct cid_set *set = cids_of(conn, slot && !slot->abandoned ? slot : NULL);
	struct issued_cid *cid = set ? find(set, frame->value) : NULL;

	if (cid) {
		cid->pending = true;
		cids_want_frames(conn, set);
	}
}
