#include "config/text.h"

#include <ctype.h>
#include <string.h>

#include "base/hex.h"

static bool starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

char *text_read(struct arena **arena, const char *path, size_t max_size, struct error *error)
{
	unsigned int line = 1;
	struct file file;

	if (!file_load(&file, arena, path, max_size, error) || !file_decode(&file, arena, error))
		return NULL;
	for (const char *at = file.bytes; at < file.bytes + file.size; at++) {
		line += *at == '\n';
		if (iscntrl((unsigned char)*at) && *at != '\t' && *at != '\n') {
			fail(error, "%s:%u: a control character: this is not a text file", path,
			     line);
			return NULL;
		}
	}
	return file.bytes;
}

static size_t blank_length(const char *text)
{
	if (isspace((unsigned char)*text))
		return 1;
	if (starts_with(text, "\xc2\xa0"))
		return 2;
	return starts_with(text, "\xe2\x80\x8b") ? 3 : 0;
}

char *text_trim(char *text)
{
	while (blank_length(text))
		text += blank_length(text);

	char *end = text;

	for (char *at = text; *at;) {
		const size_t blank = blank_length(at);

		at += blank ? blank : 1;
		if (!blank)
			end = at;
	}
	*end = '\0';
	return text;
}

bool text_hex(const char *text, uint8_t *bytes, size_t capacity, size_t *length)
{
	size_t one;

	if (strncasecmp(text, "0x", 2) == 0)
		text += 2;
	for (*length = 0; *text; text += 2) {
		if (*length > 0 && text[1] && strchr(":- ", *text))
			text++;

		const char pair[] = { text[0], text[1], '\0' };

		if (*length == capacity || !hex_decode(pair, bytes + *length, 1, &one))
			return false;
		++*length;
	}
	return true;
}

bool text_key(const char *text, uint8_t *key, size_t length, struct error *error)
{
	uint8_t bytes[256];
	size_t found;
	const bool hex = text_hex(text, bytes, sizeof(bytes), &found);

	if (hex && found == length)
		memcpy(key, bytes, length);
	explicit_bzero(bytes, sizeof(bytes));
	if (!hex)
		return fail(error, "must be %zu bytes, as %zu hex digits", length, 2 * length);
	return found == length || fail(error, "is %zu bytes, but must be %zu", found, length);
}
