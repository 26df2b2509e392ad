/* What the modules of the transport know of each other without including each other. */
#pragma once

#include <weft/weft.h>

#include "quic/recovery/sent_frame.h"
#include "quic/tls/handshake.h"
#include "quic/wire/errors.h"
#include "quic/wire/frame.h"

struct account;
struct ack_tracker;
struct arrival;
struct flight;

struct packet;
struct path;
struct route;
struct slot;
struct space;

/* One bit for each frame_type that waits to be sent. */
typedef uint32_t frame_set;

static inline frame_set frame_bit(enum frame_type type)
{
	return UINT32_C(1) << type;
}

/* Handles a frame of the peer. False means that the packet is not acknowledged: either the
 * connection has failed, or there is no room for the frame now. */
typedef bool frame_receiver(struct arrival *arrival, const struct frame *frame);
/* Learns that a frame of ours was acknowledged, or lost. It may hear both, and each twice. */
typedef void frame_fate(weft_conn *conn, const struct sent_frame *frame);

/* No frame that is remembered has more than one of these. */
static inline uint64_t frame_value(const struct frame *frame)
{
	return frame->offset | frame->limit | frame->sequence;
}
