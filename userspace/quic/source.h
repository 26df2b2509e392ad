/* Who holds an endpoint's resources, so that the largest holder can give way when one runs out.
 *
 * A source is an IPv4 address or an IPv6 /64. Anyone can write another's address into a packet, so
 * all that are not validated count as one source. A source exists while it has a holding, and no
 * call takes more than logarithmic time. */
#pragma once

#include <weft/weft.h>

#include "base/heap.h"
#include "base/list.h"
#include "base/table.h"

enum resource {
	RESOURCE_CONNECTIONS,
	RESOURCE_HANDSHAKES,
	RESOURCE_BYTES,
	RESOURCE_COUNT,
};

struct source;

/* What one connection holds. A zeroed struct belongs to no source. */
struct holding {
	struct source *source;
	uint64_t amounts[RESOURCE_COUNT];
	struct list turns[RESOURCE_BYTES]; /* of the resources that are held one at a time */
	struct heap_node rank;		   /* by bytes */
};

/* A zeroed struct with a random seed is empty. */
struct sources {
	struct table_seed seed;
	struct table table;
	struct heap ranks[RESOURCE_COUNT];
};

/* All holdings must have left. */
void sources_free(struct sources *sources);

/* Moves the holding, with its amounts, to the source of `address`, which is NULL if it is not
 * validated. Fails only for lack of memory, and then changes nothing. */
bool sources_join(struct sources *sources, struct holding *holding,
		  const union weft_address *address);
/* Gives up all that it holds. Harmless on a holding of no source. */
void sources_leave(struct sources *sources, struct holding *holding);
/* Says how much a holding that has joined now holds. It cannot fail. */
void sources_set(struct sources *sources, struct holding *holding, enum resource resource,
		 uint64_t amount);

/* NULL if it has no holding. */
struct source *sources_find(const struct sources *sources, const union weft_address *address);
/* The source that holds the most, or NULL if none holds any. */
struct source *sources_largest(const struct sources *sources, enum resource resource);

bool source_is_validated(const struct source *source);
/* 0 for NULL. */
uint64_t source_held(const struct source *source, enum resource resource);
/* Of a source that holds some bytes, the holding with the most. */
struct holding *source_most_bytes(const struct source *source);
/* Of a source that holds some connections or handshakes, each of their holdings in turn, from the
 * oldest. */
struct holding *source_next(struct source *source, enum resource resource);
/* The one whose turn it is, without taking that turn. */
struct holding *source_first(const struct source *source, enum resource resource);
