#include "config/tier.h"

#include <string.h>

#include "base/address.h"
#include "config/suggest.h"

bool tier_backend_is_named(const struct tier_service *service, const struct tier_backend *backend,
			   const char *name)
{
	const size_t length = strlen(service->name);

	if (strncmp(name, service->name, length) == 0 && name[length] == '/')
		name += length + 1;
	return strcmp(name, backend->name) == 0;
}

const struct cid_config *tier_cid_config(const struct tier_service *service, uint32_t config_id)
{
	for (size_t i = 0; i < service->cid_config_count; i++)
		if (service->cid_configs[i].id == config_id)
			return &service->cid_configs[i];
	return NULL;
}

const struct tier_backend *tier_backend_by_id(const struct tier_service *service,
					      uint32_t config_id, const uint8_t *server_id)
{
	for (size_t i = 0; config_id < CID_MAX_CONFIGS && i < service->backend_count; i++) {
		const struct tier_server_id *id = &service->backends[i].server_ids[config_id];

		if (id->length && memcmp(id->bytes, server_id, id->length) == 0)
			return &service->backends[i];
	}
	return NULL;
}

bool tier_find_backend(const struct tier *tier, const char *name,
		       const struct tier_service **service, const struct tier_backend **backend,
		       struct error *error)
{
	struct suggestion suggestion = { .typed = name };

	*backend = NULL;
	for (const struct tier_service *in = tier->services;
	     in < tier->services + tier->service_count; in++) {
		for (size_t i = 0; i < in->backend_count; i++) {
			if (!tier_backend_is_named(in, &in->backends[i], name)) {
				suggestion_consider(&suggestion, in->backends[i].name);
				continue;
			}
			if (*backend) {
				fail(error,
				     "several services have a backend \"%s\"; say %s/%s or %s/%s",
				     name, (*service)->name, name, in->name, name);
				return false;
			}
			*service = in;
			*backend = &in->backends[i];
		}
	}
	if (*backend)
		return true;
	fail(error, "no backend is named \"%s\"", name);
	if (suggestion.best)
		fail(error, "%s; did you mean \"%s\"?", error->text, suggestion.best);
	return false;
}

bool tier_backend_can_serve(const struct tier_service *service, const struct tier_backend *backend,
			    struct error *error)
{
	const struct cid_config *issuing = service->cid_configs;

	if (backend->state == TIER_BACKEND_GONE)
		return fail(error, "backend %s is marked as gone, so it cannot serve",
			    backend->name);
	if (service->cid_config_count && !backend->server_ids[issuing->id].length)
		return fail(error, "backend %s needs a server-id of %u bytes for config-id %u",
			    backend->name, issuing->server_id_length, issuing->id);
	return true;
}

static bool check_settings(const struct serve_settings *settings, struct error *error)
{
	if (!settings->backend && !address_is_set(&settings->listen))
		return fail(error, "give --listen ADDR:PORT, or --config FILE and --backend NAME");
	if (!settings->root && !settings->origin)
		return fail(error, "give --root DIR or --origin URL");
	if (settings->certs.count != settings->keys.count)
		return fail(
			error,
			"each --cert needs a --key, but there are %zu and %zu; a file that holds both is given to both",
			settings->certs.count, settings->keys.count);
	return true;
}

static bool settle_server(const struct serve_settings *flags, setting_set given,
			  struct tier_server *server, struct error *error)
{
	struct serve_settings *settings = &server->settings;

	if (server->tier)
		*settings = server->tier->serve;
	else
		settings_preset(serve_settings_table, settings);
	if (!serve_settings_overlay(settings, flags, given, error))
		return false;
	if (!settings->backend)
		return check_settings(settings, error);
	if (!server->tier)
		return fail(error, "--backend needs --config FILE");
	if (!tier_find_backend(server->tier, settings->backend, &server->service, &server->backend,
			       error) ||
	    !tier_backend_can_serve(server->service, server->backend, error))
		return fail(error, "%s: %s", flags->config, error->text);
	*settings = *server->service->serve;
	return serve_settings_overlay(settings, flags, given, error) &&
	       check_settings(settings, error);
}

bool tier_server_load(const struct serve_settings *flags, setting_set given,
		      struct tier_server *server, struct error *error)
{
	struct tier_server loaded = { 0 };

	if (flags->config && !(loaded.tier = tier_load(flags->config, error)))
		return false;
	if (!settle_server(flags, given, &loaded, error)) {
		tier_free(loaded.tier);
		return false;
	}
	*server = loaded;
	return true;
}
