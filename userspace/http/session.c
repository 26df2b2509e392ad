#include <stdlib.h>

#include "http/session_internal.h"

enum {
	/* A parser takes 23 KB. So many idle sessions of a thread keep theirs. */
	MAX_IDLE_PARSERS = 64,
	MAX_VECTORS = 16,
};

bool h3_pool_init(struct h3_pool *pool, const struct h3_handler *handler, bool server,
		  uint64_t max_buffered_bytes)
{
	*pool = (struct h3_pool){ .handler = handler,
				  .server = server,
				  .framing = framing_new(),
				  .max_buffered_bytes = max_buffered_bytes };
	list_init(&pool->idle);
	list_init(&pool->unranked);
	arc4random_buf(&pool->sources.seed, sizeof(pool->sources.seed));
	return pool->framing;
}

void h3_pool_destroy(struct h3_pool *pool)
{
	framing_free(pool->framing);
	sources_free(&pool->sources);
}

bool session_check(struct h3_session *session, nghttp3_ssize result)
{
	if (result < 0 && !session->failed) {
		session->failed = true;
		weft_conn_close(session->conn, nghttp3_err_infer_quic_app_error_code((int)result),
				nghttp3_strerror((int)result));
	}
	return !session->failed;
}

/* The control stream is sent from a copy, which outlives the parser. */
static void send_control(struct h3_session *session, const nghttp3_vec *vector)
{
	uint8_t *copy = session->control + session->control_length;

	if (vector->len > sizeof(session->control) - session->control_length) {
		session_check(session, NGHTTP3_ERR_H3_INTERNAL_ERROR);
		return;
	}
	memcpy(copy, vector->base, vector->len);
	session->control_length = (uint8_t)(session->control_length + vector->len);
	if (weft_stream_write(session->conn, session->control_id, copy, vector->len, false))
		session_check(session, NGHTTP3_ERR_H3_CLOSED_CRITICAL_STREAM);
}

/* Only the control stream is sent as nghttp3 writes it. Requests come from framing.c, and without a
 * dynamic table the QPACK streams need not exist (RFC 9204 4.2). */
void session_drain(struct h3_session *session, bool with_control)
{
	nghttp3_conn *parser = session->parser;

	while (!session->failed) {
		nghttp3_vec vectors[MAX_VECTORS];
		int64_t id;
		int fin;
		const nghttp3_ssize result =
			nghttp3_conn_writev_stream(parser, &id, &fin, vectors, MAX_VECTORS);

		if (!session_check(session, result) || id < 0)
			return;

		const size_t count = (size_t)result;
		const size_t length = nghttp3_vec_len(vectors, count);

		if (with_control && (uint64_t)id == session->control_id)
			for (size_t i = 0; i < count; i++)
				send_control(session, &vectors[i]);
		if (session_check(session, nghttp3_conn_add_write_offset(parser, id, length)))
			session_check(session, nghttp3_conn_add_ack_offset(parser, id, length));
	}
}

static int make_parser(struct h3_session *session)
{
	const int64_t control = (int64_t)session->control_id;
	nghttp3_settings settings;
	nghttp3_conn *parser;
	int result;

	nghttp3_settings_default(&settings);
	settings.max_field_section_size = H3_MAX_FIELDS_SIZE;
	settings.qpack_encoder_max_dtable_capacity = 0;
	if (session->pool->server)
		result = nghttp3_conn_server_new(&parser, &parser_callbacks, &settings,
						 nghttp3_mem_default(), session);
	else
		result = nghttp3_conn_client_new(&parser, &parser_callbacks, &settings,
						 nghttp3_mem_default(), session);
	if (result)
		return result;
	session->parser = parser;
	result = nghttp3_conn_bind_control_stream(parser, control);
	return result ? result
		      : nghttp3_conn_bind_qpack_streams(parser, control + STREAM_ID_STEP,
							control + 2 * STREAM_ID_STEP);
}

