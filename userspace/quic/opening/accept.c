#include "quic/opening/accept.h"

#include "quic/conn.h"
#include "quic/opening/admission.h"
#include "quic/opening/opening.h"
#include "quic/opening/token.h"
#include "quic/receive.h"
#include "quic/reply.h"

static bool add_alias(weft_conn *conn, struct span dcid)
{
	conn->alias = (struct issued_cid){ .conn = conn, .cid = cid_from(dcid), .made_up = true };
	if (directory_add_cid(&conn->endpoint->directory, &conn->alias))
		return true;
	conn->alias.cid.length = 0;
	return false;
}

static bool begin(weft_endpoint *endpoint, const struct weft_datagram *datagram,
		  const struct header *header, enum token_verdict verdict,
		  const struct cid *original_dcid)
{
	weft_conn *conn = conn_new(endpoint, header->version, datagram->local, datagram->remote);

	if (!conn)
		return false;
	/* A token from NEW_TOKEN may be a copy, which must not count against its owner. */
	if ((verdict != TOKEN_RETRY ||
	     sources_join(&endpoint->sources, &conn->holding, datagram->remote)) &&
	    add_alias(conn, header->dcid) && opening_new(conn, header->dcid, header->scid)) {
		struct route *route = &conn->opening->path->route;

		conn->retried = verdict == TOKEN_RETRY;
		conn->opening->original_dcid = *original_dcid;
		route->limited = verdict == TOKEN_NONE;
		receive_datagram(&conn->alias, datagram);
		/* Anyone can write a header. Only a packet that opens is worth keeping state for.
		 */
		if (!conn->opening || conn->opening->heard_peer) {
			admission_make_room(conn);
			return true;
		}
	}
	conn_free(conn);
	return false;
}

bool accept_datagram(weft_endpoint *endpoint, const struct weft_datagram *datagram)
{
	struct header header;

	if (datagram->length < MIN_DATAGRAM_SIZE ||
	    !header_parse(datagram->data, datagram->length, 0, &header))
		return false;
	if (header.type == PACKET_UNKNOWN_VERSION) {
		reply_versions(endpoint, datagram, &header);
		return true;
	}
	if (header.type != PACKET_INITIAL)
		return false;

	struct cid original_dcid = cid_from(header.dcid);
	const enum token_verdict verdict =
		token_check(endpoint, datagram->remote, &header, &original_dcid);

	if (original_dcid.length < MIN_INITIAL_DCID_LENGTH && verdict != TOKEN_BAD_RETRY)
		return false;
	if (verdict == TOKEN_BAD_RETRY)
		reply_refusal(endpoint, datagram, &header, INVALID_TOKEN);
	else if (!admission_has_place(endpoint, datagram->remote))
		reply_refusal(endpoint, datagram, &header, CONNECTION_REFUSED);
	else if (admission_needs_retry(endpoint, verdict))
		reply_retry(endpoint, datagram, &header);
	else
		return !admission_must_wait(endpoint) &&
		       begin(endpoint, datagram, &header, verdict, &original_dcid);
	return true;
}
