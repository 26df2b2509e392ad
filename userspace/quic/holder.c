#include "quic/holder.h"

#include "quic/conn.h"

const union weft_address *holder_address(const weft_conn *conn)
{
	const struct source *unvalidated = sources_find(&conn->endpoint->sources, NULL);

	return conn->holding.source == unvalidated ? NULL : &conn->handshake_address;
}

uint64_t holder_now_us(const weft_conn *conn)
{
	return conn_now(conn);
}

void holder_evict(weft_conn *conn, uint64_t code)
{
	conn->endpoint->stats.evicted_for_buffers += conn->state == CONN_OPEN;
	weft_conn_close(conn, code, "the buffers are full, and this address holds the most");
}
