/* A reload builds all that is new beside what is in use, and switches only if all went well. */
#include "base/address.h"
#include "base/log.h"
#include "config/warnings.h"
#include "server/state.h"
#include "server/validity.h"

struct renewal {
	struct tier_server config;
	struct identity *identity;
	weft_tls *tls; /* NULL to keep the present one */
	struct dispatch *dispatches[SERVE_MAX_WORKERS];
};

static bool same_addresses(const struct tier_service *a, const struct tier_service *b)
{
	for (size_t i = 0; i < a->address_count && i < b->address_count; i++)
		if (!address_equal(&a->addresses[i], &b->addresses[i]))
			return false;
	return a->address_count == b->address_count;
}

/* Notes and logs how the new settings differ from those that the server goes on with. */
static void find_waiting_changes(struct server *server, const struct tier_server *now,
				 bool tls_renewed)
{
	static const char *const of_tls[] = { "cert", "key", "secrets-file", "early-data" };
	const struct tier_server *started = server->options.config;
	const struct setting *table = serve_settings_table;
	setting_set changed = settings_differing(table, &started->settings, &now->settings);
	json_t *names = json_array();
	const json_t *name;
	size_t i;

	changed &= ~(setting_bit(table, "drain-timeout") | setting_bit(table, "takeover"));
	for (i = 0; tls_renewed && i < ARRAY_SIZE(of_tls); i++)
		changed &= ~setting_bit(table, of_tls[i]);
	for (; changed; table++, changed >>= 1)
		if (changed & 1)
			json_array_append_new(names, json_string(table->name));
	if (started->service && now->service) {
		if (!same_addresses(started->service, now->service))
			json_array_append_new(names, json_string("addresses"));
		if (started->service->forward != now->service->forward)
			json_array_append_new(names, json_string("forward"));
	}
	json_array_foreach (names, i, name)
		log_warning(
			"the change to %s waits for a takeover: start another `weft serve` with --takeover, or the idle one of the units weft-serve@blue and @green",
			json_string_value(name));
	json_decref(server->waiting_changes);
	server->waiting_changes = names;
}

static bool build(const struct server *server, struct renewal *next, struct error *error)
{
	const struct server_options *options = &server->options;
	const struct serve_settings *settings = &next->config.settings;
	const struct lineage *lineage = &server->lineage;

	if (!tier_server_load(options->flags, options->given, &next->config, error) ||
	    !(next->identity = identity_new(&next->config, lineage->keys.cid_key, error)))
		return false;
	if (identity_names_workers(next->identity) != identity_names_workers(server->identity) &&
	    (server->worker_count > 1 || lineage_living_elders(lineage)))
		return fail(error,
			    "several workers or generations need a nonce-length of at least %d",
			    CID_MIN_WEFT_NONCE_LENGTH);
	/* With no file to read, it would only trade one self-signed certificate for another. */
	if ((settings->certs.count || settings->secrets_file) &&
	    !(next->tls = credentials_load(settings, options->application->alpn,
					   lineage->keys.secret, error)))
		return false;
	for (uint32_t i = 0; i < server->worker_count; i++)
		if (!(next->dispatches[i] = dispatch_new(next->identity, lineage, i)))
			return fail(error, "out of memory");
	return options->reopen(options->shared, error);
}

/* The steering program learns a config before any worker issues under it. */
static bool steer(struct server *server, const struct renewal *next, struct error *error)
{
	struct error ignored;

	if (datapath_configure(&server->datapath, next->identity, error))
		return true;
	datapath_configure(&server->datapath, server->identity, &ignored);
	return false;
}

/* Leaves in `next` what is to be freed. */
static void commit(struct server *server, struct renewal *next)
{
	struct identity *old_identity = server->identity;
	weft_tls *old_tls = server->tls;

	server->identity = next->identity;
	next->identity = old_identity;
	if (next->tls) {
		server->tls = next->tls;
		next->tls = old_tls;
	}
	for (uint32_t i = 0; i < server->worker_count; i++) {
		worker_reload(server->workers[i], server->tls, next->dispatches[i]);
		next->dispatches[i] = NULL;
	}
	server->drain_timeout_us = next->config.settings.drain_timeout_us;
	tier_warn(next->config.tier);
	find_waiting_changes(server, &next->config, server->tls != old_tls);
	validity_warn(server->tls);
}

bool server_reload(void *user, struct error *error)
{
	struct server *server = user;
	struct renewal next = { 0 };
	const bool complete = build(server, &next, error) && steer(server, &next, error);

	if (complete)
		commit(server, &next);
	for (uint32_t i = 0; i < server->worker_count; i++)
		dispatch_free(next.dispatches[i]);
	if (next.tls)
		weft_tls_free(next.tls);
	identity_free(next.identity);
	tier_free(next.config.tier);
	return complete;
}
