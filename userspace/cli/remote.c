#include "cli/remote.h"

#include <glob.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"

static bool find_socket(struct remote *remote, struct error *error)
{
	char folder[PATH_MAX / 2], pattern[PATH_MAX];
	struct error live = { "" }, ignored;
	size_t count = 0;
	glob_t sockets = { 0 };

	if (!control_default_folder(folder, sizeof(folder), false, error))
		return false;
	snprintf(pattern, sizeof(pattern), "%s/%s*.sock", folder, remote->role ? remote->role : "");
	glob(pattern, 0, NULL, &sockets);
	for (size_t i = 0; i < sockets.gl_pathc; i++) {
		const int fd = control_connect(sockets.gl_pathv[i], &ignored);

		if (fd < 0)
			continue;
		close(fd);
		snprintf(remote->found, sizeof(remote->found), "%s", sockets.gl_pathv[i]);
		fail(&live, "%s\n  --control %s", live.text, remote->found);
		count++;
	}
	globfree(&sockets);
	if (count > 1)
		return fail(error, "several daemons are running; choose one:%s", live.text);
	if (count == 0)
		return fail(error, "no daemon answers at %s; give --control SOCKET%s", pattern,
			    geteuid() ? ", or use sudo for a daemon of root's" : "");
	remote->control = remote->found;
	return true;
}

enum exit_status remote_call(struct remote *remote, json_t *request, json_t **result,
			     struct error *error)
{
	struct control_reply reply;

	if (!remote->control && !find_socket(remote, error)) {
		json_decref(request);
		return EXIT_FAILED;
	}
	if (!control_call(remote->control, request, &reply)) {
		*error = reply.error;
		return reply.invalid ? EXIT_USAGE : EXIT_FAILED;
	}
	if (result)
		*result = reply.result;
	else
		json_decref(reply.result);
	return EXIT_OK;
}

struct order {
	struct remote remote;
};

const struct setting remote_order_options[] = { REMOTE_SETTING(struct order), { 0 } };

enum exit_status remote_order(const struct command *command, int argc, char **argv)
{
	struct order order = { 0 };
	const struct arguments arguments = command_parse(command, argc, argv, &order);
	const char *backend = arguments.operand_count ? arguments.operands[0] : NULL;
	json_t *request = json_pack("{s:s,s:s*}", "command", command->name, "backend", backend);
	json_t *result, *warning;
	struct error error;
	size_t i;

	order.remote.role = backend ? "lb" : NULL;

	const enum exit_status status = remote_call(&order.remote, request, &result, &error);

	if (status != EXIT_OK)
		return command_failed(status, &error);
	json_array_foreach (json_object_get(result, "warnings"), i, warning)
		log_warning("%s", json_string_value(warning));
	json_decref(result);
	return EXIT_OK;
}
