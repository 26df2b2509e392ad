#include "balancer/pins.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "balancer/entry.h"
#include "balancer/slots.h"
#include "base/fd.h"
#include "net/bpf_map.h"

/* `layout` is last, as it vouches for the others. Those that hold keys are left out. */
static const char *const PINNED[] = {
	"addresses",	 "services", "server_ids", "maglev",	     "backends", "backend_counters",
	"path_counters", "verdicts", "flows",	   "retry_outcomes", "layout",
};

#define CURE "The running program goes on; to start afresh, run `weft detach --pin-dir %s`"

static bool open_map(int *fd, const struct pin_dir *dir, const char *name, size_t value_size,
		     struct error *error)
{
	*fd = pin_get(dir, name);
	if (*fd < 0)
		return fail_errno(error, "cannot open the pinned map %s/%s", dir->path, name);
	return bpf_map_info_of(*fd).value_size == value_size ||
	       fail(error, "the pinned map %s has a layout that this version does not know. " CURE,
		    name, dir->path);
}

static bool check_layout(const struct pin_dir *dir, struct error *error)
{
	struct layout layout = { 0 };
	int fd;
	bool ok = open_map(&fd, dir, "layout", sizeof(layout), error);

	if (ok && (bpf_map_lookup_elem(fd, &(uint32_t){ 0 }, &layout) ||
		   layout.version != BALANCER_LAYOUT))
		ok = fail(
			error,
			"the pinned maps have layout %u, and this version knows only layout %u. " CURE,
			layout.version, BALANCER_LAYOUT, dir->path);
	if (fd >= 0)
		close(fd);
	return ok;
}

/* The first builds of this layout lack them. Without them, the counts start afresh. */
static int open_retry_outcomes(const struct pin_dir *dir)
{
	int fd = pin_get(dir, "retry_outcomes");

	if (bpf_map_info_of(fd).max_entries != RETRY_OUTCOME_COUNT)
		close_fd(&fd);
	return fd;
}

bool predecessor_open(struct predecessor *predecessor, const struct pin_dir *dir,
		      struct error *error)
{
	struct kept_maps *kept = &predecessor->kept;

	*predecessor = (struct predecessor){
		.exists = !faccessat(dir->fd, "layout", F_OK, 0),
		.kept = { -1, -1, -1, -1 },
		.backends = -1,
		.backend_counters = -1,
	};
	if (predecessor->exists)
		kept->retry_outcomes = open_retry_outcomes(dir);
	return !predecessor->exists ||
	       (check_layout(dir, error) &&
		open_map(&kept->verdicts, dir, "verdicts", sizeof(struct verdicts), error) &&
		open_map(&kept->path_counters, dir, "path_counters", sizeof(struct counter),
			 error) &&
		open_map(&kept->flows, dir, "flows", sizeof(struct flow_entry), error) &&
		open_map(&predecessor->backends, dir, "backends", sizeof(struct backend), error) &&
		open_map(&predecessor->backend_counters, dir, "backend_counters",
			 sizeof(struct counter), error));
}

void predecessor_close(struct predecessor *predecessor)
{
	const int fds[] = { predecessor->kept.verdicts, predecessor->kept.path_counters,
			    predecessor->kept.flows,	predecessor->kept.retry_outcomes,
			    predecessor->backends,	predecessor->backend_counters };

	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		if (fds[i] >= 0)
			close(fds[i]);
}

/* The predecessor's backends, to be found by identity. */
struct roster {
	struct backend *backends;
	size_t count;
	struct slot_table index;
};

static bool roster_open(struct roster *roster, const struct predecessor *predecessor,
			struct error *error)
{
	*roster = (struct roster){ .count = bpf_map_info_of(predecessor->backends).max_entries };

