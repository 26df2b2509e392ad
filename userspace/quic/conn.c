#include "quic/conn.h"

#include <stdlib.h>

#include "base/sized.h"
#include "quic/datagram.h"
#include "quic/idle.h"
#include "quic/loss.h"
#include "quic/opening/opening.h"
#include "quic/qlog.h"
#include "quic/receive.h"

weft_conn *conn_new(weft_endpoint *endpoint, uint32_t version, const union weft_address *local,
		    const union weft_address *remote)
{
	weft_conn *conn = malloc(sizeof(*conn));

	if (!conn)
		return NULL;
	*conn = (weft_conn){
		.endpoint = endpoint,
		.user = endpoint->options.user,
		.version = version,
		.server = endpoint->server,
		.peer = limits_default(),
		.dialect = &dialect_plain,
		.release_at_us = WEFT_NEVER,
		.account = { .budget = &endpoint->budget, .holding = &conn->holding },
		.began_at_us = endpoint->now_us,
		.last_received_at_us = endpoint->now_us,
		.idle_from_us = endpoint->now_us,
		.trimmed_at_us = endpoint->now_us,
		.handshake_address = *remote,
		.server_address = *remote,
	};
	if (!sources_join(&endpoint->sources, &conn->holding, NULL) ||
	    !heap_insert(&endpoint->timers, &conn->timer, WEFT_NEVER)) {
		sources_leave(&endpoint->sources, &conn->holding);
		free(conn);
		return NULL;
	}
	endpoint->stats.connections++;
	sources_set(&endpoint->sources, &conn->holding, RESOURCE_CONNECTIONS, 1);
	endpoint_random(endpoint, &conn->grease, sizeof(conn->grease));
	list_append(&endpoint->conns, &conn->link);
	list_init(&conn->ready);
	list_init(&conn->paths);
	conn_streams_init(conn);
	if (!slots_init(conn) || !path_new(conn, slot_find(conn, 0), local, remote)) {
		conn_free(conn);
		return NULL;
	}
	return conn;
}

void conn_shed(weft_conn *conn)
{
	account_begin_closing(&conn->account);
	streams_free(&conn->streams);
	datagrams_free(conn);
	receive_drop_held(conn);
	for (enum level level = LEVEL_INITIAL; level <= LEVEL_APPLICATION; level++)
		if (crypto_stream_of(conn, level))
			crypto_stream_free(crypto_stream_of(conn, level), &conn->account);
	FOR_EACH_PATH (path, conn) {
		loss_discard(conn, &path->flight, false);
		space_trim(path->flight.space);
	}
	session_free(&conn->session);
	handshake_free(conn->handshake);
	conn->handshake = NULL;
}

void conn_free(weft_conn *conn)
{
	weft_endpoint *endpoint = conn->endpoint;

	conn->state = CONN_DRAINING;
	conn_shed(conn);
	opening_free(conn);
	slots_free(conn);
	account_end(&conn->account);
	keys_free(&conn->keys);
	qlog_end(conn);
	if (conn->alias.cid.length)
		directory_remove_cid(&endpoint->directory, &conn->alias);
	sources_leave(&endpoint->sources, &conn->holding);
	heap_remove(&endpoint->timers, &conn->timer);
	list_remove(&conn->link);
	list_remove(&conn->ready);
	endpoint->stats.connections--;
	free(conn);
}

static void settle_open(weft_conn *conn)
{
	const struct weft_callbacks *callbacks = &conn->endpoint->callbacks;

	opening_advance(conn);
	conn_streams_settle(conn);
	paths_settle(conn);
	if (conn->unblocked && conn->state == CONN_OPEN) {
		conn->unblocked = false;
		if (callbacks->unblocked)
			callbacks->unblocked(conn);
	}
	slots_settle(conn);
	routes_settle(conn);
}

void conn_settle(weft_conn *conn)
{
	while (conn->unsettled) {
		conn->unsettled = false;
		if (conn->state == CONN_OPEN)
			settle_open(conn);
		else
			close_settle(conn);
	}
}

uint64_t conn_deadline(weft_conn *conn)
{
	if (conn->state != CONN_OPEN)
		return conn->closing.until_us;

	uint64_t at_us = conn_future(conn, conn->release_at_us);

	at_us = min_u64(at_us, opening_deadline(conn));
	at_us = min_u64(at_us, paths_deadline(conn));
	at_us = min_u64(at_us, slots_deadline(conn));
	at_us = min_u64(at_us, keys_deadline(conn));
	return min_u64(at_us, idle_deadline(conn));
}

void conn_expire(weft_conn *conn)
{
	if (conn->closing.settled && conn->closing.until_us <= conn_now(conn)) {
		conn_free(conn);
		return;
	}
	conn_wake(conn);
	if (conn->state != CONN_OPEN)
		return;
	idle_expire(conn);
	opening_expire(conn);
	paths_expire(conn);
	slots_expire(conn);
	keys_expire(conn);
}

void weft_conn_set_user(weft_conn *conn, void *user)
{
	conn->user = user;
}

void *weft_conn_user(const weft_conn *conn)
{
	return conn->user;
}

void weft_conn_get_info(const weft_conn *conn, struct weft_conn_info *info)
{
	struct weft_conn_info ours = {
		.version = conn->version,
		.handshake_complete = conn->complete,
		.retried = conn->retried,
		.multipath = conn->dialect->name,
		.key_updates = conn->keys.write_generation,
		.stream_bytes_sent = conn->streams.sent,
		.stream_bytes_resent = conn->streams.resent,
		.stream_bytes_duplicated = conn->streams.duplicated,
		.max_datagram_length = datagram_max_length(conn),
	};

	if (conn->handshake && (conn->server ? conn->connected : conn->complete)) {
		const struct handshake_result *result = handshake_result(conn->handshake);

		ours.resumed = result->resumed;
		ours.early_data = result->early_data;
		ours.alpn = result->alpn;
		ours.server_name = result->server_name;
		ours.cipher_suite = suite_info(conn->keys.write_secret.suite)->name;
	}
	sized_export(info, &ours, sizeof(ours));
}
