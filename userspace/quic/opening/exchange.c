/* What passes between a connection and TLS: CRYPTO bytes, secrets and transport parameters. */
#include "base/address.h"
#include "quic/conn.h"
#include "quic/opening/opening.h"
#include "quic/qlog.h"

static bool on_secret(void *owner, enum level level, enum direction direction,
		      const struct secret *secret)
{
	weft_conn *conn = owner;
	struct opening *opening = conn->opening;
	struct stage *stage = &opening->stages[LEVEL_HANDSHAKE];
	bool made;

	if (level == LEVEL_APPLICATION)
		made = keys_install(conn, direction, secret);
	else if (level == LEVEL_EARLY)
		made = key_pair_make(&opening->early, opening->first_version, secret);
	else
		made = key_pair_make(direction == DIRECTION_READ ? &stage->read : &stage->write,
				     conn->version, secret);
	if (level == LEVEL_HANDSHAKE && direction == DIRECTION_READ)
		conn->tls_level = LEVEL_HANDSHAKE;
	conn->has_new_keys = true;
	slots_review(conn);
	return made || conn_out_of_memory(conn);
}

static bool on_output(void *owner, enum level level, const uint8_t *data, size_t length)
{
	weft_conn *conn = owner;
	struct crypto_stream *stream = crypto_stream_of(conn, level);

	return (stream && crypto_stream_append(stream, &conn->account, data, length)) ||
	       conn_out_of_memory(conn);
}

static void on_ticket(void *owner, const uint8_t *data, size_t length)
{
	session_on_ticket(owner, (struct span){ data, length });
}

static struct optional_cid present(const struct cid *cid)
{
	return (struct optional_cid){ true, *cid };
}

static bool add_server_params(weft_conn *conn, struct params *params)
{
	const struct weft_endpoint_options *options = &conn->endpoint->options;
	const struct opening *opening = conn->opening;
	struct slot *slot = opening->path->slot;

	params->original_dcid = present(&opening->original_dcid);
	if (conn->retried)
		params->retry_scid = present(&opening->keyed_dcid);
	params->limits.disable_active_migration |= conn->endpoint->unroutable;
	params->has_reset_token = true;
	memcpy(params->reset_token,
	       CONTAINER_OF(slot->cids->issued.next, struct issued_cid, link)->reset_token,
	       RESET_TOKEN_LENGTH);
	if (!address_is_set(&options->preferred_v4) && !address_is_set(&options->preferred_v6))
		return true;

	const struct issued_cid *cid = slot_of_frame(conn, conn->dialect->preferred_path_id, &slot)
					       ? cids_issue(conn, slot, true)
					       : NULL;

	if (!cid)
		return conn_out_of_memory(conn);
	params->preferred = (struct preferred_address){ .present = true,
							.v4 = options->preferred_v4,
							.v6 = options->preferred_v6,
							.cid = cid->cid };
	memcpy(params->preferred.reset_token, cid->reset_token, RESET_TOKEN_LENGTH);
	return true;
}

static size_t on_local_params(void *owner, uint8_t data[MAX_PARAMS_LENGTH])
{
	weft_conn *conn = owner;
	uint8_t versions[2 * sizeof(uint32_t)];
	struct writer list = writer_of(versions, sizeof(versions));
	struct writer out = writer_of(data, MAX_PARAMS_LENGTH);
	struct params params = {
		.limits = conn->endpoint->limits,
		.initial_scid = present(&conn->opening->local_cid),
		.chosen_version = conn->version,
		.available_versions = { versions, sizeof(versions) },
	};

	write_uint(&list, conn->endpoint->options.version, 4);
	write_uint(&list, version_other(conn->endpoint->options.version), 4);
	if (conn->server && !add_server_params(conn, &params))
		return 0;
	dialect_announce(conn, &params);
	params_encode(&out, &params);
	return (size_t)(out.at - data);
}

static bool cid_matches(const struct optional_cid *given, const struct cid *seen)
{
	return seen ? given->present && span_equal(cid_span(&given->cid), cid_span(seen))
		    : !given->present;
}

/* The IDs of the first packets travel unprotected, so TLS repeats them (RFC 9000 7.3). */
static bool check_cids(weft_conn *conn, const struct params *params)
{
	const struct opening *opening = conn->opening;

	if (!cid_matches(&params->initial_scid, &opening->peer_cid) ||
	    (!conn->server &&
	     (!cid_matches(&params->original_dcid, &opening->original_dcid) ||
	      !cid_matches(&params->retry_scid, conn->retried ? &opening->keyed_dcid : NULL))))
		return conn_fail(conn, TRANSPORT_PARAMETER_ERROR,
				 "the handshake's connection IDs do not match");
	if (params->preferred.present && conn->peer_has_no_cid)
		return conn_fail(conn, TRANSPORT_PARAMETER_ERROR,
				 "a preferred address from a server without connection IDs");
	return true;
}

