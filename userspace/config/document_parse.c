/* Builds the tree from libyaml's events. Its own loader has no limits and knows no merge keys. */
#include <string.h>
#include <yaml.h>

#include "config/document.h"
#include "config/text.h"

#define MERGE_KEY "<<"
#define NO_BREAK_SPACE "\xc2\xa0"

struct parser {
	struct document *document;
	const char *text;
	yaml_parser_t yaml;
	yaml_event_t event;
	uint32_t weight; /* of the whole document so far */
};

static bool parse_node(struct parser *parser, struct node *node, unsigned int depth);

/* Whether the document is one mapping in braces, as JSON is. Indentation means nothing there. */
static bool is_in_braces(const char *text)
{
	for (text += strspn(text, " \t\n"); *text == '#' || strncmp(text, "---\n", 4) == 0;) {
		text = strchrnul(text, '\n');
		text += strspn(text, " \t\n");
	}
	return *text == '{';
}

/* YAML's rules on tabs are subtle and libyaml's complaints obscure, so they are settled first. */
static bool check_indentation(struct document *document, char *text)
{
	const bool in_braces = is_in_braces(text);

	for (uint32_t number = 1; *text; number++) {
		const size_t indent = strspn(text, " \t");

		if (in_braces || strchr("#\n", text[indent]))
			memset(text, ' ', indent);
		if (memchr(text, '\t', indent))
			return document_fail(document, number, "indented by a tab; use spaces");
		if (strncmp(text + indent, NO_BREAK_SPACE, 2) == 0)
			return document_fail(document, number,
					     "indented by a no-break space; use plain spaces");
		text = strchrnul(text, '\n');
		text += *text == '\n';
	}
	return true;
}

static const char *syntax_hint(const char *text, const char *line)
{
	const size_t length = strcspn(line, "\n");

	if (memchr(line, '\t', length))
		return "; use spaces, not tabs";
	if (memmem(line, length, "]:", 2) && !memmem(line, length, "\"[", 2))
		return "; put an IPv6 address with a port in quotes";
	if (*line == '`')
		return "; remove the Markdown fence";
	if (strstr(text, ":" NO_BREAK_SPACE))
		return "; a colon is followed by a no-break space, where a plain one belongs";
	if (strstr(text, "// "))
		return "; a comment starts with #, not //";
	return "";
}

static bool fail_syntax(struct parser *parser)
{
	const yaml_parser_t *yaml = &parser->yaml;
	const char *line = parser->text;
	uint32_t number = 1;

	if (!yaml->problem)
		return fail(parser->document->error, "%s: out of memory", parser->document->path);
	for (const char *end; (end = strchr(line, '\n')) && end[1]; number++) {
		if (yaml->error == YAML_READER_ERROR ? end >= parser->text + yaml->problem_offset
						     : number > yaml->problem_mark.line)
			break;
		line = end + 1;
	}
	if (!yaml->context)
		return document_fail(parser->document, number, "not valid YAML: %s%s",
				     yaml->problem, syntax_hint(parser->text, line));
	return document_fail(parser->document, number, "not valid YAML: %s %s from line %zu%s",
			     yaml->problem, yaml->context, yaml->context_mark.line + 1,
			     syntax_hint(parser->text, line));
}

static bool advance(struct parser *parser)
{
	yaml_event_delete(&parser->event);
	return yaml_parser_parse(&parser->yaml, &parser->event) || fail_syntax(parser);
}

static struct node *new_node(struct parser *parser)
{
	return document_alloc(parser->document, &parser->document->arena, sizeof(struct node));
}

static bool add_weight(struct parser *parser, const struct node *node, uint32_t weight)
{
	parser->weight += weight;
	return parser->weight <= DOCUMENT_MAX_NODES ||
	       document_fail(parser->document, node->line,
			     "past the limit of %d keys and values, with aliases expanded",
			     DOCUMENT_MAX_NODES);
}

