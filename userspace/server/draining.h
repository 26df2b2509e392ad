/* What draining generations tell the newest about their connections.
 *
 * A mailbox is a pair of sockets, and datagrams use only one of its directions. In the other, a
 * retired process keeps its latest report, which later generations peek at. So nobody waits for
 * anybody, and the handover is the same whether or not a version writes or reads reports. */
#pragma once

#include <jansson.h>

#include "engine/lineage.h"

enum { DRAINING_MAX_LISTED = 100 };

/* Replaces this generation's report. It takes over `listed`, and shortens it to what fits. */
void draining_post(const struct lineage *lineage, uint64_t connection_count, uint64_t seconds_left,
		   json_t *listed);
/* An object for each older generation that is alive. One that posts no report has null for its
 * connections. Together they list at most `max_connections`. */
json_t *draining_json(const struct lineage *lineage, size_t max_connections);
/* The connections of those that report. */
uint64_t draining_connections(const struct lineage *lineage);
