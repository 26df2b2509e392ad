#include "quic/conn.h"
#include "quic/path/cids_internal.h"

struct cid_set *cids_new(struct account *account)
{
	struct cid_set *set = account_malloc(account, sizeof(*set));

	if (set) {
		*set = (struct cid_set){ 0 };
		list_init(&set->issued);
		list_init(&set->received);
	}
	return set;
}

static void drop_received(struct cid_set *set)
{
	FOR_EACH_RECEIVED (cid, set)
		received_free(cid);
	ranges_free(&set->retiring);
	ranges_free(&set->to_retire);
}

void cids_free(weft_conn *conn, struct cid_set *set)
{
	if (!set)
		return;
	FOR_EACH_ISSUED (cid, set)
		issued_free(conn, cid);
	drop_received(set);
	ranges_free(&set->seen);
	account_free(&conn->account, set, sizeof(*set));
}

void cids_untie(struct cid_set *set)
{
	FOR_EACH_RECEIVED (cid, set)
		cid->slot = NULL;
}

/* In a shared set every ID must still reach the peer: only by retiring it can the peer free its
 * place under the limit. */
void cids_abandon(weft_conn *conn, struct slot *slot)
{
	if (!conn->dialect->closes_by_retiring)
		drop_received(slot->cids);
	if (!conn->slots.shared_cids)
		FOR_EACH_ISSUED (cid, slot->cids)
			cid->pending = false;
}

void cids_leave(weft_conn *conn, struct slot *slot)
{
	if (!conn->slots.shared_cids) {
		cids_free(conn, slot->cids);
		return;
	}
	FOR_EACH_ISSUED (cid, slot->cids)
		if (cid->slot == slot)
			cid->slot = NULL;
}

void cids_want_frames(weft_conn *conn, struct cid_set *set)
{
	set->has_frames = conn->slots.have_frames = true;
	conn_wake(conn);
}

struct cid_set *cids_of(const weft_conn *conn, const struct slot *slot)
{
	return slot ? slot->cids : conn->slots.shared_cids;
}

bool cids_write(struct packet *packet, struct slot *slot)
{
	struct cid_set *set = slot->cids;

	if (set->has_frames && issued_write(packet, set) && received_write(packet, slot))
		set->has_frames = false;
	return !set->has_frames;
}
