#include "config/setting.h"

#include <assert.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/address.h"
#include "config/suggest.h"

struct unit {
	const char *suffix;
	uint64_t factor;
};

/* Each list is in ascending order, and ends with the unit of a bare number. */
static const struct unit no_units[] = { { "", 1 } };
static const struct unit size_units[] = {
	{ "B", 1 },	     { "KB", KIB },	{ "KiB", KIB }, { "K", KIB },
	{ "MB", MIB },	     { "MiB", MIB },	{ "M", MIB },	{ "GB", KIB *MIB },
	{ "GiB", KIB *MIB }, { "G", KIB *MIB }, { "", 1 },
};
static const struct unit time_units[] = {
	{ "us", 1 },
	{ "ms", US_PER_MS },
	{ "s", US_PER_S },
	{ "min", 60 * US_PER_S },
	{ "m", 60 * US_PER_S },
	{ "h", 3600 * US_PER_S },
	{ "", US_PER_S },
};

/* Below this a double counts exactly, and a deadline cannot overflow. */
#define MAX_QUANTITY (UINT64_C(1) << 52)

const struct setting *setting_find(const struct setting *table, const char *name)
{
	for (; table && table->name; table++)
		if (strcmp(table->name, name) == 0)
			return table;
	return NULL;
}

const struct setting *setting_suggest(const struct setting *table, const char *name)
{
	struct suggestion suggestion = { .typed = name };

	for (const struct setting *setting = table; setting && setting->name; setting++)
		suggestion_consider(&suggestion, setting->name);
	return suggestion.best ? setting_find(table, suggestion.best) : NULL;
}

setting_set setting_bit(const struct setting *table, const char *name)
{
	const struct setting *setting = setting_find(table, name);

	assert(setting && setting - table < MAX_SETTINGS);
	return (setting_set)1 << (setting - table);
}

bool setting_is_list(const struct setting *setting)
{
	return setting->kind == SETTING_TEXTS || setting->kind == SETTING_PATHS;
}

bool setting_is_path(const struct setting *setting)
{
	return setting->kind == SETTING_PATH || setting->kind == SETTING_PATHS;
}

static bool parse_flag(const char *text, bool *flag, struct error *error)
{
	static const char *const words[] = { "false", "true", "no", "yes", "off", "on", "0", "1" };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (strcasecmp(text, words[i]) == 0) {
			*flag = i % 2;
			return true;
		}
	}
	return fail(error, "must be true or false, not \"%s\"", text);
}

/* Decimal whatever its leading zeros, with an optional fraction and unit. */
static bool scan_quantity(const char *text, const struct unit *unit, double *quantity)
{
	double digits = 0;
	double divisor = 1;

	text += *text == '+';
	if (!isdigit((unsigned char)*text))
		return false;
	for (; isdigit((unsigned char)*text) || *text == '_'; text++)
		if (*text != '_')
			digits = digits * 10 + (*text - '0');
	/* To many, 1.000 is a thousand. */
	if (*text == '.' && unit == no_units && strspn(text + 1, "0123456789") == 3)
		return false;
	if (*text == '.') {
		for (text++; isdigit((unsigned char)*text); text++) {
			digits = digits * 10 + (*text - '0');
			divisor *= 10;
		}
	}
	text += *text == ' ';
	for (; strcasecmp(text, unit->suffix) != 0; unit++)
		if (!*unit->suffix)
			return false;
	*quantity = digits * (double)unit->factor / divisor;
	return true;
}

static const struct unit *units_of(const struct setting *setting)
{
	if (setting->kind == SETTING_NUMBER)
		return no_units;
	return setting->kind == SETTING_SIZE ? size_units : time_units;
}

struct quantity_text setting_format_quantity(const struct setting *setting, uint64_t quantity)
{
	const struct unit *units = units_of(setting);
	const struct unit *best = units;
	struct quantity_text out;

	for (const struct unit *unit = units; quantity && *unit->suffix; unit++)
		if (quantity % unit->factor == 0)
			best = unit;
	snprintf(out.text, sizeof(out.text), "%" PRIu64 "%s", quantity / best->factor,
		 best->suffix);
	return out;
}

static bool parse_quantity(const struct setting *setting, const char *text, void *field,
			   struct error *error)
{
	const bool plain = setting->kind == SETTING_NUMBER;
	const bool size = setting->kind == SETTING_SIZE;
	const uint64_t max = setting->max ? setting->max : plain ? UINT32_MAX : MAX_QUANTITY;
	double quantity;

	if (!scan_quantity(text, units_of(setting), &quantity))
		return fail(error, "must be %s, not \"%s\"",
			    plain  ? "a whole number"
			    : size ? "a size such as 4096, 64K or 16M"
				   : "a duration such as 250ms, 10s or 5m",
			    text);
	if (!(quantity >= (double)setting->min && quantity <= (double)max))
		return fail(error, "must be from %s to %s, not \"%s\"",
			    setting_format_quantity(setting, setting->min).text,
			    setting_format_quantity(setting, max).text, text);
	if (!plain)
		*(uint64_t *)field = (uint64_t)quantity;
	else if (quantity == (uint32_t)quantity)
		*(uint32_t *)field = (uint32_t)quantity;
	else
		return fail(error, "must be a whole number, not \"%s\"", text);
	return true;
}

