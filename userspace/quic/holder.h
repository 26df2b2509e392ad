/* For an application in this program that keeps fair shares of its own (source.h): in whose name a
 * connection holds things, and how it gives way. It is no part of libweft's interface. */
#pragma once

#include <weft/weft.h>

/* Server: the address that the handshake validated, or NULL while there is none. */
const union weft_address *holder_address(const weft_conn *conn);
/* The time that its endpoint was last told. */
uint64_t holder_now_us(const weft_conn *conn);
/* Closes it as weft_conn_close() would, and counts it in `evicted_for_buffers`. */
void holder_evict(weft_conn *conn, uint64_t code);
