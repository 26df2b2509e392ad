#include "net/xsk_plan.h"

#include <string.h>

#include "net/kernel.h"

bool xsk_wish_init(struct xsk_wish *wish, const char *interface, enum xdp_mode mode,
		   struct error *error)
{
	*wish = (struct xsk_wish){ .mode = mode, .generic_mode_races = kernel_is_before(6, 15) };
	return interface_find(interface, &wish->interface, error) &&
	       interface_find_ports(&wish->interface, wish->ports, XSK_MAX_PORTS, &wish->port_count,
				    error);
}

static struct xsk_queue_plan *add_queue(struct xsk_plan *plan, const struct interface *interface,
					uint32_t id)
{
	struct xsk_queue_plan *queue = &plan->queues[plan->count++];

	*queue = (struct xsk_queue_plan){ .ifindex = interface->index, .id = id };
	memcpy(queue->interface, interface->name, sizeof(queue->interface));
	return queue;
}

/* virtio_net adds queues while XDP is attached. They receive, but the stack cannot send on them,
 * and the driver forgets to let go of a zero-copy socket's memory once they are gone again. */
static void add_receiving(struct xsk_plan *plan, const struct xsk_wish *wish,
			  const struct interface *port)
{
	const bool generic = wish->mode == XDP_MODE_GENERIC;

	for (uint32_t id = 0; id < port->rx_queues && plan->count < XSK_MAX_QUEUES; id++) {
		struct xsk_queue_plan *queue = add_queue(plan, port, id);

		queue->tries_zero_copy =
			!generic && id < port->tx_queues && port->mtu <= XSK_MAX_ZERO_COPY_MTU;
		queue->receivers = generic && wish->generic_mode_races
					   ? UINT64_C(1) << id % wish->worker_count
					   : UINT64_MAX >> (64 - wish->worker_count);
	}
	plan->receiving_count = plan->count;
}

/* A driver sends in batches only from a queue that has a single TX ring, so each worker has one
 * ring, and they are spread as far as they go. */
static void add_senders(struct xsk_queue_plan *queues, uint32_t queue_count, uint32_t worker_count)
{
	for (uint32_t worker = 0; queue_count && worker < worker_count; worker++)
		queues[worker % queue_count].senders |= UINT64_C(1) << worker;
}

void xsk_plan_make(struct xsk_plan *plan, const struct xsk_wish *wish)
{
	/* A bond lends a native program to its ports, so frames never reach the bond's queues. */
	const bool by_ports = wish->port_count && wish->mode == XDP_MODE_NATIVE;

	plan->worker_count = wish->worker_count;
	plan->sending = wish->sending;
	plan->count = 0;
	for (size_t i = 0; i < (by_ports ? wish->port_count : 1); i++)
		add_receiving(plan, wish, by_ports ? &wish->ports[i] : &wish->interface);

	/* Only the bond knows which of its ports may send. */
	if (by_ports && wish->sending == XSK_SEND_ALWAYS)
		add_senders(add_queue(plan, &wish->interface, 0), 1, wish->worker_count);
	else if (!by_ports && wish->sending != XSK_SEND_NEVER)
		add_senders(plan->queues, (uint32_t)min_u64(plan->count, wish->interface.tx_queues),
			    wish->worker_count);
}
