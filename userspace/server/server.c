#include <inttypes.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "base/address.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/log.h"
#include "control/notify.h"
#include "server/draining.h"
#include "server/state.h"
#include "server/validity.h"

#define DRAIN_CHECK_US (20 * US_PER_MS)
#define EXIT_TIME_US (90 * US_PER_S)
#define DRAIN_REPORT_US (500 * US_PER_MS)

enum { KEPT_FREE_BYTES = 8 << 20 }; /* by each worker */

void server_order(struct server *server, enum worker_order order)
{
	for (uint32_t i = 0; i < server->worker_count; i++)
		worker_order(server->workers[i], order);
}

static uint64_t count_connections(struct server *server)
{
	uint64_t count = 0;

	for (uint32_t i = 0; i < server->worker_count; i++)
		count += worker_stats(server->workers[i]).endpoint.connections;
	return count;
}

static void report_to_successors(struct server *server)
{
	const uint64_t now_us = clock_now_us();

	if (server->lineage.phase != LINEAGE_RETIRED || now_us < server->next_report_us)
		return;
	server->next_report_us = now_us + DRAIN_REPORT_US;
	draining_post(&server->lineage, count_connections(server),
		      sub_or_zero(server->drain_deadline_us, now_us) / US_PER_S,
		      server_list_connections(server, DRAINING_MAX_LISTED));
}

static void check_drain(struct loop_timer *timer)
{
	struct server *server = CONTAINER_OF(timer, struct server, drain_check);
	const uint64_t left = count_connections(server);
	const uint64_t now_us = clock_now_us();

	if (left && now_us < server->drain_deadline_us) {
		report_to_successors(server);
		loop_timer_set(daemon_loop(server->daemon), timer, now_us + DRAIN_CHECK_US);
		return;
	}
	if (left)
		log_warning("the drain timeout has passed; connections to close: %" PRIu64, left);
	else
		log_info("drained");
	daemon_exit(server->daemon);
}

void server_drain(struct server *server)
{
	if (server->drain_deadline_us)
		return;
	log_info("draining; connections: %" PRIu64, count_connections(server));
	server->drain_deadline_us = clock_now_us() + server->drain_timeout_us;
	server_order(server, WORKER_DRAIN);
	loop_timer_set(daemon_loop(server->daemon), &server->drain_check,
		       clock_now_us() + DRAIN_CHECK_US);
	report_to_successors(server);
}

/* A balancer's probes go unanswered from here on, so it sends new clients elsewhere. */
static void stop(void *user)
{
	struct server *server = user;

	/* systemd would kill a drain that outlasts TimeoutStopSec=. */
	notify_manager("EXTEND_TIMEOUT_USEC=%" PRIu64, server->drain_timeout_us + EXIT_TIME_US);
	server_order(server, WORKER_STOP_ACCEPTING);
	server_drain(server);
}

static bool open_daemon(struct server *server, struct error *error)
{
	static const struct daemon_role role = {
		.name = "serve",
		.reload = server_reload,
		.stop = stop,
		.status = server_status,
		.metrics = server_metrics,
		.handlers = server_handlers,
	};
	const struct serve_settings *settings = &server->options.config->settings;
	const struct address_text address = address_format(&settings->listen);
	const struct daemon_options options = {
		.role = &role,
		.user = server,
		.settings = &settings->daemon,
		.instance = settings->backend ? settings->backend : address.text,
		.takeover = settings->takeover,
	};

	server->daemon = daemon_new(&options, error);
	return server->daemon;
}

/* Sockets grow as queues times workers, and each request may hold a file or a connection. */
static void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

/* By default malloc gives memory back whenever a window's worth of buffers is acknowledged, and
 * the next window pays for it in page faults. */
static void keep_freed_memory(void)
{
	mallopt(M_TRIM_THRESHOLD, KEPT_FREE_BYTES);
}

