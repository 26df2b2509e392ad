/* Memory that is handed out piece by piece and freed as a whole. An empty arena is NULL. */
#pragma once

#include <stddef.h>

struct arena;

/* Zeroed, or NULL when memory is out. */
void *arena_alloc(struct arena **arena, size_t size);
char *arena_text(struct arena **arena, const char *text, size_t length);
/* Wipes it first, since it may hold keys. */
void arena_free(struct arena *arena);
