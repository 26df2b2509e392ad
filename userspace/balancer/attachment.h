/* What `weft lb` and `weft decap` have in common: a daemon that keeps one program on one interface,
 * pinned so that it stays when the daemon goes. */
#pragma once

#include "balancer/entry.h"
#include "control/daemon.h"
#include "net/netlink.h"

struct attachment_settings {
	const char *config;
	const char *interface;
	struct daemon_settings daemon;
};

/* The role's own state opens with this, and is the `user` of its hooks. */
struct attachment {
	const struct attachment_settings *settings;
	struct daemon *daemon;
	struct netlink *netlink;
	struct pin_dir pins;
	struct entry entry;
	struct xdp_link link; /* `ifindex` is known from the start */
};

/* Like tier_load(), but the file must have a service. */
struct tier *attachment_load_tier(const struct attachment_settings *settings, struct error *error);

/* Claims the pin directory and the control socket. Close it in any case. */
bool attachment_open(struct attachment *attachment, const struct attachment_settings *settings,
		     const struct daemon_role *role, struct error *error);
void attachment_close(struct attachment *attachment);
/* Attaches the program, or puts it in the place of the one before. */
bool attachment_switch(struct attachment *attachment, int program_fd, struct error *error);

/* For the role's hooks. */
bool attachment_ready(void *user, struct error *why_not);
json_t *attachment_status(const struct attachment *attachment);
extern const struct control_handler attachment_handlers[];