static bool parse_choice(const char *choices, const char *text, unsigned int *choice,
			 struct error *error)
{
	const char *word = choices;

	for (unsigned int i = 0; *word; i++) {
		const size_t length = strcspn(word, "|");

		if (strlen(text) == length && strncasecmp(word, text, length) == 0) {
			*choice = i;
			return true;
		}
		word += length + (word[length] == '|');
	}
	return fail(error, "must be one of %s, not \"%s\"", choices, text);
}

static bool append(struct text_list *list, const char *text, struct error *error)
{
	if (list->count == TEXT_LIST_CAPACITY)
		return fail(error, "may be given at most %d times", TEXT_LIST_CAPACITY);
	list->items[list->count++] = text;
	return true;
}

/* In hex, or as DER or PEM in base64. A part of one counts too. */
static bool looks_like_key(const char *text)
{
	enum { MIN_HEX = 24, MIN_BASE64 = 60 };
	static const char hex[] = "0123456789abcdefABCDEFxX:, \t\n";
	static const char base64[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
				     "0123456789+/= \t\n";
	const size_t length = strlen(text);

	/* A line of a key file may have a comment. */
	if (strspn(text, hex) >= MIN_HEX && strspn(text, hex) == strcspn(text, "#"))
		return true;
	return length >= MIN_BASE64 && strspn(text, base64) == length &&
	       (text[0] == 'M' || strncmp(text, "LS0t", strlen("LS0t")) == 0);
}

bool setting_check_path(const struct setting *setting, const char *typed, const char *path,
			struct error *error)
{
	const bool content = strstr(typed, "-----BEGIN") ||
			     (setting->of_keys && (strchr(typed, '\n') || looks_like_key(typed)));

	return !content || access(path, F_OK) == 0 ||
	       fail(error, "looks like a key or a certificate, but this takes a file name; "
			   "save it in a file, and name that");
}

bool setting_parse(const struct setting *setting, const char *text, void *target,
		   struct error *error)
{
	void *field = (char *)target + setting->offset;

	if (!*text)
		return fail(error, "has no value");
	if (setting_is_path(setting) && !setting_check_path(setting, text, text, error))
		return false;
	switch (setting->kind) {
	case SETTING_FLAG:
		return parse_flag(text, field, error);
	case SETTING_TEXT:
	case SETTING_PATH:
		*(const char **)field = text;
		return true;
	case SETTING_TEXTS:
	case SETTING_PATHS:
		return append(field, text, error);
	case SETTING_NUMBER:
	case SETTING_SIZE:
	case SETTING_DURATION:
		return parse_quantity(setting, text, field, error);
	case SETTING_CHOICE:
		return parse_choice(setting->value, text, field, error);
	case SETTING_ADDRESS:
		return address_parse(text, field) ||
		       fail(error, "must be like 192.0.2.1:443 or [2001:db8::1]:443, not \"%s\"",
			    text);
	default:
		return fail(error, "cannot be set by one value");
	}
}

void settings_preset(const struct setting *table, void *target)
{
	struct error error;

	for (; table && table->name; table++)
		if (table->preset && !setting_parse(table, table->preset, target, &error))
			abort(); /* the table is wrong */
}

static size_t field_size(enum setting_kind kind)
{
	switch (kind) {
	case SETTING_FLAG:
		return sizeof(bool);
	case SETTING_TEXT:
	case SETTING_PATH:
		return sizeof(const char *);
	case SETTING_TEXTS:
	case SETTING_PATHS:
		return sizeof(struct text_list);
	case SETTING_NUMBER:
	case SETTING_CHOICE:
		return sizeof(uint32_t);
	case SETTING_SIZE:
	case SETTING_DURATION:
		return sizeof(uint64_t);
	case SETTING_ADDRESS:
		return sizeof(union weft_address);
	default:
		return 0;
	}
}

void settings_copy(const struct setting *table, setting_set chosen, const void *from, void *to)
{
	for (; table->name; table++, chosen >>= 1)
		if (chosen & 1)
			memcpy((char *)to + table->offset, (const char *)from + table->offset,
			       field_size(table->kind));
}

static bool same_text(const char *a, const char *b)
{
	return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool same_texts(const struct text_list *a, const struct text_list *b)
{
	for (size_t i = 0; i < a->count && i < b->count; i++)
		if (!same_text(a->items[i], b->items[i]))
			return false;
	return a->count == b->count;
}

static bool same_value(const struct setting *setting, const void *a, const void *b)
{
	if (setting->kind == SETTING_TEXT || setting->kind == SETTING_PATH)
		return same_text(*(const char *const *)a, *(const char *const *)b);
	if (setting->kind == SETTING_TEXTS || setting->kind == SETTING_PATHS)
		return same_texts(a, b);
	return memcmp(a, b, field_size(setting->kind)) == 0;
}

bool setting_is_set(const struct setting *setting, const void *source)
{
	static const struct text_list zeros; /* the largest kind of field */

	return !same_value(setting, (const char *)source + setting->offset, &zeros);
}

setting_set settings_differing(const struct setting *table, const void *a, const void *b)
{
	setting_set differing = 0;

	for (size_t i = 0; table[i].name; i++)
		if (!same_value(&table[i], (const char *)a + table[i].offset,
				(const char *)b + table[i].offset))
			differing |= (setting_set)1 << i;
	return differing;
}
