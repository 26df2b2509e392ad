#include "cli/view.h"

#include <ctype.h>
#include <string.h>

#include "cli/table.h"

enum format {
	TEXT,
	LIST,
	HEALTH,
	FAIL_OPEN,
	RETRY,
	VALIDITY,
	UNREPORTED,
	NUMBER,
	SIZE,
	MICROSECONDS,
	PACKETS, /* these two are rates in a live view */
	BYTES,
};

struct column {
	const char *title;
	const char *key;
	enum format format;
	const char *rate_title;
	bool of_parent;
};

/* A table of the objects in an array, or in the array `inner` of each. */
struct section {
	const char *key;
	const char *inner;
	const char *identity; /* the key that finds a row again in the previous status */
	struct column columns[TABLE_MAX_COLUMNS];
};

#define TRAFFIC                                                \
	{ "PACKETS", "packets", PACKETS, "PACKETS/S", false }, \
	{                                                      \
		"BYTES", "bytes", BYTES, "BIT/S", false        \
	}

static const struct section sections[] = {
	{ "services",
	  NULL,
	  "name",
	  { { "SERVICE", "name", .format = TEXT },
	    { "ADDRESSES", "addresses", .format = LIST },
	    { "FORWARD", "forward", .format = TEXT },
	    { "RETRY", "retry", .format = RETRY },
	    { "NOTE", "fail_open", .format = FAIL_OPEN } } },
	{ "services",
	  "backends",
	  "name",
	  { { "SERVICE", "name", TEXT, .of_parent = true },
	    { "BACKEND", "name", .format = TEXT },
	    { "ADDRESS", "address", .format = TEXT },
	    { "ID", "server_id", .format = TEXT },
	    { "WEIGHT", "weight", .format = NUMBER },
	    { "STATE", "state", .format = HEALTH },
	    TRAFFIC } },
	{ "certificates",
	  NULL,
	  "file",
	  { { "CERTIFICATE", "file", .format = TEXT },
	    { "EXPIRES", "not_after", .format = TEXT },
	    { "NOTE", "state", .format = VALIDITY } } },
	{ "draining",
	  NULL,
	  "generation",
	  { { "DRAINING", "generation", .format = NUMBER },
	    { "PID", "pid", .format = NUMBER },
	    { "CONNS", "connection_count", .format = NUMBER },
	    { "SECONDS-LEFT", "seconds_left", .format = NUMBER },
	    { "NOTE", "connection_count", .format = UNREPORTED } } },
	{ "workers",
	  NULL,
	  "id",
	  { { "WORKER", "id", .format = NUMBER },
	    { "CONNS", "connections", .format = NUMBER },
	    { "OPENING", "handshakes", .format = NUMBER },
	    { "PACKETS-IN", "packets_received", PACKETS, .rate_title = "PKT/S-IN" },
	    { "PACKETS-OUT", "packets_sent", PACKETS, .rate_title = "PKT/S-OUT" },
	    { "BYTES-IN", "bytes_received", BYTES, .rate_title = "BIT/S-IN" },
	    { "BYTES-OUT", "bytes_sent", BYTES, .rate_title = "BIT/S-OUT" },
	    { "LOST", "packets_lost", PACKETS, .rate_title = "LOST/S" } } },
	{ "paths", NULL, "id", { { "PATH", "id", .format = NUMBER }, TRAFFIC } },
};

struct cell {
	char text[1024];
};

