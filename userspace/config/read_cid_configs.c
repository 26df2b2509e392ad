/* A service's `cid-configs`, by the rules of QUIC-LB. */
#include <stdio.h>

#include "config/reader.h"
#include "config/secrets.h"
#include "config/text.h"

#define CID(name, kind, ...) SETTING(name, kind, struct cid_fields, __VA_ARGS__)

const struct setting cid_config_keys[] = {
	CID("config-id", NUMBER, config.id, "N", "the top three bits of a connection ID",
	    .preset = "0", .max = CID_MAX_CONFIGS - 1),
	CID("server-id-length", NUMBER, config.server_id_length, "BYTES",
	    "the length of every server ID", .preset = "4", .min = 1,
	    .max = CID_MAX_SERVER_ID_LENGTH),
	CID("nonce-length", NUMBER, config.nonce_length, "BYTES",
	    "at most 19 together with server-id-length; 16 together is the fastest", .preset = "12",
	    .min = CID_MIN_NONCE_LENGTH, .max = CID_MAX_NONCE_LENGTH),
	OWN_KEY("cid-key", OWN_TEXT,
		"16 bytes in hex, from `weft keygen`; without a key, server IDs are in clear",
		.value = "HEX"),
	CID("cid-key-file", PATH, key_file, "FILE", "a file that holds the key", .of_keys = true),
	CID("nonce-layout", CHOICE, config.nonce_layout, "weft|opaque",
	    "weft names the worker and the path in 8 bytes or more; opaque is for other servers",
	    .preset = "weft"),
	{ 0 },
};

static const struct node *node_or_map(const struct node *map, const char *key)
{
	const struct node *node = node_get(map, key);

	return node ? node : map;
}

static bool read_key(struct reader *reader, const struct node *map, const char *key_file,
		     struct cid_config *config)
{
	const struct node *key = node_get(map, "cid-key");
	struct error cause;
	size_t count;

	config->keyed = key || key_file;
	if (key && key_file)
		return READER_FAIL(reader, key, "give cid-key or cid-key-file, not both");
	if (key_file &&
	    !secrets_read_keys(key_file, config->key, sizeof(config->key), 1, &count, &cause))
		return READER_FAIL(reader, node_or_map(map, "cid-key-file"), "cid-key-file: %s",
				   cause.text);
	if (key && !reader_text(reader, key, "cid-key"))
		return false;
	if (key && !text_key(key->text, config->key, sizeof(config->key), &cause))
		return READER_FAIL(reader, key, "cid-key %s; `weft keygen` makes one", cause.text);
	return true;
}

static bool check_lengths(struct reader *reader, const struct node *map, struct cid_config *config)
{
	const struct node *nonce = node_or_map(map, "nonce-length");

	if (config->server_id_length + config->nonce_length >= WEFT_MAX_CID_LENGTH)
		return READER_FAIL(reader, nonce,
				   "server-id-length %u and nonce-length %u add up to more than %d",
				   config->server_id_length, config->nonce_length,
				   WEFT_MAX_CID_LENGTH - 1);
	if (config->nonce_layout != CID_LAYOUT_WEFT ||
	    config->nonce_length >= CID_MIN_WEFT_NONCE_LENGTH)
		return true;
	if (node_get(map, "nonce-layout"))
		return READER_FAIL(reader, nonce,
				   "nonce-length is %u, but nonce-layout weft needs at least %d",
				   config->nonce_length, CID_MIN_WEFT_NONCE_LENGTH);
	config->nonce_layout = CID_LAYOUT_OPAQUE;
	return true;
}

bool read_cid_configs(struct reader *reader, const struct node *map, struct tier_service *service)
{
	const struct node *list = reader_list(reader, map, "cid-configs", CID_MAX_CONFIGS);

	if (!list)
		return false;
	FOR_EACH_CHILD (item, list) {
		struct cid_config *config = &service->cid_configs[service->cid_config_count++];
		struct cid_fields fields = { 0 };
		char id[16];

		if (item->kind == NODE_NULL)
			return READER_FAIL(reader, item, "an empty entry in cid-configs");
		if (!reader_fields(reader, item, "a CID config", cid_config_keys, &fields))
			return false;
		*config = fields.config;
		snprintf(id, sizeof(id), "%u", config->id);
		if (!reader_claim(reader, service, "config-id", id,
				  node_or_map(item, "config-id")) ||
		    !check_lengths(reader, item, config) ||
		    !read_key(reader, item, fields.key_file, config))
			return false;
	}
	return true;
}
