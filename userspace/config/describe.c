#include "config/describe.h"

#include <stdio.h>
#include <string.h>

#include "base/address.h"
#include "base/hex.h"
#include "config/reader.h"

/* A failure anywhere is remembered, so that no step needs a check of its own. */
struct describer {
	bool failed;
};

static void put(struct describer *describer, json_t *into, const char *key, json_t *value)
{
	describer->failed |= (key ? json_object_set_new(into, key, value)
				  : json_array_append_new(into, value)) != 0;
}

static json_t *texts_json(struct describer *describer, const struct text_list *list)
{
	json_t *texts = json_array();

	for (size_t i = 0; i < list->count; i++)
		put(describer, texts, NULL, json_string(list->items[i]));
	return texts;
}

static json_t *choice_json(const char *words, unsigned int choice)
{
	for (; choice; choice--)
		words = strchr(words, '|') + 1;
	return json_stringn(words, strcspn(words, "|"));
}

static json_t *value_json(struct describer *describer, const struct setting *setting,
			  const void *field)
{
	switch (setting->kind) {
	case SETTING_FLAG:
		return json_boolean(*(const bool *)field);
	case SETTING_TEXTS:
	case SETTING_PATHS:
		return texts_json(describer, field);
	case SETTING_NUMBER:
		return json_integer(*(const uint32_t *)field);
	case SETTING_SIZE:
		return json_integer((json_int_t) * (const uint64_t *)field);
	case SETTING_DURATION:
		return json_string(setting_format_quantity(setting, *(const uint64_t *)field).text);
	case SETTING_CHOICE:
		return choice_json(setting->value, *(const unsigned int *)field);
	case SETTING_ADDRESS:
		return json_string(address_format(field).text);
	default:
		return json_string(*(const char *const *)field);
	}
}

static json_t *fields_json(struct describer *describer, const struct setting *table,
			   const void *source)
{
	json_t *object = json_object();

	for (; table->name; table++)
		if (table->kind < SETTING_OWN_TEXT &&
		    (table->preset || setting_is_set(table, source)))
			put(describer, object, table->name,
			    value_json(describer, table, (const char *)source + table->offset));
	return object;
}

static json_t *backend_json(struct describer *describer, const struct tier_backend *backend)
{
	json_t *object = fields_json(describer, backend_keys, backend);
	json_t *ids = json_object();

	if (address_is_set(&backend->address))
		put(describer, object, "address",
		    json_string(address_format_ip(&backend->address).text));
	for (size_t i = 0; i < CID_MAX_CONFIGS; i++) {
		const struct tier_server_id *id = &backend->server_ids[i];
		const char config_id[] = { (char)('0' + i), '\0' };
		char text[2 * sizeof(id->bytes) + 1];

		if (id->length)
			put(describer, ids, config_id,
			    json_string(hex_encode(id->bytes, id->length, text)));
	}
	put(describer, object, "server-id", ids);
	return object;
}

static json_t *cid_config_json(struct describer *describer, const struct cid_config *config)
{
	json_t *object =
		fields_json(describer, cid_config_keys, &(struct cid_fields){ .config = *config });

	if (config->keyed)
		put(describer, object, "cid-key", json_string("(hidden)"));
	return object;
}

static json_t *retry_json(struct describer *describer, const struct tier_retry *retry)
{
	json_t *object = fields_json(describer, retry_keys, retry);
	json_t *keys = json_array();

	for (size_t i = 0; i < retry->key_count; i++)
		put(describer, keys, NULL, json_string("(hidden)"));
	put(describer, object, "key", keys);
	return object;
}

static json_t *service_json(struct describer *describer, const struct tier_service *service)
{
	const struct setting *keys = setting_find(tier_keys, "services")->fields;
	json_t *object = fields_json(describer, keys, service);
	json_t *addresses = json_array(), *configs = json_array(), *backends = json_array();

	for (size_t i = 0; i < service->address_count; i++)
		put(describer, addresses, NULL,
		    json_string(address_format(&service->addresses[i]).text));
	for (size_t i = 0; i < service->cid_config_count; i++)
		put(describer, configs, NULL, cid_config_json(describer, &service->cid_configs[i]));
	for (size_t i = 0; i < service->backend_count; i++)
		put(describer, backends, NULL, backend_json(describer, &service->backends[i]));
	put(describer, object, "addresses", addresses);
	put(describer, object, "cid-configs", configs);
	put(describer, object, "backends", backends);
	put(describer, object, "health",
	    fields_json(describer, setting_find(keys, "health")->fields, &service->health));
	if (service->retry.key_count)
		put(describer, object, "retry", retry_json(describer, &service->retry));
	put(describer, object, "serve",
	    fields_json(describer, serve_settings_table, service->serve));
	return object;
}

json_t *tier_describe(const struct tier *tier)
{
	struct describer describer = { 0 };
	json_t *object = fields_json(&describer, tier_keys, tier);
	json_t *balancers = json_array(), *services = json_array();

	for (size_t i = 0; i < tier->balancer_count; i++)
		put(&describer, balancers, NULL,
		    json_sprintf("%s/%u", address_format_ip(&tier->balancers[i].address).text,
				 tier->balancers[i].length));
	for (size_t i = 0; i < tier->service_count; i++)
		put(&describer, services, NULL, service_json(&describer, &tier->services[i]));
	put(&describer, object, "balancers", balancers);
	put(&describer, object, "services", services);
	put(&describer, object, "serve",
	    fields_json(&describer, serve_settings_table, &tier->serve));
	if (!describer.failed)
		return object;
	json_decref(object);
	return NULL;
}
