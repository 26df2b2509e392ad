/* Times one XDP program on packets for the first address of a tier file. It prints the
 * nanoseconds of CPU time that a packet took. With two ends of a veth, the packets cross it both
 * ways. */
#include <bpf/bpf.h>
#include <err.h>
#include <linux/if_link.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#include "net/bpf_map.h"
#include "net/frame.h"
#include "tools/bench/xdp/subject.h"

#include "replay.skel.h"

enum { PAYLOAD_LENGTH = 1200, PACKETS = 1000000, VETH_PACKETS = 200000, BATCH = 64 };

struct run {
	struct subject subject; /* all zeros, to time the replaying alone */
	struct replay_bpf *replay;
	uint8_t room[2 * FRAME_MAX_HEADERS + PAYLOAD_LENGTH];
	uint8_t *frame;
	struct replay_flow *flows;
	int sender; /* a socket on a veth, or -1 */
	uint64_t sent;
};

static union weft_address address_of(const char *text)
{
	union weft_address address;

	address_parse(text, &address);
	return address;
}

static void build_frame(struct run *run, const union weft_address *service,
			struct replay_frame *frame)
{
	const bool v6 = address_is_v6(service);
	uint8_t *end = run->room + sizeof(run->room), *payload = end - PAYLOAD_LENGTH;
	struct weft_train train = { .local = address_of(v6 ? "[2001:db8::1]:50000"
							   : "198.51.100.1:50000"),
				    .remote = *service };

	*payload = run->subject.takes_initials ? 0xc0 : 0x40;
	run->frame = frame_wrap(payload, PAYLOAD_LENGTH, &train, &(struct frame_macs){ 0 });

	uint8_t *ip = run->frame + ETH_HLEN;
	if (run->subject.takes_tunnel) {
		train = (struct weft_train){ .local = address_of(BENCH_BALANCER),
					     .remote = address_of("10.0.2.3:6080") };
		run->frame = frame_wrap(ip, (size_t)(end - ip), &train, &(struct frame_macs){ 0 });
	}
	memcpy(frame->headers, run->frame, sizeof(frame->headers));
	frame->length = (uint32_t)(end - run->frame);
	frame->loses_tail = run->subject.takes_initials;
	frame->client_offset = (uint32_t)(ip + (v6 ? 20 : 12) - run->frame);
	frame->cid_offset = (uint32_t)(payload + 1 - run->frame);
}

static void make_flows(struct run *run, uint32_t count, size_t backends)
{
	struct replay_flow *flows =
		mmap(NULL, count * sizeof(*flows), PROT_READ | PROT_WRITE, MAP_SHARED,
		     bpf_map__fd(run->replay->maps.replay_flows), 0);

	if (flows == MAP_FAILED)
		err(1, "cannot map the flows");
	run->flows = flows;
	for (uint32_t i = 0; i < count && run->subject.make_cid; i++) {
		flows[i].client = htonl(0x64400000 + i);
		run->subject.make_cid((size_t)lrand48() % backends, flows[i].cid);
	}
}

static void load_replay(struct run *run, const struct tier_service *service, uint32_t flows)
{
	struct error error;

	if (!(run->replay = replay_bpf__open()))
		err(1, "cannot open the replaying program");
	build_frame(run, &service->addresses[0], &run->replay->rodata->frame);
	run->replay->rodata->frame.flow_count = flows;
	bpf_map__set_max_entries(run->replay->maps.replay_flows, flows);
	bpf_program__set_flags(run->replay->progs.replay,
			       run->subject.takes_frags ? BPF_F_XDP_HAS_FRAGS : 0);
	if (!bpf_load(run->replay->skeleton, "the replaying program", &error))
		errx(1, "%s", error.text);
	make_flows(run, flows, service->backend_count);
}

static uint32_t attach(int program_fd, const char *interface)
{
	const struct bpf_link_create_opts options = { .sz = sizeof(options),
						      .flags = XDP_FLAGS_DRV_MODE };
	const uint32_t index = if_nametoindex(interface);

	if (bpf_link_create(program_fd, (int)index, BPF_XDP, &options) < 0)
		err(1, "cannot attach to %s", interface);
	return index;
}

