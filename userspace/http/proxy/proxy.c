/* The responder of --origin. Each body moves only as fast as its reader takes it. */
#include <stdlib.h>

#include "base/log.h"
#include "http/backlog.h"
#include "http/proxy/calls.h"
#include "http/proxy/translate.h"
#include "http/request.h"
#include "quic/holder.h"

enum {
	CALL_FOOTPRINT = 128 * 1024, /* libcurl's two buffers */
	MIN_CALL_LIMIT = 16,
	COMPLAINT_INTERVAL_US = 5000000,
	UNKNOWN_LENGTH = -1,
};

struct proxy {
	const struct origin *origin;
	struct calls *calls;
	struct sources sources; /* each call is one of RESOURCE_CONNECTIONS */
	uint64_t next_complaint_us;
};

struct relay {
	struct request *request;
	struct call *call;
	struct holding holding;
	struct loop_timer timeout;
	int paused; /* CURLPAUSE_RECV and CURLPAUSE_SEND: waiting for the client */
	bool begun;

	struct backlog upload;
	bool uploading;
	bool upload_ended;

	struct fields response;
	size_t credit; /* bytes of the response that may still be queued */
};

static struct relay *relay_of(struct request *request)
{
	return (struct relay *)request->state;
}

static struct proxy *proxy_of(const struct relay *relay)
{
	return relay->request->worker->responder_state;
}

static void note_progress(struct relay *relay)
{
	struct loop *loop = relay->request->worker->loop;

	loop_timer_set(loop, &relay->timeout,
		       loop_now_us(loop) + proxy_of(relay)->origin->timeout_us);
}

static void finish(struct request *request)
{
	struct relay *relay = relay_of(request);

	if (relay->call)
		call_end(relay->call);
	relay->call = NULL;
	sources_leave(&proxy_of(relay)->sources, &relay->holding);
	relay->uploading = false;
	h3_session_charge(request->stream.session, relay->upload.length, 0);
	backlog_remove(&relay->upload, relay->upload.length);
	fields_clear(&relay->response);
	loop_timer_cancel(&relay->timeout);
}

static void give_up(struct relay *relay, enum http_status status)
{
	finish(relay->request);
	if (relay->request->status)
		request_abort(relay->request);
	else
		request_respond_plainly(relay->request, status, NULL);
}

static void blame_origin(struct relay *relay, enum http_status status, const char *why)
{
	struct proxy *proxy = proxy_of(relay);
	const uint64_t now_us = loop_now_us(relay->request->worker->loop);

	if (now_us >= proxy->next_complaint_us) {
		proxy->next_complaint_us = now_us + COMPLAINT_INTERVAL_US;
		log_warning("the origin failed: %s", why);
	}
	give_up(relay, status);
}

static void on_timeout(struct loop_timer *timer)
{
	struct relay *relay = CONTAINER_OF(timer, struct relay, timeout);

	if (relay->paused & CURLPAUSE_RECV)
		note_progress(relay);
	else if (relay->paused & CURLPAUSE_SEND || !relay->begun)
		give_up(relay, HTTP_REQUEST_TIMEOUT);
	else
		blame_origin(relay, HTTP_GATEWAY_TIMEOUT,
			     "it was silent for all of origin-timeout");
}

static void on_done(void *user, CURLcode result, const char *why)
{
	struct relay *relay = user;
	struct request *request = relay->request;

	if (result == CURLE_WRITE_ERROR || (!result && !request->status)) {
		blame_origin(relay, HTTP_BAD_GATEWAY, "its response is malformed or too big");
	} else if (result) {
		blame_origin(relay,
			     result == CURLE_OPERATION_TIMEDOUT ? HTTP_GATEWAY_TIMEOUT
								: HTTP_BAD_GATEWAY,
			     why);
	} else {
		finish(request);
		request_write(request, NULL, true);
		h3_stream_stop_reading(&request->stream, NGHTTP3_H3_NO_ERROR);
	}
}

