#include "engine/steering.h"

#include <bpf/bpf.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "cid/params.h"
#include "net/bpf_map.h"
#include "steer.skel.h"

#define VERDICT_NAME(name) #name,
const char *const steer_verdict_names[] = { STEER_VERDICTS(VERDICT_NAME) };

/* Twice the most that a tier file can give, as a reload holds old and new for a moment. */
enum { FILTER_ENTRIES = 2 * TIER_MAX_BALANCERS };

_Static_assert(STEER_PORTS == XSK_MAX_PORTS, "every port needs an entry");

struct steering {
	struct steering_options options;
	struct steer_bpf *bpf;
};

static bool has_layout_of(int fd, const struct bpf_map *map)
{
	struct bpf_map_info info = { 0 };
	uint32_t size = sizeof(info);

	return !bpf_obj_get_info_by_fd(fd, &info, &size) && info.type == bpf_map__type(map) &&
	       info.key_size == bpf_map__key_size(map) &&
	       info.value_size == bpf_map__value_size(map);
}

static bool prepare(struct steer_bpf *bpf, const struct steering_options *options)
{
	const uint32_t xsk_count = options->with_xdp ? XSK_MAX_QUEUES * options->worker_count : 1;

	aes_tables_init(&bpf->rodata->aes_tables);
	bpf->rodata->generation = options->generation;
	bpf->rodata->worker_count = options->worker_count;
	bpf->rodata->max_frame_length = XSK_MAX_RECEIVE_BYTES;
	RAND_bytes((uint8_t *)&bpf->rodata->hash_seed, sizeof(bpf->rodata->hash_seed));
	bpf_program__set_autoload(bpf->progs.weft_steer, options->with_xdp);
	bpf_map__set_max_entries(bpf->maps.steer_xsks, xsk_count);
	bpf_map__set_max_entries(bpf->maps.tunnel_sources, FILTER_ENTRIES);
	bpf_map__set_max_entries(bpf->maps.tunnel_targets, FILTER_ENTRIES);
	if (options->sockets_map_fd < 0)
		return true;
	if (has_layout_of(options->sockets_map_fd, bpf->maps.steer_sockets))
		return !bpf_map__reuse_fd(bpf->maps.steer_sockets, options->sockets_map_fd);
	log_info("the running server's maps have another layout, so its packets will be relayed");
	return true;
}

struct steering *steering_load(const struct steering_options *options, struct error *error)
{
	struct steering *steering = calloc(1, sizeof(*steering));

	bpf_log_setup();
	if (!steering || !(steering->bpf = steer_bpf__open()) || !prepare(steering->bpf, options)) {
		fail_errno(error, "cannot open the steering program");
	} else if (bpf_load(steering->bpf->skeleton, "the steering program", error)) {
		steering->options = *options;
		return steering;
	}
	steering_free(steering);
	return NULL;
}

void steering_free(struct steering *steering)
{
	if (steering)
		steer_bpf__destroy(steering->bpf);
	free(steering);
}

int steering_xdp_fd(const struct steering *steering)
{
	return bpf_program__fd(steering->bpf->progs.weft_steer);
}

int steering_selector_fd(const struct steering *steering)
{
	return bpf_program__fd(steering->bpf->progs.weft_select);
}

int steering_sockets_map_fd(const struct steering *steering)
{
	return bpf_map__fd(steering->bpf->maps.steer_sockets);
}

static bool put(const struct bpf_map *map, const void *key, const void *value, struct error *error)
{
	if (!bpf_map_update_elem(bpf_map__fd(map), key, value, BPF_ANY))
		return true;
	if (errno == E2BIG)
		return fail(error, "the BPF map %s is full", bpf_map__name(map));
	return fail_errno(error, "cannot add to the BPF map %s", bpf_map__name(map));
}

/* An entry that does not change is overwritten with the same bytes, which no reader notices. */
static bool put_config(struct steering *steering, const struct identity *identity, uint32_t id,
		       struct error *error)
{
	const struct identity_config *entry = &identity->configs[id];
	struct steer_config value = { 0 };

