/* Loads bpf/steer.bpf.c and keeps its maps. Only the loading and pinning need privileges. */
#pragma once

#include "bpf/steer_types.h"
#include "engine/identity.h"
#include "net/attach.h"
#include "net/udp.h"
#include "net/xsk.h"

enum { STEER_VERDICT_COUNT = sizeof(struct steer_verdicts) / sizeof(struct counter) };

extern const char *const steer_verdict_names[STEER_VERDICT_COUNT];

struct steering;

struct steering_options {
	uint8_t generation;
	uint32_t worker_count;
	bool with_xdp; /* or else only the selector of UDP sockets */
	/* An earlier generation's, or -1. One of another layout is not used, and that generation
	 * then gets its datagrams by relay. */
	int sockets_map_fd;
};

struct steering_counters {
	struct counter verdicts[STEER_VERDICT_COUNT];
	struct counter paths[STEER_PATH_COUNTERS];
};

struct steering *steering_load(const struct steering_options *options, struct error *error);
void steering_free(struct steering *steering);

int steering_xdp_fd(const struct steering *steering);
int steering_selector_fd(const struct steering *steering);
int steering_sockets_map_fd(const struct steering *steering);

/* Also under traffic. XDP takes UDP for the `addresses`, and leaves the rest to the kernel. */
bool steering_configure(struct steering *steering, const struct identity *identity,
			const union weft_address *addresses, size_t address_count,
			struct error *error);
/* A socket leaves its map when it is closed. */
bool steering_add_socket(struct steering *steering, uint32_t worker, const struct udp_socket *udp,
			 struct error *error);
bool steering_add_xsks(struct steering *steering, const struct xsk_device *device,
		       struct error *error);
void steering_remove_xsks(struct steering *steering);

/* Pins are only for inspection: they keep no program attached. */
bool steering_pin(const struct steering *steering, const struct pin_dir *dir, struct error *error);
void steering_unpin(const struct steering *steering, const struct pin_dir *dir);
bool steering_read_counters(const struct steering *steering, struct steering_counters *counters,
			    struct error *error);
