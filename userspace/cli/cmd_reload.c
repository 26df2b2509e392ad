#include "cli/remote.h"

extern const struct command command_reload;

static enum exit_status run(int argc, char **argv)
{
	return remote_order(&command_reload, argc, argv);
}

const struct command command_reload = {
	.name = "reload",
	.summary = "make a daemon read its tier file again",
	.usage = "[--control SOCKET]",
	.description =
		"Makes a running daemon read its tier file again, as SIGHUP does, and waits for "
		"the outcome. A bad file changes nothing, and its error is printed here. So are the "
		"daemon's warnings, such as of a change that waits for a takeover.",
	.example = "weft check tier.yaml && weft reload",
	.options = remote_order_options,
	.run = run,
};
