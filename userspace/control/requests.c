/* A daemon's answers on its control socket and its monitoring routes. */
#include <malloc.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "control/daemon_state.h"

enum { DEFAULT_CONNECTIONS = 100, MAX_CONNECTIONS = 100000, MAX_WARNINGS = 100 };

static bool is_ready(const struct daemon *daemon, struct error *why_not)
{
	if (daemon->stopping)
		return fail(why_not, "stopping");
	return !daemon->role->ready || daemon->role->ready(daemon->user, why_not);
}

static bool handle_ready(void *user, const json_t *request, struct control_reply *reply)
{
	(void)request;
	return is_ready(user, &reply->error) ||
	       fail(&reply->error, "not ready: %s", reply->error.text);
}

static bool handle_status(void *user, const json_t *request, struct control_reply *reply)
{
	const struct daemon *daemon = user;
	const json_t *wanted = json_object_get(request, "connections");
	const size_t connections =
		wanted ? min_u64((uint64_t)json_integer_value(wanted), MAX_CONNECTIONS)
		       : DEFAULT_CONNECTIONS;
	const json_int_t uptime_s = (json_int_t)((clock_now_us() - daemon->started_us) / US_PER_S);
	struct error why_not;
	const bool ready = is_ready(daemon, &why_not);
	json_t *own = daemon->role->status ? daemon->role->status(daemon->user, connections)
					   : json_object();

	reply->result =
		json_pack("{s:s,s:s,s:i,s:I,s:b,s:s*}", "role", daemon->role->name, "version",
			  WEFT_VERSION, "pid", getpid(), "uptime_seconds", uptime_s, "ready", ready,
			  "not_ready_because", ready ? NULL : why_not.text);
	if (daemon->reload_failed) {
		struct error cause = daemon->reload_error;

		json_object_set_new(reply->result, "last_reload_error", control_string(cause.text));
	}
	return json_object_update_new(reply->result, own) == 0 ||
	       fail(&reply->error, "cannot gather the status");
}

struct warnings {
	struct log_tap tap;
	json_t *list;
};

static void keep_warning(struct log_tap *tap, char *text)
{
	json_t *list = CONTAINER_OF(tap, struct warnings, tap)->list;

	if (json_array_size(list) < MAX_WARNINGS)
		json_array_append_new(list, control_string(text));
	else if (json_array_size(list) == MAX_WARNINGS)
		json_array_append_new(list, json_string("there are more in the daemon's log"));
}

/* Whoever asks for a reload hears all that the daemon warns of in its course. */
static bool handle_reload(void *user, const json_t *request, struct control_reply *reply)
{
	struct warnings warnings = { .tap.hear = keep_warning, .list = json_array() };

	(void)request;
	log_tap_warnings(&warnings.tap);

	const bool reloaded = daemon_reload(user, &reply->error);

	log_tap_warnings(NULL);
	reply->invalid = true;
	reply->result = json_pack("{so}", "warnings", warnings.list);
	return reloaded;
}

static bool handle_drain(void *user, const json_t *request, struct control_reply *reply)
{
	const struct daemon *daemon = user;
	const char *command = json_string_value(json_object_get(request, "command"));
	const char *backend = json_string_value(json_object_get(request, "backend"));

	reply->invalid = true;
	if (!daemon->role->drain)
		return fail(&reply->error, "%s is for a balancer, and this daemon is `weft %s`",
			    command, daemon->role->name);
	if (!backend)
		return fail(&reply->error, "%s needs a backend", command);
	return daemon->role->drain(daemon->user, backend, strcmp(command, "drain") == 0,
				   &reply->error);
}

/* For telling a leak from memory that malloc keeps. It holds up the workers while it counts, so it
 * is no part of the status. */
static bool handle_heap(void *user, const json_t *request, struct control_reply *reply)
{
	const struct mallinfo2 heap = mallinfo2();
	const size_t used = heap.uordblks + heap.hblkhd;

	(void)user, (void)request;
	reply->result =
		json_pack("{s:I,s:I}", "used", (json_int_t)used, "free", (json_int_t)heap.fordblks);
	return true;
}

/* For a successor: the control socket, and the metrics socket if there is one. */
static bool handle_listeners(void *user, const json_t *request, struct control_reply *reply)
{
	const struct daemon *daemon = user;

	(void)request;
	if (!daemon->in_charge)
		return fail(&reply->error, "another process has just taken over");
	reply->result = json_string(daemon->role->name);
	reply->fds[reply->fd_count++] = daemon->control.listener.fd;
	if (daemon->monitor.listener.fd >= 0)
		reply->fds[reply->fd_count++] = daemon->monitor.listener.fd;
	return true;
}

static const struct control_handler *find_handler(const struct control_handler *handlers,
						  const char *command)
{
	for (; handlers && handlers->command; handlers++)
		if (strcmp(handlers->command, command) == 0)
			return handlers;
	return NULL;
}

static bool dispatch(struct control_server *server, const char *command, const json_t *request,
		     struct control_reply *reply)
{
	static const struct control_handler common[] = {
		{ "status", handle_status },	   { "ready", handle_ready },
		{ "reload", handle_reload },	   { "drain", handle_drain },
		{ "undrain", handle_drain },	   { "heap", handle_heap },
		{ "listeners", handle_listeners }, { 0 },
	};
	struct daemon *daemon = CONTAINER_OF(server, struct daemon, control);
	const struct control_handler *handler = find_handler(daemon->role->handlers, command);

	if (handler)
		return handler->handle(daemon->user, request, reply);
	handler = find_handler(common, command);
	if (handler)
		return handler->handle(daemon, request, reply);
	reply->invalid = true;
	return fail(&reply->error, "`weft %s` %s has no command \"%s\"", daemon->role->name,
		    WEFT_VERSION, command);
}

static bool monitor_ready(struct monitor *monitor, struct error *why_not)
{
	return is_ready(CONTAINER_OF(monitor, struct daemon, monitor), why_not);
}

static void write_metrics(struct monitor *monitor, struct metrics *metrics)
{
	const struct daemon *daemon = CONTAINER_OF(monitor, struct daemon, monitor);
	struct error why_not;

	metrics_family(metrics, "weft_build_info", "The daemon's role and version.");
	metrics_sample(metrics, 1, "role", daemon->role->name, "version", WEFT_VERSION, NULL);
	metrics_single(metrics, "weft_ready", "Whether the daemon should get traffic.",
		       is_ready(daemon, &why_not));
	metrics_single(metrics, "weft_start_time_seconds", "When the daemon started, since 1970.",
		       (uint64_t)daemon->start_time_s);
	metrics_single(metrics, "weft_reloads_total", "Reloads that took effect.", daemon->reloads);
	metrics_single(metrics, "weft_last_reload_successful",
		       "Whether the latest reload took effect.", !daemon->reload_failed);
	if (daemon->role->metrics)
		daemon->role->metrics(daemon->user, metrics);
}

void daemon_answer_requests(struct daemon *daemon)
{
	daemon->control.dispatch = dispatch;
	daemon->monitor.ready = monitor_ready;
	daemon->monitor.write_metrics = write_metrics;
}
