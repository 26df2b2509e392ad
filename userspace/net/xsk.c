#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "net/xsk_internal.h"

#define STUCK_US (100 * US_PER_MS)

/* Frame sizes are powers of two. */
static uint64_t frame_start(uint64_t offset, uint64_t frame_bytes)
{
	return offset & ~(frame_bytes - 1);
}

int xsk_fd(const struct xsk *xsk)
{
	return xsk_socket__fd(xsk->socket);
}

void xsk_poll_driver(const struct xsk *xsk)
{
	recv(xsk_fd(xsk), NULL, 0, MSG_DONTWAIT);
}

/* The fill ring has a place for every receive frame twice over, so there is always room. */
static void refill(struct xsk *xsk, uint32_t first, uint32_t count)
{
	struct xsk_queue *queue = xsk->queue;
	uint32_t place = 0;

	pthread_mutex_lock(&queue->lock);
	xsk_ring_prod__reserve(&queue->fill, count, &place);
	for (uint32_t i = 0; i < count; i++)
		*xsk_ring_prod__fill_addr(&queue->fill, place + i) = frame_start(
			xsk_ring_cons__rx_desc(&xsk->rx, first + i)->addr, queue->chunk_bytes);
	xsk_ring_prod__submit(&queue->fill, count);
	pthread_mutex_unlock(&queue->lock);
	if (queue->zero_copy && xsk_ring_prod__needs_wakeup(&queue->fill))
		xsk_poll_driver(xsk);
}

size_t xsk_receive(struct xsk *xsk, datagram_handler *handler, void *user)
{
	uint32_t first = 0;
	const uint32_t count = xsk_ring_cons__peek(&xsk->rx, XSK_RECEIVE_BATCH, &first);

	if (!count)
		return 0;
	for (uint32_t i = 0; i < count; i++) {
		const struct xdp_desc *frame = xsk_ring_cons__rx_desc(&xsk->rx, first + i);
		struct parsed_frame parsed;

		if (frame_parse(xsk->queue->memory + frame->addr, frame->len, &parsed))
			handler(user, &parsed.datagram);
	}
	refill(xsk, first, count);
	xsk_ring_cons__release(&xsk->rx, count);
	return count;
}

static void collect_completed(struct xsk_queue *queue)
{
	uint32_t first = 0;
	const uint32_t count = xsk_ring_cons__peek(&queue->completion, XSK_SEND_FRAMES, &first);

	for (uint32_t i = 0; i < count; i++)
		queue->free[queue->free_count++] =
			queue->memory + XSK_SEND_HEADROOM +
			frame_start(*xsk_ring_cons__comp_addr(&queue->completion, first + i),
				    XSK_FRAME_BYTES);
	xsk_ring_cons__release(&queue->completion, count);
}

static void take_frames(struct xsk *xsk)
{
	struct xsk_queue *queue = xsk->queue;
	uint32_t count = xsk->reserved_count;

	pthread_mutex_lock(&queue->lock);
	collect_completed(queue);
	while (count < queue->share && queue->free_count)
		xsk->reserved[count++] = queue->free[--queue->free_count];
	pthread_mutex_unlock(&queue->lock);
	xsk->reserved_count = count;
}

bool xsk_reserve(struct xsk *xsk, struct weft_train *train)
{
	if (xsk->reserved_count < xsk->queue->share / 2) {
		xsk_flush(xsk);
		take_frames(xsk);
	}
	train->buffer = NULL;
	train->frames = xsk->reserved;
	train->capacity = XSK_MAX_SEND_PAYLOAD;
	train->max_count = xsk->reserved_count;
	return xsk->reserved_count > 0;
}

/* The send ring has a place for every send frame, so there is always room. */
void xsk_queue(struct xsk *xsk, const struct weft_train *train, const struct frame_macs *macs)
{
	const uint32_t count = (uint32_t)train->count;
	uint32_t place = 0;

	xsk_ring_prod__reserve(&xsk->tx, count, &place);
	for (uint32_t i = 0; i < count; i++) {
		const size_t length = train_datagram_length(train, i);
		uint8_t *payload = xsk->reserved[i];
		const uint8_t *start = frame_wrap(payload, length, train, macs);

		*xsk_ring_prod__tx_desc(&xsk->tx, place + i) = (struct xdp_desc){
			.addr = (uint64_t)(start - xsk->queue->memory),
			.len = (uint32_t)(payload + length - start),
		};
	}
	xsk_ring_prod__submit(&xsk->tx, count);
	xsk->reserved_count -= count;
	memmove(xsk->reserved, xsk->reserved + count, xsk->reserved_count * sizeof(uint8_t *));
	xsk->unflushed = true;
}

static void kick(struct xsk *xsk)
{
	if (send(xsk_fd(xsk), NULL, 0, MSG_DONTWAIT) < 0 && errno == EBUSY &&
	    !xsk->queue->zero_copy)
		xsk->refused++;
}

/* In copy mode each call sends at most 32 frames, and stops early at one that is dropped. */
static bool flush_by_copy(struct xsk *xsk)
{
	uint32_t waiting = XSK_RING_COUNT(&xsk->tx);

	for (uint32_t before = UINT32_MAX; waiting && waiting < before;) {
		before = waiting;
		kick(xsk);
		waiting = XSK_RING_COUNT(&xsk->tx);
	}
	return !waiting;
}

bool xsk_flush(struct xsk *xsk)
{
	if (!xsk->unflushed)
		return true;
	if (!xsk->queue->zero_copy) {
		xsk->unflushed = !flush_by_copy(xsk);
	} else {
		if (xsk_ring_prod__needs_wakeup(&xsk->tx))
			kick(xsk);
		xsk->unflushed = XSK_RING_COUNT(&xsk->tx) > 0;
	}
	return !xsk->unflushed;
}

bool xsk_is_stuck(struct xsk *xsk, uint64_t now_us)
{
	const uint32_t taken = __atomic_load_n(xsk->tx.consumer, __ATOMIC_RELAXED);

	if (!xsk->unflushed || taken != xsk->taken) {
		xsk->taken = taken;
		xsk->taken_us = now_us;
	}
	return now_us - xsk->taken_us >= STUCK_US;
}

uint64_t xsk_refused(const struct xsk *xsk)
{
	return xsk->refused;
}
