#include <bpf/bpf.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "balancer/probe.h"
#include "balancer/retry.h"
#include "base/address.h"
#include "net/frame.h"
#include "quic/wire/header.h"

/* The least that a server must answer. */
#define PROBE_LENGTH 1200
#define TUNNEL_ROOM 64
#define ANSWERS_AT_ONCE 256
/* The default holds about 200 packets, and a dropped one would count against its backend. */
#define BUFFER_SIZE (8 << 20)

/* A long header, PROBE_VERSION, and a destination ID that is unroutable by its first octet.
 * The source ID follows, and is the ticket. */
static const uint8_t PROBE_HEADER[] = {
	0xc0, 0x1a, 0x2a, 0x3a, 0x4a,
	8,    0xff, 'h',  'e',	'a',
	'l',  't',  'h',  0,	sizeof(struct probe_ticket),
};

/* Answers are read from a packet socket, because the IP layer drops them where the service's
 * address is also on this host, as it often is to be announced. The UDP socket only holds the port.
 */
struct quic_prober {
	const struct forwarder *forwarder;
	struct loop *loop;
	struct loop_watch *watch;
	uint32_t ifindex;
	int sender;
	int receiver;
	int port_holder;
	uint16_t port;
};

static bool hold_port(struct quic_prober *prober)
{
	union weft_address address = { .v6.sin6_family = AF_INET6 };
	socklen_t size = sizeof(address);

	prober->port_holder = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (prober->port_holder >= 0) {
		setsockopt(prober->port_holder, IPPROTO_IPV6, IPV6_V6ONLY, &(int){ 0 },
			   sizeof(int));
	} else {
		address.any.sa_family = AF_INET;
		prober->port_holder = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	}
	if (prober->port_holder < 0 ||
	    bind(prober->port_holder, &address.any, address_size(&address)) ||
	    getsockname(prober->port_holder, &address.any, &size))
		return false;
	prober->port = address_port(&address);
	return true;
}

static bool open_sender(struct quic_prober *prober)
{
	prober->sender = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	return prober->sender >= 0 && !setsockopt(prober->sender, SOL_SOCKET, SO_SNDBUFFORCE,
						  &(int){ BUFFER_SIZE }, sizeof(int));
}

static bool open_receiver(struct quic_prober *prober)
{
	/* Keeps what has our port where a plain IPv4 or IPv6 packet has its destination port. */
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, 20 + 2),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, prober->port, 2, 0),
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, 40 + 2),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, prober->port, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, PROBE_LENGTH),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	const struct sock_fprog filter = { ARRAY_SIZE(code), code };
	const struct sockaddr_ll everywhere = { .sll_family = AF_PACKET,
						.sll_protocol = htons(ETH_P_ALL) };

	prober->receiver = socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	return prober->receiver >= 0 &&
	       !setsockopt(prober->receiver, SOL_SOCKET, SO_RCVBUFFORCE, &(int){ BUFFER_SIZE },
			   sizeof(int)) &&
	       !setsockopt(prober->receiver, SOL_SOCKET, SO_ATTACH_FILTER, &filter,
			   sizeof(filter)) &&
	       !setsockopt(prober->receiver, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){ 1 },
			   sizeof(int)) &&
	       !bind(prober->receiver, (const struct sockaddr *)&everywhere, sizeof(everywhere));
}

struct quic_prober *quic_prober_new(const struct forwarder *forwarder, uint32_t ifindex,
				    struct loop *loop, struct loop_watch *watch,
				    struct error *error)
{
	struct quic_prober *prober = malloc(sizeof(*prober));

	if (prober) {
		*prober = (struct quic_prober){ forwarder, loop,	   watch,
						ifindex,   .receiver = -1, .port_holder = -1 };
		if (open_sender(prober) && hold_port(prober) && open_receiver(prober) &&
		    loop_watch(loop, watch, prober->receiver, EPOLLIN))
			return prober;
	}
	fail_errno(
		error,
		"cannot open the sockets for health checks, which take CAP_NET_RAW and CAP_NET_ADMIN");
	quic_prober_free(prober);
	return NULL;
}