	if (entry->server_id.length) {
		cid_params_init(&value.params, &entry->config, identity->own_key);
		memcpy(value.server_id, entry->server_id.bytes, entry->server_id.length);
	}

	const bool done = put(steering->bpf->maps.steer_configs, &id, &value, error);
	explicit_bzero(&value, sizeof(value));
	return done;
}

bool steering_configure(struct steering *steering, const struct identity *identity,
			const union weft_address *addresses, size_t address_count,
			struct error *error)
{
	struct ip_prefix balancers[TIER_MAX_BALANCERS];

	for (uint32_t id = 0; id < IDENTITY_CONFIGS; id++)
		if (!put_config(steering, identity, id, error))
			return false;
	for (size_t i = 0; i < identity->balancer_count; i++)
		balancers[i] = ip_prefix_of(&identity->balancers[i].address,
					    identity->balancers[i].length);
	return tunnel_filter_set(bpf_map__fd(steering->bpf->maps.tunnel_sources), balancers,
				 identity->balancer_count,
				 bpf_map__fd(steering->bpf->maps.tunnel_targets), addresses,
				 address_count, error);
}

bool steering_add_socket(struct steering *steering, uint32_t worker, const struct udp_socket *udp,
			 struct error *error)
{
	const struct steer_socket_key key = {
		.address = ip_address_of(&udp->local),
		.port = address_port(&udp->local),
		.generation = steering->options.generation,
		.worker = (uint16_t)worker,
	};

	return put(steering->bpf->maps.steer_sockets, &key, &(uint64_t){ (uint64_t)udp->fd },
		   error);
}

static bool put_ports(struct steering *steering, const struct xsk_plan *plan, struct error *error)
{
	for (uint32_t first = 0, key = 0; first < plan->receiving_count; key++) {
		struct steer_port port = { plan->queues[first].ifindex, first, 0 };

		for (; first < plan->receiving_count && plan->queues[first].ifindex == port.ifindex;
		     first++)
			port.queue_count++;
		if (!put(steering->bpf->maps.steer_ports, &key, &port, error))
			return false;
	}
	return true;
}

bool steering_add_xsks(struct steering *steering, const struct xsk_device *device,
		       struct error *error)
{
	const struct xsk_plan *plan = xsk_device_plan(device);
	const uint32_t workers = plan->worker_count;

	for (uint32_t key = 0; key < plan->receiving_count * workers; key++) {
		const struct xsk *xsk = xsk_device_receiver(device, key / workers, key % workers);

		if (xsk && !put(steering->bpf->maps.steer_xsks, &key, &(int){ xsk_fd(xsk) }, error))
			return false;
	}
	return put_ports(steering, plan, error);
}

void steering_remove_xsks(struct steering *steering)
{
	struct error ignored;

	for (uint32_t key = 0; key < STEER_PORTS; key++)
		put(steering->bpf->maps.steer_ports, &key, &(struct steer_port){ 0 }, &ignored);
}

bool steering_pin(const struct steering *steering, const struct pin_dir *dir, struct error *error)
{
	const struct bpf_map *map = NULL;

	while ((map = bpf_object__next_map(steering->bpf->obj, map)))
		if (!bpf_map__is_internal(map) &&
		    !pin_put(dir, bpf_map__name(map), bpf_map__fd(map), error))
			return false;
	return true;
}

void steering_unpin(const struct steering *steering, const struct pin_dir *dir)
{
	const struct bpf_map *map = NULL;

	while ((map = bpf_object__next_map(steering->bpf->obj, map)))
		if (!bpf_map__is_internal(map))
			pin_remove(dir, bpf_map__name(map));
}

bool steering_read_counters(const struct steering *steering, struct steering_counters *counters,
			    struct error *error)
{
	return bpf_counters_read(steering->bpf->maps.steer_verdicts, counters->verdicts,
				 STEER_VERDICT_COUNT, error) &&
	       bpf_counters_read(steering->bpf->maps.steer_paths, counters->paths,
				 STEER_PATH_COUNTERS, error);
}
