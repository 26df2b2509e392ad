/* What xsk_device.c sets up and xsk.c runs on. */
#pragma once

#include <pthread.h>
#include <xdp/xsk.h>

#include "net/xsk.h"

enum {
	XSK_RECEIVE_FRAMES = 4096, /* of a queue */
	XSK_SEND_FRAMES = 1024,
	/* Half of the frames, so that a stalled worker cannot take them all from the others. */
	XSK_RECEIVE_RING = XSK_RECEIVE_FRAMES / 2,
	XSK_SEND_BATCH = 64,
	/* Drivers round the room in a chunk down: of 2,048 bytes, igb would use 1,024. A chunk of
	 * this size holds one receive frame, or two send frames. */
	XSK_ZERO_COPY_CHUNK_BYTES = 4096,
};

struct xsk_queue {
	uint8_t *memory;
	struct xsk_umem *umem;
	uint32_t chunk_bytes;
	bool zero_copy;
	struct xsk *sockets; /* by worker */
	uint32_t socket_count;
	uint64_t senders;     /* a bit for each worker whose socket has a TX ring */
	uint32_t share;	      /* of the send frames, that one socket may reserve */
	pthread_mutex_t lock; /* for all that follows */
	struct xsk_ring_prod fill;
	struct xsk_ring_cons completion;
	uint32_t free_count;
	uint8_t *free[XSK_SEND_FRAMES]; /* each points at a frame's payload */
};

struct xsk {
	_Alignas(64) struct xsk_queue *queue;
	struct xsk_socket *socket;
	struct xsk_ring_cons rx;
	struct xsk_ring_prod tx;
	bool unflushed;
	uint32_t taken; /* the TX ring's consumer, when it last moved */
	uint64_t taken_us;
	uint64_t refused;
	_Atomic uint32_t reserved_count; /* also read for the statistics */
	uint8_t *reserved[XSK_SEND_BATCH];
};

/* The entries that a ring of either kind holds now. */
#define XSK_RING_COUNT(ring)                                   \
	(__atomic_load_n((ring)->producer, __ATOMIC_ACQUIRE) - \
	 __atomic_load_n((ring)->consumer, __ATOMIC_ACQUIRE))