static double time_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static double sample_test_run(const struct run *run)
{
	struct bpf_test_run_opts options = {
		.sz = sizeof(options),
		.data_in = run->frame,
		.data_size_in = run->replay->rodata->frame.length,
		.repeat = PACKETS,
	};
	const uint64_t before = run->subject.routed ? run->subject.routed() : 0;
	const double start_ns = time_ns(CLOCK_THREAD_CPUTIME_ID);

	if (bpf_prog_test_run_opts(bpf_program__fd(run->replay->progs.replay), &options))
		err(1, "cannot run the program");

	const double spent_ns = time_ns(CLOCK_THREAD_CPUTIME_ID) - start_ns;
	if (options.retval != (run->subject.takes_tunnel ? XDP_PASS : XDP_TX) ||
	    (run->subject.routed && run->subject.routed() - before != PACKETS))
		errx(1, "the packets were not %s",
		     run->subject.takes_initials ? "answered with Retry"
						 : "routed by their connection IDs");
	return spent_ns / PACKETS;
}

static void send_batch(struct run *run)
{
	static uint8_t frames[BATCH][sizeof(run->room)];
	const struct replay_frame *frame = &run->replay->rodata->frame;
	struct mmsghdr messages[BATCH];
	struct iovec vectors[BATCH];

	for (size_t i = 0; i < BATCH; i++) {
		const struct replay_flow *flow = &run->flows[run->sent++ % frame->flow_count];

		memcpy(frames[i], run->frame, frame->cid_offset);
		memcpy(frames[i] + frame->client_offset, &flow->client, sizeof(flow->client));
		memcpy(frames[i] + frame->cid_offset, flow->cid, sizeof(flow->cid));
		vectors[i] = (struct iovec){ frames[i], frame->length };
		messages[i] =
			(struct mmsghdr){ .msg_hdr = { .msg_iov = &vectors[i], .msg_iovlen = 1 } };
	}
	if (sendmmsg(run->sender, messages, BATCH, 0) < 0 && errno != ENOBUFS)
		err(1, "cannot send");
}

/* The kernel's own threads may do some of the work, so the wall clock counts. */
static double sample_veth(struct run *run)
{
	const uint64_t routed = run->subject.routed(), returned = run->replay->bss->returned;
	const double start_ns = time_ns(CLOCK_MONOTONIC);

	for (size_t i = 0; i < VETH_PACKETS / BATCH; i++)
		send_batch(run);

	const double spent_ns = time_ns(CLOCK_MONOTONIC) - start_ns;
	const uint64_t packets =
		min_u64(run->subject.routed() - routed, run->replay->bss->returned - returned);
	if (!packets)
		errx(1, "no packet came back");
	return spent_ns / (double)packets;
}

static double sample(struct run *run)
{
	return run->sender < 0 ? sample_test_run(run) : sample_veth(run);
}

static void join_veth(struct run *run, const char *near_end, const char *far_end)
{
	const struct sockaddr_ll port = {
		.sll_family = AF_PACKET,
		.sll_ifindex =
			(int)attach(bpf_program__fd(run->replay->progs.count_returned), near_end),
	};

	attach(run->subject.program_fd, far_end);
	run->sender = socket(AF_PACKET, SOCK_RAW, 0);
	if (run->sender < 0 || bind(run->sender, (const struct sockaddr *)&port, sizeof(port)))
		err(1, "cannot send on %s", near_end);
}

int main(int argc, char **argv)
{
	static struct run run = { .sender = -1 };
	struct error error;

	if (argc != 4 && argc != 6)
		errx(2,
		     "usage: xdp_time (balancer | retry | steering | nothing | KATRAN_OBJ) TIER_FILE FLOWS [SENDER RECEIVER]");

	const struct tier *tier = tier_load(argv[2], &error);
	const uint32_t flows = (uint32_t)strtoul(argv[3], NULL, 10);
	if (!tier)
		errx(2, "%s", error.text);
	bpf_log_setup();
	if (!strcmp(argv[1], "balancer"))
		run.subject = subject_balancer(tier);
	else if (!strcmp(argv[1], "retry"))
		run.subject = subject_retry(tier);
	else if (!strcmp(argv[1], "steering"))
		run.subject = subject_steering(tier);
	else if (strcmp(argv[1], "nothing") != 0)
		run.subject = subject_katran(tier, argv[1], flows);
	load_replay(&run, &tier->services[0], flows);

	if (argc == 6 && run.subject.routed)
		join_veth(&run, argv[4], argv[5]);
	else if (run.subject.routed &&
		 bpf_map_update_elem(bpf_map__fd(run.replay->maps.under_test), &(uint32_t){ 0 },
				     &run.subject.program_fd, BPF_ANY))
		err(1, "cannot chain the programs");
	sample(&run); /* fills the caches, and Katran's table of flows */
	printf("%.2f\n", sample(&run));
	return 0;
}
