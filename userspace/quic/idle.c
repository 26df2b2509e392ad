#include "quic/idle.h"

#include "quic/conn.h"

#define TRIM_AFTER_US US_PER_S
#define MIN_PING_INTERVAL_US (100 * US_PER_MS)

enum { MIN_IDLE_PTOS = 3 };

static void trim(weft_conn *conn)
{
	conn->trimmed = true;
	conn->trimmed_at_us = conn_now(conn);
	streams_trim(&conn->streams);
	FOR_EACH_PATH (path, conn)
		flight_trim(&path->flight, peer_max_ack_delay_us(conn), conn_now(conn));
}

void idle_on_receiving(weft_conn *conn)
{
	/* A peer that never falls quiet must not keep what one burst has grown. */
	if (conn_now(conn) - conn->trimmed_at_us >= TRIM_AFTER_US)
		trim(conn);
	conn->last_received_at_us = conn->idle_from_us = conn_now(conn);
	conn->sent_since_receiving = false;
	conn->trimmed = false;
}

void idle_on_eliciting(weft_conn *conn)
{
	if (!conn->sent_since_receiving)
		conn->idle_from_us = conn_now(conn);
	conn->sent_since_receiving = true;
}

static uint64_t agreed_timeout_us(const weft_conn *conn)
{
	const uint64_t ours_ms = conn->endpoint->limits.max_idle_timeout_ms;
	const uint64_t theirs_ms = conn->peer.max_idle_timeout_ms;

	return (theirs_ms ? min_u64(ours_ms, theirs_ms) : ours_ms) * US_PER_MS;
}

uint64_t idle_timeout_us(const weft_conn *conn)
{
	return max_u64(agreed_timeout_us(conn), MIN_IDLE_PTOS * paths_longest_pto_us(conn));
}

static uint64_t timeout_at_us(const weft_conn *conn)
{
	return conn->idle_from_us + idle_timeout_us(conn);
}

/* However short the peer's idle timeout is, it earns only a few pings with each packet. */
static uint64_t longest_ping_interval_us(const weft_conn *conn)
{
	return min_u64(max_u64(idle_timeout_us(conn) / 2, MIN_PING_INTERVAL_US),
		       conn->endpoint->options.idle_timeout_us / 2);
}

/* A sender that waits for credit keeps the connection alive as well (RFC 9000 4.1). */
static uint64_t ping_at_us(const weft_conn *conn)
{
	const uint64_t wanted_us = conn->endpoint->options.keep_alive_us;

	if (conn->opening || (!wanted_us && !streams_are_blocked(&conn->streams)))
		return WEFT_NEVER;
	return max_u64(conn->last_received_at_us, conn->pinged_at_us) +
	       min_u64(wanted_us ? wanted_us : WEFT_NEVER, longest_ping_interval_us(conn));
}

static uint64_t trim_at_us(const weft_conn *conn)
{
	return conn->trimmed ? WEFT_NEVER : conn->last_received_at_us + TRIM_AFTER_US;
}

uint64_t idle_deadline(const weft_conn *conn)
{
	return min_u64(timeout_at_us(conn), min_u64(ping_at_us(conn), trim_at_us(conn)));
}

static void ping(weft_conn *conn)
{
	conn->pinged_at_us = conn_now(conn);
	streams_repeat_blocked(&conn->streams);
	conn_streams_wake(conn);
	FOR_EACH_PATH (path, conn)
		if (path->state == WEFT_PATH_ACTIVE)
			flight_elicit(&path->flight);
}

void idle_expire(weft_conn *conn)
{
	if (timeout_at_us(conn) <= conn_now(conn))
		close_silently(conn, WEFT_CLOSE_TIMEOUT, "the peer went silent");
	if (ping_at_us(conn) <= conn_now(conn))
		ping(conn);
	if (trim_at_us(conn) <= conn_now(conn))
		trim(conn);
}
