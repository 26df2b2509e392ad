#include "engine/inlet.h"

#include <netinet/ip.h>
#include <stdlib.h>

struct source {
	struct loop_watch watch;
	struct inlet *inlet;
	size_t index; /* of the queue or the address */
	uint64_t packets;
};

struct inlet {
	struct inlet_options options;
	struct udp_receiver *receiver;
	uint64_t last_input_us;
	uint64_t behind_at_us; /* the last turn in which a batch was full */
	uint64_t tunnel_refused;
	struct relay relay;
	struct source own_mailbox;
	struct source newest_mailbox;
	struct source sockets[MAX_BOUND_ADDRESSES];
	uint32_t queue_count;
	struct source queues[];
};

static void deliver(void *user, const struct weft_datagram *datagram)
{
	struct inlet *inlet = user;

	inlet->last_input_us = loop_now_us(inlet->options.loop);
	weft_endpoint_receive(inlet->options.endpoint, datagram, inlet->last_input_us);
}

/* Even the reuseport program errs, as receive offload joins datagrams of several connections. */
static void route(void *user, const struct weft_datagram *datagram)
{
	struct inlet *inlet = user;
	const int mailbox_fd = dispatch_route(*inlet->options.dispatch, datagram);

	if (mailbox_fd < 0)
		deliver(inlet, datagram);
	else
		relay_send(&inlet->relay, mailbox_fd, datagram);
}

/* Nothing goes to the newest generation twice, so nothing goes round in circles. */
static void route_relayed(void *user, const struct weft_datagram *datagram)
{
	struct inlet *inlet = user;
	const int mailbox_fd = dispatch_route(*inlet->options.dispatch, datagram);

	if (mailbox_fd < 0 || mailbox_fd == inlet->options.lineage->newest.write_fd)
		deliver(inlet, datagram);
	else
		relay_send(&inlet->relay, mailbox_fd, datagram);
}

/* GUE variant 1 is a bare IP packet in UDP. The rules are those of bpf/decap.h. */
static void unwrap(void *user, const struct weft_datagram *outer)
{
	struct inlet *inlet = user;
	const bool congested = outer->ecn == IPTOS_ECN_CE;
	struct parsed_frame inner;

	if (!dispatch_is_balancer(*inlet->options.dispatch, outer->remote) ||
	    !frame_parse_ip(outer->data, outer->length, &inner) ||
	    !listeners_find(&inlet->options.datapath->listeners, 0, &inner.local) ||
	    (congested && inner.datagram.ecn == IPTOS_ECN_NOT_ECT)) {
		inlet->tunnel_refused++;
		return;
	}
	if (congested)
		inner.datagram.ecn = IPTOS_ECN_CE;
	route(inlet, &inner.datagram);
}

static struct source *source_of(struct loop_watch *watch)
{
	return CONTAINER_OF(watch, struct source, watch);
}

static void read_socket(struct loop_watch *watch, uint32_t events)
{
	struct source *source = source_of(watch);
	struct inlet *inlet = source->inlet;
	const struct listeners *listeners = &inlet->options.datapath->listeners;

	(void)events;
	source->packets += udp_receive(
		inlet->receiver, &listeners->sockets[source->index][inlet->options.worker],
		source->index < listeners->service_count ? route : unwrap, inlet);
	if (udp_receiver_was_full(inlet->receiver))
		inlet->behind_at_us = loop_now_us(inlet->options.loop);
	relay_flush(&inlet->relay);
}

static void read_mailbox(struct loop_watch *watch, uint32_t events)
{
	struct inlet *inlet = source_of(watch)->inlet;

	(void)events;
	relay_receive(&inlet->relay, watch->fd, route_relayed, inlet);
	relay_flush(&inlet->relay);
}

static struct xsk *xsk_of(const struct source *source)
{
	const struct inlet_options *options = &source->inlet->options;

	return xsk_device_receiver(options->datapath->xsks, (uint32_t)source->index,
				   options->worker);
}

/* XDP has steered each frame by itself, so these need no second look. */
static size_t receive_frames(struct source *source)
{
	struct inlet *inlet = source->inlet;
	const size_t count = xsk_receive(xsk_of(source), deliver, inlet);

	if (count == XSK_RECEIVE_BATCH)
		inlet->behind_at_us = loop_now_us(inlet->options.loop);
	source->packets += count;
	return count;
}

static void read_queue(struct loop_watch *watch, uint32_t events)
{
	(void)events;
	receive_frames(source_of(watch));
}

