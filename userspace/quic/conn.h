/* A connection. It only holds its parts together: each frame is handled, written and resent by the
 * module that owns its state.
 *
 * Calls from the application and frames from the peer change state and wake the connection. Then,
 * before anything is sent, conn_settle() draws the consequences: it starts timers, frees what is
 * over, and raises the events that need no packet's memory. */
#pragma once

#include "quic/close.h"
#include "quic/conn_streams.h"
#include "quic/crypto_frames.h"
#include "quic/endpoint.h"
#include "quic/keys.h"
#include "quic/opening/session.h"
#include "quic/path/path.h"
#include "quic/path/slot.h"

enum conn_state {
	CONN_OPEN,
	CONN_CLOSING,  /* answers with CONNECTION_CLOSE */
	CONN_DRAINING, /* sends nothing */
};

struct weft_conn {
	weft_endpoint *endpoint;
	void *user;
	void *qlog;
	struct list link;
	struct list ready;
	struct heap_node timer;
	struct holding holding; /* of the source whose address the handshake validated */
	struct account account;

	enum conn_state state;
	uint32_t version;
	bool server;
	bool unsettled;
	bool known;	/* to the application */
	bool connected; /* streams may be opened */
	bool complete;	/* the handshake is */
	bool retried;
	bool blocked; /* the application was given WEFT_ERR_BLOCKED */
	bool unblocked;
	bool peer_has_no_cid;
	uint8_t cid_length; /* of our first ID */
	frame_set pending;
	uint64_t grease;

	struct opening *opening; /* until the handshake is confirmed */
	struct handshake *handshake;
	enum level tls_level; /* at which TLS reads */
	struct crypto_stream crypto;
	struct keys keys;
	struct ring held; /* packets that came before their keys */
	bool has_new_keys;
	struct limits peer;
	const struct dialect *dialect;

	struct slots slots;
	struct list paths;
	uint32_t path_count;	/* of those that are not closed */
	uint64_t release_at_us; /* when a pacer next lets waiting data go */
	struct streams streams;
	struct ring datagrams;
	bool streams_go_first; /* in the next packet, before datagrams */
	bool tied_went_last;

	uint64_t began_at_us;
	uint64_t last_received_at_us;
	uint64_t idle_from_us;
	uint64_t pinged_at_us;
	uint64_t trimmed_at_us;
	bool sent_since_receiving;
	bool trimmed;

	struct issued_cid alias; /* server: the ID that the client made up, if it has a length */
	union weft_address handshake_address; /* client: the server's */
	union weft_address server_address;    /* the same, until it moves to its preferred one */
	struct session session;
	struct closing closing;
};

#define CONN_NOTIFY(conn, callback, ...)                                                \
	do {                                                                            \
		if ((conn)->state == CONN_OPEN && (conn)->endpoint->callbacks.callback) \
			(conn)->endpoint->callbacks.callback((conn), __VA_ARGS__);      \
	} while (0)

/* Makes a connection with its first path, or returns NULL for lack of memory. */
weft_conn *conn_new(weft_endpoint *endpoint, uint32_t version, const union weft_address *local,
		    const union weft_address *remote);
void conn_free(weft_conn *conn);
/* Frees what a connection that has ended needs no more. */
void conn_shed(weft_conn *conn);
void conn_settle(weft_conn *conn);
uint64_t conn_deadline(weft_conn *conn);
/* May be called early, and may free the connection. */
void conn_expire(weft_conn *conn);

static inline uint64_t conn_now(const weft_conn *conn)
{
	return conn->endpoint->now_us;
}

static inline uint64_t peer_max_ack_delay_us(const weft_conn *conn)
{
	return conn->peer.max_ack_delay_ms * US_PER_MS;
}

/* For the time at which something is to be sent. If that has come and it could not be sent, only
 * a packet from the peer can change that, so no timer is needed. */
static inline uint64_t conn_future(const weft_conn *conn, uint64_t at_us)
{
	return at_us > conn_now(conn) ? at_us : WEFT_NEVER;
}

static inline void conn_wake(weft_conn *conn)
{
	conn->unsettled = true;
	if (!list_linked(&conn->ready))
		list_append(&conn->endpoint->ready, &conn->ready);
}

static inline void conn_want_frame(weft_conn *conn, enum frame_type type)
{
	conn->pending |= frame_bit(type);
	conn_wake(conn);
}

/* A limit has risen, which may be the one that the application waits for. */
static inline void conn_unblock(weft_conn *conn)
{
	conn->unblocked |= conn->blocked;
	conn->blocked = false;
	conn_wake(conn);
}
