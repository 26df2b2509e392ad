/* Unreliable DATAGRAM frames (RFC 9221). */
#pragma once

#include "quic/fwd.h"

/* What fits on any path, or 0 if the peer takes none. */
size_t datagram_max_length(const weft_conn *conn);
/* Returns whether any has left the queue. */
bool datagrams_write(struct packet *packet);
void datagrams_free(weft_conn *conn);
frame_receiver datagram_receive;
