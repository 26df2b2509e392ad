#include "quic/endpoint.h"

#include <errno.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/sized.h"
#include "quic/conn.h"
#include "quic/opening/accept.h"
#include "quic/receive.h"
#include "quic/reply.h"
#include "quic/send.h"

const char *weft_strerror(int error)
{
	static const char *const texts[] = {
		[0] = "success",
		[-WEFT_ERR_INVALID] = "invalid argument",
		[-WEFT_ERR_MEMORY] = "out of memory",
		[-WEFT_ERR_STATE] = "too early or too late for this call",
		[-WEFT_ERR_NOT_FOUND] = "no such stream or path",
		[-WEFT_ERR_BLOCKED] = "at a limit, for now",
		[-WEFT_ERR_UNSUPPORTED] = "not supported by the peer or by this build",
		[-WEFT_ERR_TOO_BIG] = "too big",
		[-WEFT_ERR_TLS] = "TLS failure",
	};

	return error <= 0 && error > -(int)ARRAY_SIZE(texts) ? texts[-error] : "unknown error";
}

/* Time never runs backwards and is never 0, which stands for "not yet" in many fields. */
void endpoint_set_time(weft_endpoint *endpoint, uint64_t now_us)
{
	endpoint->now_us = max_u64(endpoint->now_us, max_u64(now_us, 1));
}

void endpoint_random(weft_endpoint *endpoint, void *bytes, size_t length)
{
	if (endpoint->hooks.random) {
		endpoint->hooks.random(endpoint->hooks.user, bytes, length);
		return;
	}
	for (uint8_t *out = bytes; length; length--) {
		if (!endpoint->random_left) {
			endpoint->random_left = sizeof(endpoint->random);
			if (RAND_bytes(endpoint->random, sizeof(endpoint->random)) != 1)
				arc4random_buf(endpoint->random, sizeof(endpoint->random));
		}
		*out++ = endpoint->random[--endpoint->random_left];
	}
}

bool endpoint_new_cid(weft_endpoint *endpoint, uint32_t path_id, struct cid *cid)
{
	const struct weft_hooks *hooks = &endpoint->hooks;
	int length = DEFAULT_CID_LENGTH;

	if (hooks->new_cid)
		length = hooks->new_cid(hooks->user, path_id, cid->bytes);
	else
		endpoint_random(endpoint, cid->bytes, DEFAULT_CID_LENGTH);
	cid->length = (uint8_t)length;
	return length >= (endpoint->server ? 1 : 0) && length <= WEFT_MAX_CID_LENGTH;
}

int weft_endpoint_new(const struct weft_endpoint_options *options, weft_endpoint **made, char *why,
		      size_t why_size)
{
	weft_endpoint *endpoint = calloc(1, sizeof(*endpoint));

	if (!why)
		why_size = 0;
	if (!endpoint) {
		snprintf(why, why_size, "%s", weft_strerror(WEFT_ERR_MEMORY));
		return WEFT_ERR_MEMORY;
	}
	if (!endpoint_configure(endpoint, options, why, why_size)) {
		free(endpoint);
		return WEFT_ERR_INVALID;
	}
	endpoint->accepting = endpoint->server;
	endpoint_random(endpoint, &endpoint->directory.seed, sizeof(endpoint->directory.seed));
	endpoint->sources.seed = endpoint->directory.seed;
	endpoint->budget = (struct budget){ .sources = &endpoint->sources,
					    .limit = endpoint->options.max_buffered_bytes };
	list_init(&endpoint->conns);
	list_init(&endpoint->ready);
	*made = endpoint;
	return 0;
}

void weft_endpoint_free(weft_endpoint *endpoint)
{
	if (!endpoint)
		return;
	LIST_FOR_EACH_ITEM (weft_conn, conn, &endpoint->conns)
		close_silently(conn, WEFT_CLOSE_LOCAL, "the endpoint is freed");
	LIST_FOR_EACH_ITEM (weft_conn, conn, &endpoint->conns)
		conn_settle(conn);
	LIST_FOR_EACH_ITEM (weft_conn, conn, &endpoint->conns)
		conn_free(conn);
	directory_free(&endpoint->directory);
	sources_free(&endpoint->sources);
	heap_free(&endpoint->timers);
	ring_free(&endpoint->replies);
	shared_keys_clear(&endpoint->shared_keys);
	weft_tls_free(endpoint->tls);
	free(endpoint);
}

/* What a connection holds has been acknowledged or promised, so only closing it gives that back. */
static void balance_budget(weft_endpoint *endpoint)
{
	for (struct holding *payer; (payer = budget_next_payer(&endpoint->budget));) {
		weft_conn *conn = CONTAINER_OF(payer, weft_conn, holding);

		endpoint->stats.evicted_for_buffers += conn->state == CONN_OPEN;
		conn_fail(conn, INTERNAL_ERROR,
			  source_is_validated(payer->source)
				  ? "the buffers are full, and this address holds the most"
				  : "the buffers are full, and this address is not validated");
		conn_settle(conn);
	}
}