static bool parse_alias(struct parser *parser, struct node *node)
{
	const char *name = (const char *)parser->event.data.alias.anchor;
	const struct node **anchor = document_label(parser->document, "&%s", name);

	if (!anchor)
		return false;
	if (!*anchor)
		return document_fail(parser->document, node->line,
				     "the alias *%s follows no complete anchor of that name", name);
	node->kind = (*anchor)->kind;
	node->count = (*anchor)->count;
	node->text = (*anchor)->text;
	node->first = (*anchor)->first;
	return add_weight(parser, node, (*anchor)->weight - 1);
}

static bool parse_scalar(struct parser *parser, struct node *node)
{
	const char *value = (const char *)parser->event.data.scalar.value;
	const size_t length = parser->event.data.scalar.length;
	struct document *document = parser->document;

	if (length > DOCUMENT_MAX_TEXT)
		return document_fail(document, node->line, "a value past the limit of %d bytes",
				     DOCUMENT_MAX_TEXT);
	if (strlen(value) != length || strstr(value, TEXT_REPLACEMENT))
		return document_fail(document, node->line,
				     "a character that is not text; save the file as UTF-8");
	if (parser->event.data.scalar.plain_implicit &&
	    (!length || strcmp(value, "~") == 0 || strcasecmp(value, "null") == 0))
		return true;

	char *copy = document_alloc(document, &document->arena, length + 1);

	if (!copy)
		return false;
	node->kind = NODE_TEXT;
	node->text = text_trim(memcpy(copy, value, length));
	return true;
}

static bool parse_list(struct parser *parser, struct node *list, unsigned int depth)
{
	list->kind = NODE_LIST;
	for (struct node **tail = &list->first; advance(parser); tail = &(*tail)->next) {
		if (parser->event.type == YAML_SEQUENCE_END_EVENT)
			return true;
		*tail = new_node(parser);
		if (!*tail || !parse_node(parser, *tail, depth + 1))
			break;
		list->count++;
	}
	return false;
}

static bool map_append(struct parser *parser, struct node *map, struct node *value)
{
	struct node **tail = &map->first;

	if (++map->count > DOCUMENT_MAX_KEYS)
		return document_fail(parser->document, value->key->line,
				     "past the limit of %d keys in a mapping", DOCUMENT_MAX_KEYS);
	while (*tail)
		tail = &(*tail)->next;
	*tail = value;
	value->next = NULL;
	return true;
}

/* A mapping's own keys win over merged ones, and earlier sources over later ones. */
static bool merge(struct parser *parser, struct node *map, const struct node *source)
{
	if (source->kind != NODE_MAP)
		return document_fail(parser->document, source->line,
				     MERGE_KEY " takes a mapping or a list of mappings");
	FOR_EACH_CHILD (value, source) {
		if (node_get(map, value->key->text))
			continue;

		struct node *copy = new_node(parser);

		if (!copy || !map_append(parser, map, memcpy(copy, value, sizeof(*copy))))
			return false;
	}
	return true;
}

static bool merge_all(struct parser *parser, struct node *map, const struct node *sources)
{
	if (sources->kind != NODE_LIST)
		return merge(parser, map, sources);
	FOR_EACH_CHILD (source, sources)
		if (!merge(parser, map, source))
			return false;
	return true;
}

static struct node *parse_pair(struct parser *parser, unsigned int depth)
{
	struct node *key = new_node(parser);
	struct node *value = new_node(parser);

	if (!key || !value || !parse_node(parser, key, depth) || !advance(parser) ||
	    !parse_node(parser, value, depth))
		return NULL;
	value->key = key;
	if (key->kind == NODE_TEXT)
		return value;
	document_fail(parser->document, key->line, "a key must be a word%s",
		      key->kind == NODE_LIST ? "; put an IPv6 address with a port in quotes" : "");
	return NULL;
}

