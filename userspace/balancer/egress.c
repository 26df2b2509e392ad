#include "balancer/egress.h"

#include <bpf/bpf.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/log.h"
#include "bpf/egress_types.h"
#include "control/counters.h"
#include "net/bpf_map.h"

#include "egress.skel.h"

#define STAND_IN_RETRY_US (30 * US_PER_S)
/* Where no probe can be run, only real packets show that an interface has recovered. */
#define SHUN_US (30 * US_PER_S)
#define REFUSAL \
	"refuses frames from XDP: it needs a driver with XDP, and a veth needs an XDP program on its peer (GRO there is enough on some kernels)"

enum evidence { NO_EVIDENCE, TAKES, REFUSES };

/* The daemon's side of the struct egress_port at the same place. */
struct port {
	struct link_info link; /* its `index` is 0 for a free place */
	bool used;
	bool refuses;		   /* by the last evidence */
	uint64_t shunned_until_us; /* 0 while packets are to be sent by it */
	uint64_t refused_before;   /* by those that had the place earlier */
	uint64_t next_stand_in_us;
};

struct egress {
	const struct attachment *attachment;
	struct egress_bpf *bpf;
	bool traced;
	bool warned_of_probes;
	struct port ports[EGRESS_PORTS];
};

static uint64_t own_netns_cookie(void)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	uint64_t cookie = 0;

	getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &(socklen_t){ sizeof(cookie) });
	close_fd(&fd);
	return cookie;
}

static bool load(struct egress *egress, bool traced, struct error *error)
{
	struct bpf_program *program;

	egress_bpf__destroy(egress->bpf);
	if (!(egress->bpf = egress_bpf__open()))
		return fail(error, "out of memory");
	egress->traced = traced;
	egress->bpf->rodata->netns_cookie = own_netns_cookie();
	bpf_object__for_each_program(program, egress->bpf->obj) bpf_program__set_autoload(
		program, traced || bpf_program__type(program) == BPF_PROG_TYPE_XDP);
	return bpf_load(egress->bpf->skeleton, "the programs that watch the drivers", error) &&
	       (!egress_bpf__attach(egress->bpf) ||
		fail_errno(error, "cannot attach to the tracepoints of XDP"));
}

bool egress_loads(struct error *error)
{
	struct egress trial = { 0 };
	const bool loaded = load(&trial, false, error);

	egress_bpf__destroy(trial.bpf);
	return loaded;
}

static void read_refused(const struct egress *egress, struct counter refused[EGRESS_PORTS])
{
	struct error error;

	if (!bpf_counters_read(egress->bpf->maps.refused, refused, EGRESS_PORTS, &error))
		log_warning("%s", error.text);
}

static bool occupy(struct egress *egress, size_t place, uint32_t ifindex)
{
	struct counter refused[EGRESS_PORTS];
	struct link_info link;

	if (!netlink_get_link(egress->attachment->netlink, ifindex, &link))
		return false;
	read_refused(egress, refused);
	egress->ports[place] =
		(struct port){ link, .used = true, .refused_before = refused[place].packets };
	egress->bpf->bss->ports[place] = (struct egress_port){ .ifindex = ifindex };
	return true;
}

struct egress *egress_new(const struct attachment *attachment, struct error *error)
{
	struct egress *egress = calloc(1, sizeof(*egress));
	struct error untraced;

	if (!egress) {
		fail(error, "out of memory");
		return NULL;
	}
	egress->attachment = attachment;
	bpf_log_setup();
	if (!load(egress, true, &untraced) && !load(egress, false, error)) {
		egress_free(egress);
		return NULL;
	}
	if (!egress->traced)
		log_warning(
			"frames that a driver refuses will go unnoticed, as that takes a kernel with BTF and tracing: %s",
			untraced.text);
	occupy(egress, OWN_PORT, attachment->link.ifindex);
	return egress;
}

void egress_free(struct egress *egress)
{
	if (egress)
		egress_bpf__destroy(egress->bpf);
	free(egress);
}

struct own_devices {
	uint32_t indexes[OWN_DEVICES];
	size_t count;
};

