#include <stdio.h>
#include <string.h>

#include "base/address.h"
#include "base/log.h"
#include "cli/command.h"
#include "config/describe.h"

extern const struct command command_check;

struct check_settings {
	bool json;
};

static const struct setting options[] = {
	SETTING("json", FLAG, struct check_settings, json, NULL,
		"print the file as it was understood, with its defaults and without its keys"),
	{ 0 },
};

/* Such as those of the sample files, which count up. */
static bool is_placeholder(const uint8_t key[CID_KEY_LENGTH])
{
	for (size_t i = 2; i < CID_KEY_LENGTH; i++)
		if (key[i] - key[i - 1] != key[1] - key[0])
			return false;
	return true;
}

static bool is_cid_key(const struct tier_service *service, const uint8_t key[CID_KEY_LENGTH])
{
	for (size_t i = 0; i < service->cid_config_count; i++)
		if (service->cid_configs[i].keyed &&
		    !memcmp(service->cid_configs[i].key, key, CID_KEY_LENGTH))
			return true;
	return false;
}

static void warn_about_retry(const struct tier_service *service)
{
	const struct tier_retry *retry = &service->retry;

	for (size_t i = 0; i < retry->key_count; i++)
		if (is_placeholder(retry->keys[i]) || is_cid_key(service, retry->keys[i]))
			log_warning(
				"service %s: key %zu of retry is %s; `weft keygen` makes a new one",
				service->name, i + 1,
				is_placeholder(retry->keys[i]) ? "a placeholder"
							       : "also a CID key");
	if (retry->key_count && service->health.check == TIER_CHECK_NONE)
		log_warning("service %s: without a health check, balancers cannot tell which "
			    "backends lack the key of retry, and the clients of those would fail",
			    service->name);
}

/* What the address is, if no single host can have it. */
static const char *why_not_unicast(const union weft_address *address)
{
	const bool v6 = address_is_v6(address);

	if (address_is_wildcard(address))
		return "the wildcard address";
	if (v6 ? IN6_IS_ADDR_MULTICAST(&address->v6.sin6_addr)
	       : IN_MULTICAST(ntohl(address->v4.sin_addr.s_addr)))
		return "a multicast address";
	return !v6 && address->v4.sin_addr.s_addr == INADDR_BROADCAST ? "the broadcast address"
								      : NULL;
}

static bool is_service_address(const struct tier *tier, const union weft_address *address)
{
	for (size_t i = 0; i < tier->service_count; i++)
		for (size_t j = 0; j < tier->services[i].address_count; j++)
			if (address_same_ip(&tier->services[i].addresses[j], address))
				return true;
	return false;
}

static void warn_about_addresses(const struct tier *tier, const struct tier_service *service)
{
	const char *why;

	for (size_t i = 0; i < service->address_count; i++)
		if ((why = why_not_unicast(&service->addresses[i])))
			log_warning("service %s: %s is %s, so a balancer forwards nothing for it; "
				    "give the address that clients connect to",
				    service->name, address_format(&service->addresses[i]).text,
				    why);
	for (size_t i = 0; i < service->backend_count; i++) {
		const struct tier_backend *backend = &service->backends[i];

		if (backend->state == TIER_BACKEND_GONE)
			continue;
		why = is_service_address(tier, &backend->address)
			      ? "a service's address, which leads back to the balancers"
			      : why_not_unicast(&backend->address);
		if (why)
			log_warning("service %s: backend %s: %s is %s; give the host's own address",
				    service->name, backend->name,
				    address_format_ip(&backend->address).text, why);
	}
}

/* A key at its default is passed over, since --json prints those too. */
static void warn_about_health(const struct tier_service *service)
{
	const struct tier_health *health = &service->health;
	const struct {
		const char *key;
		bool set;
	} of_http[] = { { "path", strcmp(health->path, "/") != 0 },
			{ "port", health->port != 80 },
			{ "host", health->host } };

	for (size_t i = 0; health->check != TIER_CHECK_HTTP && i < ARRAY_SIZE(of_http); i++)
		if (of_http[i].set)
			log_warning("service %s: health.%s has no effect without `check: http`",
				    service->name, of_http[i].key);
}

static void warn_about_balancers(const struct tier *tier)
{
	for (size_t i = 0; i < tier->balancer_count; i++) {
		const union weft_address *address = &tier->balancers[i].address;
		const char *why = is_service_address(tier, address) ? "a service's address"
								    : why_not_unicast(address);

		if (!tier->balancers[i].length)
			log_warning(
				"balancers: %s/0 lets anyone send tunnel packets to the backends",
				address_format_ip(address).text);
		else if (why && tier->balancers[i].length == (address_is_v6(address) ? 128 : 32))
			log_warning(
				"balancers: %s is %s; give the addresses that tunnels come from",
				address_format_ip(address).text, why);
	}
}

