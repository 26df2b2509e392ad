#include "base/ring.h"

#include <stdlib.h>
#include <string.h>

enum { MIN_CAPACITY = 4 };

bool ring_grow(struct ring *ring, size_t item_size)
{
	const uint32_t capacity = ring->capacity ? 2 * ring->capacity : MIN_CAPACITY;
	uint8_t *items = capacity ? realloc(ring->items, capacity * item_size) : NULL;

	if (!items)
		return false;
	/* The items that had wrapped round now belong just past the old end. */
	ring->head &= ring->capacity ? ring->capacity - 1 : 0;
	memcpy(items + ring->capacity * item_size, items, ring->head * item_size);
	ring->items = items;
	ring->capacity = capacity;
	return true;
}

void ring_trim(struct ring *ring, size_t item_size)
{
	struct ring small = { .count = ring->count, .capacity = MIN_CAPACITY };

	if (!ring->count) {
		ring_free(ring);
		return;
	}
	while (small.capacity / 2 < ring->count && small.capacity < ring->capacity)
		small.capacity *= 2;
	if (small.capacity == ring->capacity || !(small.items = malloc(small.capacity * item_size)))
		return;
	for (uint32_t i = 0; i < ring->count; i++)
		memcpy(ring_at(&small, i, item_size), ring_at(ring, i, item_size), item_size);
	free(ring->items);
	*ring = small;
}

void ring_free(struct ring *ring)
{
	free(ring->items);
	*ring = (struct ring){ 0 };
}
