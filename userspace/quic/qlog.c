#include "quic/qlog.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/address.h"
#include "base/hex.h"
#include "quic/conn.h"
#include "quic/opening/opening.h"

#define MS "%" PRIu64 ".%03" PRIu64
#define MS_OF(us) (us) / US_PER_MS, (us) % US_PER_MS

static const char *const level_names[] = {
	[LEVEL_INITIAL] = "initial",
	[LEVEL_HANDSHAKE] = "handshake",
	[LEVEL_APPLICATION] = "1RTT",
	[LEVEL_EARLY] = "0RTT",
};

PRINTF_LIKE(2) static void emit(const weft_conn *conn, const char *format, ...)
{
	char text[512];
	va_list arguments;

	va_start(arguments, format);

	const int length = vsnprintf(text, sizeof(text), format, arguments);

	va_end(arguments);
	if (length > 0)
		conn->endpoint->hooks.qlog_write(conn->qlog, text,
						 min_u64((size_t)length, sizeof(text) - 1));
}

static void begin_event(const weft_conn *conn, const char *name, const struct path *path)
{
	emit(conn, "\x1e{\"time\":" MS ",\"name\":\"%s\",\"data\":{",
	     MS_OF(conn_now(conn) - conn->began_at_us), name);
	if (path)
		emit(conn, "\"path_id\":%" PRIu32 ",", path->id);
}

static void emit_integer(const weft_conn *conn, const char *key, uint64_t value)
{
	emit(conn, ",\"%s\":%" PRIu64, key, value);
}

void qlog_begin(weft_conn *conn)
{
	const struct weft_hooks *hooks = &conn->endpoint->hooks;
	const struct cid *dcid = &conn->opening->original_dcid;
	char id[2 * WEFT_MAX_CID_LENGTH + 1];

	if (!hooks->qlog_open || !hooks->qlog_write)
		return;
	conn->qlog = hooks->qlog_open(hooks->user, hex_encode(dcid->bytes, dcid->length, id),
				      conn->server);
	if (conn->qlog)
		emit(conn,
		     "\x1e{\"qlog_version\":\"0.3\",\"qlog_format\":\"JSON-SEQ\",\"title\":\"weft " WEFT_VERSION
		     "\","
		     "\"trace\":{\"vantage_point\":{\"type\":\"%s\"},\"common_fields\":{\"ODCID\":\"%s\","
		     "\"time_format\":\"relative\",\"reference_time\":" MS "}}}\n",
		     conn->server ? "server" : "client", id, MS_OF(conn->began_at_us));
}

void qlog_end(weft_conn *conn)
{
	if (conn->qlog && conn->endpoint->hooks.qlog_close)
		conn->endpoint->hooks.qlog_close(conn->qlog);
	conn->qlog = NULL;
}

void qlog_params(const weft_conn *conn)
{
	const struct limits *peer = &conn->peer;

	if (!conn->qlog)
		return;
	begin_event(conn, "transport:parameters_set", NULL);
	emit(conn, "\"owner\":\"remote\"");
	emit_integer(conn, "max_idle_timeout", peer->max_idle_timeout_ms);
	emit_integer(conn, "max_udp_payload_size", peer->max_udp_payload_size);
	emit_integer(conn, "max_ack_delay", peer->max_ack_delay_ms);
	emit_integer(conn, "active_connection_id_limit", peer->active_connection_id_limit);
	emit_integer(conn, "initial_max_data", peer->initial_max_data);
	emit_integer(conn, "initial_max_stream_data_bidi_local",
		     peer->initial_max_stream_data_bidi_local);
	emit_integer(conn, "initial_max_stream_data_bidi_remote",
		     peer->initial_max_stream_data_bidi_remote);
	emit_integer(conn, "initial_max_stream_data_uni", peer->initial_max_stream_data_uni);
	emit_integer(conn, "initial_max_streams_bidi", peer->initial_max_streams_bidi);
	emit_integer(conn, "initial_max_streams_uni", peer->initial_max_streams_uni);
	if (conn->dialect->name)
		emit(conn, ",\"multipath\":\"%s\"", conn->dialect->name);
	emit(conn, "}}\n");
	qlog_path(conn, conn->opening->path);
}

static void emit_ranges(const weft_conn *conn, const struct ack *ack)
{
	struct ack_walk walk = ack_walk_of(ack);
	struct range range;

	emit(conn, ",\"acked_ranges\":");
	for (char lead = '['; ack_next_range(&walk, &range); lead = ',')
		emit(conn, "%c[%" PRIu64 ",%" PRIu64 "]", lead, range.start, range.end - 1);
	emit(conn, "]");
}

static void emit_field(const weft_conn *conn, const struct frame *frame, enum field field)
{
	static const char *const integer_keys[] = {
		[FIELD_PATH_ID] = "path_id",
		[FIELD_STREAM_ID] = "stream_id",
		[FIELD_OFFSET] = "offset",
		[FIELD_LIMIT] = "maximum",
		[FIELD_SEQUENCE] = "sequence_number",
		[FIELD_RETIRE_PRIOR_TO] = "retire_prior_to",
		[FIELD_CODE] = "error_code",
		[FIELD_CAUSE] = "trigger_frame_type",
	};
	char hex[2 * WEFT_MAX_CID_LENGTH + 1];

	if (field <= FIELD_LAST_INTEGER) {
		emit_integer(conn, integer_keys[field], frame->integers[field - 1]);
	} else if (field == FIELD_BYTES || field == FIELD_REST) {
		emit_integer(conn, "length", frame->bytes.length);
	} else if (field == FIELD_CID) {
		emit(conn, ",\"connection_id\":\"%s\"",
		     hex_encode(frame->bytes.data, frame->bytes.length, hex));
	} else if (field == FIELD_PATH_COUNT) {
		emit_integer(conn, "maximum", frame->limit + 1);
	} else if (field == FIELD_ACK) {
		emit_ranges(conn, &frame->ack);
	} else if (field == FIELD_ECN) {
		emit_integer(conn, "ect0", frame->ack.ecn[ECN_ECT0]);
		emit_integer(conn, "ect1", frame->ack.ecn[ECN_ECT1]);
		emit_integer(conn, "ce", frame->ack.ecn[ECN_CE]);
	}
}

