#include "config/reader.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/log.h"

/* Stands for a secret that was given as a path under `serve`, which balancers do not open. */
#define WITHHELD_PATH "(a key or certificate, and not the name of a file)"

void *reader_alloc(struct reader *reader, size_t size)
{
	return document_alloc(&reader->document, &reader->tier->arena, size);
}

const char *reader_text(struct reader *reader, const struct node *node, const char *what)
{
	if (*node->text)
		return node->text;
	if (node->kind == NODE_LIST || node->kind == NODE_MAP)
		READER_FAIL(reader, node, "%s must be one value, not a %s", what,
			    node->kind == NODE_LIST ? "list" : "mapping");
	else
		READER_FAIL(reader, node, "%s has no value", what);
	return NULL;
}

const struct node *reader_list(struct reader *reader, const struct node *map, const char *key,
			       size_t limit)
{
	static const struct node empty = { .kind = NODE_LIST };
	const struct node *node = node_get(map, key);

	if (!node || node->kind == NODE_NULL)
		return &empty;
	if (node->kind == NODE_LIST && node->count > limit) {
		READER_FAIL(reader, node, "%s has %u entries, but the limit is %zu", key,
			    node->count, limit);
		return NULL;
	}
	if (node->kind == NODE_LIST)
		return node;

	struct node *list =
		document_alloc(&reader->document, &reader->document.arena, 2 * sizeof(*list));

	if (!list)
		return NULL;
	list[0] = (struct node){ NODE_LIST, node->line, .count = 1, .first = &list[1] };
	list[1] = *node;
	list[1].next = NULL;
	return list;
}

static bool read_value(struct reader *reader, const struct node *node,
		       const struct setting *setting, void *target)
{
	const char *text = reader_text(reader, node, setting->name);
	const char *file = reader->document.path;
	const char *slash = strrchr(file, '/');
	struct error cause;

	if (!text)
		return false;

	const bool relative = setting_is_path(setting) && text[0] != '/' && strcmp(text, "-") != 0;
	const size_t folder_length = relative && slash ? (size_t)(slash + 1 - file) : 0;
	char *kept = reader_alloc(reader, folder_length + strlen(text) + 1);

	if (!kept)
		return false;
	stpcpy(mempcpy(kept, file, folder_length), text);

	const bool withheld =
		setting_is_path(setting) && !setting_check_path(setting, text, kept, &cause);
	if (withheld && setting_find(serve_settings_table, setting->name) != setting)
		return READER_FAIL(reader, node, "%s %s", setting->name, cause.text);
	if (withheld)
		log_warning("%s:%u: %s %s", file, (unsigned)node->line, setting->name, cause.text);
	return setting_parse(setting, withheld ? WITHHELD_PATH : kept, target, &cause) ||
	       READER_FAIL(reader, node, "%s %s", setting->name, cause.text);
}

static bool read_field(struct reader *reader, const struct node *map, const struct node *node,
		       const struct setting *setting, void *target)
{
	if (setting->kind >= SETTING_OWN_TEXT)
		return true;
	if (!setting_is_list(setting))
		return read_value(reader, node, setting, target);

	const struct node *list = reader_list(reader, map, setting->name, TEXT_LIST_CAPACITY);

	if (!list)
		return false;
	FOR_EACH_CHILD (item, list)
		if (!read_value(reader, item, setting, target))
			return false;
	return true;
}

static bool fail_unknown(struct reader *reader, const struct node *node, const char *what,
			 const struct setting *table)
{
	/* What follows a colon or a blank was meant as the value, and may be a secret. */
	const char *key = node->key->text;
	const int length = (int)strcspn(key, ":= ");
	const struct setting *meant = setting_suggest(table, key);
	char known[400] = "";

	if (meant && !key[length])
		return READER_FAIL(reader, node->key,
				   "unknown key \"%s\" in %s; did you mean \"%s\"?", key, what,
				   meant->name);
	if (key[length])
		return READER_FAIL(
			reader, node->key,
			"unknown key that starts with \"%.*s\" in %s; write \"key: value\"", length,
			key, what);
	if (node->anchored)
		return READER_FAIL(reader, node->key,
				   "unknown key \"%s\" in %s; to hold an anchor, call it \"x-%s\"",
				   key, what, key);
	for (size_t used = 0; table->name && used < sizeof(known); table++)
		used += (size_t)snprintf(known + used, sizeof(known) - used, "%s%s",
					 used ? ", " : "", table->name);
	return READER_FAIL(reader, node->key, "unknown key \"%s\" in %s, which takes %s", key, what,
			   table->name ? "the flags of `weft serve --help`" : known);
}

bool reader_fields(struct reader *reader, const struct node *map, const char *what,
		   const struct setting *table, void *target)
{
	settings_preset(table, target);
	if (!map)
		return true;
	if (map->kind != NODE_MAP && map->kind != NODE_NULL)
		return READER_FAIL(reader, map, "%s must be a mapping, such as \"%s: ...\"", what,
				   table->name);
	FOR_EACH_CHILD (node, map) {
		const struct setting *setting = setting_find(table, node->key->text);

		if (!setting && strncmp(node->key->text, "x-", 2) == 0)
			continue;
		if (!setting)
			return fail_unknown(reader, node, what, table);
		if (!read_field(reader, map, node, setting, target))
			return false;
	}
	for (; table->name; table++) {
		const struct node *node = table->required ? node_get(map, table->name) : NULL;

		if (table->required && !node)
			return READER_FAIL(reader, map, "%s needs the key \"%s\"", what,
					   table->name);
		if (node && !node->count && !*node->text)
			return READER_FAIL(reader, node, "%s is empty", table->name);
	}
	return true;
}

/* Names go into file names, metric labels and SERVICE/NAME. */
bool reader_check_name(struct reader *reader, const struct node *map)
{
	const struct node *node = node_get(map, "name");
	const char *end = node->text;

	while (isalnum((unsigned char)*end) || (end > node->text && *end && strchr("._-", *end)))
		end++;
	return (!*end && end - node->text <= TIER_MAX_NAME_LENGTH) ||
	       READER_FAIL(
		       reader, node,
		       "the name \"%s\" must be up to %d ASCII letters, digits, and . _ or - after the first",
		       node->text, TIER_MAX_NAME_LENGTH);
}

bool reader_claim(struct reader *reader, const void *scope, const char *what, const char *value,
		  const struct node *node)
{
	const struct node **owner =
		document_label(&reader->document, "%p %s %s", scope, what, value);

	if (!owner)
		return false;
	if (*owner)
		return READER_FAIL(reader, node, "duplicate %s %s; it is also on line %u", what,
				   value, (*owner)->line);
	*owner = node;
	return true;
}
