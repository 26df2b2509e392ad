/* The program that stays on an interface (bpf/entry.bpf.c), and the map by which it leads to that
 * of the present configuration. A reload changes only the map, so the driver notices nothing. */
#pragma once

#include "net/attach.h"

struct entry {
	int program;
	int map; /* the kernel empties it once it is neither open nor pinned */
};

#define NO_ENTRY ((struct entry){ -1, -1 })

/* A new entry that leads to the program, and is not yet attached. Close it in any case. */
bool entry_load(struct entry *entry, int program_fd, struct error *error);
/* Has the interface run the program: by the entry that is pinned in `dir` if the interface has that
 * one, or else by a new one. After a failure, the interface runs what it did before. */
bool entry_attach(struct entry *entry, struct xdp_link *link, const char *interface, int program_fd,
		  const struct pin_dir *dir, struct error *error);
/* Switches between two packets, and returns when no CPU runs the program before. */
bool entry_switch(const struct entry *entry, int program_fd, struct error *error);
void entry_close(struct entry *entry);
void entry_unpin(const struct pin_dir *dir);
