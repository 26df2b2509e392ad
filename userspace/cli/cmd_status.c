#include <stdio.h>

#include "cli/remote.h"
#include "cli/view.h"

extern const struct command command_status;

struct status_settings {
	struct remote remote;
	bool json;
	bool ready;
	uint32_t connections;
};

static const struct setting options[] = {
	REMOTE_SETTING(struct status_settings),
	SETTING("json", FLAG, struct status_settings, json, NULL, "print JSON"),
	SETTING("connections", NUMBER, struct status_settings, connections, "N",
		"list at most this many of a server's connections", .preset = "100", .max = 100000),
	SETTING("ready", FLAG, struct status_settings, ready, NULL,
		"print nothing, and exit with 0 if the daemon is ready"),
	{ 0 },
};

static enum exit_status run(int argc, char **argv)
{
	struct status_settings settings = { 0 };
	struct error error;
	json_t *status;

	command_parse(&command_status, argc, argv, &settings);

	json_t *request = json_pack("{s:s,s:i}", "command", settings.ready ? "ready" : "status",
				    "connections", (int)settings.connections);
	const enum exit_status outcome = remote_call(&settings.remote, request, &status, &error);

	if (outcome != EXIT_OK)
		return command_failed(outcome, &error);
	if (settings.json && !settings.ready)
		command_print_json(status);
	else if (!settings.ready)
		view_print(&(struct view){ .out = stdout, .status = status });
	json_decref(status);
	return EXIT_OK;
}

const struct command command_status = {
	.name = "status",
	.summary = "show what a running daemon is doing",
	.usage = "[--control SOCKET] [--json] [--connections N]\n[--control SOCKET] --ready",
	.description =
		"Shows a balancer's services, backends and verdicts, or a server's certificates, its "
		"workers, and its connections with their paths, those of draining generations too.",
	.example = "weft status\nweft status --json | jq '.connections[].paths[].rtt_us'",
	.options = options,
	.run = run,
};
