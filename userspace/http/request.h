/* A request that a worker is answering, and the responders that can answer it. */
#pragma once

#include "http/date.h"
#include "http/session.h"
#include "http/site.h"
#include "http/status.h"

enum http_counter {
	HTTP_REQUESTS,
	HTTP_RESPONSES_2XX,
	HTTP_RESPONSES_3XX,
	HTTP_RESPONSES_4XX,
	HTTP_RESPONSES_5XX,
	HTTP_REQUESTS_ABORTED,
	HTTP_REQUESTS_ACTIVE,
	HTTP_BUFFERED_BYTES,
	HTTP_ACCESS_LOG_DROPPED,
	HTTP_EVICTED_FOR_ORIGIN,
	HTTP_COUNTER_COUNT,
};

/* The instance of http_application. */
struct http_worker {
	struct h3_pool pool;
	struct loop *loop;
	weft_endpoint *endpoint;
	const struct responder *responder;
	void *responder_state;
	struct access_log *log; /* or NULL */
	bool draining;
	time_t date_time;
	struct date_text date;
	uint64_t counters[HTTP_COUNTER_COUNT];
};

struct request {
	struct h3_stream stream;
	struct http_worker *worker;
	const char *method; /* NULL until the header section is whole */
	const char *target;
	uint64_t started_us;
	enum http_status status; /* 0 until it is answered */
	struct decimal_text status_text;
	uint64_t body_bytes; /* of the response, so far */
	bool responding;     /* between the responder's `start` and `finish` */
	bool aborted;
	max_align_t state[]; /* the responder's, zeroed */
};

struct responder {
	size_t state_size;
	void *(*create)(const struct http_site *site, struct loop *loop, struct error *error);
	void (*destroy)(void *responder_state);

	void (*start)(struct request *request);
	void (*data)(struct request *request, const uint8_t *data, size_t length);
	void (*end)(struct request *request);
	void (*writable)(struct request *request);
	/* The last call, whether the request was answered or not. */
	void (*finish)(struct request *request);
};

extern const struct responder file_responder;
extern const struct responder proxy_responder;

enum { RESPONSE_OWN_FIELDS = 2 };

static inline bool request_is(const struct request *request, const char *method)
{
	return request->method && request->method[0] == method[0] &&
	       !strcmp(request->method, method);
}

/* Whether it came in 0-RTT, and so may be a replay. */
bool request_is_early(const struct request *request);
/* The client's address on one of its paths. */
union weft_address request_peer(const struct request *request);
/* Encodes :status, Date, `fields` and `body`, which may be NULL. The caller leaves the first
 * RESPONSE_OWN_FIELDS blank. */
struct blob *request_encode(struct request *request, enum http_status status, struct field *fields,
			    size_t count, const struct blob *body);
/* Sends what request_encode() made, and takes over the reference. If there is `more`,
 * request_write() supplies it. */
void request_respond(struct request *request, enum http_status status, struct blob *message,
		     bool more);
/* Answers with the status and a line of text. `extra` may be NULL. */
void request_respond_plainly(struct request *request, enum http_status status,
			     const struct field *extra);
void request_write(struct request *request, struct blob *blob, bool end);
/* Resets the stream, so that the client cannot take a part of the body for the whole. */
void request_abort(struct request *request);
