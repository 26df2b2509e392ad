/* The maps of the server's steering programs. Include this before the skeleton. */
#pragma once

#include "bpf/types.h"

/* The last counts all higher path IDs too. */
#define STEER_PATH_COUNTERS 64

/* By config ID. */
struct steer_config {
	struct cid_params params;
	__u8 server_id[16] WORD_ALIGNED; /* this server's, padded with zeros */
};

#define STEER_PORTS 8

/* The interface, or a port of it if it is a bond. Queues are numbered through all ports. */
struct steer_port {
	__u32 ifindex;
	__u32 first_queue;
	__u32 queue_count;
};

/* Names a UDP socket. All generations of a server share the map of these. */
struct steer_socket_key {
	struct ip_address address;
	__u32 port;
	__u16 generation;
	__u16 worker;
};

#define STEER_VERDICTS(X)                                                                    \
	X(redirect_by_cid)                                                                   \
	X(redirect_by_hash)	 /* a client's first flight, or another server's ID */       \
	X(pass_not_ours)	 /* the host's own traffic */                                \
	X(pass_to_socket)	 /* there is no AF_XDP socket for this queue and worker */   \
	X(pass_other_generation) /* to the UDP socket of a generation that is draining */    \
	X(pass_unusual)		 /* ICMP, fragments, IP options and jumbo frames */          \
	X(drop_stranger)	 /* a tunnel packet that is not from one of the balancers */ \
	X(drop_no_service)	 /* a balancer's packet for an address not served here */    \
	X(drop_malformed)                                                                    \
	X(drop_congested) /* marked CE outside, and not ECN-capable inside */

#define STEER_VERDICT_MEMBER(name) struct counter name;
struct steer_verdicts {
	STEER_VERDICTS(STEER_VERDICT_MEMBER)
};
