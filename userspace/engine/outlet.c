#include "engine/outlet.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "net/next_hop.h"

/* While the kernel takes nothing, each wait is as long as the stall so far, within these. */
#define MIN_WAIT_US 50
#define MAX_WAIT_US (10 * US_PER_MS)

/* After so many datagrams the worker looks at its input again. */
enum { DATAGRAMS_PER_TURN = 512 };

struct outlet {
	const struct listeners *listeners;
	uint32_t worker;
	weft_endpoint *endpoint;
	struct udp_sender *sender;
	struct xsk *xsk; /* NULL unless it is to be used */
	struct next_hops *hops;
	uint64_t stalled_since_us; /* 0 while the kernel takes all */
	bool ended_full;
	struct outlet_counters counters;
};

static void count_refusal(void *user, int fd, int cause)
{
	(void)fd;
	(void)cause;
	((struct outlet *)user)->counters.refused++;
}

static bool use_xsk(struct outlet *outlet, const struct datapath *datapath, struct error *error)
{
	outlet->xsk = xsk_device_sender(datapath->xsks, outlet->worker);
	outlet->hops = next_hops_new(datapath->interface.index, error);
	return outlet->hops;
}

struct outlet *outlet_new(const struct datapath *datapath, uint32_t worker, weft_endpoint *endpoint,
			  struct error *error)
{
	struct outlet *outlet = calloc(1, sizeof(*outlet));

	if (!outlet || !(outlet->sender = udp_sender_new(count_refusal, outlet))) {
		fail(error, "out of memory");
	} else {
		outlet->listeners = &datapath->listeners;
		outlet->worker = worker;
		outlet->endpoint = endpoint;
		if (!datapath->xdp_send || use_xsk(outlet, datapath, error))
			return outlet;
	}
	outlet_free(outlet);
	return NULL;
}

void outlet_free(struct outlet *outlet)
{
	if (!outlet)
		return;
	udp_sender_free(outlet->sender);
	next_hops_free(outlet->hops);
	free(outlet);
}

static void queue_on_socket(struct outlet *outlet, const struct weft_train *train)
{
	const struct udp_socket *udp =
		listeners_find(outlet->listeners, outlet->worker, &train->local);

	if (!udp) {
		outlet->counters.refused++;
		return;
	}
	udp_sender_queue(outlet->sender, udp, train);
	outlet->counters.by_socket += train->count;
}

/* The destination shows only when the train is built, so one for the kernel has to be moved.
 * The two flushes keep it in its place among the others. */
static void move_to_socket(struct outlet *outlet, const struct weft_train *framed)
{
	xsk_flush(outlet->xsk);
	for (size_t moved = 0; moved < framed->count;) {
		struct weft_train train = *framed;

		if (!udp_sender_reserve(outlet->sender, &train)) {
			outlet->counters.refused++;
			return;
		}
		train.max_count = min_u64(train.max_count, train.capacity / train.segment_size);
		train.count = min_u64(train.max_count, framed->count - moved);
		train.length = 0;
		for (const size_t end = moved + train.count; moved < end; moved++) {
			const size_t length = train_datagram_length(framed, moved);

			memcpy(train.buffer + train.length, framed->frames[moved], length);
			train.length += length;
		}
		queue_on_socket(outlet, &train);
	}
	udp_sender_flush(outlet->sender);
}

static void queue_on_xsk(struct outlet *outlet, const struct weft_train *train, uint64_t now_us)
{
	const struct frame_macs *macs = next_hops_find(outlet->hops, train, now_us);

	if (!macs) {
		move_to_socket(outlet, train);
		return;
	}
	xsk_queue(outlet->xsk, train, macs);
	outlet->counters.by_xdp += train->count;
}

/* When frames do not leave or do not come back, as on a link that is down, the kernel may know
 * another way. */
static bool reserve(struct outlet *outlet, struct weft_train *train, uint64_t now_us)
{
	if (outlet->xsk && !xsk_is_stuck(outlet->xsk, now_us)) {
		if (xsk_reserve(outlet->xsk, train))
			return true;
		if (!outlet->stalled_since_us || now_us - outlet->stalled_since_us < MAX_WAIT_US)
			return false;
	}
	return udp_sender_reserve(outlet->sender, train);
}

/* False if it ran out of room. */
static bool send_trains(struct outlet *outlet)
{
	struct weft_train train;

	for (size_t sent = 0; sent < DATAGRAMS_PER_TURN; sent += train.count) {
		const uint64_t now_us = clock_now_us();

		if (!reserve(outlet, &train, now_us))
			return false;
		if (!weft_endpoint_send(outlet->endpoint, &train, now_us))
			break;
		if (train.count > 1)
			outlet->ended_full = train.length == train.count * train.segment_size;
		if (train.frames)
			queue_on_xsk(outlet, &train, now_us);
		else
			queue_on_socket(outlet, &train);
		if (train.frames || !outlet->xsk)
			outlet->stalled_since_us = 0;
	}
	return true;
}

uint64_t outlet_send(struct outlet *outlet)
{
	const bool had_room = send_trains(outlet);
	const bool xsk_done = !outlet->xsk || xsk_flush(outlet->xsk);
	const bool socket_done = udp_sender_flush(outlet->sender);
	const uint64_t deadline_us = weft_endpoint_deadline(outlet->endpoint);

	if (had_room && xsk_done && socket_done) {
		outlet->stalled_since_us = 0;
		return deadline_us;
	}

	const uint64_t now_us = clock_now_us();
	if (!outlet->stalled_since_us)
		outlet->stalled_since_us = now_us;

	const uint64_t retry_us =
		now_us + clamp_u64(now_us - outlet->stalled_since_us, MIN_WAIT_US, MAX_WAIT_US);
	return had_room ? min_u64(deadline_us, retry_us) : retry_us;
}

bool outlet_expects_more(const struct outlet *outlet)
{
	return outlet->ended_full;
}

void outlet_leave_xsks(struct outlet *outlet)
{
	outlet->counters = outlet_counters(outlet);
	outlet->xsk = NULL;
}

struct outlet_counters outlet_counters(const struct outlet *outlet)
{
	struct outlet_counters counters = outlet->counters;

	if (outlet->xsk)
		counters.refused += xsk_refused(outlet->xsk);
	return counters;
}
