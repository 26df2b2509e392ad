#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "net/xsk_internal.h"

#define BUSY_WAIT_US (5 * US_PER_S)
#define BUSY_RETRY_US (10 * US_PER_MS)

struct xsk_device {
	struct xsk_plan plan;
	struct xsk_queue *queues;
	struct xsk *sockets; /* for each queue and worker, though some stay unopened */
};

static bool has_bit(uint64_t bits, uint32_t index)
{
	return bits >> index & 1;
}

struct xsk *xsk_device_receiver(const struct xsk_device *device, uint32_t queue, uint32_t worker)
{
	return has_bit(device->plan.queues[queue].receivers, worker)
		       ? &device->queues[queue].sockets[worker]
		       : NULL;
}

struct xsk *xsk_device_sender(const struct xsk_device *device, uint32_t worker)
{
	for (uint32_t i = 0; i < device->plan.count; i++)
		if (has_bit(device->queues[i].senders, worker))
			return &device->queues[i].sockets[worker];
	return NULL;
}

const struct xsk_plan *xsk_device_plan(const struct xsk_device *device)
{
	return &device->plan;
}

/* The receive frames, and after them the send frames. */
static size_t umem_bytes(const struct xsk_queue *queue)
{
	return (size_t)XSK_RECEIVE_FRAMES * queue->chunk_bytes +
	       (size_t)XSK_SEND_FRAMES * XSK_FRAME_BYTES;
}

static void stock_frames(struct xsk_queue *queue)
{
	uint8_t *send_frames = queue->memory + (size_t)XSK_RECEIVE_FRAMES * queue->chunk_bytes;
	uint32_t place = 0;

	xsk_ring_prod__reserve(&queue->fill, XSK_RECEIVE_FRAMES, &place);
	for (uint32_t i = 0; i < XSK_RECEIVE_FRAMES; i++)
		*xsk_ring_prod__fill_addr(&queue->fill, place + i) =
			(uint64_t)i * queue->chunk_bytes;
	xsk_ring_prod__submit(&queue->fill, XSK_RECEIVE_FRAMES);
	for (size_t i = 0; i < XSK_SEND_FRAMES; i++)
		queue->free[i] = send_frames + i * XSK_FRAME_BYTES + XSK_SEND_HEADROOM;
	queue->free_count = XSK_SEND_FRAMES;
}