/* What is allowed, but seldom meant. */
static void warn_about(const struct tier *tier, const struct tier_service *service)
{
	size_t weighted = 0, without_id = 0;

	warn_about_addresses(tier, service);
	warn_about_health(service);
	for (size_t i = 0; i < service->backend_count; i++) {
		const struct tier_backend *backend = &service->backends[i];

		weighted += backend->state == TIER_BACKEND_ACTIVE && backend->weight;
		without_id += backend->state != TIER_BACKEND_GONE && service->cid_config_count &&
			      !backend->server_ids[service->cid_configs[0].id].length;
	}
	for (size_t i = 0; i < service->cid_config_count; i++)
		if (service->cid_configs[i].keyed && is_placeholder(service->cid_configs[i].key))
			log_warning("service %s: the key of config-id %u is a placeholder; "
				    "`weft keygen` makes a real one",
				    service->name, service->cid_configs[i].id);
	warn_about_retry(service);
	if (!tier->balancer_count && service->forward != TIER_FORWARD_L2)
		log_warning("service %s: `weft serve` and `weft decap` will refuse its tunnels, "
			    "as the file lists no balancers",
			    service->name);
	if (!weighted)
		log_warning("service %s: no backend is active with a weight above 0",
			    service->name);
	if (without_id)
		log_warning("service %s: %zu of its backends have no server-id for config-id %u, "
			    "and are reached by the hash alone",
			    service->name, without_id, service->cid_configs[0].id);
}

/* Only the transport knows its dialects, controllers and schedulers. */
static bool check_transport(const struct serve_settings *serve, struct error *error)
{
	const struct weft_tls_options tls = { .size = sizeof(tls), .insecure = true, .alpn = "h3" };
	struct weft_endpoint_options transport = { .size = sizeof(transport),
						   .multipath = serve->multipath,
						   .congestion = serve->congestion,
						   .scheduler = serve->scheduler };
	weft_endpoint *endpoint;

	if (!serve->multipath && !serve->congestion && !serve->scheduler)
		return true;
	if (weft_tls_new(&tls, &transport.tls, error->text, sizeof(error->text)))
		return false;

	const bool valid =
		!weft_endpoint_new(&transport, &endpoint, error->text, sizeof(error->text));

	if (valid)
		weft_endpoint_free(endpoint);
	weft_tls_free(transport.tls);
	return valid;
}

static bool check_serve_sections(const char *path, const struct tier *tier, struct error *error)
{
	if (!check_transport(&tier->serve, error))
		return fail(error, "%s: serve: %s", path, error->text);
	for (size_t i = 0; i < tier->service_count; i++) {
		const struct tier_service *service = &tier->services[i];

		if (service->serve != &tier->serve && !check_transport(service->serve, error))
			return fail(error, "%s: serve, in service %s: %s", path, service->name,
				    error->text);
	}
	return true;
}

static void print_summary(const char *path, const struct tier *tier)
{
	size_t backends = 0;

	for (size_t i = 0; i < tier->service_count; i++)
		backends += tier->services[i].backend_count;
	printf("%s: ok: %zu service%s, %zu backend%s\n", path, tier->service_count,
	       tier->service_count == 1 ? "" : "s", backends, backends == 1 ? "" : "s");
}

static enum exit_status print_description(const struct tier *tier)
{
	json_t *description = tier_describe(tier);

	if (!description) {
		log_error("cannot print JSON: a path is not UTF-8, or memory is out");
		return EXIT_FAILED;
	}
	command_print_json(description);
	json_decref(description);
	return EXIT_OK;
}

static enum exit_status run(int argc, char **argv)
{
	struct check_settings settings = { 0 };
	const char *path = command_parse(&command_check, argc, argv, &settings).operands[0];
	enum exit_status status = EXIT_OK;
	struct error error;
	struct tier *tier = tier_load(path, &error);

	if (!tier || !check_serve_sections(path, tier, &error)) {
		tier_free(tier);
		return command_failed(EXIT_USAGE, &error);
	}
	warn_about_balancers(tier);
	for (size_t i = 0; i < tier->service_count; i++)
		warn_about(tier, &tier->services[i]);
	if (settings.json)
		status = print_description(tier);
	else
		print_summary(path, tier);
	tier_free(tier);
	return status;
}

const struct command command_check = {
	.name = "check",
	.summary = "check a tier file",
	.usage = "[--json] FILE",
	.description =
		"Reads a tier file as the daemons do, with its key files and host names, and "
		"changes nothing. For a bad file it prints the line and the cause, and exits with 2.\n"
		"Certificates, secrets and the root are left to `weft serve`, as other hosts lack them.",
	.example = "weft check /etc/weft/tier.yaml",
	.options = options,
	.min_operands = 1,
	.max_operands = 1,
	.run = run,
};
