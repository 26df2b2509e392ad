/* What bpf/egress.bpf.c shares with the daemon. */
#pragma once

#include "bpf/types.h"

#define EGRESS_PORTS 64
#define OWN_PORT 0 /* the place of the balancer's interface among them */
#define OWN_DEVICES 32

/* An interface that the balancer sends by. The daemon clears the flags as it reads them. */
struct egress_port {
	__u32 ifindex; /* 0 for a free place */
	bool sent;     /* its driver took a frame */
	bool failed; /* it refused the last outright, and not for its length or for want of room */
};

struct probe_frame {
	__u8 destination[6];
	__u8 source[6];
	__be16 protocol;
	__u16 unused;
	__u32 ifindex;
	__u8 padding[40];
};
