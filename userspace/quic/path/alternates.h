/* The routes that a path has beside the one that it sends on: those that the peer probes, and those
 * that it has left (RFC 9000 section 9). They hang on path->route. */
#pragma once

#include "quic/path/route.h"

/* Enough for a probe under each spare connection ID that we issue, and for the route before. */
enum { MAX_ALTERNATES = 4 };

/* Keeps a copy, if need be in place of the least needed. NULL for lack of memory. */
struct route *alternate_add(struct path *path, const struct route *route);
void alternate_drop(struct path *path, struct route *alternate);
/* Drops all but `kept`, which may be NULL. */
void alternates_drop(struct path *path, const struct route *kept);
/* The path sends on it from now on, and `alternate` then holds the route that the path has left. */
void alternate_promote(struct path *path, struct route *alternate);

/* While the route in use is not validated, the last one that was (RFC 9000 9.3.2), or NULL. */
struct route *alternates_fallback(const struct path *path);
/* One that holds an ID of the peer alone, and has nothing left to do with it, or NULL. */
struct route *alternates_idle_holder(const struct path *path);
