#include "quic/opening/opening.h"

#include <stdlib.h>

#include "base/address.h"
#include "quic/conn.h"
#include "quic/loss.h"
#include "quic/packet.h"
#include "quic/qlog.h"
#include "quic/receive.h"

enum { MAX_EARLY_RESENDS = 2 };

static bool make_initial_keys(weft_conn *conn)
{
	struct stage *stage = &conn->opening->stages[LEVEL_INITIAL];
	const struct span dcid = cid_span(&conn->opening->keyed_dcid);

	return (key_pair_make_initial(&stage->read, conn->version, dcid, !conn->server) &&
		key_pair_make_initial(&stage->write, conn->version, dcid, conn->server)) ||
	       conn_out_of_memory(conn);
}

bool opening_new(weft_conn *conn, struct span dcid, struct span peer_cid)
{
	struct opening *opening = malloc(sizeof(*opening));
	struct path *path = path_find(conn, 0);

	if (!opening)
		return false;
	*opening = (struct opening){
		.path = path,
		.until_us = conn_now(conn) + conn->endpoint->options.handshake_timeout_us,
		.peer_cid = cid_from(peer_cid),
		.original_dcid = cid_from(dcid),
		.keyed_dcid = cid_from(dcid),
		.first_version = conn->version,
	};
	for (enum level level = LEVEL_INITIAL; level < LEVEL_APPLICATION; level++) {
		struct stage *stage = &opening->stages[level];

		space_init(&stage->space, &conn->account);
		stage->ack_tracker = ack_tracker_empty();
		flight_init(&stage->flight, &path->recovery, &stage->space, level);
	}
	conn->opening = opening;
	conn->endpoint->stats.handshakes++;
	sources_set(&conn->endpoint->sources, &conn->holding, RESOURCE_HANDSHAKES, 1);

	const struct issued_cid *ours = cids_issue(conn, path->slot, true);

	if (!ours || !cids_add_received(conn, path->slot, 0, peer_cid, NULL))
		return false;
	opening->local_cid = ours->cid;
	conn->cid_length = ours->cid.length;
	routes_take_cids(conn);
	return make_initial_keys(conn);
}

static void discard(weft_conn *conn, struct stage *stage)
{
	if (stage->discarded)
		return;
	stage->discarded = true;
	loss_discard(conn, &stage->flight, false);
	space_free(&stage->space);
	crypto_stream_free(&stage->crypto, &conn->account);
	key_pair_free(&stage->read);
	key_pair_free(&stage->write);
	stage->flight.recovery->pto_count = 0;
}

void opening_free(weft_conn *conn)
{
	struct opening *opening = conn->opening;

	if (!opening)
		return;
	discard(conn, &opening->stages[LEVEL_INITIAL]);
	discard(conn, &opening->stages[LEVEL_HANDSHAKE]);
	key_pair_free(&opening->early);
	blob_free(&opening->token);
	free(opening);
	conn->opening = NULL;
	conn->endpoint->stats.handshakes--;
	sources_set(&conn->endpoint->sources, &conn->holding, RESOURCE_HANDSHAKES, 0);
}

struct stage *opening_stage(weft_conn *conn, enum level level)
{
	return conn->opening && !conn->opening->stages[level].discarded
		       ? &conn->opening->stages[level]
		       : NULL;
}

bool opening_set_version(weft_conn *conn, uint32_t version)
{
	conn->version = version;
	return make_initial_keys(conn);
}

static void set_peer_cid(struct opening *opening, struct span cid)
{
	opening->peer_cid = opening->path->route.cid->cid = cid_from(cid);
}

bool opening_set_dcid(weft_conn *conn, struct span dcid)
{
	set_peer_cid(conn->opening, dcid);
	conn->opening->keyed_dcid = cid_from(dcid);
	return make_initial_keys(conn);
}

void opening_on_initial(weft_conn *conn, struct span scid)
{
	struct opening *opening = conn->opening;

	if (opening->heard_peer)
		return;
	opening->heard_peer = true;
	set_peer_cid(opening, scid);
	conn->peer_has_no_cid = !scid.length;
	if (conn->server)
		qlog_begin(conn);
}

void opening_on_handshake(weft_conn *conn)
{
	struct route *route = &conn->opening->path->route;

	if (conn->server && !sources_join(&conn->endpoint->sources, &conn->holding, &route->remote))
		conn_out_of_memory(conn);
	route->validated = true;
	route->limited = false;
	discard(conn, &conn->opening->stages[LEVEL_INITIAL]);
}

