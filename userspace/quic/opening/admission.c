#include "quic/opening/admission.h"

#include "quic/conn.h"
#include "quic/reply.h"

/* A real client has proved its address by then: it is the first probe timeout (RFC 9002 6.2.2). */
#define TIME_TO_VALIDATE_US US_PER_S

enum { CANDIDATES = 8 };

/* Negative while a newcomer is over the limit. */
static int64_t room(const weft_endpoint *endpoint, enum resource resource)
{
	if (resource == RESOURCE_HANDSHAKES)
		return endpoint->options.max_handshakes - (int64_t)endpoint->stats.handshakes;
	return endpoint->options.max_connections - (int64_t)endpoint->stats.connections;
}

static uint64_t held_unvalidated(const weft_endpoint *endpoint, enum resource resource)
{
	return source_held(sources_find(&endpoint->sources, NULL), resource);
}

/* NULL if every holder is validated. */
static weft_conn *oldest_unvalidated(const weft_endpoint *endpoint, enum resource resource)
{
	const struct source *source = sources_find(&endpoint->sources, NULL);

	if (!source_held(source, resource))
		return NULL;
	return CONTAINER_OF(source_first(source, resource), weft_conn, holding);
}

static bool is_overdue(const weft_conn *unvalidated)
{
	return unvalidated &&
	       (unvalidated->state != CONN_OPEN ||
		conn_now(unvalidated) - unvalidated->began_at_us >= TIME_TO_VALIDATE_US);
}

/* With a difference of one, the two would only trade places for ever. */
static bool has_place(const weft_endpoint *endpoint, enum resource resource,
		      const union weft_address *client)
{
	const struct sources *sources = &endpoint->sources;

	return room(endpoint, resource) > 0 || is_overdue(oldest_unvalidated(endpoint, resource)) ||
	       source_held(sources_largest(sources, resource), resource) >
		       source_held(sources_find(sources, client), resource) + 1;
}

bool admission_has_place(const weft_endpoint *endpoint, const union weft_address *client)
{
	return has_place(endpoint, RESOURCE_HANDSHAKES, client) &&
	       has_place(endpoint, RESOURCE_CONNECTIONS, client);
}

bool admission_needs_retry(const weft_endpoint *endpoint, enum token_verdict verdict)
{
	const int64_t places = room(endpoint, RESOURCE_CONNECTIONS);
	const uint64_t unvalidated = held_unvalidated(endpoint, RESOURCE_CONNECTIONS);

	/* A token from NEW_TOKEN may be an hour old, or copied. That is too little to evict on. */
	if (places <= 0 || room(endpoint, RESOURCE_HANDSHAKES) <= 0)
		return verdict != TOKEN_RETRY;
	/* Forged addresses get only half of the free places, or they could fill the server and have
	 * real clients evict each other. */
	if (unvalidated >= (uint64_t)places)
		return verdict != TOKEN_RETRY;
	/* Copies of a token take a client only so far past the threshold (RFC 9000 8.1.4). */
	if (unvalidated >= 2 * (uint64_t)endpoint->options.retry_threshold)
		return verdict != TOKEN_RETRY;
	return verdict == TOKEN_NONE &&
	       (endpoint->options.always_retry ||
		endpoint->stats.handshakes >= endpoint->options.retry_threshold);
}

/* A young handshake may be real, and should not pay for a larger holder. It may be forged, and then
 * no validated source should pay for it. Its round trip will tell. */
static bool is_undecided(const weft_endpoint *endpoint, enum resource resource)
{
	if (room(endpoint, resource) > 0)
		return false;

	const weft_conn *oldest = oldest_unvalidated(endpoint, resource);

	return oldest && !is_overdue(oldest) &&
	       held_unvalidated(endpoint, resource) <
		       source_held(sources_largest(&endpoint->sources, resource), resource);
}

bool admission_must_wait(const weft_endpoint *endpoint)
{
	return is_undecided(endpoint, RESOURCE_HANDSHAKES) ||
	       is_undecided(endpoint, RESOURCE_CONNECTIONS);
}

static uint64_t last_use_us(const weft_conn *conn)
{
	return conn->state == CONN_OPEN ? conn->last_received_at_us : 0;
}

/* Of the source's next few in turn, one that is closing, or else the one that is quiet longest. */
static weft_conn *least_missed(struct source *source, enum resource resource)
{
	weft_conn *chosen = NULL;

	for (int i = 0; i < CANDIDATES; i++) {
		weft_conn *conn = CONTAINER_OF(source_next(source, resource), weft_conn, holding);

		if (!chosen || last_use_us(conn) < last_use_us(chosen))
			chosen = conn;
	}
	return chosen;
}

/* Its place is needed now, so there is no closing period. A stateless reset answers for it. */
static void evict(weft_conn *conn)
{
	conn_fail(conn, CONNECTION_REFUSED,
		  source_is_validated(conn->holding.source)
			  ? "the server is full, and this address holds the most"
			  : "the server is full, and this address is not validated");
	conn_settle(conn);
	reply_last_words(conn);
	conn_free(conn);
}

void admission_make_room(weft_conn *newcomer)
{
	weft_endpoint *endpoint = newcomer->endpoint;
	/* A handshake is a connection too, so one eviction always suffices. */
	const enum resource resource = room(endpoint, RESOURCE_HANDSHAKES) < 0
					       ? RESOURCE_HANDSHAKES
					       : RESOURCE_CONNECTIONS;

	if (room(endpoint, resource) >= 0)
		return;
	if (newcomer->state != CONN_OPEN) {
		evict(newcomer);
		return;
	}

	weft_conn *conn = oldest_unvalidated(endpoint, resource);

	if (!conn)
		conn = least_missed(sources_largest(&endpoint->sources, resource), resource);
	if (resource == RESOURCE_HANDSHAKES)
		endpoint->stats.evicted_for_handshakes += conn->state == CONN_OPEN;
	else
		endpoint->stats.evicted_for_connections += conn->state == CONN_OPEN;
	evict(conn);
}