void quic_prober_free(struct quic_prober *prober)
{
	if (!prober)
		return;

	const int fds[] = { prober->sender, prober->receiver, prober->port_holder };
	loop_unwatch(prober->loop, prober->watch);
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		if (fds[i] >= 0)
			close(fds[i]);
	free(prober);
}

void quic_prober_send(struct quic_prober *prober, struct probe_ticket ticket,
		      const union weft_address *source, const union weft_address *service)
{
	const struct backend *backend = &prober->forwarder->backends[ticket.backend];
	const struct next_hop *hop = &backend->next_hop;
	uint8_t plain[FRAME_MAX_HEADERS + PROBE_LENGTH] = { 0 },
					  wrapped[sizeof(plain) + TUNNEL_ROOM];
	uint8_t *payload = plain + FRAME_MAX_HEADERS;
	struct weft_train train = { .local = *source, .remote = *service };
	struct frame_macs macs = { 0 };

	memcpy(payload, PROBE_HEADER, sizeof(PROBE_HEADER));
	memcpy(payload + sizeof(PROBE_HEADER), &ticket, sizeof(ticket));
	memcpy(macs.destination, &ticket.backend, sizeof(ticket.backend));
	address_set_port(&train.local, prober->port);
	retry_probe_token(prober->forwarder, backend, &train.local,
			  payload + sizeof(PROBE_HEADER) + sizeof(ticket));

	const uint8_t *frame = frame_wrap(payload, PROBE_LENGTH, &train, &macs);
	struct bpf_test_run_opts run = {
		.sz = sizeof(run),
		.data_in = frame,
		.data_size_in = (uint32_t)(payload + PROBE_LENGTH - frame),
		.data_out = wrapped,
		.data_size_out = sizeof(wrapped),
	};
	const struct sockaddr_ll port = {
		.sll_family = AF_PACKET,
		.sll_ifindex =
			(int)(hop->redirect_ifindex ? hop->redirect_ifindex : prober->ifindex),
	};
	if (!bpf_prog_test_run_opts(bpf_program__fd(prober->forwarder->bpf->progs.weft_wrap_probe),
				    &run) &&
	    run.retval == XDP_TX)
		sendto(prober->sender, wrapped, run.data_size_out, 0,
		       (const struct sockaddr *)&port, sizeof(port));
}

static bool read_answer(const struct weft_datagram *datagram, struct probe_ticket *ticket)
{
	static const uint8_t AFTER_FIRST_OCTET[] = { 0, 0, 0, 0, sizeof(*ticket) };
	const size_t offset = 1 + sizeof(AFTER_FIRST_OCTET);

	if (datagram->length < offset + sizeof(*ticket) || !(datagram->data[0] & 0x80) ||
	    memcmp(datagram->data + 1, AFTER_FIRST_OCTET, sizeof(AFTER_FIRST_OCTET)) != 0)
		return false;
	memcpy(ticket, datagram->data + offset, sizeof(*ticket));
	return true;
}

static bool accepts_token(const struct weft_datagram *answer)
{
	struct header header;

	return header_parse(answer->data, answer->length, 0, &header) &&
	       versions_contain(header.token, PROBE_ACCEPTED_VERSION);
}

bool quic_prober_take(struct quic_prober *prober, struct probe_ticket *ticket, bool *token_accepted)
{
	uint8_t packet[PROBE_LENGTH];
	struct parsed_frame parsed;

	for (int i = 0; i < ANSWERS_AT_ONCE; i++) {
		const ssize_t length = recv(prober->receiver, packet, sizeof(packet), 0);

		/* Left to fill up, it would count as errors in the kernel's UDP statistics. */
		recv(prober->port_holder, NULL, 0, 0);
		if (length < 0)
			break;
		if (frame_parse_ip(packet, (size_t)length, &parsed) &&
		    read_answer(&parsed.datagram, ticket)) {
			*token_accepted = accepts_token(&parsed.datagram);
			return true;
		}
	}
	return false;
}
