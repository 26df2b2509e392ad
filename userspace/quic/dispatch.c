#include "quic/dispatch.h"

#include "quic/ack.h"
#include "quic/conn.h"
#include "quic/datagram.h"
#include "quic/opening/opening.h"
#include "quic/receive.h"

/* RFC 9000 table 3, and section 12.5 on 0-RTT. */
enum trait {
	INITIAL = 1 << LEVEL_INITIAL,
	HANDSHAKE = 1 << LEVEL_HANDSHAKE,
	ONE_RTT = 1 << LEVEL_APPLICATION,
	ZERO_RTT = 1 << LEVEL_EARLY,
	DATA = ZERO_RTT | ONE_RTT,
	NOT_EARLY = INITIAL | HANDSHAKE | ONE_RTT,
	ANYWHERE = NOT_EARLY | ZERO_RTT,
	QUIET = 1 << 4, /* elicits no acknowledgement */
	PROBING = 1 << 5,
	FROM_SERVER = 1 << 6,
};

static void send_again(weft_conn *conn, const struct sent_frame *frame)
{
	conn_want_frame(conn, (enum frame_type)frame->type);
}

static const struct rule {
	uint32_t traits;
	frame_receiver *receive;
	frame_fate *acked;
	frame_fate *lost;
} rules[FRAME_TYPE_COUNT] = {
	[FRAME_PADDING] = { ANYWHERE | QUIET | PROBING, NULL, NULL, NULL },
	[FRAME_PING] = { ANYWHERE, NULL, NULL, NULL },
	[FRAME_ACK] = { NOT_EARLY | QUIET, ack_receive, ack_acked, NULL },
	[FRAME_ACK_ECN] = { NOT_EARLY | QUIET, ack_receive, ack_acked, NULL },
	[FRAME_RESET_STREAM] = { DATA, stream_control_receive, reset_stream_acked,
				 stream_control_lost },
	[FRAME_STOP_SENDING] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_CRYPTO] = { NOT_EARLY, crypto_receive, crypto_acked, crypto_lost },
	[FRAME_NEW_TOKEN] = { ONE_RTT | FROM_SERVER, new_token_receive, NULL, send_again },
	[FRAME_STREAM] = { DATA, stream_data_receive, stream_data_acked, stream_data_lost },
	[FRAME_MAX_DATA] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_MAX_STREAM_DATA] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_MAX_STREAMS_BIDI] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_MAX_STREAMS_UNI] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_DATA_BLOCKED] = { DATA, NULL, NULL, stream_control_lost },
	[FRAME_STREAM_DATA_BLOCKED] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_STREAMS_BLOCKED_BIDI] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_STREAMS_BLOCKED_UNI] = { DATA, stream_control_receive, NULL, stream_control_lost },
	[FRAME_NEW_CID] = { DATA | PROBING, new_cid_receive, NULL, new_cid_lost },
	[FRAME_RETIRE_CID] = { ONE_RTT, retire_cid_receive, retire_cid_acked, retire_cid_lost },
	[FRAME_PATH_CHALLENGE] = { DATA | PROBING, path_challenge_receive, NULL, NULL },
	[FRAME_PATH_RESPONSE] = { ONE_RTT | PROBING, path_response_receive, NULL, NULL },
	[FRAME_CLOSE] = { ANYWHERE | QUIET, close_receive, NULL, NULL },
	[FRAME_CLOSE_APPLICATION] = { DATA | QUIET, close_receive, NULL, NULL },
	[FRAME_HANDSHAKE_DONE] = { ONE_RTT | FROM_SERVER, handshake_done_receive, NULL,
				   send_again },
	[FRAME_DATAGRAM] = { DATA, datagram_receive, NULL, NULL },
	[FRAME_PATH_ABANDON] = { ONE_RTT, path_abandon_receive, path_abandon_acked,
				 slot_control_lost },
	[FRAME_PATH_BACKUP] = { ONE_RTT, path_status_receive, NULL, slot_control_lost },
	[FRAME_PATH_AVAILABLE] = { ONE_RTT, path_status_receive, NULL, slot_control_lost },
	[FRAME_MAX_PATH_ID] = { ONE_RTT, max_path_id_receive, NULL, path_limit_lost },
	[FRAME_PATHS_BLOCKED] = { ONE_RTT, paths_blocked_receive, NULL, path_limit_lost },
	[FRAME_PATH_CIDS_BLOCKED] = { ONE_RTT, path_cids_blocked_receive, NULL, slot_control_lost },
};

static bool dispatch_frame(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;
	const struct rule *rule = &rules[frame->type];

	if (frame->multipath && arrival->level != LEVEL_APPLICATION)
		return conn_fail(conn, conn->dialect->misplaced_code,
				 "a multipath frame outside a 1-RTT packet");
	if (!(rule->traits & 1u << arrival->level))
		return conn_fail(conn, PROTOCOL_VIOLATION, "a frame in the wrong type of packet");
	if (rule->traits & FROM_SERVER && conn->server)
		return conn_fail(conn, PROTOCOL_VIOLATION,
				 "a client sent a frame that is for servers");
	arrival->eliciting |= !(rule->traits & QUIET);
	arrival->only_probing &= (rule->traits & PROBING) != 0;
	return !rule->receive || rule->receive(arrival, frame);
}

bool dispatch_payload(struct arrival *arrival, struct span payload)
{
	weft_conn *conn = arrival->conn;
	struct reader in = reader_of(payload.data, payload.length);
	struct frame frame;
	bool whole = true;

	if (!payload.length)
		return conn_fail(conn, PROTOCOL_VIOLATION, "a packet without frames");
	arrival->only_probing = true;
	while (reader_left(&in)) {
		const uint8_t *start = in.at;

		if (!frame_read(&in, conn->dialect->frames, &frame)) {
			conn_fail(conn, FRAME_ENCODING_ERROR, "a frame is unknown or malformed");
			conn->closing.frame_code = frame.cause;
			return false;
		}
		arrival->frame_size = (size_t)(in.at - start);
		/* What follows a refused frame may be just what makes room for it. */
		whole &= dispatch_frame(arrival, &frame);
		if (conn->state != CONN_OPEN) {
			conn->closing.frame_code = frame.format->code;
			return false;
		}
	}
	return whole;
}

void dispatch_acked(weft_conn *conn, const struct sent_frame *frame)
{
	if (rules[frame->type].acked)
		rules[frame->type].acked(conn, frame);
}

void dispatch_lost(weft_conn *conn, const struct sent_frame *frame, bool duplicate)
{
	if (duplicate && frame->type == FRAME_STREAM)
		stream_data_duplicate(conn, frame);
	else if (rules[frame->type].lost)
		rules[frame->type].lost(conn, frame);
}

bool dispatch_elicits(enum frame_type type)
{
	return !(rules[type].traits & QUIET);
}

bool dispatch_tracks(enum frame_type type)
{
	return rules[type].acked || rules[type].lost;
}
