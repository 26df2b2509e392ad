#include <fcntl.h>
#include <string.h>
#include <sys/fsuid.h>

#include "base/fd.h"
#include "cli/command.h"
#include "config/warnings.h"
#include "http/server.h"
#include "server/server.h"

extern const struct command command_serve;

static bool reopen_site(void *site, struct error *error)
{
	return http_site_reopen(site, error);
}

/* A log that root made could not be opened again at a reload. */
static void create_log_as_user(const char *path, const struct account *account)
{
	if (!path || !strcmp(path, "-") || !account->name)
		return;
	setfsgid(account->gid);
	setfsuid(account->uid);

	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640);

	close_fd(&fd);
	setfsuid(geteuid());
	setfsgid(getegid());
}

static struct http_site *open_site(const struct serve_settings *settings, const struct plan *plan,
				   struct error *error)
{
	const struct http_site_options options = {
		.root = settings->root,
		.origin = settings->origin,
		.origin_cacert = settings->origin_cacert,
		.origin_timeout_us = settings->origin_timeout_us,
		.access_log = settings->access_log,
		.max_buffered_bytes = plan->endpoint.max_buffered_bytes,
	};

	create_log_as_user(settings->access_log, &plan->account);
	return http_site_new(&options, error);
}

static enum exit_status run(int argc, char **argv)
{
	struct serve_settings flags = { 0 };
	struct tier_server config = { 0 };
	struct plan plan;
	struct error error;
	struct server_options options = {
		.flags = &flags,
		.given = command_parse(&command_serve, argc, argv, &flags).given,
		.config = &config,
		.plan = &plan,
		.application = &http_application,
		.reopen = reopen_site,
	};
	enum exit_status status = EXIT_USAGE;

	if (tier_server_load(&flags, options.given, &config, &error) &&
	    plan_make(&plan, &config, http_application.alpn, &error) &&
	    (options.shared = open_site(&config.settings, &plan, &error))) {
		tier_warn(config.tier);
		status = server_run(&options, &error) ? EXIT_OK : EXIT_FAILED;
		http_site_free(options.shared);
	}
	tier_free(config.tier);
	return status == EXIT_OK ? EXIT_OK : command_failed(status, &error);
}

const struct command command_serve = {
	.name = "serve",
	.summary = "serve HTTP/3 over multipath QUIC",
	.usage = "--listen ADDR:PORT (--root DIR | --origin URL) [OPTION]...\n"
		 "--config FILE --backend NAME [--interface IF] [OPTION]...",
	.description =
		"Serves the files of a folder, or stands in front of an HTTP/1.1 server. With "
		"--listen alone it needs no privileges. With --interface it takes its packets by "
		"AF_XDP. Any option may also stand under `serve:` in the tier file.\n"
		"SIGHUP reloads the tier file, the certificates and the secrets. SIGTERM lets "
		"requests finish and then exits; a second one exits at once.",
	.example = "weft serve --listen 127.0.0.1:4433 --root .\n"
		   "weft serve --config tier.yaml --backend a --interface eth0 --root /srv/www\n"
		   "weft serve --config tier.yaml --backend a --interface eth0 --root /srv/www "
		   "--takeover",
	.options = serve_settings_table,
	.run = run,
};
