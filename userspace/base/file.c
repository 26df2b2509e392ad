#include "base/file.h"

#include <iconv.h>
#include <stdio.h>
#include <string.h>

#include "base/sandbox.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

struct encoding {
	const char *name;
	size_t unit_size;
};

/* Without a byte-order mark the first character is ASCII, whose zeros tell (YAML 1.2, 5.2). */
static struct encoding detect_encoding(const uint8_t *bytes, size_t size)
{
	if (size >= 4 && !bytes[0] && !bytes[1])
		return (struct encoding){ "UTF-32BE", 4 };
	if (size >= 4 && !bytes[2] && !bytes[3])
		return (struct encoding){ "UTF-32LE", 4 };
	if (size >= 2 && (!bytes[0] || (bytes[0] == 0xfe && bytes[1] == 0xff)))
		return (struct encoding){ "UTF-16BE", 2 };
	if (size >= 2 && (!bytes[1] || (bytes[0] == 0xff && bytes[1] == 0xfe)))
		return (struct encoding){ "UTF-16LE", 2 };
	return (struct encoding){ "UTF-8", 1 };
}

/* Returns the end of `out`, which has room for three times the input. */
static char *decode(char *in, size_t size, char *out)
{
	const struct encoding encoding = detect_encoding((uint8_t *)in, size);
	iconv_t converter = iconv_open("UTF-8", encoding.name);
	size_t room = SIZE_MAX / 4;

	if (converter == (iconv_t)-1)
		return NULL;
	while (iconv(converter, &in, &size, &out, &room) == (size_t)-1 && size) {
		const size_t skipped = min_u64(size, encoding.unit_size);

		out = stpcpy(out, TEXT_REPLACEMENT);
		in += skipped;
		size -= skipped;
	}
	iconv_close(converter);
	return out;
}

/* Returns the new end. */
static char *normalise(char *text, const char *end)
{
	char *out = text;

	/* DOS ends a file with Ctrl-Z, and some tools pad it with zeros. */
	while (end > text && (end[-1] == '\x1a' || !end[-1]))
		end--;
	for (const char *in = text; in < end; in++) {
		/* Files that were joined have a mark each. */
		if (*in == BYTE_ORDER_MARK[0] &&
		    !strncmp(in, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK))) {
			in += strlen(BYTE_ORDER_MARK) - 1;
		} else if (*in == '\r') {
			const size_t returns = strspn(in, "\r");
			const bool one_end = in[returns] == '\n';

			in += returns - !one_end;
			for (size_t lines = one_end ? 1 : returns; lines; lines--)
				*out++ = '\n';
		} else {
			*out++ = *in;
		}
	}
	*out = '\0';
	return out;
}

bool file_decode(struct file *file, struct arena **arena, struct error *error)
{
	char *text = arena_alloc(arena, 3 * file->size + 1);
	const char *end = text ? decode(file->bytes, file->size, text) : NULL;

	if (!end)
		return fail_errno(error, "cannot decode %s", file->path);
	file->bytes = text;
	file->size = (size_t)(normalise(text, end) - text);
	return true;
}

static char *read_bytes(struct arena **arena, FILE *file, size_t max_size, size_t *size)
{
	char *bytes = NULL;

	*size = 0;
	for (size_t capacity = 4 * KIB; !feof(file) && *size <= max_size; capacity *= 8) {
		capacity = min_u64(capacity, max_size + 1);

		char *larger = arena_alloc(arena, capacity);

		if (!larger)
			return NULL;
		bytes = bytes ? memcpy(larger, bytes, *size) : larger;
		*size += fread(bytes + *size, 1, capacity - *size, file);
		if (ferror(file))
			return NULL;
	}
	return bytes;
}

bool file_load(struct file *file, struct arena **arena, const char *path, size_t max_size,
	       struct error *error)
{
	FILE *stream = fopen(path, "re");

	*file = (struct file){ .path = path };
	if (stream)
		file->bytes = read_bytes(arena, stream, max_size, &file->size);
	if (!file->bytes)
		fail_path(error, "cannot read", path);
	if (stream)
		fclose(stream);
	return file->bytes &&
	       (file->size <= max_size ||
		fail(error, "%s is larger than the limit of %zu %s", path,
		     max_size / (max_size < MIB ? KIB : MIB), max_size < MIB ? "KiB" : "MiB"));
}