static bool pass_headers(struct relay *relay)
{
	struct request *request = relay->request;
	long status = 0;
	size_t count;

	curl_easy_getinfo(relay->call->easy, CURLINFO_RESPONSE_CODE, &status);
	if (status < HTTP_OK)
		return status != HTTP_SWITCHING_PROTOCOLS;

	struct field *fields = calloc(RESPONSE_OWN_FIELDS + relay->response.count, sizeof(*fields));
	const bool valid = fields && status < HTTP_STATUS_END &&
			   translate_response(&relay->response, (unsigned)status,
					      fields + RESPONSE_OWN_FIELDS, &count);

	if (valid)
		request_respond(request, (enum http_status)status,
				request_encode(request, (enum http_status)status, fields,
					       RESPONSE_OWN_FIELDS + count, NULL),
				true);
	free(fields);
	relay->credit = h3_stream_room(&request->stream);
	return valid;
}

static bool take_header_line(struct relay *relay, const char *line, size_t length)
{
	static const char status_prefix[] = "HTTP/";

	while (length && (line[length - 1] == '\n' || line[length - 1] == '\r'))
		length--;
	if (!length)
		return pass_headers(relay);
	if (length > strlen(status_prefix) && !memcmp(line, status_prefix, strlen(status_prefix))) {
		fields_clear(&relay->response);
		return true;
	}
	return fields_add_line(&relay->response, line, length) &&
	       fields_size(&relay->response) <= H3_MAX_FIELDS_SIZE;
}

/* Lines that follow the response's header are trailers, which are dropped. */
static size_t on_header_line(char *line, size_t one, size_t length, void *user)
{
	struct relay *relay = user;

	(void)one;
	note_progress(relay);
	return relay->request->status || take_header_line(relay, line, length) ? length : 0;
}

static size_t on_download(char *data, size_t one, size_t length, void *user)
{
	struct relay *relay = user;

	(void)one;
	if (!relay->request->status)
		return 0;
	if (!relay->credit) {
		relay->paused |= CURLPAUSE_RECV;
		return CURL_WRITEFUNC_PAUSE;
	}

	struct blob *blob = blob_copy(data, length);

	if (!blob)
		return 0;
	relay->credit = sub_or_zero(relay->credit, length);
	request_write(relay->request, blob, false);
	note_progress(relay);
	return length;
}

static size_t on_upload(char *out, size_t one, size_t capacity, void *user)
{
	struct relay *relay = user;
	const size_t length = backlog_take(&relay->upload, out, capacity);

	(void)one;
	note_progress(relay);
	if (!length && !relay->upload_ended) {
		relay->paused |= CURLPAUSE_SEND;
		return CURL_READFUNC_PAUSE;
	}
	h3_session_charge(relay->request->stream.session, length, 0);
	h3_stream_consume(&relay->request->stream, length);
	return length;
}

static void resume(struct relay *relay, int direction)
{
	if (!relay->call || !(relay->paused & direction))
		return;
	relay->paused &= ~direction;
	note_progress(relay);

	const CURLcode result = curl_easy_pause(relay->call->easy, relay->paused);

	if (result)
		on_done(relay, result, curl_easy_strerror(result));
}

static bool set_options(struct relay *relay, curl_off_t body_length)
{
	const struct request *request = relay->request;
	CURL *easy = relay->call->easy;

	curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, on_header_line);
	curl_easy_setopt(easy, CURLOPT_HEADERDATA, relay);
	curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, on_download);
	curl_easy_setopt(easy, CURLOPT_WRITEDATA, relay);
	curl_easy_setopt(easy, CURLOPT_READFUNCTION, on_upload);
	curl_easy_setopt(easy, CURLOPT_READDATA, relay);
	if (request_is(request, "HEAD")) {
		curl_easy_setopt(easy, CURLOPT_NOBODY, 1L);
	} else if (body_length || request_is(request, "POST") || request_is(request, "PUT") ||
		   request_is(request, "PATCH")) {
		relay->uploading = true;
		relay->upload_ended |= !body_length;
		curl_easy_setopt(easy, CURLOPT_UPLOAD, 1L);
		curl_easy_setopt(easy, CURLOPT_INFILESIZE_LARGE, body_length);
	}
	return !curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, request->method) &&
	       !curl_easy_setopt(easy, CURLOPT_REQUEST_TARGET, request->target);
}