static bool open_source(struct inlet *inlet, struct source *source, size_t index, int fd,
			void (*ready)(struct loop_watch *, uint32_t))
{
	*source = (struct source){ .watch.ready = ready, .inlet = inlet, .index = index };
	return loop_watch(inlet->options.loop, &source->watch, fd, EPOLLIN);
}

static bool open_sources(struct inlet *inlet)
{
	const struct datapath *datapath = inlet->options.datapath;
	const struct lineage *lineage = inlet->options.lineage;
	const uint32_t worker = inlet->options.worker;

	for (size_t i = 0; i < datapath->listeners.count; i++)
		if (!open_source(inlet, &inlet->sockets[i], i,
				 datapath->listeners.sockets[i][worker].fd, read_socket))
			return false;
	for (uint32_t i = 0; i < inlet->queue_count; i++) {
		const struct xsk *xsk = xsk_device_receiver(datapath->xsks, i, worker);

		if (xsk && !open_source(inlet, &inlet->queues[i], i, xsk_fd(xsk), read_queue))
			return false;
	}
	return open_source(inlet, &inlet->own_mailbox, 0, lineage->workers[worker].read_fd,
			   read_mailbox) &&
	       (worker != 0 || open_source(inlet, &inlet->newest_mailbox, 0,
					   lineage->newest.read_fd, read_mailbox));
}

struct inlet *inlet_new(const struct inlet_options *options, struct error *error)
{
	const struct datapath *datapath = options->datapath;
	const uint32_t queue_count = datapath->xdp_receive ? datapath->queue_count : 0;
	struct inlet *inlet = calloc(1, sizeof(*inlet) + queue_count * sizeof(struct source));

	if (inlet) {
		inlet->options = *options;
		inlet->queue_count = queue_count;
		inlet->receiver = udp_receiver_new();
		if (inlet->receiver && open_sources(inlet))
			return inlet;
	}
	fail_errno(error, "cannot watch a worker's sockets");
	inlet_free(inlet);
	return NULL;
}

void inlet_free(struct inlet *inlet)
{
	if (!inlet)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(inlet->sockets); i++)
		loop_unwatch(inlet->options.loop, &inlet->sockets[i].watch);
	for (uint32_t i = 0; i < inlet->queue_count; i++)
		loop_unwatch(inlet->options.loop, &inlet->queues[i].watch);
	loop_unwatch(inlet->options.loop, &inlet->own_mailbox.watch);
	inlet_retire(inlet);
	udp_receiver_free(inlet->receiver);
	free(inlet);
}

void inlet_poll(struct inlet *inlet)
{
	for (uint32_t i = 0; i < inlet->queue_count; i++) {
		if (!inlet->queues[i].watch.active)
			continue;
		xsk_poll_driver(xsk_of(&inlet->queues[i]));
		receive_frames(&inlet->queues[i]);
	}
	for (size_t i = 0; i < inlet->options.datapath->listeners.count; i++)
		read_socket(&inlet->sockets[i].watch, EPOLLIN);
}

uint64_t inlet_last_input_us(const struct inlet *inlet)
{
	return inlet->last_input_us;
}

bool inlet_is_behind(const struct inlet *inlet)
{
	return inlet->behind_at_us == loop_now_us(inlet->options.loop);
}

void inlet_leave_xsks(struct inlet *inlet)
{
	for (uint32_t i = 0; i < inlet->queue_count; i++) {
		while (inlet->queues[i].watch.active && receive_frames(&inlet->queues[i]))
			continue;
		loop_unwatch(inlet->options.loop, &inlet->queues[i].watch);
	}
}

void inlet_retire(struct inlet *inlet)
{
	loop_unwatch(inlet->options.loop, &inlet->newest_mailbox.watch);
}

struct inlet_counters inlet_counters(const struct inlet *inlet)
{
	struct inlet_counters counters = {
		.relayed = inlet->relay.relayed,
		.relay_dropped = inlet->relay.dropped,
		.tunnel_refused = inlet->tunnel_refused,
	};

	for (size_t i = 0; i < ARRAY_SIZE(inlet->sockets); i++)
		counters.by_socket += inlet->sockets[i].packets;
	for (uint32_t i = 0; i < inlet->queue_count; i++)
		counters.by_xdp += inlet->queues[i].packets;
	return counters;
}

uint64_t inlet_queue_packets(const struct inlet *inlet, uint32_t queue)
{
	return queue < inlet->queue_count ? inlet->queues[queue].packets : 0;
}
