/* An intrusive binary heap of deadlines, earliest first. A zeroed struct is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct heap_node {
	uint64_t at_us;
	uint32_t index;
};

struct heap {
	struct heap_node **nodes;
	uint32_t count;
	uint32_t capacity;
};

/* Both fail only for lack of memory. After the first, one insertion cannot fail. */
bool heap_reserve(struct heap *heap);
bool heap_insert(struct heap *heap, struct heap_node *node, uint64_t at_us);
void heap_move(struct heap *heap, struct heap_node *node, uint64_t at_us);
void heap_remove(struct heap *heap, struct heap_node *node);
void heap_free(struct heap *heap);

static inline struct heap_node *heap_first(const struct heap *heap)
{
	return heap->count ? heap->nodes[0] : NULL;
}
