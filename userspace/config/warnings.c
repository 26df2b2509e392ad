#include "config/warnings.h"

#include <stdlib.h>
#include <string.h>

#include "base/address.h"
#include "base/log.h"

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

static int compare_addresses(const void *a, const void *b)
{
	const struct tier_backend *const *first = a, *const *second = b;
	size_t size, other_size;
	const uint8_t *ip = address_ip(&(*first)->address, &size);
	const uint8_t *other = address_ip(&(*second)->address, &other_size);

	return size == other_size ? memcmp(ip, other, size) : (int)size - (int)other_size;
}

static void warn_about_shared_address(const struct tier_service *service)
{
	const struct tier_backend *sorted[TIER_MAX_BACKENDS];
	size_t count = 0;

	for (size_t i = 0; i < service->backend_count; i++)
		if (service->backends[i].state != TIER_BACKEND_GONE)
			sorted[count++] = &service->backends[i];
	qsort((void *)sorted, count, sizeof(const struct tier_backend *), compare_addresses);
	for (size_t i = 1; i < count; i++) {
		if (!address_same_ip(&sorted[i - 1]->address, &sorted[i]->address))
			continue;
		log_warning("service %s: backends %s and %s are both at %s, so one server gets the "
			    "packets of both; give each its own address",
			    service->name, sorted[i - 1]->name, sorted[i]->name,
			    address_format_ip(&sorted[i]->address).text);
		return;
	}
}

static void warn_about_families(const struct tier *tier, const struct tier_service *service)
{
	bool listed[2] = { false, false };

	if (!tier->balancer_count || service->forward == TIER_FORWARD_L2)
		return;
	for (size_t i = 0; i < tier->balancer_count; i++)
		listed[address_is_v6(&tier->balancers[i].address)] = true;
	for (size_t i = 0; i < service->backend_count; i++) {
		const struct tier_backend *backend = &service->backends[i];
		const bool v6 = address_is_v6(&backend->address);

		if (backend->state == TIER_BACKEND_GONE || listed[v6])
			continue;
		log_warning("service %s: backend %s will refuse its tunnels, as `balancers` has no "
			    "IPv%d address",
			    service->name, backend->name, v6 ? 6 : 4);
		return;
	}
}

static void warn_about(const struct tier *tier, const struct tier_service *service)
{
	size_t weighted = 0, without_id = 0;

	warn_about_addresses(tier, service);
	warn_about_shared_address(service);
	warn_about_families(tier, service);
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

void tier_warn(const struct tier *tier)
{
	if (!tier)
		return;
	warn_about_balancers(tier);
	for (size_t i = 0; i < tier->service_count; i++)
		warn_about(tier, &tier->services[i]);
}

/* `service` is NULL for the file's own section. */
static void warn_about_keys(const struct serve_settings *serve, const struct tier_service *service)
{
	if (serve->certs.count != serve->keys.count)
		log_warning(
			"%s%s: each cert needs a key, but there are %zu and %zu, so `weft serve` "
			"will not start unless its flags make up for it",
			service ? "service " : "serve", service ? service->name : "",
			serve->certs.count, serve->keys.count);
}

void tier_warn_about_serve(const struct tier *tier)
{
	bool top_is_used = !tier->service_count;

	for (size_t i = 0; i < tier->service_count; i++) {
		const struct tier_service *service = &tier->services[i];

		if (service->serve == &tier->serve)
			top_is_used = true;
		else
			warn_about_keys(service->serve, service);
		if (service->serve->workers > 1 && service->cid_config_count &&
		    service->cid_configs[0].nonce_length < CID_MIN_WEFT_NONCE_LENGTH)
			log_warning("service %s: `weft serve` will not start with %u workers, as "
				    "several need a nonce-length of at least %d",
				    service->name, service->serve->workers,
				    CID_MIN_WEFT_NONCE_LENGTH);
	}
	if (top_is_used)
		warn_about_keys(&tier->serve, NULL);
}