/* The source with the most calls loses its oldest, if it has at least two more than `client`. */
static void make_room(struct proxy *proxy, const union weft_address *client)
{
	struct source *largest = sources_largest(&proxy->sources, RESOURCE_CONNECTIONS);
	const struct source *own = sources_find(&proxy->sources, client);

	if (source_held(largest, RESOURCE_CONNECTIONS) < source_held(own, RESOURCE_CONNECTIONS) + 2)
		return;

	struct relay *oldest =
		CONTAINER_OF(source_next(largest, RESOURCE_CONNECTIONS), struct relay, holding);

	oldest->request->worker->counters[HTTP_EVICTED_FOR_ORIGIN]++;
	give_up(oldest, HTTP_UNAVAILABLE);
}

static struct call *claim_call(struct relay *relay)
{
	struct proxy *proxy = proxy_of(relay);
	const union weft_address *client = holder_address(relay->request->stream.session->conn);

	if (client && calls_are_full(proxy->calls))
		make_room(proxy, client);
	if (!sources_join(&proxy->sources, &relay->holding, client))
		return NULL;
	sources_set(&proxy->sources, &relay->holding, RESOURCE_CONNECTIONS, 1);
	return call_new(proxy->calls);
}

static void begin(struct relay *relay, curl_off_t body_length)
{
	const struct request *request = relay->request;
	const union weft_address client = request_peer(request);
	struct call *call = relay->call = claim_call(relay);
	enum http_status status = HTTP_UNAVAILABLE;

	relay->begun = true;
	if (call) {
		call->done = on_done;
		call->user = relay;
		status = translate_request(&request->stream.fields, &client,
					   request_is_early(request), &call->headers);
	}
	if (status == HTTP_OK && !(set_options(relay, body_length) && call_start(call)))
		status = HTTP_UNAVAILABLE;
	if (status != HTTP_OK)
		give_up(relay, status);
}

/* Without Content-Length, only what follows the header tells whether there is a body. With it,
 * nghttp3 sees to it that the number is one, and that the body is no longer. */
static void start(struct request *request)
{
	const char *length = fields_get(&request->stream.fields, "content-length");
	struct relay *relay = relay_of(request);

	relay->request = request;
	relay->timeout.fire = on_timeout;
	note_progress(relay);
	if (length)
		begin(relay, strtoll(length, NULL, 10));
}

static void take_body(struct request *request, const uint8_t *data, size_t length)
{
	struct relay *relay = relay_of(request);
	struct h3_session *session = request->stream.session;

	if (!relay->begun)
		begin(relay, UNKNOWN_LENGTH);
	if (!relay->uploading) {
		h3_stream_consume(&request->stream, length);
		return;
	}

	const size_t before = relay->upload.length;
	const bool added =
		h3_session_may_keep(session, length) && backlog_add(&relay->upload, data, length);

	h3_session_charge(session, before, relay->upload.length);
	if (added)
		resume(relay, CURLPAUSE_SEND);
	else
		give_up(relay, HTTP_UNAVAILABLE);
}

static void end_body(struct request *request)
{
	struct relay *relay = relay_of(request);

	relay->upload_ended = true;
	if (relay->begun)
		resume(relay, CURLPAUSE_SEND);
	else
		begin(relay, 0);
}

static void on_writable(struct request *request)
{
	relay_of(request)->credit = h3_stream_room(&request->stream);
	resume(relay_of(request), CURLPAUSE_RECV);
}

static void *create(const struct http_site *site, struct loop *loop, struct error *error)
{
	const size_t max_calls = max_u64(site->max_buffered_bytes / CALL_FOOTPRINT, MIN_CALL_LIMIT);
	struct proxy *proxy = malloc(sizeof(*proxy));
	struct calls *calls = proxy ? calls_new(site->origin, loop, max_calls) : NULL;

	if (!calls) {
		fail(error, "cannot set up libcurl");
		free(proxy);
		return NULL;
	}
	*proxy = (struct proxy){ .origin = site->origin, .calls = calls };
	arc4random_buf(&proxy->sources.seed, sizeof(proxy->sources.seed));
	return proxy;
}

static void destroy(void *state)
{
	struct proxy *proxy = state;

	calls_free(proxy->calls);
	sources_free(&proxy->sources);
	free(proxy);
}

const struct responder proxy_responder = {
	.state_size = sizeof(struct relay),
	.create = create,
	.destroy = destroy,
	.start = start,
	.data = take_body,
	.end = end_body,
	.writable = on_writable,
	.finish = finish,
};
