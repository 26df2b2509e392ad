#include "net/udp.h"

#include <errno.h>
#include <netinet/udp.h>
#include <string.h>
#include <time.h>

#include <linux/errqueue.h>

#include "base/address.h"
#include "base/fd.h"

enum { BUFFER_BYTES = 4 << 20, BUSY_POLL_BUDGET = 64 };

static bool set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

/* These only add speed, so a refusal is no failure. Without privileges the kernel holds the
 * buffers to net.core.rmem_max and wmem_max. */
static void tune(int fd)
{
	set_option(fd, IPPROTO_UDP, UDP_GRO, 1);
	if (!set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES))
		set_option(fd, SOL_SOCKET, SO_RCVBUF, BUFFER_BYTES);
	if (!set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_BYTES))
		set_option(fd, SOL_SOCKET, SO_SNDBUF, BUFFER_BYTES);
}

/* PMTUDISC_PROBE forbids fragments and ignores the kernel's path MTU, which forged ICMP can
 * lower: QUIC finds its own (RFC 9000 14.2.1). */
static bool configure(int fd, const union weft_address *local, const struct udp_options *options)
{
	const bool wildcard = address_is_wildcard(local);

	if (options->interface && setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, options->interface,
					     (socklen_t)strlen(options->interface)))
		return false;
	if (!set_option(fd, SOL_SOCKET, SO_REUSEPORT, options->reuse_port) ||
	    !set_option(fd, IPPROTO_IP, IP_FREEBIND, options->free_bind))
		return false;
	if (address_is_v6(local))
		return set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) &&
		       set_option(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE) &&
		       set_option(fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1) &&
		       set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, wildcard) &&
		       set_option(fd, IPPROTO_IPV6, IPV6_RECVERR, options->report_errors);
	return set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE) &&
	       set_option(fd, IPPROTO_IP, IP_RECVTOS, 1) &&
	       set_option(fd, IPPROTO_IP, IP_PKTINFO, wildcard) &&
	       set_option(fd, IPPROTO_IP, IP_RECVERR, options->report_errors);
}

static bool read_name(struct udp_socket *udp)
{
	socklen_t size = sizeof(udp->local);

	udp->local = (union weft_address){ .v6 = { 0 } };
	return getsockname(udp->fd, &udp->local.any, &size) == 0;
}

bool udp_open(struct udp_socket *udp, const union weft_address *local,
	      const struct udp_options *options, struct error *error)
{
	const union weft_address wanted = *local;

	udp->fd = socket(wanted.any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (udp->fd < 0 || !configure(udp->fd, &wanted, options) ||
	    bind(udp->fd, &wanted.any, address_size(&wanted)) || !read_name(udp)) {
		fail_errno(error, "cannot bind %s", address_format(&wanted).text);
		udp_close(udp);
		return false;
	}
	tune(udp->fd);
	return true;
}

void udp_stop_gro(const struct udp_socket *udp)
{
	set_option(udp->fd, IPPROTO_UDP, UDP_GRO, 0);
}

void udp_close(struct udp_socket *udp)
{
	close_fd(&udp->fd);
}

int udp_read_error(const struct udp_socket *udp)
{
	_Alignas(struct cmsghdr) uint8_t control[256];
	struct msghdr message = { .msg_control = control, .msg_controllen = sizeof(control) };

	if (recvmsg(udp->fd, &message, MSG_ERRQUEUE) < 0)
		return 0;
	for (struct cmsghdr *c = CMSG_FIRSTHDR(&message); c; c = CMSG_NXTHDR(&message, c)) {
		struct sock_extended_err report;

		if ((c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_RECVERR) ||
		    (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_RECVERR)) {
			memcpy(&report, CMSG_DATA(c), sizeof(report));
			return (int)report.ee_errno;
		}
	}
	return 0;
}

void socket_set_busy_poll(int fd, uint64_t duration_us)
{
	set_option(fd, SOL_SOCKET, SO_BUSY_POLL, (int)min_u64(duration_us, INT32_MAX));
	set_option(fd, SOL_SOCKET, SO_PREFER_BUSY_POLL, 1);
	set_option(fd, SOL_SOCKET, SO_BUSY_POLL_BUDGET, BUSY_POLL_BUDGET);
}
