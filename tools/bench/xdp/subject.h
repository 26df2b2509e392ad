/* An XDP program that is ready to be timed. Any failure ends the process. */
#pragma once

#include "config/tier.h"
#include "tools/bench/xdp/replay_types.h"

#define BENCH_BALANCER "10.0.2.2:49152"

struct subject {
	int program_fd;
	bool takes_frags;
	bool takes_tunnel;
	/* For a backend of the tier's first service. */
	void (*make_cid)(size_t backend, uint8_t *cid);
	/* How many packets it has routed by their connection ID. */
	uint64_t (*routed)(void);
	/* Then `make_cid` writes their headers from the second byte, and `routed` counts Retries.
	 */
	bool takes_initials;
};

struct subject subject_balancer(const struct tier *tier);
/* The same, in a tier whose first service sends Retry always. */
struct subject subject_retry(const struct tier *tier);
/* The server's program, on the first backend. It has no AF_XDP socket to redirect to. */
struct subject subject_steering(const struct tier *tier);
/* Katran's balancer object, with the tier's addresses and backends, for the calling CPU. */
struct subject subject_katran(const struct tier *tier, const char *object, uint32_t flows);
