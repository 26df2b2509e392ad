#include "balancer/entry.h"

#include <bpf/bpf.h>
#include <fcntl.h>
#include <linux/membarrier.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>

#include "base/fd.h"
#include "base/log.h"
#include "net/bpf_map.h"

#include "entry.skel.h"

#define ENTRY_PIN "entry"
#define MAP_PIN "program"
#define NEXT_MAP_PIN "next_program"

static bool lead_to(const struct entry *entry, int program_fd, struct error *error)
{
	return !bpf_map_update_elem(entry->map, &(uint32_t){ 0 }, &program_fd, BPF_ANY) ||
	       fail_errno(error, "cannot switch to the new XDP program");
}

bool entry_load(struct entry *entry, int program_fd, struct error *error)
{
	const struct bpf_prog_info target = bpf_program_info_of(program_fd);
	struct entry_bpf *bpf = entry_bpf__open();

	*entry = NO_ENTRY;
	if (!bpf)
		return fail(error, "out of memory");

	bool ok = bpf_load(bpf->skeleton, "the entry program", error);
	if (ok) {
		const struct bpf_program *namesake =
			bpf_object__find_program_by_name(bpf->obj, target.name);

		entry->program = fcntl(bpf_program__fd(namesake), F_DUPFD_CLOEXEC, 0);
		entry->map = fcntl(bpf_map__fd(bpf->maps.program), F_DUPFD_CLOEXEC, 0);
		ok = (entry->program >= 0 && entry->map >= 0) ||
		     fail_errno(error, "cannot keep the entry program");
	}
	entry_bpf__destroy(bpf);
	return ok && lead_to(entry, program_fd, error);
}

/* The pins may be left over: the interface was made anew, or an older version has taken over. */
static bool open_attached(struct entry *entry, uint32_t ifindex, int program_fd,
			  const struct pin_dir *dir)
{
	*entry = (struct entry){ pin_get(dir, ENTRY_PIN), pin_get(dir, MAP_PIN) };

	const struct bpf_prog_info pinned = bpf_program_info_of(entry->program);
	if (entry->map >= 0 && pinned.id && pinned.id == xdp_program_id(ifindex) &&
	    !strcmp(pinned.name, bpf_program_info_of(program_fd).name))
		return true;
	entry_close(entry);
	return false;
}

/* The new map is pinned before a packet depends on it, and the old until none does. */
static bool attach_new(struct entry *entry, struct xdp_link *link, const char *interface,
		       int program_fd, const struct pin_dir *dir, struct error *error)
{
	if (!entry_load(entry, program_fd, error) || !pin_put(dir, NEXT_MAP_PIN, entry->map, error))
		return false;
	if (!xdp_attach(link, interface, entry->program, dir, error)) {
		pin_remove(dir, NEXT_MAP_PIN);
		return false;
	}
	if (!renameat(dir->fd, NEXT_MAP_PIN, dir->fd, MAP_PIN) &&
	    !pin_put(dir, ENTRY_PIN, entry->program, error))
		log_warning("%s", error->text);
	return true;
}

bool entry_attach(struct entry *entry, struct xdp_link *link, const char *interface, int program_fd,
		  const struct pin_dir *dir, struct error *error)
{
	if (!open_attached(entry, if_nametoindex(interface), program_fd, dir))
		return attach_new(entry, link, interface, program_fd, dir, error);
	return xdp_attach(link, interface, entry->program, dir, error) &&
	       entry_switch(entry, program_fd, error);
}

bool entry_switch(const struct entry *entry, int program_fd, struct error *error)
{
	if (!lead_to(entry, program_fd, error))
		return false;
	/* An RCU grace period. Where it is refused, a packet may miss its backend's counter. */
	syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0);
	return true;
}

void entry_close(struct entry *entry)
{
	close_fd(&entry->program);
	close_fd(&entry->map);
}

void entry_unpin(const struct pin_dir *dir)
{
	pin_remove(dir, ENTRY_PIN);
	pin_remove(dir, MAP_PIN);
	pin_remove(dir, NEXT_MAP_PIN);
}
