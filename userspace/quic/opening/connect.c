/* A client's first flight, and its second attempt after a Retry or a Version Negotiation packet. */
#include "base/address.h"
#include "base/sized.h"
#include "quic/conn.h"
#include "quic/loss.h"
#include "quic/opening/opening.h"
#include "quic/qlog.h"

enum { FIRST_DCID_LENGTH = 16 };

static bool start(weft_conn *conn, const char *server_name, const struct resumption *resumption)
{
	struct cid dcid = { .length = FIRST_DCID_LENGTH };
	const struct span name = { (const uint8_t *)server_name, strlen(server_name) + 1 };

	endpoint_random(conn->endpoint, dcid.bytes, dcid.length);
	/* The top bits say "unroutable" to a QUIC-LB balancer, which would otherwise decode them.
	 */
	dcid.bytes[0] |= 0xe0;
	if (!opening_new(conn, cid_span(&dcid), cid_span(&dcid)) ||
	    !blob_set(&conn->session.server_name, name) ||
	    !blob_set(&conn->opening->token, resumption->token))
		return false;
	conn->opening->path->route.validated = true;
	qlog_begin(conn);
	if (!opening_start_tls(conn, resumption->ticket) ||
	    !opening_feed(conn, LEVEL_INITIAL, NULL, 0))
		return false;
	if (conn->opening->early.packet) {
		conn->peer = resumption->limits;
		conn_streams_apply_limits(conn);
	}
	return true;
}

int weft_connect(weft_endpoint *endpoint, const struct weft_connect_options *given, uint64_t now_us,
		 weft_conn **made)
{
	struct weft_connect_options options;
	struct resumption resumption;

	sized_import(&options, sizeof(options), given);
	if (endpoint->server || !options.server_name || !address_is_set(&options.remote) ||
	    options.local.any.sa_family != options.remote.any.sa_family)
		return WEFT_ERR_INVALID;
	if (endpoint->stats.connections >= endpoint->options.max_connections)
		return WEFT_ERR_BLOCKED;
	/* Tickets and tokens hold for one QUIC version (RFC 9369 section 5). */
	if (!options.session ||
	    !session_read((struct span){ options.session, options.session_length },
			  options.server_name, &resumption))
		resumption = (struct resumption){ .version = endpoint->options.version };
	endpoint_set_time(endpoint, now_us);

	weft_conn *conn = conn_new(endpoint, resumption.version, &options.local, &options.remote);

	if (!conn)
		return WEFT_ERR_MEMORY;
	if (!start(conn, options.server_name, &resumption)) {
		const bool tls_failed = conn->closing.code > VERSION_NEGOTIATION_ERROR;

		conn_free(conn);
		return tls_failed ? WEFT_ERR_TLS : WEFT_ERR_MEMORY;
	}
	if (options.user)
		conn->user = options.user;
	conn->known = true;
	conn_wake(conn);
	*made = conn;
	return 0;
}

static bool awaits_first_answer(const weft_conn *conn)
{
	return !conn->server && !conn->opening->heard_peer && !conn->retried;
}

/* Packet numbers go on, and nothing counts as lost to congestion. */
static void send_all_again(weft_conn *conn)
{
	struct opening *opening = conn->opening;

	loss_discard(conn, &opening->stages[LEVEL_INITIAL].flight, true);
	loss_discard(conn, &opening->path->flight, true);
	opening->path->recovery.pto_count = 0;
}

bool connect_on_retry(weft_conn *conn, const struct header *header, const uint8_t *packet)
{
	struct opening *opening = conn->opening;
	const size_t length = header->length - TAG_LENGTH;
	uint8_t tag[TAG_LENGTH];

	if (!awaits_first_answer(conn) || header->version != conn->version ||
	    span_equal(header->scid, cid_span(&opening->original_dcid)) ||
	    !retry_tag(conn->version, opening->original_dcid.bytes, opening->original_dcid.length,
		       packet, length, tag) ||
	    memcmp(tag, packet + length, TAG_LENGTH) != 0)
		return false;
	conn->retried = true;
	send_all_again(conn);
	return (blob_set(&opening->token, header->token) || conn_out_of_memory(conn)) &&
	       opening_set_dcid(conn, header->scid);
}

bool connect_on_versions(weft_conn *conn, const struct header *header)
{
	struct opening *opening = conn->opening;
	const uint32_t other = version_other(conn->version);

	if (!awaits_first_answer(conn) || opening->renegotiated ||
	    !span_equal(header->scid, cid_span(&opening->original_dcid)) ||
	    versions_contain(header->token, conn->version))
		return false;
	if (!versions_contain(header->token, other)) {
		close_silently(conn, WEFT_CLOSE_VERSION,
			       "the server speaks neither QUIC version 1 nor 2");
		return true;
	}
	/* The ClientHello names its version, so TLS starts over. */
	opening->renegotiated = true;
	opening->first_version = other;
	send_all_again(conn);
	crypto_stream_free(&opening->stages[LEVEL_INITIAL].crypto, &conn->account);
	key_pair_free(&opening->early);
	blob_free(&opening->token);
	return opening_set_version(conn, other) && opening_start_tls(conn, (struct span){ 0 }) &&
	       opening_feed(conn, LEVEL_INITIAL, NULL, 0);
}
