/* Gives up what a server needed only to start. */
#pragma once

#include <sys/types.h>

#include "base/error.h"
#include "net/kernel.h"

struct account {
	const char *name; /* NULL to stay the same user */
	uid_t uid;
	gid_t gid;
};

/* `name` may be NULL. Fails too if this process could not become that user. */
bool account_find(const char *name, struct account *account, struct error *error);
/* Becomes the user and drops every capability, but for root's access to files if it stays root.
 * Capabilities belong to a thread, so call this before starting any. */
bool privileges_drop(const struct account *account, struct error *error);
