/* Which queues get AF_XDP sockets, and for which workers. A socket takes frames from its own queue
 * only, so as a rule each worker has one on each queue. The exceptions are here. */
#pragma once

#include "net/attach.h"
#include "net/interface.h"

enum {
	/* Frames on further queues or ports reach the server through the kernel. */
	XSK_MAX_QUEUES = 1024,
	XSK_MAX_PORTS = 8,
	/* In zero-copy mode a driver drops what exceeds one frame, also the host's own packets.
	 * Of a frame of 4,096 bytes, igb uses 3,072. */
	XSK_MAX_ZERO_COPY_MTU = 3046,
};

enum xsk_sending { XSK_SEND_NEVER, XSK_SEND_IF_ZERO_COPY, XSK_SEND_ALWAYS };

struct xsk_wish {
	/* As they are while XDP is attached, which changes some drivers' queues. */
	struct interface interface;
	struct interface ports[XSK_MAX_PORTS]; /* of a bond */
	size_t port_count;
	enum xdp_mode mode;
	/* Before Linux 6.15, generic XDP locks a socket but not the fill ring that it shares. */
	bool generic_mode_races;
	uint32_t worker_count;
	enum xsk_sending sending;
};

struct xsk_queue_plan {
	char interface[IF_NAMESIZE];
	uint32_t ifindex;
	uint32_t id;
	bool tries_zero_copy;
	uint64_t receivers; /* a bit for each worker */
	uint64_t senders;
};

struct xsk_plan {
	uint32_t worker_count;
	enum xsk_sending sending;
	uint32_t receiving_count; /* these come first, port by port */
	uint32_t count;
	struct xsk_queue_plan queues[XSK_MAX_QUEUES + 1];
};

/* Fills in what the kernel knows, which leaves `worker_count` and `sending`. */
bool xsk_wish_init(struct xsk_wish *wish, const char *interface, enum xdp_mode mode,
		   struct error *error);
void xsk_plan_make(struct xsk_plan *plan, const struct xsk_wish *wish);
