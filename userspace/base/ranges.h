/* A set of integers, kept as sorted, disjoint ranges. A zeroed struct is the empty set, and one
 * range needs no allocation. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct range {
	uint64_t start;
	uint64_t end; /* exclusive */
};

struct ranges {
	uint32_t count;
	uint32_t capacity; /* of `many`, or 0 while `one` is in use */
	union {
		struct range one;
		struct range *many;
	};
};

static inline struct range ranges_at(const struct ranges *set, uint32_t index)
{
	return set->capacity ? set->many[index] : set->one;
}

/* What it has allocated. */
static inline size_t ranges_bytes(const struct ranges *set)
{
	return set->capacity * sizeof(struct range);
}

/* Leaves the empty set. */
void ranges_free(struct ranges *set);
/* Both fail only for lack of memory, and then change nothing. Removing allocates only when it
 * splits a range. */
bool ranges_add(struct ranges *set, uint64_t start, uint64_t end);
bool ranges_remove(struct ranges *set, uint64_t start, uint64_t end);
/* The index of the first range that ends after `value`, or `count`. */
uint32_t ranges_find(const struct ranges *set, uint64_t value);
bool ranges_contains(const struct ranges *set, uint64_t value);