/* nghttp3 keeps state for a PRIORITY_UPDATE that comes before its request, up to this bound. */
static void allow_priorities(struct h3_session *session)
{
	enum { MAX_REQUESTS_AHEAD = 256 };

	if (session->pool->server)
		nghttp3_conn_set_max_client_streams_bidi(session->parser,
							 session->next_request_id / STREAM_ID_STEP +
								 MAX_REQUESTS_AHEAD);
}

/* Shows a new parser the latest request, from which it takes the ID of a GOAWAY. */
static int recall_latest_request(struct h3_session *session)
{
	const int64_t id = (int64_t)session->next_request_id - STREAM_ID_STEP;

	if (!session->pool->server || id < 0)
		return 0;

	const nghttp3_ssize result = nghttp3_conn_read_stream(session->parser, id, NULL, 0, false);

	return result < 0 ? (int)result
			  : nghttp3_conn_close_stream(session->parser, id, NGHTTP3_H3_NO_ERROR);
}

static void leave_idle(struct h3_session *session)
{
	if (list_linked(&session->idle_node)) {
		list_remove(&session->idle_node);
		session->pool->idle_count--;
	}
}

static void shed_parser(struct h3_session *session)
{
	leave_idle(session);
	nghttp3_conn_del(session->parser);
	session->parser = NULL;
}

bool session_wake(struct h3_session *session)
{
	const bool rebuild = !session->parser;

	leave_idle(session);
	if (session->failed || (rebuild && !session_check(session, make_parser(session))))
		return false;
	allow_priorities(session);
	if (!rebuild)
		return true;
	/* The peer has our SETTINGS, unless this is the first parser. */
	session_drain(session, !session->control_length);
	return !session->failed &&
	       session_check(session, transcript_replay(&session->transcript, session->parser)) &&
	       session_check(session, recall_latest_request(session));
}

static bool can_rebuild(const struct h3_session *session)
{
	return !session->goaway_sent && !session->transcript.incomplete;
}

bool session_discard_parser(struct h3_session *session, const struct h3_stream *culprit)
{
	LIST_FOR_EACH (node, &session->streams) {
		const struct h3_stream *stream = CONTAINER_OF(node, struct h3_stream, node);

		if (stream != culprit && !stream->read_over)
			return false;
	}
	if (!can_rebuild(session))
		return false;
	shed_parser(session);
	return true;
}

void session_settle(struct h3_session *session)
{
	struct h3_pool *pool = session->pool;

	if (!session->parser || !list_empty(&session->streams) || !can_rebuild(session) ||
	    list_linked(&session->idle_node))
		return;
	list_append(&pool->idle, &session->idle_node);
	if (++pool->idle_count > MAX_IDLE_PARSERS)
		shed_parser(CONTAINER_OF(pool->idle.next, struct h3_session, idle_node));
}

void h3_session_start(struct h3_session *session, struct h3_pool *pool, weft_conn *conn)
{
	*session = (struct h3_session){ .pool = pool, .conn = conn };
	list_init(&session->idle_node);
	list_init(&session->streams);
	list_init(&session->share.unranked);
	weft_conn_set_user(conn, session);
	if (weft_stream_open(conn, false, &session->control_id))
		session_check(session, NGHTTP3_ERR_H3_STREAM_CREATION_ERROR);
	else if (session_wake(session))
		session_settle(session);
}

void h3_session_end(struct h3_session *session)
{
	session->failed = true;
	LIST_FOR_EACH (node, &session->streams)
		stream_detach(CONTAINER_OF(node, struct h3_stream, node));
	session_give_up_share(session);
	shed_parser(session);
}

struct weft_path_info h3_session_first_path(const struct h3_session *session)
{
	struct weft_path_info path = { .size = sizeof(path) };
	uint32_t id = 0;

	weft_conn_list_paths(session->conn, &id, 1);
	weft_path_get_info(session->conn, id, &path);
	return path;
}

void h3_session_goaway(struct h3_session *session, bool final)
{
	if (!session_wake(session))
		return;
	session->goaway_sent = true;
	session_check(session, final ? nghttp3_conn_shutdown(session->parser)
				     : nghttp3_conn_submit_shutdown_notice(session->parser));
	session_drain(session, true);
}
