/* AF_XDP on the queues of one interface, as xsk_plan.h lays it out.
 *
 * A queue has one UMEM, whose fill and completion rings its sockets share under a lock. A receive
 * frame is always in the fill ring, with the driver, or in a socket's ring, and goes back when its
 * batch has been handled. A send frame is free, reserved by one socket, or with the kernel until
 * it shows in the completion ring. */
#pragma once

#include "base/error.h"
#include "net/frame.h"
#include "net/udp_batch.h"
#include "net/xsk_plan.h"

enum {
	XSK_FRAME_BYTES = 2048,
	XSK_MAX_RECEIVE_BYTES = XSK_FRAME_BYTES - 256, /* less the kernel's headroom */
	XSK_RECEIVE_BATCH = 256,
	XSK_SEND_HEADROOM = 64,
	XSK_MAX_SEND_PAYLOAD = XSK_FRAME_BYTES - XSK_SEND_HEADROOM,
};

struct xsk_device;
struct xsk;

struct xsk_stats {
	uint64_t frames;
	uint64_t frames_in_use; /* 0 at rest, but for those that a zero-copy driver holds */
	uint64_t dropped;	/* for want of a frame or of room in a ring */
	/* Times that a queue had no free frame. In zero-copy mode the NIC then drops unseen. */
	uint64_t starved;
};

/* Waits a few seconds for queues whose last socket has only just closed. */
struct xsk_device *xsk_device_open(const struct xsk_wish *wish, struct error *error);
/* No worker may still be using a socket. With many workers it takes seconds. */
void xsk_device_close(struct xsk_device *device);
bool xsk_device_is_zero_copy(const struct xsk_device *device);
const struct xsk_plan *xsk_device_plan(const struct xsk_device *device);
/* These two return NULL where the worker has no such socket. */
struct xsk *xsk_device_receiver(const struct xsk_device *device, uint32_t queue, uint32_t worker);
struct xsk *xsk_device_sender(const struct xsk_device *device, uint32_t worker);
struct xsk_stats xsk_device_stats(struct xsk_device *device);

static inline size_t train_datagram_length(const struct weft_train *train, size_t index)
{
	return min_u64(train->length - index * train->segment_size, train->segment_size);
}

/* The rest is for the socket's worker alone. */

int xsk_fd(const struct xsk *xsk);
/* Handles one batch, and returns how many frames it held. */
size_t xsk_receive(struct xsk *xsk, datagram_handler *handler, void *user);
/* Runs the driver's receive loop, for a socket that is set to busy polling. */
void xsk_poll_driver(const struct xsk *xsk);

/* Points `train` at free frames. False while there are none. */
bool xsk_reserve(struct xsk *xsk, struct weft_train *train);
/* Takes the train that was built in the frames last reserved. */
void xsk_queue(struct xsk *xsk, const struct weft_train *train, const struct frame_macs *macs);
/* False if the kernel has yet to take some frames, and needs another call later. */
bool xsk_flush(struct xsk *xsk);
/* Whether frames have been waiting for long, and the kernel has taken none of them. */
bool xsk_is_stuck(struct xsk *xsk, uint64_t now_us);
/* The frames that the driver has dropped instead of sending them. */
uint64_t xsk_refused(const struct xsk *xsk);
