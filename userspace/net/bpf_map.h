/* Loading BPF objects, and moving values in and out of their maps. */
#pragma once

#include <bpf/libbpf.h>

#include "base/address.h"
#include "base/error.h"
#include "bpf/types.h"

#ifdef __clang_analyzer__
/* The analyser takes it that no function of a system header frees, and so sees skeletons leak. */
void skeleton_destroy(struct bpf_object_skeleton *skeleton);
#define bpf_object__destroy_skeleton skeleton_destroy
#endif

/* Silences libbpf unless WEFT_BPF_LOG is set. Call it before opening a skeleton. */
void bpf_log_setup(void);
/* Loads an opened skeleton; `what` names it in the error. */
bool bpf_load(struct bpf_object_skeleton *skeleton, const char *what, struct error *error);

/* Makes a map with `bool` values hold just these keys. Those that stay are never absent. */
bool bpf_set_replace(int map_fd, const void *keys, size_t key_size, size_t count,
		     struct error *error);
/* The first `count` counters of a per-CPU array whose values are one or more struct counter, summed
 * over the CPUs. (bpftool names the members of a struct, but not the keys of an array.) */
bool bpf_counters_read(const struct bpf_map *map, struct counter *counters, size_t count,
		       struct error *error);

bool bpf_counters_read_fd(int map_fd, struct counter *counters, size_t count, struct error *error);
/* Zeros if `fd` is not open. */
struct bpf_map_info bpf_map_info_of(int fd);
struct bpf_prog_info bpf_program_info_of(int fd);

static inline struct counter counter_sum(struct counter a, struct counter b)
{
	return (struct counter){ a.packets + b.packets, a.bytes + b.bytes };
}

struct ip_address ip_address_of(const union weft_address *address);
struct ip_endpoint ip_endpoint_of(const union weft_address *address);
/* `length` counts the bits of the address's own family. */
struct ip_prefix ip_prefix_of(const union weft_address *address, uint32_t length);
union weft_address address_of_ip(const struct ip_address *ip, uint16_t port);

/* Fills the maps of bpf/decap.h, also under traffic. */
bool tunnel_filter_set(int sources_fd, const struct ip_prefix *sources, size_t source_count,
		       int targets_fd, const union weft_address *targets, size_t target_count,
		       struct error *error);
