/* A service's `retry`. */
#include "config/reader.h"
#include "config/secrets.h"
#include "config/text.h"

#define RETRY(name, kind, ...) SETTING(name, kind, struct tier_retry, __VA_ARGS__)

const struct setting retry_keys[] = {
	OWN_KEY("key", OWN_TEXTS,
		"16 bytes in hex, from `weft keygen`; of a list, all are accepted and the first issues",
		.value = "HEX", .max = RETRY_MAX_KEYS),
	RETRY("key-file", PATH, key_file, "FILE", "a file that holds the keys, one on each line",
	      .of_keys = true),
	RETRY("above", NUMBER, above, "N",
	      "first flights a second, on each balancer, above which it sends Retry; 0 is always",
	      .preset = "20000", .max = TIER_MAX_RETRY_ABOVE),
	{ 0 },
};

static bool read_listed_keys(struct reader *reader, const struct node *map,
			     struct tier_retry *retry)
{
	const struct node *list = reader_list(reader, map, "key", RETRY_MAX_KEYS);
	struct error cause;

	if (!list)
		return false;
	FOR_EACH_CHILD (item, list) {
		if (!reader_text(reader, item, "the key of retry"))
			return false;
		if (!text_key(item->text, retry->keys[retry->key_count++], RETRY_KEY_LENGTH,
			      &cause))
			return READER_FAIL(reader, item,
					   "the key of retry %s; `weft keygen` makes one",
					   cause.text);
	}
	return retry->key_count ||
	       READER_FAIL(reader, map, "retry needs key or key-file; `weft keygen` makes a key");
}

bool read_retry(struct reader *reader, const struct node *map, struct tier_retry *retry)
{
	struct error cause;

	if (!map)
		return true;
	if (!reader_fields(reader, map, "retry", retry_keys, retry))
		return false;
	if (!retry->key_file)
		return read_listed_keys(reader, map, retry);
	if (node_get(map, "key"))
		return READER_FAIL(reader, node_get(map, "key"), "give key or key-file, not both");
	return secrets_read_keys(retry->key_file, (uint8_t *)retry->keys, RETRY_KEY_LENGTH,
				 RETRY_MAX_KEYS, &retry->key_count, &cause) ||
	       READER_FAIL(reader, node_get(map, "key-file"), "key-file: %s", cause.text);
}
