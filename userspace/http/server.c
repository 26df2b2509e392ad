/* The connections of a worker: their requests go to the responder, and they end in order when the
 * server drains (RFC 9114 5.2). */
#include "http/access_log.h"
#include "http/request.h"
#include "http/target.h"

/* How long after the first GOAWAY a request may still be on its way, a lost packet included. */
enum { GRACE_ROUND_TRIPS = 4, MIN_GRACE_US = 250000, MAX_GRACE_US = 2000000 };

struct connection {
	struct h3_session session;
	struct loop_timer drain_timer;
	bool takes_requests;
};

static struct connection *connection_of(struct h3_session *session)
{
	return CONTAINER_OF(session, struct connection, session);
}

static struct http_worker *worker_of(const struct h3_session *session)
{
	return CONTAINER_OF(session->pool, struct http_worker, pool);
}

static struct request *request_of(struct h3_stream *stream)
{
	return CONTAINER_OF(stream, struct request, stream);
}

static void close_if_drained(struct connection *connection)
{
	if (!connection->takes_requests && list_empty(&connection->session.streams))
		weft_conn_close(connection->session.conn, NGHTTP3_H3_NO_ERROR, "");
}

static void wait_grace(struct connection *connection)
{
	const uint64_t rtt_us = h3_session_first_path(&connection->session).rtt_us;
	struct loop *loop = worker_of(&connection->session)->loop;

	loop_timer_set(loop, &connection->drain_timer,
		       loop_now_us(loop) +
			       clamp_u64(GRACE_ROUND_TRIPS * rtt_us, MIN_GRACE_US, MAX_GRACE_US));
}

static void advance_drain(struct loop_timer *timer)
{
	struct connection *connection = CONTAINER_OF(timer, struct connection, drain_timer);
	struct h3_session *session = &connection->session;

	if (!connection->takes_requests) {
		close_if_drained(connection);
		return;
	}
	connection->takes_requests = !session->goaway_sent;
	h3_session_goaway(session, session->goaway_sent);
	wait_grace(connection);
}

/* A client that has only just connected gets the time to send what it came for. */
static void begin_drain(struct connection *connection)
{
	if (connection->session.next_request_id)
		advance_drain(&connection->drain_timer);
	else
		wait_grace(connection);
}

static struct h3_stream *on_request(struct h3_session *session)
{
	struct http_worker *worker = worker_of(session);
	struct request *request = calloc(1, sizeof(*request) + worker->responder->state_size);

	if (!request)
		return NULL;
	request->worker = worker;
	request->started_us = loop_now_us(worker->loop);
	worker->counters[HTTP_REQUESTS_ACTIVE]++;
	return &request->stream;
}

/* What comes in 0-RTT may be a replay, so it must do no harm (RFC 8470). */
static bool is_too_early(const struct request *request)
{
	return !request_is(request, "GET") && !request_is(request, "HEAD") &&
	       !request_is(request, "OPTIONS") && request_is_early(request);
}

static enum http_status screen(const struct request *request)
{
	const char *method = request->method;
	const char *target = request->target;

	if (request->stream.fields_too_big)
		return HTTP_FIELDS_TOO_LARGE;
	if (request_is(request, "CONNECT"))
		return HTTP_NOT_IMPLEMENTED;
	if (!method || !field_is_token(method, strlen(method)) || !target ||
	    !(target_is_valid(target) || (request_is(request, "OPTIONS") && !strcmp(target, "*"))))
		return HTTP_BAD_REQUEST;
	return is_too_early(request) ? HTTP_TOO_EARLY : HTTP_OK;
}

static void on_headers(struct h3_stream *stream)
{
	struct request *request = request_of(stream);

	request->method = fields_get(&stream->fields, ":method");
	request->target = fields_get(&stream->fields, ":path");
	request->worker->counters[HTTP_REQUESTS]++;

	const enum http_status status = screen(request);

	request->responding = status == HTTP_OK;
	if (request->responding)
		request->worker->responder->start(request);
	else
		request_respond_plainly(request, status, NULL);
}

static void on_data(struct h3_stream *stream, const uint8_t *data, size_t length)
{
	request_of(stream)->worker->responder->data(request_of(stream), data, length);
}

static void on_end(struct h3_stream *stream)
{
	request_of(stream)->worker->responder->end(request_of(stream));
}

static void on_writable(struct h3_stream *stream)
{
	if (request_of(stream)->responding)
		request_of(stream)->worker->responder->writable(request_of(stream));
}

static void stop_responding(struct request *request)
{
	if (request->responding)
		request->worker->responder->finish(request);
	request->responding = false;
}

static void on_aborted(struct h3_stream *stream, uint64_t code)
{
	(void)code;
	request_of(stream)->aborted = true;
	stop_responding(request_of(stream));
}

static void on_stream_closed(struct h3_stream *stream)
{
	struct connection *connection = connection_of(stream->session);
	struct request *request = request_of(stream);
	struct http_worker *worker = request->worker;

	stop_responding(request);
	request->aborted |= !stream->write_ended;
	worker->counters[HTTP_REQUESTS_ABORTED] += request->aborted;
	worker->counters[HTTP_REQUESTS_ACTIVE]--;
	if (worker->log && stream->has_headers)
		access_log_add(worker->log, request);
	free(request);
	if (!connection->session.failed)
		close_if_drained(connection);
}

