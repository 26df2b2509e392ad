/* UDP sockets as QUIC needs them: receive offload, ECN, the local address of each datagram, and
 * no fragments. udp_batch.h moves the datagrams. */
#pragma once

#include <weft/weft.h>

#include "base/error.h"

struct udp_options {
	const char *interface; /* the only one to use, or NULL */
	bool reuse_port;
	bool free_bind;	    /* the host need not have the address yet */
	bool report_errors; /* for udp_read_error() */
};

struct udp_socket {
	int fd;
	union weft_address local; /* may be a wildcard, of its own family only */
};

/* Port 0 has the kernel choose. On failure errno is kept. */
bool udp_open(struct udp_socket *udp, const union weft_address *local,
	      const struct udp_options *options, struct error *error);
/* From now on the kernel does not join its datagrams. */
void udp_stop_gro(const struct udp_socket *udp);
void udp_close(struct udp_socket *udp);
/* Takes one ICMP error from the socket's queue, and returns its errno, or 0 if there is none. */
int udp_read_error(const struct udp_socket *udp);

/* Has reads of a UDP or AF_XDP socket run the driver, if the caller has CAP_NET_ADMIN. */
void socket_set_busy_poll(int fd, uint64_t duration_us);