static bool prepare(struct server *server, struct error *error)
{
	const struct server_options *options = &server->options;
	struct lineage *lineage = &server->lineage;

	return lineage_init(lineage, error) && open_daemon(server, error) &&
	       (!daemon_takes_over(server->daemon) || server_inherit(server, error)) &&
	       lineage_add_workers(lineage, options->plan->worker_count, error) &&
	       (server->identity = identity_new(options->config, lineage->keys.cid_key, error)) &&
	       (server->tls =
			credentials_load(&options->config->settings, options->application->alpn,
					 lineage->keys.secret, error));
}

/* None starts before all exist, as one that runs may take what is meant for the predecessor. */
static bool start_workers(struct server *server, struct error *error)
{
	const struct plan *plan = server->options.plan;
	struct weft_endpoint_options endpoint = plan->endpoint;

	endpoint.tls = server->tls;
	for (uint32_t id = 0; id < plan->worker_count; id++) {
		const struct worker_options options = {
			.id = id,
			.cpu = plan->cpus[id],
			.busy_poll_us = server->options.config->settings.busy_poll_us,
			.coalesce_us = server->options.config->settings.coalesce_us,
			.endpoint = &endpoint,
			.application = server->options.application,
			.shared = server->options.shared,
			.identity = server->identity,
			.datapath = &server->datapath,
			.lineage = &server->lineage,
		};

		if (!(server->workers[id] = worker_new(&options, error)))
			return false;
		server->worker_count++;
	}
	for (uint32_t id = 0; id < plan->worker_count; id++)
		if (!worker_start(server->workers[id], error))
			return false;
	return true;
}

/* Root opened the application's files, but requests and reloads have only the user's rights. */
static void warn_of_closed_files(const struct server_options *options)
{
	struct error error;

	if (options->plan->account.name && !options->reopen(options->shared, &error))
		log_warning("as the user %s: %s", options->plan->account.name, error.text);
}

static void announce(const struct server *server)
{
	const struct listeners *listeners = &server->datapath.listeners;

	if (!server->options.config->settings.certs.count)
		log_warning("no --cert was given, so the certificate is self-signed");
	validity_warn(server->tls);
	warn_of_closed_files(&server->options);
	datapath_report(&server->datapath);
	for (size_t i = 0; i < listeners->service_count; i++)
		log_info("listening on %s with %u worker%s, as generation %u",
			 address_format(&listeners->addresses[i]).text, server->worker_count,
			 server->worker_count == 1 ? "" : "s", server->lineage.generation);
}

static bool serve(struct server *server, struct error *error)
{
	const bool started = datapath_open(&server->datapath, server->options.config,
					   server->identity, &server->lineage, error) &&
			     privileges_drop(&server->options.plan->account, error) &&
			     start_workers(server, error) &&
			     datapath_activate(&server->datapath, &server->lineage, error);

	if (started) {
		server_succeed(server);
		announce(server);
		daemon_run(server->daemon);
	}
	/* A successor that is still starting has the control socket too, and needs its name. */
	if (server->lineage.phase == LINEAGE_HANDING_OVER)
		daemon_retire(server->daemon);
	for (uint32_t i = 0; i < server->worker_count; i++)
		worker_free(server->workers[i]);
	datapath_close(&server->datapath, &server->lineage);
	return started;
}

bool server_run(const struct server_options *options, struct error *error)
{
	struct server *server = calloc(1, sizeof(*server));

	if (!server)
		return fail(error, "out of memory");
	server->options = *options;
	server->successor.fd = -1;
	server->drain_timeout_us = options->config->settings.drain_timeout_us;
	server->drain_check.fire = check_drain;
	raise_descriptor_limit();
	keep_freed_memory();

	const bool started = prepare(server, error) && serve(server, error);
	if (server->tls)
		weft_tls_free(server->tls);
	json_decref(server->waiting_changes);
	identity_free(server->identity);
	daemon_free(server->daemon);
	lineage_clear(&server->lineage);
	close_fd(&server->successor.fd);
	free(server);
	return started;
}
