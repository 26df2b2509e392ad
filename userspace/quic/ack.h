/* ACK and PATH_ACK frames, in both directions. */
#pragma once

#include "quic/fwd.h"

/* How long an acknowledgement may wait: what the peer is told, less a margin for late timers. */
#define ACK_DELAY_US (20 * US_PER_MS)

/* ack_receive.c */
frame_receiver ack_receive;

/* ack_send.c */
frame_fate ack_acked;

/* Adds an ACK for the packet's own Initial or Handshake space, if there is news. */
void ack_write(struct packet *packet, struct ack_tracker *tracker);
/* The same for every path whose acknowledgements travel on the packet's path. */
void acks_write(struct packet *packet);
/* Where the packets that came on `path` are acknowledged, or NULL if there is no way now. */
struct path *ack_path(weft_conn *conn, struct path *path);