static double number_of(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static const char *text_of(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

static struct cell scaled(double value, const char *unit)
{
	static const char *const prefixes[] = { "", "k", "M", "G", "T", "P", "E" };
	size_t power = 0;
	struct cell cell;

	for (; value >= 999.95 && power + 1 < ARRAY_SIZE(prefixes); power++)
		value /= 1000;
	snprintf(cell.text, sizeof(cell.text), "%.*f%s%s", power > 0, value, prefixes[power], unit);
	return cell;
}

static struct cell joined(const json_t *list)
{
	struct cell cell = { "" };

	for (size_t i = 0, used = 0; i < json_array_size(list) && used < sizeof(cell.text); i++)
		used += (size_t)snprintf(cell.text + used, sizeof(cell.text) - used, "%s%s",
					 i ? " " : "", json_string_value(json_array_get(list, i)));
	return cell;
}

static struct cell retry_state(const json_t *retry)
{
	const json_t *without_key = json_object_get(retry, "backends_without_key");
	struct cell cell;

	snprintf(cell.text, sizeof(cell.text), "%s%s%.100s",
		 json_is_true(json_object_get(retry, "active")) ? "ON" : "off",
		 json_array_size(without_key) ? ", NO KEY at " : "", joined(without_key).text);
	return cell;
}

static struct cell in_capitals(const char *name)
{
	struct cell cell = { "" };

	for (size_t i = 0; name[i] && i + 1 < sizeof(cell.text); i++)
		cell.text[i] = (char)(name[i] == '_' ? ' ' : toupper((unsigned char)name[i]));
	return cell;
}

/* A counter that fell was reset, and a row that is new has no rate yet. */
static double rate_of(const struct view *view, const json_t *now, const json_t *before)
{
	const double change = json_number_value(now) - json_number_value(before);

	return before && change > 0 ? change / view->elapsed_s : 0;
}

static struct cell format_cell(const struct view *view, const struct column *column,
			       const json_t *row, const json_t *previous)
{
	const json_t *value = json_object_get(row, column->key);
	const json_t *before = json_object_get(previous, column->key);
	const bool down =
		column->format == HEALTH && json_is_false(json_object_get(row, "healthy"));
	const char *text = text_of(row, column->key);
	struct cell cell = { "" };

	if (column->format == UNREPORTED && json_is_null(value))
		return (struct cell){ "its version does not report connections" };
	if (!value || json_is_null(value))
		return cell;
	if (view->previous && column->format >= PACKETS)
		return scaled(rate_of(view, value, before) * (column->format == BYTES ? 8 : 1), "");
	switch (column->format) {
	case LIST:
		return joined(value);
	case SIZE:
	case BYTES:
		return scaled(json_number_value(value), "B");
	case NUMBER:
	case PACKETS:
		snprintf(cell.text, sizeof(cell.text), "%lld", json_integer_value(value));
		return cell;
	case MICROSECONDS:
		snprintf(cell.text, sizeof(cell.text), "%.2fms", json_number_value(value) / 1000);
		return cell;
	case FAIL_OPEN:
		text = json_is_true(value) ? "failing open" : "";
		break;
	case RETRY:
		return retry_state(value);
	case VALIDITY:
		return strcmp(text, "valid") == 0 ? cell : in_capitals(text);
	default:
		break;
	}
	if (down && strcmp(text, "gone") != 0)
		text = strcmp(text, "active") == 0 ? "DOWN" : "draining,DOWN";
	snprintf(cell.text, sizeof(cell.text), "%s", text);
	return cell;
}

/* Rows seldom move, so the search starts where this one is now. */
static const json_t *find_row(const json_t *rows, size_t index, const json_t *row, const char *key)
{
	for (size_t i = 0, count = json_array_size(rows); i < count; i++) {
		const json_t *other = json_array_get(rows, (index + i) % count);

		if (json_equal(json_object_get(other, key), json_object_get(row, key)))
			return other;
	}
	return NULL;
}

static void add_columns(const struct view *view, const struct column *column, struct table *table)
{
	for (; column->title; column++)
		table_column(table,
			     view->previous && column->rate_title ? column->rate_title
								  : column->title,
			     column->format >= NUMBER);
}

static void add_row(const struct view *view, const struct column *column, const json_t *parent,
		    const json_t *row, const json_t *previous, struct table *table)
{
	for (; column->title; column++)
		table_cell(
			table,
			format_cell(view, column, column->of_parent ? parent : row, previous).text);
}

static void fill_section(const struct view *view, const struct section *section,
			 struct table *table)
{
	const json_t *row, *inner;
	size_t i, j;

	add_columns(view, section->columns, table);
	json_array_foreach (json_object_get(view->status, section->key), i, row) {
		const json_t *before = find_row(json_object_get(view->previous, section->key), i,
						row, section->identity);

		if (!section->inner) {
			add_row(view, section->columns, NULL, row, before, table);
			continue;
		}
		json_array_foreach (json_object_get(row, section->inner), j, inner)
			add_row(view, section->columns, row, inner,
				find_row(json_object_get(before, section->inner), j, inner,
					 section->identity),
				table);
	}
}

static bool is_trouble(const char *counter)
{
	return strstr(counter, "drop") || strstr(counter, "failed") || strstr(counter, "refused");
}

static bool has_own_column(const char *counter)
{
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		for (const struct column *column = sections[i].columns; column->title; column++)
			if (strcmp(column->key, counter) == 0)
				return true;
	return false;
}

static void add_counters(const struct view *view, const char *key, bool troubles,
			 struct table *table)
{
	json_t *counters = json_object_get(view->status, key);
	const json_t *previous = json_object_get(view->previous, key);
	const json_t *value;
	const char *name;

	json_object_foreach (counters, name, value) {
		const struct column count = { .key = name, .format = NUMBER };
		const struct column rate = { .key = name, .format = PACKETS };

		if (json_number_value(value) == 0 || is_trouble(name) != troubles ||
		    has_own_column(name))
			continue;
		table_cell(table, name);
		table_cell(table, format_cell(view, &count, counters, NULL).text);
		table_cell(table,
			   previous ? format_cell(view, &rate, counters, previous).text : "");
	}
}

/* Those that are still zero are left out. Troubles come first, to stay on a short screen. */
static void fill_counters(const struct view *view, struct table *table)
{
	table_column(table, "COUNTER", false);
	table_column(table, "COUNT", true);
	table_column(table, "PER-SECOND", true);
	add_counters(view, "verdicts", true, table);
	add_counters(view, "counters", true, table);
	add_counters(view, "verdicts", false, table);
	add_counters(view, "counters", false, table);
	add_counters(view, "retry_passed", false, table);
}

static const struct column path_columns[] = {
	{ "WORKER", "worker", NUMBER, .of_parent = true },
	{ "PATH", "id", .format = NUMBER },
	{ "STATE", "state", .format = TEXT },
	{ "CLIENT", "remote", .format = TEXT },
	{ "RTT", "rtt_us", .format = MICROSECONDS },
	{ "WINDOW", "window", .format = SIZE },
	{ "SENT", "bytes_sent", .format = SIZE },
	{ "LOST", "packets_lost", .format = NUMBER },
	{ 0 },
};

/* `owner` is the status, or one of its draining generations. `count` numbers the connections. */
static void add_connections(const struct view *view, const json_t *owner, size_t *count,
			    struct table *table)
{
	static const struct column generation = { .key = "generation", .format = NUMBER };
	const bool several = json_array_size(json_object_get(view->status, "draining"));
	const json_t *connection, *path;
	struct cell number;
	size_t i, j;

	json_array_foreach (json_object_get(owner, "connections"), i, connection) {
		snprintf(number.text, sizeof(number.text), "%zu", ++*count);
		json_array_foreach (json_object_get(connection, "paths"), j, path) {
			table_cell(table, j ? "" : number.text);
			table_cell(table,
				   j || !several
					   ? ""
					   : format_cell(view, &generation, owner, NULL).text);
			add_row(view, path_columns, j ? NULL : connection, path, NULL, table);
		}
	}
}

static void fill_connections(const struct view *view, struct table *table)
{
	const json_t *generation;
	size_t count = 0, i;

	table_column(table, "CONN", true);
	table_column(table, "GEN", true);
	add_columns(view, path_columns, table);
	add_connections(view, view->status, &count, table);
	json_array_foreach (json_object_get(view->status, "draining"), i, generation)
		add_connections(view, generation, &count, table);
}

/* Two lines: the daemon, and then whatever else the status says in a word. */
static void print_heading(const struct view *view)
{
	static const char *const facts[] = { "backend", "interface",  "xdp_mode",
					     "rx",	"tx",	      "zero_copy",
					     "queues",	"generation", "addresses" };
	const json_t *status = view->status;
	const unsigned long uptime_s = (unsigned long)number_of(status, "uptime_seconds");
	const json_t *waiting = json_object_get(status, "waits_for_takeover");
	const char *reload_error = text_of(status, "last_reload_error");
	const char *separator = "";

	fprintf(view->out, "weft %s %s, pid %.0f, up %lu:%02lu:%02lu, %s%s%s%s\n",
		text_of(status, "role"), text_of(status, "version"), number_of(status, "pid"),
		uptime_s / 3600, uptime_s / 60 % 60, uptime_s % 60,
		json_is_true(json_object_get(status, "ready")) ? "ready" : "NOT READY: ",
		text_of(status, "not_ready_because"), *reload_error ? "; LAST RELOAD FAILED: " : "",
		reload_error);
	for (size_t i = 0; i < ARRAY_SIZE(facts); i++) {
		const json_t *value = json_object_get(status, facts[i]);

		if (json_is_string(value))
			fprintf(view->out, "%s%s %s", separator, facts[i],
				json_string_value(value));
		else if (json_is_integer(value))
			fprintf(view->out, "%s%s %lld", separator, facts[i],
				json_integer_value(value));
		else if (json_is_array(value))
			fprintf(view->out, "%s%s", separator, joined(value).text);
		else if (json_is_true(value))
			fprintf(view->out, "%s%s", separator, facts[i]);
		else
			continue;
		separator = ", ";
	}
	if (json_array_size(waiting))
		fprintf(view->out, "; waits for a takeover: %s", joined(waiting).text);
	fputc('\n', view->out);
}

/* The most rows that each table may have for all to fit: short ones leave room to long ones. */
static size_t row_allowance(const struct table *tables, size_t count, size_t height)
{
	enum { HEADING_LINES = 2, TITLE_LINES = 2, CLOSING_LINES = 1 };
	size_t allowance = height;

	for (; allowance > 1; allowance--) {
		size_t lines = HEADING_LINES + CLOSING_LINES;

		for (size_t i = 0; i < count; i++)
			if (table_rows(&tables[i]))
				lines += TITLE_LINES + min_u64(table_rows(&tables[i]), allowance);
		if (lines <= height)
			break;
	}
	return allowance;
}

void view_print(const struct view *view)
{
	struct table tables[ARRAY_SIZE(sections) + 2] = { 0 };
	size_t count = 0;

	for (; count < ARRAY_SIZE(sections); count++)
		fill_section(view, &sections[count], &tables[count]);
	fill_counters(view, &tables[count++]);
	fill_connections(view, &tables[count++]);

	const size_t max_rows =
		view->height ? row_allowance(tables, count, view->height) : SIZE_MAX;

	print_heading(view);
	for (size_t i = 0; i < count; i++)
		table_print(&tables[i], view->out, max_rows, view->styled);
}
