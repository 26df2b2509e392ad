/* Reads small files whole, and text in the encodings that people save it in. */
#pragma once

#include "base/arena.h"
#include "base/error.h"

/* U+FFFD, which stands where a file held something that is not a character. */
#define TEXT_REPLACEMENT "\xef\xbf\xbd"

struct file {
	const char *path;
	char *bytes;
	size_t size;
};

/* A pipe works too, and an endless device ends at `max_size`. */
bool file_load(struct file *file, struct arena **arena, const char *path, size_t max_size,
	       struct error *error);
/* Turns UTF-8, UTF-16 or UTF-32 into UTF-8 without a byte-order mark, with every line ended by LF
 * and a zero after the last byte. */
bool file_decode(struct file *file, struct arena **arena, struct error *error);
