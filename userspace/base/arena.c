#include "base/arena.h"

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"

#define BLOCK_SIZE (64 * KIB)

struct arena {
	struct arena *older;
	size_t capacity;
	size_t used;
	alignas(uint64_t) char bytes[];
};

void *arena_alloc(struct arena **arena, size_t size)
{
	struct arena *block = *arena;

	size = (size + alignof(uint64_t) - 1) & ~(alignof(uint64_t) - 1);
	if (!block || size > block->capacity - block->used) {
		const size_t capacity = max_u64(size, BLOCK_SIZE);

		block = calloc(1, sizeof(*block) + capacity);
		if (!block)
			return NULL;
		block->older = *arena;
		block->capacity = capacity;
		*arena = block;
	}
	block->used += size;
	return block->bytes + block->used - size;
}

char *arena_text(struct arena **arena, const char *text, size_t length)
{
	char *copy = arena_alloc(arena, length + 1);

	return copy ? memcpy(copy, text, length) : NULL;
}

void arena_free(struct arena *arena)
{
	while (arena) {
		struct arena *older = arena->older;

		explicit_bzero(arena->bytes, arena->used);
		free(arena);
		arena = older;
	}
}