	void *memory = mmap(NULL, roster->count * sizeof(struct backend), PROT_READ, MAP_SHARED,
			    predecessor->backends, 0);
	if (memory == MAP_FAILED)
		return fail_errno(error, "cannot read the pinned backends");
	roster->backends = memory;
	for (size_t i = 0; i < roster->count; i++)
		if (!slot_table_add(&roster->index, &roster->backends[i].identity, sizeof(uint64_t),
				    0, (uint16_t)i))
			return fail(error, "out of memory");
	return true;
}

static const struct backend *roster_find(const struct roster *roster, const struct backend *backend)
{
	const struct slot *slot =
		slot_table_find(&roster->index, &backend->identity, sizeof(uint64_t), 0);

	return slot ? &roster->backends[slot->value] : NULL;
}

static void roster_close(struct roster *roster)
{
	if (roster->backends)
		munmap(roster->backends, roster->count * sizeof(struct backend));
	free(roster->index.slots);
}

static void inherit_backend(struct backend *backend, const struct backend *old, bool checked)
{
	const bool same_host = old && old->state != BACKEND_GONE &&
			       !memcmp(&old->address, &backend->address, sizeof(old->address));

	if (backend->state == BACKEND_GONE)
		return;
	if (old && old->drained_by_command) {
		backend->drained_by_command = true;
		backend->state = BACKEND_DRAINING;
	}
	if (same_host && old->next_hop.tunnel == backend->next_hop.tunnel)
		backend->next_hop = old->next_hop;
	if (checked) {
		backend->health = same_host ? old->health : HEALTH_UNKNOWN;
		backend->contrary_checks = same_host ? old->contrary_checks : 0;
		backend->has_retry_key &= same_host && old->has_retry_key;
	}
}

bool inherit_state(struct forwarder *forwarder, const struct predecessor *predecessor,
		   struct error *error)
{
	struct roster roster;
	const bool ok = roster_open(&roster, predecessor, error);

	for (size_t i = 0; ok && i < forwarder->backend_count; i++) {
		struct backend *backend = &forwarder->backends[i];

		inherit_backend(backend, roster_find(&roster, backend),
				forwarder_service_of(forwarder, backend)->health.check !=
					TIER_CHECK_NONE);
	}
	roster_close(&roster);
	return ok;
}

bool inherit_counters(struct forwarder *forwarder, const struct predecessor *predecessor,
		      struct error *error)
{
	struct roster roster;
	bool ok = roster_open(&roster, predecessor, error);
	struct counter *counters = calloc(roster.count, sizeof(*counters));

	if (!counters)
		ok = fail(error, "out of memory");
	ok = ok && counters &&
	     bpf_counters_read_fd(predecessor->backend_counters, counters, roster.count, error);
	for (size_t i = 0; ok && i < forwarder->backend_count; i++) {
		struct backend *backend = &forwarder->backends[i];
		const struct backend *old = roster_find(&roster, backend);

		if (old)
			backend->before_reload =
				counter_sum(old->before_reload, counters[old - roster.backends]);
	}
	free(counters);
	roster_close(&roster);
	return ok;
}

bool pins_publish(const struct forwarder *forwarder, const struct pin_dir *dir, struct error *error)
{
	for (size_t i = 0; i < ARRAY_SIZE(PINNED); i++)
		if (!pin_put(dir, PINNED[i],
			     bpf_object__find_map_fd_by_name(forwarder->bpf->obj, PINNED[i]),
			     error))
			return false;
	return true;
}

bool pins_detach(const struct pin_dir *dir, struct error *error)
{
	/* Maps without a link go too, or they could bar a start for good. */
	const bool only_maps =
		faccessat(dir->fd, "link", F_OK, 0) && !faccessat(dir->fd, "layout", F_OK, 0);

	if (!only_maps && !xdp_detach(dir, error))
		return false;
	for (size_t i = ARRAY_SIZE(PINNED); i > 0; i--)
		pin_remove(dir, PINNED[i - 1]);
	pin_remove(dir, DECAP_VERDICTS_PIN);
	entry_unpin(dir);
	xdp_detach_stand_ins(dir);
	return true;
}
