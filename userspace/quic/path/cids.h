/* A set of connection IDs (RFC 9000 section 5.1, multipath 3.2): those that we issued and those
 * that the peer did, each side under one numbering. A set belongs to one slot, or, where the
 * dialect has one sequence, to all of them. So each ID names the slot that it is for. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "quic/fwd.h"
#include "quic/tls/credentials.h"

/* The most that we give the peer for a path, in a set of its own and in a shared one. */
enum { CIDS_PER_PATH = 4, SHARED_CIDS_PER_PATH = 3 };

struct issued_cid {
	struct table_entry entry; /* in the endpoint's table */
	struct list link;
	weft_conn *conn;
	struct slot *slot; /* NULL once the slot is gone */
	uint64_t sequence;
	uint32_t path_id;
	struct cid cid;
	uint8_t reset_token[RESET_TOKEN_LENGTH];
	bool pending; /* its frame waits to be sent */
	bool made_up; /* by a client, for its first packets; in no set */
	bool told;    /* it has been sent at least once */
};

struct peer_cid {
	struct table_entry entry; /* in the endpoint's table of reset tokens, while in use */
	struct list link;
	weft_conn *conn;
	struct cid_set *set;
	const struct slot *slot; /* NULL if it serves any */
	uint64_t sequence;
	struct cid cid;
	uint8_t reset_token[RESET_TOKEN_LENGTH];
	bool has_reset_token;
	bool shown; /* in a packet of ours */
	bool listed;
	uint16_t users; /* routes */
};

struct cid_set {
	struct list issued;
	uint64_t next_sequence;
	uint64_t retire_prior_to;
	bool renew;

	struct list received;
	uint64_t peer_retire_prior_to;
	struct ranges seen;	/* every sequence number that has come */
	struct ranges retiring; /* retired, until the peer acknowledges that */
	struct ranges to_retire;
	uint32_t retiring_count;
	bool has_frames;
};

struct cid_set *cids_new(struct account *account);
void cids_free(weft_conn *conn, struct cid_set *set);
/* Lets the peer's IDs so far serve any slot. */
void cids_untie(struct cid_set *set);
/* The three steps of closing a slot: it is abandoned, its wait is over, and it is freed. */
void cids_abandon(weft_conn *conn, struct slot *slot);
void cids_retire_all(struct slot *slot);
void cids_leave(weft_conn *conn, struct slot *slot);
void cids_trade_issued(struct slot *a, struct slot *b);

/* With `in_handshake` it reaches the peer in a header or a transport parameter, not a frame. */
struct issued_cid *cids_issue(weft_conn *conn, struct slot *slot, bool in_handshake);
/* Issues what the slot lacks, within the peer's limit, and carries out a renewal. */
bool cids_replenish(weft_conn *conn, struct slot *slot);
/* Whether the peer has been sent an ID to answer with. */
bool cids_told(const weft_conn *conn, const struct slot *slot);

struct peer_cid *cids_add_received(weft_conn *conn, struct slot *slot, uint64_t sequence,
				   struct span cid, const uint8_t *reset_token);
bool cids_set_reset_token(struct peer_cid *cid, const uint8_t *reset_token);
/* An ID of the peer that no route has used, or NULL. A zero-length one serves every route. */
struct peer_cid *cids_spare(const struct slot *slot);
struct peer_cid *cids_hold(struct peer_cid *cid);
/* An ID that its last route lets go of is retired, or is spare again if it was never shown. */
void cids_release(struct peer_cid *cid);

/* Returns whether all that was pending has been written. */
bool cids_write(struct packet *packet, struct slot *slot);
frame_receiver new_cid_receive, retire_cid_receive;
frame_fate new_cid_lost, retire_cid_acked, retire_cid_lost;