static void consider_link(void *user, const struct link_info *link)
{
	struct own_devices *own = user;

	if (link->master == own->indexes[0] && own->count < OWN_DEVICES)
		own->indexes[own->count++] = link->index;
}

void egress_find_own_ports(struct egress *egress)
{
	const struct attachment *attachment = egress->attachment;
	struct own_devices own = { { attachment->link.ifindex }, 1 };

	netlink_each_link(attachment->netlink, consider_link, &own);
	memcpy(egress->bpf->bss->own_devices, own.indexes, sizeof(own.indexes));
	egress->bpf->bss->generic_mode = attachment->link.mode == XDP_MODE_GENERIC;
}

static bool take_flag(bool *flag)
{
	return __atomic_exchange_n(flag, false, __ATOMIC_RELAXED);
}

/* The frame is to the interface's own address, so the switch discards it. */
static enum evidence probe(struct egress *egress, size_t place)
{
	const struct link_info *link = &egress->ports[place].link;
	struct probe_frame frame = { .protocol = htons(ETHERTYPE_LOOPBACK),
				     .ifindex = link->index };
	struct bpf_test_run_opts run = {
		.sz = sizeof(run),
		.data_in = &frame,
		.data_size_in = sizeof(frame),
		.flags = BPF_F_TEST_XDP_LIVE_FRAMES,
		.batch_size = 1,
	};

	memcpy(frame.destination, link->mac, ETH_ALEN);
	memcpy(frame.source, link->mac, ETH_ALEN);
	if (!egress->traced)
		return NO_EVIDENCE;
	if (!bpf_prog_test_run_opts(bpf_program__fd(egress->bpf->progs.weft_try_port), &run))
		return take_flag(&egress->bpf->bss->ports[place].sent) ? TAKES : REFUSES;
	if (!egress->warned_of_probes)
		log_warning(
			"cannot send a probe from XDP (%s), so only real packets will show whether %s takes them",
			strerror(errno), link->name);
	egress->warned_of_probes = true;
	return NO_EVIDENCE;
}

/* Returns whether it did. It may restart the interface's rings, so it is not tried often. */
static bool attach_stand_in(struct egress *egress, struct port *port)
{
	const uint64_t now_us = clock_now_us();
	const bool first = !port->next_stand_in_us;
	struct error error;

	if (now_us < port->next_stand_in_us || xdp_program_id(port->link.index))
		return false;
	if (xdp_attach_stand_in(port->link.index, bpf_program__fd(egress->bpf->progs.weft_stand_in),
				&egress->attachment->pins, &error)) {
		log_info(
			"%s now runs an XDP program that passes everything, so that its driver may send for the balancer",
			port->link.name);
		return true;
	}
	if (first)
		log_warning("%s: %s", port->link.name, error.text);
	port->next_stand_in_us = now_us + STAND_IN_RETRY_US;
	return false;
}

static enum evidence observe(struct egress *egress, size_t place)
{
	struct egress_port *seen = &egress->bpf->bss->ports[place];
	struct port *port = &egress->ports[place];
	const bool sent = take_flag(&seen->sent), failed = !sent && take_flag(&seen->failed);

	/* Generic mode sends by any device, as the stack does. */
	if (sent || egress->attachment->link.mode == XDP_MODE_GENERIC)
		return TAKES;
	/* Some drivers do XDP_TX but take no redirect, so a probe alone proves nothing here. */
	if (place == OWN_PORT && !failed && !port->refuses)
		return NO_EVIDENCE;

	const enum evidence probed = probe(egress, place);
	if (probed != TAKES && place != OWN_PORT && attach_stand_in(egress, port))
		return probe(egress, place);
	if (!egress->traced)
		return xdp_program_id(port->link.index) ? TAKES : REFUSES;
	return probed == NO_EVIDENCE && failed ? REFUSES : probed;
}