/* Returns whether the datagram was of any use. */
static bool deliver(weft_endpoint *endpoint, const struct weft_datagram *datagram)
{
	const struct span bytes = { datagram->data, datagram->length };
	struct issued_cid *cid = directory_find(&endpoint->directory, bytes);

	if (cid && receive_datagram(cid, datagram))
		return true;

	weft_conn *reset = directory_find_reset(&endpoint->directory, bytes);

	if (reset) {
		close_on_reset(reset);
		return true;
	}
	if (cid || !datagram->length)
		return false;
	if (datagram->data[0] & HEADER_LONG)
		return endpoint->accepting && accept_datagram(endpoint, datagram);
	reply_reset(endpoint, datagram);
	return false;
}

void weft_endpoint_receive(weft_endpoint *endpoint, const struct weft_datagram *datagram,
			   uint64_t now_us)
{
	endpoint_set_time(endpoint, now_us);
	endpoint->stats.datagrams_received++;
	endpoint->stats.bytes_received += datagram->length;
	endpoint->stats.datagrams_dropped += !deliver(endpoint, datagram);
	if (!budget_is_settled(&endpoint->budget))
		balance_budget(endpoint);
}

void weft_endpoint_expire(weft_endpoint *endpoint, uint64_t now_us)
{
	struct heap_node *timer;

	endpoint_set_time(endpoint, now_us);
	while ((timer = heap_first(&endpoint->timers)) && timer->at_us <= endpoint->now_us) {
		heap_move(&endpoint->timers, timer, WEFT_NEVER);
		conn_expire(CONTAINER_OF(timer, weft_conn, timer));
	}
	/* Callbacks may lengthen this list, but nothing leaves it here. */
	for (struct list *node = endpoint->ready.next; node != &endpoint->ready; node = node->next)
		conn_settle(CONTAINER_OF(node, weft_conn, ready));
}

/* A timer is only ever moved earlier. Deadlines mostly recede, and waking once too soon is cheaper
 * than following each of them through the heap. */
static void put_to_sleep(weft_endpoint *endpoint, weft_conn *conn)
{
	const uint64_t at_us = conn_deadline(conn);

	list_remove(&conn->ready);
	if (at_us < conn->timer.at_us)
		heap_move(&endpoint->timers, &conn->timer, at_us);
}

static bool serve_connections(weft_endpoint *endpoint, struct weft_train *train)
{
	while (!list_empty(&endpoint->ready)) {
		weft_conn *conn = CONTAINER_OF(endpoint->ready.next, weft_conn, ready);

		conn_settle(conn);
		if (send_next(conn, train)) {
			list_remove(&conn->ready);
			list_append(&endpoint->ready, &conn->ready);
			return true;
		}
		if (!conn->unsettled)
			put_to_sleep(endpoint, conn);
	}
	return false;
}

bool weft_endpoint_send(weft_endpoint *endpoint, struct weft_train *train, uint64_t now_us)
{
	endpoint_set_time(endpoint, now_us);
	train->count = train->length = train->segment_size = 0;
	train->ecn = ECN_NONE;
	if (!train->max_count && !train->frames)
		train->max_count = 1;
	if (train->capacity < MIN_DATAGRAM_SIZE || !train->max_count ||
	    !(train->buffer || train->frames)) {
		errno = EINVAL;
		return false;
	}
	if (!budget_is_settled(&endpoint->budget))
		balance_budget(endpoint);
	if (!reply_send(endpoint, train) && !serve_connections(endpoint, train)) {
		errno = EAGAIN;
		return false;
	}
	endpoint->stats.datagrams_sent += train->count;
	endpoint->stats.bytes_sent += train->length;
	return true;
}

uint64_t weft_endpoint_deadline(const weft_endpoint *endpoint)
{
	const struct heap_node *timer = heap_first(&endpoint->timers);

	if (endpoint->replies.count || !list_empty(&endpoint->ready))
		return 0;
	return timer ? timer->at_us : WEFT_NEVER;
}

int weft_endpoint_set_tls(weft_endpoint *endpoint, weft_tls *tls)
{
	weft_tls *old = endpoint->tls;

	if (!tls || credentials_are_server(tls) != endpoint->server)
		return WEFT_ERR_INVALID;
	endpoint->tls = credentials_hold(tls);
	weft_tls_free(old);
	return 0;
}

void weft_endpoint_set_accepting(weft_endpoint *endpoint, bool accepting)
{
	endpoint->accepting = accepting && endpoint->server;
}

void weft_endpoint_renew_cids(weft_endpoint *endpoint)
{
	LIST_FOR_EACH_ITEM (weft_conn, conn, &endpoint->conns) {
		FOR_EACH_SLOT (slot, conn)
			slot->cids->renew = true;
		slots_review(conn);
	}
}

weft_conn *weft_endpoint_next_conn(weft_endpoint *endpoint, weft_conn *previous)
{
	for (struct list *node = previous ? previous->link.next : endpoint->conns.next;
	     node != &endpoint->conns; node = node->next)
		if (CONTAINER_OF(node, weft_conn, link)->known)
			return CONTAINER_OF(node, weft_conn, link);
	return NULL;
}

void weft_endpoint_get_stats(const weft_endpoint *endpoint, struct weft_endpoint_stats *stats)
{
	struct weft_endpoint_stats ours = endpoint->stats;

	ours.buffered_bytes = endpoint->budget.used;
	sized_export(stats, &ours, sizeof(ours));
}