static void emit_header(const weft_conn *conn, enum level level, uint64_t number)
{
	emit(conn, "\"header\":{\"packet_type\":\"%s\",\"packet_number\":%" PRIu64 "}",
	     level_names[level], number);
}

/* Apart, so that a packet without a trace does not pay for its stack frame. */
__attribute__((noinline)) static void trace_packet(const weft_conn *conn, enum direction direction,
						   const struct path *path, enum level level,
						   uint64_t number, struct span payload,
						   size_t size)
{
	struct reader in = reader_of(payload.data, payload.length);
	struct frame frame;

	begin_event(conn,
		    direction == DIRECTION_READ ? "transport:packet_received"
						: "transport:packet_sent",
		    path);
	emit_header(conn, level, number);
	emit(conn, ",\"raw\":{\"length\":%zu},\"frames\":[", size);
	for (const char *lead = "";
	     reader_left(&in) && frame_read(&in, conn->dialect->frames, &frame); lead = ",") {
		emit(conn, "%s{\"frame_type\":\"%s\"", lead, frame.format->name);
		for (const enum field *field = frame.format->fields; *field; field++)
			emit_field(conn, &frame, *field);
		emit(conn, "%s}", frame.fin ? ",\"fin\":true" : "");
	}
	emit(conn, "]}}\n");
}

void qlog_packet(const weft_conn *conn, enum direction direction, const struct path *path,
		 enum level level, uint64_t number, struct span payload, size_t size)
{
	if (conn->qlog)
		trace_packet(conn, direction, path, level, number, payload, size);
}

void qlog_packet_lost(const weft_conn *conn, const struct flight *flight, uint64_t number)
{
	if (!conn->qlog)
		return;
	begin_event(conn, "recovery:packet_lost", path_of_flight(flight));
	emit_header(conn, flight->level, number);
	emit(conn, "}}\n");
}

void qlog_metrics(const weft_conn *conn, const struct path *path)
{
	if (!conn->qlog)
		return;
	begin_event(conn, "recovery:metrics_updated", path);
	emit(conn, "\"min_rtt\":" MS ",\"smoothed_rtt\":" MS ",\"latest_rtt\":" MS,
	     MS_OF(path->recovery.rtt.min_us), MS_OF(path->recovery.rtt.smoothed_us),
	     MS_OF(path->recovery.rtt.latest_us));
	emit_integer(conn, "congestion_window", path->recovery.cc.window);
	emit_integer(conn, "bytes_in_flight", path->recovery.in_flight);
	emit_integer(conn, "pacing_rate", 8 * path->recovery.cc.pacing_rate);
	emit(conn, "}}\n");
}

void qlog_path(const weft_conn *conn, const struct path *path)
{
	static const char *const state_names[] = {
		[WEFT_PATH_VALIDATING] = "validating",
		[WEFT_PATH_ACTIVE] = "active",
		[WEFT_PATH_SILENT] = "silent",
		[WEFT_PATH_CLOSED] = "closed",
	};

	if (!conn->qlog)
		return;
	begin_event(conn, "connectivity:path_updated", path);
	emit(conn, "\"state\":\"%s\",\"local\":\"%s\",\"remote\":\"%s\"}}\n",
	     state_names[path->state], address_format(&path->route.local).text,
	     address_format(&path->route.remote).text);
}

static const char *truth(bool value)
{
	return value ? "true" : "false";
}

static void emit_summary(const weft_conn *conn)
{
	struct weft_conn_info info = { .size = sizeof(info) };

	weft_conn_get_info(conn, &info);
	begin_event(conn, "weft:summary", NULL);
	emit(conn, "\"version\":\"%08" PRIx32 "\",\"tls_cipher\":\"%s\"", info.version,
	     info.cipher_suite ? info.cipher_suite : "");
	emit(conn, ",\"retried\":%s,\"resumed\":%s,\"early_data\":%s", truth(info.retried),
	     truth(info.resumed), truth(info.early_data));
	emit_integer(conn, "key_updates", info.key_updates);
	emit(conn, "}}\n");
}

void qlog_closed(const weft_conn *conn)
{
	const struct closing *closing = &conn->closing;

	if (!conn->qlog)
		return;
	emit_summary(conn);
	begin_event(conn, "connectivity:connection_closed", NULL);
	emit(conn, "\"owner\":\"%s\"", closing->cause == WEFT_CLOSE_PEER ? "remote" : "local");
	emit_integer(conn, closing->application ? "application_code" : "connection_code",
		     closing->code);
	emit(conn, ",\"reason\":\"");
	for (const char *at = closing->reason; *at; at++)
		emit(conn, "%s%c", *at == '"' || *at == '\\' ? "\\" : "", *at);
	emit(conn, "\"}}\n");
}