/* Returns whether it is newly shunned, or no longer. */
static bool check(struct egress *egress, size_t place)
{
	struct port *port = &egress->ports[place];
	const bool was_shunned = port->shunned_until_us;

	/* Its name and address may have changed. */
	if (!netlink_get_link(egress->attachment->netlink, port->link.index, &port->link))
		return false;

	const enum evidence evidence = observe(egress, place);
	if (evidence == REFUSES && !port->refuses)
		log_warning("%s " REFUSAL, port->link.name);
	if (evidence == TAKES && port->refuses)
		log_info("%s takes frames from XDP again", port->link.name);
	if (evidence != NO_EVIDENCE)
		port->refuses = evidence == REFUSES;
	if (evidence == REFUSES)
		port->shunned_until_us = clock_now_us() + SHUN_US;
	else if (evidence == TAKES || port->shunned_until_us < clock_now_us())
		port->shunned_until_us = 0;
	return was_shunned != (port->shunned_until_us != 0);
}

bool egress_check(struct egress *egress)
{
	bool changed = false;

	for (size_t place = 0; place < EGRESS_PORTS; place++)
		if (egress->ports[place].link.index)
			changed |= check(egress, place);
	return changed;
}

/* EGRESS_PORTS if there is none. */
static size_t place_of(const struct egress *egress, uint32_t ifindex)
{
	size_t place = OWN_PORT + 1;

	while (place < EGRESS_PORTS && egress->ports[place].link.index != ifindex)
		place++;
	return place;
}

bool egress_takes_frames(struct egress *egress, uint32_t ifindex)
{
	size_t place = place_of(egress, ifindex);

	if (egress->attachment->link.fd < 0)
		return true;
	if (place == EGRESS_PORTS) {
		place = place_of(egress, 0);
		if (place == EGRESS_PORTS || !occupy(egress, place, ifindex))
			return false;
		check(egress, place);
	}
	egress->ports[place].used = true;
	return !egress->ports[place].shunned_until_us;
}

void egress_forget_unused(struct egress *egress)
{
	for (size_t place = OWN_PORT + 1; place < EGRESS_PORTS; place++) {
		struct port *port = &egress->ports[place];

		if (!port->used)
			port->link.index = egress->bpf->bss->ports[place].ifindex = 0;
		port->used = false;
	}
}

bool egress_ready(const struct egress *egress, struct error *why_not)
{
	const struct port *own = &egress->ports[OWN_PORT];

	return !own->shunned_until_us || fail(why_not, "%s " REFUSAL, own->link.name);
}

json_t *egress_status(const struct egress *egress, json_t *status)
{
	struct counter refused[EGRESS_PORTS];
	json_t *ports = json_array();
	uint64_t total = 0;

	read_refused(egress, refused);
	for (size_t place = 0; place < EGRESS_PORTS; place++) {
		const struct port *port = &egress->ports[place];

		total += refused[place].packets;
		if (port->link.index)
			ports = with_item(ports,
					  json_pack("{ss sb sI}", "interface", port->link.name,
						    "refuses", port->refuses, "refused_packets",
						    (json_int_t)(refused[place].packets -
								 port->refused_before)));
	}
	status = with_member(status, "egress", ports);
	return with_member(status, "counters",
			   json_pack("{sI}", "refused_by_driver", (json_int_t)total));
}

void egress_metrics(const struct egress *egress, struct metrics *metrics)
{
	const struct port *ports = egress->ports;
	struct counter refused[EGRESS_PORTS];

	read_refused(egress, refused);
	metrics_family(metrics, "weft_lb_egress_refuses",
		       "Whether the interface's driver takes no frames from XDP.");
	for (size_t place = 0; place < EGRESS_PORTS; place++)
		if (ports[place].link.index)
			metrics_sample(metrics, ports[place].refuses, "interface",
				       ports[place].link.name, NULL);
	metrics_family(metrics, "weft_lb_egress_refused_packets_total",
		       "Packets that count as sent on, and that the driver then dropped.");
	for (size_t place = 0; egress->traced && place < EGRESS_PORTS; place++)
		if (ports[place].link.index)
			metrics_sample(metrics,
				       refused[place].packets - ports[place].refused_before,
				       "interface", ports[place].link.name, NULL);
}
