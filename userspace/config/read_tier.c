/* The top of the tier file, and its services. */
#include <stdlib.h>
#include <string.h>

#include "base/address.h"
#include "config/reader.h"

enum { FILE_VERSION = 1 };

#define HEALTH(name, kind, ...) SETTING(name, kind, struct tier_health, __VA_ARGS__)
#define SERVICE(name, kind, ...) SETTING(name, kind, struct tier_service, __VA_ARGS__)

static const struct setting health_keys[] = {
	HEALTH("check", CHOICE, check, "quic|http|none", "how to probe each backend",
	       .preset = "quic"),
	HEALTH("interval", DURATION, interval_us, "TIME", "from one probe to the next",
	       .preset = "1s", .min = 10 * US_PER_MS, .max = 3600 * US_PER_S),
	HEALTH("timeout", DURATION, timeout_us, "TIME",
	       "how long to wait for an answer; by default, and at most, the interval",
	       .min = US_PER_MS, .max = 3600 * US_PER_S),
	HEALTH("rise", NUMBER, rise, "N", "answers in a row that make a backend healthy",
	       .preset = "2", .min = 1, .max = 1000),
	HEALTH("fall", NUMBER, fall, "N", "failures in a row that make it unhealthy", .preset = "3",
	       .min = 1, .max = 1000),
	HEALTH("port", NUMBER, port, "N", "the TCP port of the http check", .preset = "80",
	       .min = 1, .max = UINT16_MAX),
	HEALTH("path", TEXT, path, "PATH", "what the http check asks for", .preset = "/"),
	HEALTH("host", TEXT, host, "NAME", "the Host field of the http check"),
	{ 0 },
};

static const struct setting service_keys[] = {
	SERVICE("name", TEXT, name, "NAME", "for the status and metrics", .required = true),
	OWN_KEY("addresses", OWN_TEXTS, "the UDP addresses that clients connect to",
		.value = "ADDR:PORT", .required = true, .max = TIER_MAX_ADDRESSES),
	SERVICE("forward", CHOICE, forward, "gue|ipip|l2", "how packets reach a backend",
		.preset = "gue"),
	SERVICE("flow-table", NUMBER, flow_table, "N",
		"how many hashed flows to remember, so that they survive pool changes",
		.preset = "0", .max = 1 << 24),
	SERVICE("flow-timeout", DURATION, flow_timeout_us, "TIME",
		"how long a silent flow is remembered", .preset = "60s", .min = US_PER_MS),
	OWN_KEY("cid-configs", SECTIONS, "all are decoded; servers issue with the first",
		.fields = cid_config_keys, .max = CID_MAX_CONFIGS),
	OWN_KEY("backends", SECTIONS, "the servers", .fields = backend_keys, .required = true,
		.max = TIER_MAX_BACKENDS),
	OWN_KEY("health", SECTION, "how balancers check the backends", .fields = health_keys),
	OWN_KEY("retry", SECTION, "balancers answer a flood of Initial packets with Retry",
		.fields = retry_keys),
	OWN_KEY("serve", SECTION, "overrides the file's serve section for this service",
		.fields = serve_settings_table),
	{ 0 },
};

const struct setting tier_keys[] = {
	SETTING("version", NUMBER, struct tier, version, "1", "the version of this format",
		.required = true),
	OWN_KEY("balancers", OWN_TEXTS, "the tunnel sources that servers accept",
		.value = "ADDR[/LENGTH]", .max = TIER_MAX_BALANCERS),
	OWN_KEY("services", SECTIONS, "what is balanced", .fields = service_keys,
		.max = TIER_MAX_SERVICES),
	OWN_KEY("serve", SECTION, "flags of `weft serve`, which its command line overrides",
		.fields = serve_settings_table),
	{ 0 },
};

static bool has_host_bits(const struct tier_prefix *prefix)
{
	size_t size;
	const uint8_t *ip = address_ip(&prefix->address, &size);

	for (size_t bit = prefix->length; bit < 8 * size; bit++)
		if (ip[bit / 8] & 0x80 >> bit % 8)
			return true;
	return false;
}

static bool parse_prefix(const char *text, struct tier_prefix *prefix)
{
	const char *slash = strchrnul(text, '/');
	char ip[INET6_ADDRSTRLEN] = "";
	char *end = NULL;

	if ((size_t)(slash - text) >= sizeof(ip) ||
	    !address_parse_ip(memcpy(ip, text, (size_t)(slash - text)), &prefix->address))
		return false;

	const unsigned long bits = address_is_v6(&prefix->address) ? 128 : 32;
	const unsigned long length = *slash ? strtoul(slash + 1, &end, 10) : bits;

	prefix->length = (uint8_t)length;
	return length <= bits && (!end || (end > slash + 1 && !*end));
}

static bool read_balancers(struct reader *reader, const struct node *root)
{
	const struct node *list = reader_list(reader, root, "balancers", TIER_MAX_BALANCERS);
	struct tier *tier = reader->tier;

	tier->balancers =
		list ? reader_alloc(reader, list->count * sizeof(*tier->balancers)) : NULL;
	if (!tier->balancers)
		return false;
	FOR_EACH_CHILD (item, list) {
		struct tier_prefix *prefix = &tier->balancers[tier->balancer_count++];

		if (!reader_text(reader, item, "a balancer"))
			return false;
		if (!parse_prefix(item->text, prefix))
			return READER_FAIL(
				reader, item,
				"the balancer \"%s\" must be like 192.0.2.1 or 192.0.2.0/24",
				item->text);
		if (has_host_bits(prefix))
			return READER_FAIL(
				reader, item,
				"the balancer \"%s\" has bits set past its prefix; write the network, or the address alone",
				item->text);
	}
	return true;
}