/* This and the next two return 0 or an errno. */
static int create_umem(struct xsk_queue *queue)
{
	const struct xsk_umem_config config = {
		.fill_size = 2 * XSK_RECEIVE_FRAMES,
		.comp_size = XSK_SEND_FRAMES,
		.frame_size = queue->chunk_bytes,
	};
	void *memory = mmap(NULL, umem_bytes(queue), PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		return errno;
	madvise(memory, umem_bytes(queue), MADV_HUGEPAGE);
	queue->memory = memory;
	/* libxdp leaves a ring's cached positions as an earlier try has moved them. */
	queue->fill = (struct xsk_ring_prod){ 0 };
	queue->completion = (struct xsk_ring_cons){ 0 };
	return -xsk_umem__create(&queue->umem, memory, umem_bytes(queue), &queue->fill,
				 &queue->completion, &config);
}

static int create_sockets(struct xsk_queue *queue, const struct xsk_queue_plan *plan)
{
	const struct xsk_socket_config config = {
		.rx_size = XSK_RECEIVE_RING,
		.tx_size = XSK_SEND_FRAMES,
		.libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
		.bind_flags = XDP_USE_NEED_WAKEUP | (queue->zero_copy ? XDP_ZEROCOPY : XDP_COPY),
	};
	int result = 0;

	for (uint32_t worker = 0; !result && worker < queue->socket_count; worker++) {
		struct xsk *xsk = &queue->sockets[worker];
		struct xsk_ring_cons *rx = has_bit(plan->receivers, worker) ? &xsk->rx : NULL;
		struct xsk_ring_prod *tx = has_bit(queue->senders, worker) ? &xsk->tx : NULL;

		xsk->queue = queue;
		if (rx || tx)
			result = xsk_socket__create_shared(&xsk->socket, plan->interface, plan->id,
							   queue->umem, rx, tx, &queue->fill,
							   &queue->completion, &config);
	}
	/* The former is how if_nametoindex() says that it got no descriptor. */
	return result == -ENOENT ? EMFILE : -result;
}

static void *close_queue(void *argument)
{
	struct xsk_queue *queue = argument;

	for (uint32_t worker = queue->socket_count; worker-- > 0;) {
		xsk_socket__delete(queue->sockets[worker].socket);
		queue->sockets[worker].socket = NULL;
	}
	xsk_umem__delete(queue->umem);
	queue->umem = NULL;
	if (queue->memory)
		munmap(queue->memory, umem_bytes(queue));
	queue->memory = NULL;
	return NULL;
}

/* The kernel lets go of a queue some time after its last socket has closed. */
static int bind_queue(struct xsk_device *device, uint32_t index, bool zero_copy)
{
	const uint64_t deadline_us = clock_now_us() + BUSY_WAIT_US;
	const struct xsk_queue_plan *plan = &device->plan.queues[index];
	struct xsk_queue *queue = &device->queues[index];

	queue->zero_copy = zero_copy;
	queue->chunk_bytes = zero_copy ? XSK_ZERO_COPY_CHUNK_BYTES : XSK_FRAME_BYTES;
	queue->senders = zero_copy || device->plan.sending == XSK_SEND_ALWAYS ? plan->senders : 0;
	queue->share = (uint32_t)clamp_u64(
		XSK_SEND_FRAMES / 2 / max_u64((uint64_t)__builtin_popcountll(queue->senders), 1), 2,
		XSK_SEND_BATCH);
	for (;;) {
		int cause = create_umem(queue);

		if (!cause) {
			stock_frames(queue);
			cause = create_sockets(queue, plan);
		}
		if (cause)
			close_queue(queue);
		if (cause != EBUSY || clock_now_us() >= deadline_us)
			return cause;
		usleep(BUSY_RETRY_US);
	}
}

static const char *cure_for(int cause)
{
	switch (cause) {
	case EPERM:
		return "; AF_XDP needs CAP_NET_RAW";
	case ENOBUFS:
		return "; grant CAP_IPC_LOCK or raise the memlock limit by 18 MB for each queue";
	case EBUSY:
		return "; another program has a socket there";
	case EMFILE:
		return "; each pair of queue and worker takes a descriptor: raise `ulimit -Hn`";
	default:
		return "";
	}
}

static bool open_queue(struct xsk_device *device, uint32_t index, struct error *error)
{
	const struct xsk_queue_plan *plan = &device->plan.queues[index];
	/* A driver that refuses zero-copy on one queue does so on the next. */
	const bool zero_copy =
		plan->tries_zero_copy && (plan->id == 0 || device->queues[index - 1].zero_copy);
	int cause = bind_queue(device, index, zero_copy);

	if (zero_copy && cause && cause != EBUSY)
		cause = bind_queue(device, index, false);
	return !cause || fail(error, "cannot bind AF_XDP to queue %u of %s: %s%s", plan->id,
			      plan->interface, strerror(cause), cure_for(cause));
}

static struct xsk_device *allocate(const struct xsk_wish *wish)
{
	struct xsk_device *device = calloc(1, sizeof(*device));

	if (!device)
		return NULL;
	xsk_plan_make(&device->plan, wish);

	const size_t bytes = (size_t)device->plan.count * wish->worker_count * sizeof(struct xsk);
	device->queues = calloc(device->plan.count, sizeof(*device->queues));
	device->sockets = aligned_alloc(_Alignof(struct xsk), bytes);
	if (!device->queues || !device->sockets) {
		device->plan.count = 0;
		xsk_device_close(device);
		return NULL;
	}
	memset(device->sockets, 0, bytes);
	for (uint32_t i = 0; i < device->plan.count; i++) {
		device->queues[i].sockets = &device->sockets[(size_t)i * wish->worker_count];
		device->queues[i].socket_count = wish->worker_count;
		pthread_mutex_init(&device->queues[i].lock, NULL);
	}
	return device;
}

struct xsk_device *xsk_device_open(const struct xsk_wish *wish, struct error *error)
{
	struct xsk_device *device = allocate(wish);

	if (!device) {
		fail_errno(error, "cannot allocate AF_XDP sockets");
		return NULL;
	}
	for (uint32_t i = 0; i < device->plan.count; i++) {
		if (!open_queue(device, i, error)) {
			xsk_device_close(device);
			return NULL;
		}
	}
	return device;
}

/* Closing a socket waits for an RCU grace period. Threads that wait at once share one. */
void xsk_device_close(struct xsk_device *device)
{
	pthread_t threads[ARRAY_SIZE(device->plan.queues)];
	size_t thread_count = 0;

	if (!device)
		return;
	for (uint32_t i = 0; i < device->plan.count; i++) {
		if (!pthread_create(&threads[thread_count], NULL, close_queue, &device->queues[i]))
			thread_count++;
		else
			close_queue(&device->queues[i]);
	}
	while (thread_count)
		pthread_join(threads[--thread_count], NULL);
	for (uint32_t i = 0; i < device->plan.count; i++)
		pthread_mutex_destroy(&device->queues[i].lock);
	free(device->sockets);
	free(device->queues);
	free(device);
}

bool xsk_device_is_zero_copy(const struct xsk_device *device)
{
	return device->queues[0].zero_copy;
}

static uint64_t frames_at_rest(struct xsk_queue *queue)
{
	pthread_mutex_lock(&queue->lock);
	uint64_t count = XSK_RING_COUNT(&queue->fill) + XSK_RING_COUNT(&queue->completion) +
			 queue->free_count;
	pthread_mutex_unlock(&queue->lock);
	for (uint32_t i = 0; i < queue->socket_count; i++)
		count += queue->sockets[i].reserved_count;
	return count;
}

static void add_kernel_stats(const struct xsk_queue *queue, struct xsk_stats *stats)
{
	struct xdp_statistics kernel = { 0 };

	for (uint32_t i = 0; i < queue->socket_count; i++) {
		const struct xsk *xsk = &queue->sockets[i];
		socklen_t size = sizeof(kernel);

		if (xsk->socket &&
		    !getsockopt(xsk_fd(xsk), SOL_XDP, XDP_STATISTICS, &kernel, &size))
			stats->dropped += kernel.rx_dropped + kernel.rx_ring_full;
	}
	/* Each socket reports this for the fill ring that they share. */
	stats->starved += kernel.rx_fill_ring_empty_descs;
}

struct xsk_stats xsk_device_stats(struct xsk_device *device)
{
	struct xsk_stats stats = { .frames = (uint64_t)device->plan.count *
					     (XSK_RECEIVE_FRAMES + XSK_SEND_FRAMES) };
	uint64_t at_rest = 0;

	for (uint32_t i = 0; i < device->plan.count; i++) {
		add_kernel_stats(&device->queues[i], &stats);
		at_rest += frames_at_rest(&device->queues[i]);
	}
	stats.frames_in_use = sub_or_zero(stats.frames, at_rest);
	return stats;
}
