/* An XDP program on an interface, and the directory on a bpffs whose pins keep it there after its
 * process has gone. */
#pragma once

#include <limits.h>
#include <net/if.h>

#include "base/error.h"

#define PIN_ROOT "/sys/fs/bpf"

struct pin_dir {
	int fd;
	char path[PATH_MAX - NAME_MAX - 1];
};

bool is_bpffs(const char *path);
/* PIN_ROOT/weft/INTERFACE, as a name that a bpffs takes. */
void pin_dir_default(const char *interface, char *path, size_t size);
/* Makes the directory if need be, and mounts a bpffs on PIN_ROOT if it is there and lacks one. */
bool pin_dir_open(struct pin_dir *dir, const char *path, struct error *error);
/* Fails while another process has the directory locked, which lasts until it closes it or dies. */
bool pin_dir_lock(const struct pin_dir *dir, struct error *error);
void pin_dir_close(struct pin_dir *dir);

/* A new descriptor for the pinned object, or -1 with errno set. */
int pin_get(const struct pin_dir *dir, const char *name);
/* Replaces any earlier pin of that name in one step. */
bool pin_put(const struct pin_dir *dir, const char *name, int fd, struct error *error);
void pin_remove(const struct pin_dir *dir, const char *name);

enum xdp_mode { XDP_MODE_NATIVE, XDP_MODE_GENERIC };

struct xdp_link {
	int fd; /* closing it detaches the program, unless the link is pinned or open elsewhere */
	uint32_t ifindex;
	enum xdp_mode mode;
};

/* Puts the program on the interface: in the driver if that can be done, else in generic mode. With
 * `dir`, the link is pinned there as "link", and if one already is, its program is replaced without
 * losing a packet. That program must have the same name. */
bool xdp_attach(struct xdp_link *link, const char *interface, int program_fd,
		const struct pin_dir *dir, struct error *error);
/* A stand-in is on an interface only because its driver sends no frame from XDP without a program.
 * It is pinned in `dir`, and gives way to xdp_attach() with a pin directory beside that one. */
bool xdp_attach_stand_in(uint32_t ifindex, int program_fd, const struct pin_dir *dir,
			 struct error *error);
void xdp_detach_stand_ins(const struct pin_dir *dir);
/* Swaps programs between two packets. Some drivers restart their rings, unless it is the same. */
bool xdp_replace(const struct xdp_link *link, int program_fd, struct error *error);
/* Takes the program of the pinned link off its interface, and removes that pin. */
bool xdp_detach(const struct pin_dir *dir, struct error *error);
/* Of the program on the interface, in either mode; or 0. */
uint32_t xdp_program_id(uint32_t ifindex);
const char *xdp_mode_name(enum xdp_mode mode);
