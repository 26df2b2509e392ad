/* What the parts of the tier file's reader share. Every function that fails sets the error. */
#pragma once

#include "config/document.h"
#include "config/tier.h"

struct reader {
	struct document document;
	struct tier *tier;
	size_t backend_count; /* in all services */
};

#define READER_FAIL(reader, node, ...) document_fail(&(reader)->document, (node)->line, __VA_ARGS__)

/* A table entry for a key that reader_fields() knows but leaves to its caller. */
#define OWN_KEY(name_, kind_, ...)                                            \
	{                                                                     \
		.name = (name_), .kind = SETTING_##kind_, .help = __VA_ARGS__ \
	}

/* What cid_config_keys are stored in. */
struct cid_fields {
	struct cid_config config;
	const char *key_file;
};

extern const struct setting cid_config_keys[];
extern const struct setting backend_keys[];
extern const struct setting retry_keys[];

/* Memory that lasts as long as the tier. */
void *reader_alloc(struct reader *reader, size_t size);
/* Stores the presets and then the keys of `map`, which may be NULL, and is `what` to the user. */
bool reader_fields(struct reader *reader, const struct node *map, const char *what,
		   const struct setting *table, void *target);
/* The list under `key`. One item may stand for a list of one, and an absent list is empty. */
const struct node *reader_list(struct reader *reader, const struct node *map, const char *key,
			       size_t limit);
/* The node's text, if it is one value and not empty. */
const char *reader_text(struct reader *reader, const struct node *node, const char *what);
bool reader_check_name(struct reader *reader, const struct node *map);
/* Fails if another node within `scope` has said that `what` is `value`. */
bool reader_claim(struct reader *reader, const void *scope, const char *what, const char *value,
		  const struct node *node);

bool read_cid_configs(struct reader *reader, const struct node *map, struct tier_service *service);
bool read_backends(struct reader *reader, const struct node *map, struct tier_service *service);
bool read_retry(struct reader *reader, const struct node *map, struct tier_retry *retry);
