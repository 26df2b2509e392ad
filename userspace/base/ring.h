/* A growing queue of items of one size, which every call names. A zeroed struct is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct ring {
	uint8_t *items;
	uint32_t head;
	uint32_t count;
	uint32_t capacity; /* a power of two */
};

bool ring_grow(struct ring *ring, size_t item_size);
/* Frees an empty ring, and shrinks one that is at most a quarter full. */
void ring_trim(struct ring *ring, size_t item_size);
void ring_free(struct ring *ring);

/* Index 0 is the oldest. The pointer holds until the ring grows or is trimmed. */
static inline void *ring_at(const struct ring *ring, size_t index, size_t item_size)
{
	return ring->items + ((ring->head + index) & (ring->capacity - 1)) * item_size;
}

/* Returns the new, uninitialised item, or NULL for lack of memory. */
static inline void *ring_push(struct ring *ring, size_t item_size)
{
	if (ring->count == ring->capacity && !ring_grow(ring, item_size))
		return NULL;
	return ring_at(ring, ring->count++, item_size);
}

static inline void ring_pop(struct ring *ring, uint32_t count)
{
	ring->head += count;
	ring->count -= count;
}
