/* A setting is a named, typed field of a struct. One table of them drives the command line, the
 * tier file, --help, the manual and the schema, so these cannot disagree. */
#pragma once

#include <weft/weft.h>

#include "base/error.h"

enum { TEXT_LIST_CAPACITY = 128, MAX_SETTINGS = 64 };

struct text_list {
	size_t count;
	const char *items[TEXT_LIST_CAPACITY];
};

/* Text is borrowed from argv or from the tier. In a tier file, a relative path starts at the
 * file's folder. */
enum setting_kind {
	SETTING_FLAG,	  /* bool */
	SETTING_TEXT,	  /* const char * */
	SETTING_PATH,	  /* const char * */
	SETTING_TEXTS,	  /* struct text_list; the flag may be repeated */
	SETTING_PATHS,	  /* struct text_list */
	SETTING_NUMBER,	  /* uint32_t */
	SETTING_SIZE,	  /* uint64_t, in bytes: 4096, 64K, 16MB, 1GiB */
	SETTING_DURATION, /* uint64_t, in microseconds: 50us, 250ms, 1.5s, 2m; bare: seconds */
	SETTING_CHOICE,	  /* an enum, numbered as the words of `value`: "auto|xdp|socket" */
	SETTING_ADDRESS,  /* union weft_address, with a port */
	/* The rest stand only in the tier file, and have code of their own to read them. */
	SETTING_OWN_TEXT,
	SETTING_OWN_TEXTS,
	SETTING_SECTION,  /* a mapping of `fields` */
	SETTING_SECTIONS, /* a list of such mappings */
};

/* A table ends with an entry of zeros. */
struct setting {
	const char *name;
	enum setting_kind kind;
	size_t offset;
	const char *value; /* what --help calls the value; NULL for a flag */
	const char *help;
	const char *preset; /* the default, as a user would type it; without one, zero */
	uint64_t min;
	uint64_t max; /* 0 for the type's own */
	const struct setting *fields;
	char letter; /* of the short flag */
	bool required;
	bool of_keys; /* a file that holds keys, which people may give in place of its name */
};

/* Bit N stands for entry N of a table. */
typedef uint64_t setting_set;

/* SETTING("workers", NUMBER, struct serve_settings, workers, "N", "help", .min = 1) */
#define SETTING(name_, kind_, type, field, value_, ...)                      \
	{                                                                    \
		.name = (name_), .kind = SETTING_##kind_, .value = (value_), \
		.offset = offsetof(type, field), .help = __VA_ARGS__         \
	}

const struct setting *setting_find(const struct setting *table, const char *name);
/* The entry that a mistyped `name` was most likely meant to be, or NULL. */
const struct setting *setting_suggest(const struct setting *table, const char *name);
setting_set setting_bit(const struct setting *table, const char *name);
bool setting_is_list(const struct setting *setting);
bool setting_is_path(const struct setting *setting);
/* Stores `text` in the setting's field of `target`, or appends it to a list. The error reads on
 * from the setting's name: `must be from 1 to 64, not "0"`. */
bool setting_parse(const struct setting *setting, const char *text, void *target,
		   struct error *error);
/* Fails if what was `typed` for a path is a file's content, and no file is at `path`, where it
 * leads. A path is shown in messages, so a secret must never become one. */
bool setting_check_path(const struct setting *setting, const char *typed, const char *path,
			struct error *error);
/* Whether the setting's field of `source` holds anything but zeros. */
bool setting_is_set(const struct setting *setting, const void *source);

struct quantity_text {
	char text[32];
};

/* A number, size or duration in the largest unit that keeps it whole. */
struct quantity_text setting_format_quantity(const struct setting *setting, uint64_t quantity);

/* Stores the presets. Other fields are left alone. */
void settings_preset(const struct setting *table, void *target);
void settings_copy(const struct setting *table, setting_set chosen, const void *from, void *to);
setting_set settings_differing(const struct setting *table, const void *a, const void *b);
