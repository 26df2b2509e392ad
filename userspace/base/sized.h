/* Public structs open with their own size, so that old programs work with a newer library. */
#pragma once

#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "base/util.h"

/* Catches a struct that was filled in, all but its `size`, and would be read as empty. Every
 * version of it reaches as far as `last`. On failure, `why` says so. */
#define SIZED_CHECK(type, last, theirs, why, why_size) \
	sized_check(#type, theirs, offsetof(type, last) + sizeof((theirs)->last), why, why_size)

static inline bool sized_check(const char *type, const void *theirs, size_t least, char *why,
			       size_t why_size)
{
	if (!theirs || *(const size_t *)theirs)
		return true;
	for (size_t i = 0; i < least; i++) {
		if (((const uint8_t *)theirs)[i]) {
			snprintf(why, why_size, "size is 0 in a %s: set it to the struct's sizeof",
				 type);
			return false;
		}
	}
	return true;
}

/* Reads the caller's struct; fields that it does not know become zero. NULL gives all zeros. */
static inline void sized_import(void *ours, size_t our_size, const void *theirs)
{
	memset(ours, 0, our_size);
	if (theirs)
		memcpy(ours, theirs, min_u64(*(const size_t *)theirs, our_size));
}

/* Fills the fields that the caller knows, and leaves its `size` alone. */
static inline void sized_export(void *theirs, const void *ours, size_t our_size)
{
	const size_t size = min_u64(*(const size_t *)theirs, our_size);

	if (size > sizeof(size_t))
		memcpy((size_t *)theirs + 1, (const size_t *)ours + 1, size - sizeof(size_t));
}