static const struct h3_handler handler = {
	.accept = on_request,
	.headers = on_headers,
	.data = on_data,
	.end = on_end,
	.writable = on_writable,
	.aborted = on_aborted,
	.closed = on_stream_closed,
};

static void on_connected(weft_conn *conn)
{
	struct http_worker *worker = weft_conn_user(conn);
	struct connection *connection = malloc(sizeof(*connection));

	if (!connection) {
		weft_conn_set_user(conn, NULL);
		weft_conn_close(conn, NGHTTP3_H3_INTERNAL_ERROR, "out of memory");
		return;
	}
	*connection =
		(struct connection){ .drain_timer.fire = advance_drain, .takes_requests = true };
	h3_session_start(&connection->session, &worker->pool, conn);
	if (worker->draining)
		begin_drain(connection);
}

static void on_closed(weft_conn *conn, const struct weft_close *close)
{
	struct h3_session *session = weft_conn_user(conn);

	(void)close;
	if (!session)
		return;
	h3_session_end(session);
	loop_timer_cancel(&connection_of(session)->drain_timer);
	free(connection_of(session));
}

static void drain(void *instance)
{
	struct http_worker *worker = instance;

	if (worker->draining)
		return;
	worker->draining = true;
	for (weft_conn *conn = NULL; (conn = weft_endpoint_next_conn(worker->endpoint, conn));)
		if (weft_conn_user(conn))
			begin_drain(connection_of(weft_conn_user(conn)));
}

static void destroy(void *instance)
{
	struct http_worker *worker = instance;

	if (worker->responder_state)
		worker->responder->destroy(worker->responder_state);
	access_log_free(worker->log);
	h3_pool_destroy(&worker->pool);
	free(worker);
}

static void *create(void *shared, struct loop *loop, weft_endpoint *endpoint, struct error *error)
{
	const struct http_site *site = shared;
	struct http_worker *worker = malloc(sizeof(*worker));

	if (!worker) {
		fail_errno(error, "cannot set up HTTP/3");
		return NULL;
	}
	*worker = (struct http_worker){ .loop = loop,
					.endpoint = endpoint,
					.responder =
						site->origin ? &proxy_responder : &file_responder };
	if (!h3_pool_init(&worker->pool, &handler, true, site->max_buffered_bytes))
		fail_errno(error, "cannot set up HTTP/3");
	else if (site->access_log &&
		 !(worker->log = access_log_new(site->access_log_fd, loop,
						&worker->counters[HTTP_ACCESS_LOG_DROPPED])))
		fail_errno(error, "cannot set up the access log");
	else if ((worker->responder_state = worker->responder->create(site, loop, error)))
		return worker;
	destroy(worker);
	return NULL;
}

static void read_counters(const void *instance, uint64_t *values)
{
	const struct http_worker *worker = instance;

	memcpy(values, worker->counters, sizeof(worker->counters));
	values[HTTP_BUFFERED_BYTES] = worker->pool.buffered_bytes;
}

static const struct application_counter counters[HTTP_COUNTER_COUNT] = {
	[HTTP_REQUESTS] = { "requests", .help = "HTTP requests received" },
	[HTTP_RESPONSES_2XX] = { "responses_2xx", .help = "Responses of success" },
	[HTTP_RESPONSES_3XX] = { "responses_3xx", .help = "Redirections, and 304" },
	[HTTP_RESPONSES_4XX] = { "responses_4xx", .help = "Responses to faulty requests" },
	[HTTP_RESPONSES_5XX] = { "responses_5xx", .help = "Failures of the server or the origin" },
	[HTTP_REQUESTS_ABORTED] = { "requests_aborted",
				    .help = "Requests that ended before the whole response was sent" },
	[HTTP_REQUESTS_ACTIVE] = { "requests_active", "Requests in progress", .gauge = true },
	[HTTP_BUFFERED_BYTES] = { "request_buffered_bytes", "Bytes held for requests in progress",
				  .gauge = true },
	[HTTP_ACCESS_LOG_DROPPED] = { "access_log_dropped",
				      .help = "Lines that the access log did not take" },
	[HTTP_EVICTED_FOR_ORIGIN] = { "evicted_for_origin",
				      .help = "Requests ended because no more could go to the origin and their address held the most" },
};

static const struct weft_callbacks callbacks = {
	.size = sizeof(callbacks),
	.connected = on_connected,
	.closed = on_closed,
	H3_STREAM_CALLBACKS,
};

const struct application http_application = {
	.alpn = "h3",
	.callbacks = &callbacks,
	.counters = counters,
	.counter_count = HTTP_COUNTER_COUNT,
	.create = create,
	.drain = drain,
	.shutdown_code = NGHTTP3_H3_NO_ERROR,
	.destroy = destroy,
	.read_counters = read_counters,
};