/* RFC 9368. A server that prefers version 2 takes a client there, and none is taken back to 1. */
static bool agree_on_version(weft_conn *conn, const struct params *params)
{
	const struct opening *opening = conn->opening;
	const struct span available = params->available_versions;
	const bool changed = opening->renegotiated || conn->version != opening->first_version;

	/* A server that is older than version_information speaks version 1 alone (section 8). */
	if (!params->chosen_version && conn->version == WEFT_QUIC_V1 &&
	    opening->first_version == WEFT_QUIC_V1)
		return true;
	if (params->chosen_version ? params->chosen_version != conn->version : changed)
		return conn_fail(conn, VERSION_NEGOTIATION_ERROR,
				 "the chosen version does not match");
	if (opening->renegotiated &&
	    (!available.length || conn->version != opening->first_version ||
	     versions_contain(available, version_other(opening->first_version))))
		return conn_fail(conn, VERSION_NEGOTIATION_ERROR,
				 "the Version Negotiation packet was forged");
	if (conn->server && conn->version == WEFT_QUIC_V1 &&
	    conn->endpoint->options.version == WEFT_QUIC_V2 &&
	    versions_contain(available, WEFT_QUIC_V2))
		return opening_set_version(conn, WEFT_QUIC_V2);
	return true;
}

static bool take_server_params(weft_conn *conn, const struct params *params)
{
	const struct preferred_address *preferred = &params->preferred;
	struct path *path = conn->opening->path;
	struct slot *slot;

	if (params->has_reset_token && !cids_set_reset_token(path->route.cid, params->reset_token))
		return false;
	if (!preferred->present)
		return true;
	conn->opening->preferred =
		address_is_v6(&path->route.remote) ? preferred->v6 : preferred->v4;
	return (slot_of_frame(conn, conn->dialect->preferred_path_id, &slot) &&
		cids_add_received(conn, slot, 1, cid_span(&preferred->cid),
				  preferred->reset_token)) ||
	       conn_out_of_memory(conn);
}

static bool on_peer_params(void *owner, const uint8_t *data, size_t length)
{
	weft_conn *conn = owner;
	struct params params = { .limits = limits_default() };

	dialect_expect(conn, &params);

	const char *fault = params_decode((struct span){ data, length }, !conn->server, &params);

	if (fault)
		return conn_fail(conn, TRANSPORT_PARAMETER_ERROR, fault);
	if (!check_cids(conn, &params) || !agree_on_version(conn, &params) ||
	    !dialect_agree(conn, &params) || (!conn->server && !take_server_params(conn, &params)))
		return false;
	conn->peer = params.limits;
	qlog_params(conn);
	return conn_streams_apply_limits(conn) ||
	       conn_fail(conn, PROTOCOL_VIOLATION,
			 "the server's limits fell below what 0-RTT has used");
}

/* FNV-1a over all that a client remembers for 0-RTT. */
static uint64_t early_context(const weft_conn *conn)
{
	const struct params params = { .limits = conn->endpoint->limits,
				       .chosen_version = conn->version };
	uint8_t data[MAX_PARAMS_LENGTH];
	struct writer out = writer_of(data, sizeof(data));
	uint64_t hash = UINT64_C(0xcbf29ce484222325);

	params_encode(&out, &params);
	for (const uint8_t *at = data; at < out.at; at++)
		hash = (hash ^ *at) * UINT64_C(0x100000001b3);
	return hash;
}

bool opening_start_tls(weft_conn *conn, struct span ticket)
{
	static const struct handshake_events events = {
		.secret = on_secret,
		.output = on_output,
		.peer_params = on_peer_params,
		.local_params = on_local_params,
		.ticket = on_ticket,
	};
	const struct handshake_options options = {
		.tls = conn->endpoint->tls,
		.events = &events,
		.owner = conn,
		.server_name = (const char *)conn->session.server_name.data,
		.ticket = ticket.length ? ticket.data : NULL,
		.ticket_length = ticket.length,
		.version = &conn->version,
		.early_context = conn->server ? early_context(conn) : 0,
	};

	handshake_free(conn->handshake);
	conn->handshake = handshake_new(&options);
	return conn->handshake || conn_out_of_memory(conn);
}

bool opening_feed(weft_conn *conn, enum level level, const uint8_t *data, size_t length)
{
	struct handshake_failure failure = { .code = INTERNAL_ERROR };

	/* A server spends nothing on TLS until there is something to read. */
	if (!conn->handshake && !opening_start_tls(conn, (struct span){ 0 }))
		return false;
	if (!handshake_feed(conn->handshake, level, data, length, &failure))
		return conn_fail(conn, failure.code, failure.reason);
	if (handshake_complete(conn->handshake))
		conn->tls_level = LEVEL_APPLICATION;
	return conn->state == CONN_OPEN;
}
