#include "base/heap.h"

#include <stdlib.h>

static void place(struct heap *heap, struct heap_node *node, uint32_t index)
{
	heap->nodes[index] = node;
	node->index = index;
}

void heap_move(struct heap *heap, struct heap_node *node, uint64_t at_us)
{
	uint32_t index = node->index;

	node->at_us = at_us;
	for (; index > 0 && heap->nodes[(index - 1) / 2]->at_us > at_us; index = (index - 1) / 2)
		place(heap, heap->nodes[(index - 1) / 2], index);
	for (uint32_t child; (child = 2 * index + 1) < heap->count; index = child) {
		if (child + 1 < heap->count &&
		    heap->nodes[child + 1]->at_us < heap->nodes[child]->at_us)
			child++;
		if (heap->nodes[child]->at_us >= at_us)
			break;
		place(heap, heap->nodes[child], index);
	}
	place(heap, node, index);
}

bool heap_reserve(struct heap *heap)
{
	if (heap->count == heap->capacity) {
		const uint32_t capacity = heap->capacity ? 2 * heap->capacity : 8;
		struct heap_node **nodes = realloc(heap->nodes, capacity * sizeof(*nodes));

		if (!nodes)
			return false;
		heap->nodes = nodes;
		heap->capacity = capacity;
	}
	return true;
}

bool heap_insert(struct heap *heap, struct heap_node *node, uint64_t at_us)
{
	if (!heap_reserve(heap))
		return false;
	node->index = heap->count++;
	heap_move(heap, node, at_us);
	return true;
}

void heap_remove(struct heap *heap, struct heap_node *node)
{
	struct heap_node *last = heap->nodes[--heap->count];

	if (last != node) {
		last->index = node->index;
		heap_move(heap, last, last->at_us);
	}
}

void heap_free(struct heap *heap)
{
	free(heap->nodes);
	*heap = (struct heap){ 0 };
}
