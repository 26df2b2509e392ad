/* A YAML file as a tree whose nodes know their lines. Aliases and merge keys are resolved, and no
 * key is repeated. Scalars stay text, so an ID of digits keeps its zeros. */
#pragma once

#include "base/arena.h"
#include "base/error.h"

enum {
	DOCUMENT_MAX_SIZE = 16 << 20,
	DOCUMENT_MAX_DEPTH = 16,
	DOCUMENT_MAX_NODES = 2000000, /* with every alias expanded */
	DOCUMENT_MAX_KEYS = 128,      /* in one mapping */
	DOCUMENT_MAX_TEXT = 4096,
};

enum node_kind { NODE_NULL, NODE_TEXT, NODE_LIST, NODE_MAP };

struct node {
	enum node_kind kind;
	uint32_t line;
	uint32_t count;	 /* of children */
	uint32_t weight; /* the nodes that it expands to, itself included */
	bool anchored;
	const char *text; /* trimmed; empty for all but NODE_TEXT */
	const struct node *key;
	struct node *first;
	struct node *next;
};

#define FOR_EACH_CHILD(child, parent) \
	for (const struct node *(child) = (parent)->first; (child); (child) = (child)->next)

struct document {
	const char *path;
	struct error *error;
	struct arena *arena;
	void *labels;
};

/* The caller sets `path` and `error`, and closes the document whatever the outcome. */
const struct node *document_parse(struct document *document);
void document_close(struct document *document);

/* Sets the error to "FILE:LINE: text", with whatever looks like a key left out. Returns false. */
bool document_fail(struct document *document, uint32_t line, const char *format, ...)
	PRINTF_LIKE(3);
/* Like arena_alloc(), but sets the error. */
void *document_alloc(struct document *document, struct arena **arena, size_t size);
/* The place where a node is filed under a label: empty at first. NULL when memory is out. */
const struct node **document_label(struct document *document, const char *format, ...)
	PRINTF_LIKE(2);

/* The value of a mapping's key, or NULL. */
const struct node *node_get(const struct node *map, const char *key);
