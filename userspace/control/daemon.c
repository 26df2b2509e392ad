#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/address.h"
#include "base/clock.h"
#include "base/log.h"
#include "control/daemon_state.h"
#include "control/notify.h"
#include "control/socket.h"

bool daemon_reload(struct daemon *daemon, struct error *error)
{
	if (daemon->stopping || !daemon->in_charge)
		return fail(error, "the daemon is stopping");
	notify_manager("RELOADING=1\nMONOTONIC_USEC=%" PRIu64, clock_now_us());
	daemon->reload_failed = daemon->role->reload && !daemon->role->reload(daemon->user, error);
	if (daemon->reload_failed) {
		daemon->reload_error = *error;
		log_error("%s; not reloaded", error->text);
		notify_manager("READY=1\nSTATUS=not reloaded: %s", error->text);
		return false;
	}
	daemon->reloads++;
	log_info("reloaded");
	notify_manager("READY=1\nSTATUS=");
	return true;
}

static void signalled(struct loop_watch *watch, uint32_t events)
{
	struct daemon *daemon = CONTAINER_OF(watch, struct daemon, signals);
	struct signalfd_siginfo signal;
	struct error error;

	(void)events;
	if (read(daemon->signal_fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	if (signal.ssi_signo == SIGHUP) {
		daemon_reload(daemon, &error);
		return;
	}
	if (daemon->in_charge)
		notify_manager("STOPPING=1");
	daemon->done |= daemon->stopping || !daemon->role->stop;
	daemon->stopping = true;
	if (!daemon->done)
		daemon->role->stop(daemon->user);
}

static bool watch_signals(struct daemon *daemon, struct error *error)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGHUP);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGTERM);
	pthread_sigmask(SIG_BLOCK, &set, NULL);
	signal(SIGPIPE, SIG_IGN);
	daemon->signal_fd = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
	daemon->signals.ready = signalled;
	return (daemon->signal_fd >= 0 &&
		loop_watch(daemon->loop, &daemon->signals, daemon->signal_fd, EPOLLIN)) ||
	       fail_errno(error, "cannot watch for signals");
}

static bool choose_control_path(struct daemon *daemon, const struct daemon_options *options,
				struct error *error)
{
	char folder[PATH_MAX / 2];

	if (options->settings->control) {
		snprintf(daemon->control_path, PATH_MAX, "%s", options->settings->control);
		return true;
	}
	if (!control_default_folder(folder, sizeof(folder), true, error))
		return false;
	snprintf(daemon->control_path, PATH_MAX, "%s/%s%s%s.sock", folder, options->role->name,
		 options->instance ? "-" : "", options->instance ? options->instance : "");
	for (char *slash; (slash = strchr(daemon->control_path + strlen(folder) + 1, '/'));)
		*slash = '-';
	return true;
}

/* Returns true without a socket if no daemon is there. */
static bool share_listeners(struct daemon *daemon, int *metrics_fd, struct error *error)
{
	const int probe = control_connect(daemon->control_path, error);
	struct control_reply reply;

	if (probe < 0 && errno != ENOENT && errno != ECONNREFUSED)
		return false;
	if (probe < 0) {
		log_warning("nothing to take over at %s; starting afresh", daemon->control_path);
		return true;
	}
	close(probe);
	if (!control_call(daemon->control_path, json_pack("{s:s}", "command", "listeners"), &reply))
		return fail(error, "cannot take over: %s", reply.error.text);

	const char *role = json_string_value(reply.result);

	daemon->takes_over = reply.fd_count && role && strcmp(role, daemon->role->name) == 0;
	json_decref(reply.result);
	daemon->control.listener.fd = reply.fd_count > 0 ? reply.fds[0] : -1;
	*metrics_fd = reply.fd_count > 1 ? reply.fds[1] : -1;
	return daemon->takes_over ||
	       fail(error, "cannot take over: the daemon at %s is not `weft %s`",
		    daemon->control_path, daemon->role->name);
}

static bool listen_afresh(struct daemon *daemon, bool by_default, struct error *error)
{
	char *path = daemon->control_path;
	int fd = control_listen(path, error);

	/* Daemons in different network namespaces may well have the same default. */
	if (fd < 0 && errno == EADDRINUSE && by_default) {
		snprintf(path + strlen(path) - strlen(".sock"), 32, "-%d.sock", getpid());
		fd = control_listen(path, error);
		if (fd >= 0)
			log_info("the default control socket is taken; using %s", path);
	}
	daemon->control.listener.fd = fd;
	daemon->in_charge = fd >= 0;
	return fd >= 0;
}

static bool open_control(struct daemon *daemon, const struct daemon_options *options,
			 int *metrics_fd, struct error *error)
{
	const bool by_default = !options->settings->control;

	if (choose_control_path(daemon, options, error) &&
	    (!options->takeover || share_listeners(daemon, metrics_fd, error)) &&
	    (daemon->takes_over || listen_afresh(daemon, by_default, error)))
		return true;
	if (!by_default || options->takeover)
		return false;
	log_warning("running without a control socket, which --control can name: %s", error->text);
	return true;
}

static bool open_sockets(struct daemon *daemon, const struct daemon_options *options,
			 struct error *error)
{
	int metrics_fd = -1;
	const bool ok = open_control(daemon, options, &metrics_fd, error);

	if (ok && address_is_set(&options->settings->metrics))
		return monitor_open(&daemon->monitor, daemon->loop, &options->settings->metrics,
				    metrics_fd, error);
	if (metrics_fd >= 0)
		close(metrics_fd);
	return ok;
}

struct daemon *daemon_new(const struct daemon_options *options, struct error *error)
{
	struct daemon *daemon = calloc(1, sizeof(*daemon));

	if (!daemon) {
		fail(error, "out of memory");
		return NULL;
	}
	daemon->role = options->role;
	daemon->user = options->user;
	daemon->signal_fd = -1;
	daemon->monitor.listener.fd = -1;
	daemon->start_time_s = time(NULL);
	daemon->started_us = clock_now_us();
	control_server_init(&daemon->control);
	daemon_answer_requests(daemon);
	daemon->loop = loop_new(error);
	if (daemon->loop && open_sockets(daemon, options, error) && watch_signals(daemon, error))
		return daemon;
	daemon_free(daemon);
	return NULL;
}

void daemon_free(struct daemon *daemon)
{
	if (!daemon)
		return;
	if (daemon->in_charge && daemon->control.listener.fd >= 0)
		unlink(daemon->control_path);
	control_server_close(&daemon->control);
	monitor_close(&daemon->monitor);
	if (daemon->signal_fd >= 0)
		close(daemon->signal_fd);
	loop_free(daemon->loop);
	free(daemon);
}

struct loop *daemon_loop(const struct daemon *daemon)
{
	return daemon->loop;
}

const char *daemon_control_path(const struct daemon *daemon)
{
	return daemon->control_path;
}

bool daemon_takes_over(const struct daemon *daemon)
{
	return daemon->takes_over;
}

void daemon_run(struct daemon *daemon)
{
	daemon->in_charge = true;
	listener_start(&daemon->control.listener, daemon->loop);
	listener_start(&daemon->monitor.listener, daemon->loop);
	notify_manager("READY=1\nMAINPID=%d", getpid());
	while (!daemon->done)
		loop_turn(daemon->loop, WEFT_NEVER);
}

void daemon_exit(struct daemon *daemon)
{
	daemon->done = true;
}

void daemon_retire(struct daemon *daemon)
{
	daemon->in_charge = false;
	listener_close(&daemon->control.listener);
	listener_close(&daemon->monitor.listener);
}