void opening_resend(weft_conn *conn)
{
	for (enum level level = LEVEL_INITIAL; level < LEVEL_APPLICATION; level++)
		if (opening_stage(conn, level))
			loss_duplicate(conn, &opening_stage(conn, level)->flight, UINT32_MAX);
}

/* A client that repeats itself has missed our answer (RFC 9002 6.2.3). */
void opening_on_repeat(weft_conn *conn, enum level level)
{
	if (conn->server && level == LEVEL_INITIAL &&
	    conn->opening->early_resends < MAX_EARLY_RESENDS) {
		conn->opening->early_resends++;
		opening_resend(conn);
	}
}

bool opening_on_ack(weft_conn *conn, enum level level)
{
	if (!conn->opening || conn->server)
		return true;
	conn->opening->address_validated |= level != LEVEL_INITIAL;
	return conn->opening->address_validated;
}

bool opening_must_probe(const weft_conn *conn, const struct flight *flight)
{
	const struct opening *opening = conn->opening;

	if (!opening || conn->server || opening->address_validated)
		return false;

	const struct stage *initial = &opening->stages[LEVEL_INITIAL];
	const struct stage *handshake = &opening->stages[LEVEL_HANDSHAKE];

	return !initial->flight.eliciting_count && !handshake->flight.eliciting_count &&
	       flight == (handshake->write.packet ? &handshake->flight : &initial->flight);
}

static void complete(weft_conn *conn)
{
	struct opening *opening = conn->opening;

	conn->complete = conn->has_new_keys = true;
	if (conn->server) {
		opening->confirmed = true;
		conn->endpoint->stats.connections_accepted++;
		conn_want_frame(conn, FRAME_HANDSHAKE_DONE);
		conn_want_frame(conn, FRAME_NEW_TOKEN);
	} else if (!handshake_result(conn->handshake)->early_data) {
		loss_discard(conn, &opening->path->flight, true);
	}
	key_pair_free(&opening->early);
	slots_review(conn);
	conn_unblock(conn);
}

static void confirm(weft_conn *conn)
{
	const union weft_address preferred = conn->opening->preferred;

	opening_free(conn);
	if (address_is_set(&preferred))
		migration_try_preferred(conn, &preferred);
	conn_unblock(conn);
}

void opening_advance(weft_conn *conn)
{
	const struct opening *opening = conn->opening;

	if (!opening || conn->state != CONN_OPEN)
		return;
	if (!conn->complete && conn->tls_level == LEVEL_APPLICATION)
		complete(conn);

	const bool may_connect = conn->complete || opening->early.packet;

	/* Without its path the handshake can learn nothing more. */
	if (opening->confirmed || opening->path->state == WEFT_PATH_CLOSED)
		confirm(conn);
	if (may_connect && !conn->connected && conn->state == CONN_OPEN) {
		conn->connected = conn->known = true;
		if (conn->endpoint->callbacks.connected)
			conn->endpoint->callbacks.connected(conn);
	}
}

uint64_t opening_deadline(const weft_conn *conn)
{
	if (!conn->opening)
		return WEFT_NEVER;

	uint64_t at_us = conn->complete ? WEFT_NEVER : conn->opening->until_us;

	for (enum level level = LEVEL_INITIAL; level < LEVEL_APPLICATION; level++)
		if (!conn->opening->stages[level].discarded)
			at_us = min_u64(at_us,
					loss_deadline(conn, &conn->opening->stages[level].flight));
	return at_us;
}

void opening_expire(weft_conn *conn)
{
	if (!conn->opening)
		return;
	if (!conn->complete && conn->opening->until_us <= conn_now(conn))
		close_silently(conn, WEFT_CLOSE_TIMEOUT,
			       conn->opening->heard_peer ? "the handshake timed out"
							 : "the server did not answer");
	for (enum level level = LEVEL_INITIAL; level < LEVEL_APPLICATION; level++)
		if (opening_stage(conn, level))
			loss_expire(conn, &opening_stage(conn, level)->flight);
}

bool handshake_done_write(struct packet *packet)
{
	return packet_add_pending(packet, &(struct frame){ .type = FRAME_HANDSHAKE_DONE });
}

bool handshake_done_receive(struct arrival *arrival, const struct frame *frame)
{
	(void)frame;
	if (arrival->conn->opening)
		arrival->conn->opening->confirmed = true;
	return true;
}
