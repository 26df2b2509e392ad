/* What becomes of the balancer's frames once its program has returned. A driver may still refuse
 * them, which only the kernel's tracepoints tell. */
#include <linux/errno.h>

#include "bpf/egress_types.h"
#include "bpf/parse.h"

#define LOOPBACK_IFINDEX 1 /* where the kernel has a probe arrive */

/* The loader finds these members in the running kernel's types. */
#define RELOCATED __attribute__((preserve_access_index))

struct net {
	__u64 net_cookie;
} RELOCATED;

typedef struct {
	struct net *net;
} RELOCATED possible_net_t;

struct net_device {
	int ifindex;
	possible_net_t nd_net;
} RELOCATED;

const volatile __u64 netns_cookie;

/* The balancer's interface and, if that is a bond, its ports. A 0 ends them. */
__u32 own_devices[OWN_DEVICES];
struct egress_port ports[EGRESS_PORTS];
bool generic_mode;

/* By place in `ports`. Bytes are not known. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, EGRESS_PORTS);
	__type(key, __u32);
	__type(value, struct counter);
} refused SEC(".maps");

/* 0 for a device of another network namespace. */
static __always_inline __u32 ifindex_of(const struct net_device *device)
{
	return device->nd_net.net->net_cookie == netns_cookie ? (__u32)device->ifindex : 0;
}

/* This and record() are global functions, so that the verifier walks their loops once. */
__noinline int is_own(__u32 ifindex)
{
	for (__u32 i = 0; i < OWN_DEVICES && own_devices[i]; i++)
		if (own_devices[i] == ifindex)
			return true;
	return false;
}

static __always_inline __u32 place_of(__u32 ifindex)
{
	__u32 place = OWN_PORT;

	if (!is_own(ifindex))
		while (place < EGRESS_PORTS && ports[place].ifindex != ifindex)
			place++;
	return place;
}

__noinline int record(__u32 ifindex, int sent, int drops, int error)
{
	const __u32 place = place_of(ifindex);

	if (!ifindex || place >= EGRESS_PORTS)
		return 0;
	/* Mostly only read, so that the CPUs can share its cache line. */
	if (sent > 0 && (!ports[place].sent || ports[place].failed)) {
		ports[place].sent = true;
		ports[place].failed = false;
	}
	if (error && error != -EMSGSIZE)
		ports[place].failed = true;

	struct counter *counter =
		drops > 0 ? bpf_map_lookup_elem(&refused, &(__u32){ place }) : NULL;
	if (counter)
		counter->packets += (__u32)drops;
	return 0;
}

/* A batch of redirected frames has been offered to the driver. */
SEC("tp_btf/xdp_devmap_xmit")
int weft_redirected(const __u64 *arguments)
{
	const __u32 from = ifindex_of((const void *)arguments[0]);
	const __u32 to = ifindex_of((const void *)arguments[1]);
	const int sent = (int)arguments[2], drops = (int)arguments[3], error = (int)arguments[4];

	if (is_own(from))
		return record(to, sent, drops, error);
	return from == LOOPBACK_IFINDEX ? record(to, sent, 0, 0) : 0;
}

/* The kernel did not get so far: the device is down, or has no XDP, or the frame is too long. */
SEC("tp_btf/xdp_redirect_err")
int weft_misdirected(const __u64 *arguments)
{
	const __u32 from = ifindex_of((const void *)arguments[0]), to = (__u32)arguments[6];

	return is_own(from) ? record(to, 0, 1, (int)arguments[3]) : 0;
}

/* A NIC's driver could not do XDP_TX. In generic mode, a redirect ends that way too. */
SEC("tp_btf/xdp_exception")
int weft_unsent(const __u64 *arguments)
{
	const __u32 device = ifindex_of((const void *)arguments[0]), action = (__u32)arguments[2];

	return action == XDP_TX && (generic_mode || is_own(device)) ? record(device, 0, 1, 0) : 0;
}

/* A veth has offered a batch of XDP_TX to its peer. */
SEC("tp_btf/xdp_bulk_tx")
int weft_bounced(const __u64 *arguments)
{
	const __u32 device = ifindex_of((const void *)arguments[0]);
	const int sent = (int)arguments[1], drops = (int)arguments[2], error = (int)arguments[3];

	return is_own(device) ? record(device, sent, drops, error) : 0;
}

/* Never attached: the daemon runs it on a live frame, to see whether a driver takes that. */
SEC("xdp")
int weft_try_port(struct xdp_md *ctx)
{
	const struct probe_frame *frame = frame_at(ctx, 0, sizeof(*frame));

	return frame ? (int)bpf_redirect(frame->ifindex, 0) : XDP_DROP;
}

/* Most drivers have rings for frames from XDP only while they run a program of their own. */
SEC("xdp.frags")
int weft_stand_in(struct xdp_md *ctx)
{
	(void)ctx;
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