static bool read_serve(struct reader *reader, const struct node *map,
		       struct serve_settings *settings)
{
	struct serve_settings own = { 0 };
	setting_set given = 0;
	struct error cause;

	if (!reader_fields(reader, map, "serve", serve_settings_table, &own))
		return false;
	if (own.config)
		return READER_FAIL(reader, node_get(map, "config"),
				   "a tier file cannot name another");
	FOR_EACH_CHILD (node, map)
		if (setting_find(serve_settings_table, node->key->text))
			given |= setting_bit(serve_settings_table, node->key->text);
	return serve_settings_overlay(settings, &own, given, &cause) ||
	       READER_FAIL(reader, map, "%s", cause.text);
}

static bool read_service_serve(struct reader *reader, const struct node *map,
			       struct tier_service *service)
{
	service->serve = &reader->tier->serve;
	if (!map)
		return true;
	if (node_get(map, "backend") || node_get(map, "listen"))
		return READER_FAIL(reader, map,
				   "backend and listen belong in the serve section at the top");

	struct serve_settings *settings = reader_alloc(reader, sizeof(*settings));

	if (!settings)
		return false;
	*settings = reader->tier->serve;
	service->serve = settings;
	return read_serve(reader, map, settings);
}

static bool read_addresses(struct reader *reader, const struct node *map,
			   struct tier_service *service)
{
	const struct node *list = reader_list(reader, map, "addresses", TIER_MAX_ADDRESSES);

	if (!list)
		return false;
	FOR_EACH_CHILD (item, list) {
		union weft_address *address = &service->addresses[service->address_count++];

		if (!reader_text(reader, item, "an address"))
			return false;
		if (!address_parse(item->text, address) || !address_port(address))
			return READER_FAIL(
				reader, item,
				"the address \"%s\" must be like 192.0.2.1:443 or \"[2001:db8::1]:443\"",
				item->text);
		if (!reader_claim(reader, NULL, "service address", address_format(address).text,
				  item))
			return false;
	}
	return true;
}

static bool is_one_word(const char *text)
{
	while (*text > ' ' && *text < '\x7f')
		text++;
	return !*text;
}

static bool read_health(struct reader *reader, const struct node *map, struct tier_health *health)
{
	if (!reader_fields(reader, map, "health", health_keys, health))
		return false;
	if (!health->timeout_us || health->timeout_us > health->interval_us)
		health->timeout_us = health->interval_us;
	if (health->path[0] != '/' || !is_one_word(health->path))
		return READER_FAIL(reader, node_get(map, "path"),
				   "path must start with / and be percent-encoded");
	return !health->host || is_one_word(health->host) ||
	       READER_FAIL(reader, node_get(map, "host"), "host must be a name in ASCII");
}

static bool read_service(struct reader *reader, const struct node *map,
			 struct tier_service *service)
{
	return reader_fields(reader, map, "a service", service_keys, service) &&
	       reader_check_name(reader, map) &&
	       reader_claim(reader, NULL, "service name", service->name, node_get(map, "name")) &&
	       read_addresses(reader, map, service) && read_cid_configs(reader, map, service) &&
	       read_backends(reader, map, service) &&
	       read_health(reader, node_get(map, "health"), &service->health) &&
	       read_retry(reader, node_get(map, "retry"), &service->retry) &&
	       read_service_serve(reader, node_get(map, "serve"), service);
}

static bool read_root(struct reader *reader, const struct node *root)
{
	struct tier *tier = reader->tier;
	const bool known = reader_fields(reader, root, "the file", tier_keys, tier);
	const struct node *version = node_get(root, "version");
	const struct node *serve = node_get(root, "serve");

	/* A later version explains an unknown key, so it is the better complaint. */
	if (version && (known || tier->version) && tier->version != FILE_VERSION)
		return READER_FAIL(reader, version, "version is %u, but this weft reads version %d",
				   tier->version, FILE_VERSION);
	settings_preset(serve_settings_table, &tier->serve);
	if (!known || !read_balancers(reader, root) ||
	    (serve && !read_serve(reader, serve, &tier->serve)))
		return false;

	const struct node *list = reader_list(reader, root, "services", TIER_MAX_SERVICES);

	tier->services = list ? reader_alloc(reader, list->count * sizeof(*tier->services)) : NULL;
	if (!tier->services)
		return false;
	FOR_EACH_CHILD (item, list)
		if (!read_service(reader, item, &tier->services[tier->service_count++]))
			return false;
	return tier->service_count || (serve && serve->count) ||
	       READER_FAIL(reader, root, "the file needs services, or a serve section");
}

struct tier *tier_load(const char *path, struct error *error)
{
	struct reader reader = { .document = { .path = path, .error = error } };
	const struct node *root = document_parse(&reader.document);
	struct arena *arena = NULL;

	reader.tier = root ? document_alloc(&reader.document, &arena, sizeof(*reader.tier)) : NULL;
	if (reader.tier) {
		reader.tier->arena = arena;
		if (!read_root(&reader, root)) {
			tier_free(reader.tier);
			reader.tier = NULL;
		}
	}
	document_close(&reader.document);
	return reader.tier;
}

void tier_free(struct tier *tier)
{
	if (tier)
		arena_free(tier->arena);
}
