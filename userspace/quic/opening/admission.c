#include "quic/opening/admission.h"

#include "quic/conn.h"
#include "quic/reply.h"

enum { CANDIDATES = 8 };

/* Negative while a newcomer is over the limit. */
static int64_t room(const weft_endpoint *endpoint, enum resource resource)
{
	if (resource == RESOURCE_HANDSHAKES)
		return endpoint->options.max_handshakes - (int64_t)endpoint->stats.handshakes;
	return endpoint->options.max_connections - (int64_t)endpoint->stats.connections;
}

/* With a difference of one, the two would only trade places for ever. */
static bool has_place(const weft_endpoint *endpoint, enum resource resource,
		      const union weft_address *client)
{
	const struct sources *sources = &endpoint->sources;

	return room(endpoint, resource) > 0 ||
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

	/* A token from NEW_TOKEN may be an hour old, or copied. That is too little to evict on. */
	if (places <= 0 || room(endpoint, RESOURCE_HANDSHAKES) <= 0)
		return verdict != TOKEN_RETRY;
	/* Forged addresses get only half of the free places, or they could fill the server and have
	 * real clients evict each other. */
	if (source_held(sources_find(&endpoint->sources, NULL), RESOURCE_CONNECTIONS) >=
	    (uint64_t)places)
		return verdict != TOKEN_RETRY;
	return verdict == TOKEN_NONE &&
	       (endpoint->options.always_retry ||
		endpoint->stats.handshakes >= endpoint->options.retry_threshold);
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
	conn_fail(conn, CONNECTION_REFUSED, "the server is full, and this address holds the most");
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

	weft_conn *conn = least_missed(sources_largest(&endpoint->sources, resource), resource);

	if (resource == RESOURCE_HANDSHAKES)
		endpoint->stats.evicted_for_handshakes += conn->state == CONN_OPEN;
	else
		endpoint->stats.evicted_for_connections += conn->state == CONN_OPEN;
	evict(conn);
}