static bool parse_map(struct parser *parser, struct node *map, unsigned int depth)
{
	const struct node *sources = NULL;

	map->kind = NODE_MAP;
	while (advance(parser)) {
		if (parser->event.type == YAML_MAPPING_END_EVENT)
			return !sources || merge_all(parser, map, sources);

		struct node *value = parse_pair(parser, depth + 1);

		if (!value)
			return false;

		const struct node *key = value->key;
		const bool merges = strcmp(key->text, MERGE_KEY) == 0;
		const struct node *earlier = merges ? sources : node_get(map, key->text);

		if (earlier)
			return document_fail(parser->document, key->line,
					     "the key \"%s\" is repeated; it is also on line %u",
					     key->text, earlier->key->line);
		if (merges)
			sources = value;
		else if (!map_append(parser, map, value))
			return false;
	}
	return false;
}

static bool parse_content(struct parser *parser, struct node *node, unsigned int depth)
{
	switch (parser->event.type) {
	case YAML_ALIAS_EVENT:
		return parse_alias(parser, node);
	case YAML_SCALAR_EVENT:
		return parse_scalar(parser, node);
	case YAML_SEQUENCE_START_EVENT:
		return parse_list(parser, node, depth);
	default:
		return parse_map(parser, node, depth);
	}
}

static bool parse_node(struct parser *parser, struct node *node, unsigned int depth)
{
	/* The events that open a scalar, a list and a mapping all begin with these two fields. */
	const bool alias = parser->event.type == YAML_ALIAS_EVENT;
	const char *name = alias ? NULL : (const char *)parser->event.data.scalar.anchor;
	const char *tag = alias ? NULL : (const char *)parser->event.data.scalar.tag;
	struct document *document = parser->document;
	const struct node **anchor = name ? document_label(document, "&%s", name) : NULL;
	const uint32_t weight_before = parser->weight;

	node->line = (uint32_t)parser->event.start_mark.line + 1;
	node->text = "";
	node->anchored = name != NULL;
	if (depth > DOCUMENT_MAX_DEPTH)
		return document_fail(document, node->line, "nested past the limit of %d levels",
				     DOCUMENT_MAX_DEPTH);
	if (tag && tag[0] == '!' && tag[1])
		return document_fail(document, node->line, "the tag %s is not supported", tag);
	if ((name && !anchor) || !add_weight(parser, node, 1) ||
	    !parse_content(parser, node, depth))
		return false;
	node->weight = parser->weight - weight_before;
	if (anchor)
		*anchor = node;
	return true;
}

/* Empty documents, as a stray "---" makes them, are passed over. */
static const struct node *parse_stream(struct parser *parser)
{
	const struct node *root = NULL;

	while (advance(parser)) {
		if (parser->event.type == YAML_STREAM_END_EVENT) {
			if (!root)
				document_fail(parser->document, 1, "the file is empty");
			return root;
		}
		if (parser->event.type != YAML_DOCUMENT_START_EVENT)
			continue;

		struct node *node = new_node(parser);

		if (!node || !advance(parser) || !parse_node(parser, node, 1))
			break;
		if (node->kind == NODE_NULL)
			continue;
		if (root) {
			document_fail(parser->document, node->line,
				      "a second YAML document; remove the \"---\" before it");
			break;
		}
		root = node;
	}
	return NULL;
}

const struct node *document_parse(struct document *document)
{
	char *text =
		text_read(&document->arena, document->path, DOCUMENT_MAX_SIZE, document->error);
	struct parser parser = { .document = document, .text = text };

	if (!text || !check_indentation(document, text))
		return NULL;
	if (!yaml_parser_initialize(&parser.yaml)) {
		fail_syntax(&parser);
		return NULL;
	}
	yaml_parser_set_input_string(&parser.yaml, (const unsigned char *)text, strlen(text));

	const struct node *root = parse_stream(&parser);

	yaml_event_delete(&parser.event);
	yaml_parser_delete(&parser.yaml);
	return root;
}
