/* draft-huitema-explicit-path-id, on top of draft-ietf-quic-multipath-06. Each connection ID
 * carries a path ID, but all have one sequence and one limit, and no frame limits the path IDs. */
#include "quic/conn.h"
#include "quic/path/dialect_early.h"
#include "quic/path/place.h"

enum param { ENABLE_EXPLICIT_PATH_ID, ENABLE_MULTIPATH };

static const struct frame_format frames[] = {
	EARLY_DRAFT_FRAMES,
	{ 0x15228c09,
	  FRAME_NEW_CID,
	  "mp_connection_id",
	  { FIELD_SEQUENCE, FIELD_RETIRE_PRIOR_TO, FIELD_PATH_ID, FIELD_CID, FIELD_RESET_TOKEN } },
	{ 0 },
};

static void announce(const struct dialect *dialect, const weft_conn *conn, struct params *params)
{
	(void)conn;
	params_add_flag(params, dialect->param_ids[ENABLE_EXPLICIT_PATH_ID]);
	params_add_flag(params, dialect->param_ids[ENABLE_MULTIPATH]);
}

/* A client with draft-06 alone is not answered, and so gets plain QUIC. A server that answers with
 * draft-06 alone has already chosen nonces that we do not use, so there is nothing to fall to. */
static enum interest interest(const struct dialect *dialect, weft_conn *conn,
			      const struct params *params)
{
	const struct extension_param *explicit =
		params_extension(params, dialect->param_ids[ENABLE_EXPLICIT_PATH_ID]);
	const struct extension_param *multipath =
		params_extension(params, dialect->param_ids[ENABLE_MULTIPATH]);

	if ((explicit && !explicit->empty) || (multipath && !multipath->empty))
		conn_fail(conn, TRANSPORT_PARAMETER_ERROR, "a multipath flag has a value");
	else if (explicit && !multipath)
		conn_fail(conn, TRANSPORT_PARAMETER_ERROR,
			  "enable_explicit_path_id without enable_multipath");
	else if (multipath && !explicit && !conn->server)
		conn_fail(conn, TRANSPORT_PARAMETER_ERROR,
			  "the server chose multipath draft-06 without explicit path IDs");
	return explicit ? INTEREST_NORMAL : INTEREST_NONE;
}

/* The peer cannot know how far our path IDs have come, so its own may run ahead. */
static void adopt(weft_conn *conn, const struct params *params)
{
	struct slots *slots = &conn->slots;
	const uint64_t affordable =
		params->limits.active_connection_id_limit / SHARED_CIDS_PER_PATH;

	slots->local_max = max_u64(min_u64(slots->local_max, sub_or_zero(affordable, 1)), 1);
	slots->peer_max = MAX_PATH_ID;
	slots->peer_lead = 2 * MAX_PATHS;
}

const struct dialect dialect_explicit = {
	.name = "explicit-path-id",
	.param_ids = { [ENABLE_EXPLICIT_PATH_ID] = 0xced74c7a,
		       [ENABLE_MULTIPATH] = 0x0f739bbc1b666d06 },
	.frames = frames,
	.violation_code = MP_PROTOCOL_VIOLATION,
	.misplaced_code = FRAME_ENCODING_ERROR,
	.one_sequence = true,
	.closes_by_retiring = true,
	.preferred_path_id = 1,
	.announce = announce,
	.interest = interest,
	.adopt = adopt,
	.place = place_by_own_id,
};
