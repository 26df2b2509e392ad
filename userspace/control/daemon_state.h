/* What the daemon's life cycle (daemon.c) shares with its answers to requests (requests.c). */
#pragma once

#include <limits.h>
#include <time.h>

#include "control/daemon.h"
#include "control/monitor.h"
#include "control/server.h"

struct daemon {
	const struct daemon_role *role;
	void *user;
	struct loop *loop;
	int signal_fd;
	struct loop_watch signals;
	char control_path[PATH_MAX];
	struct control_server control;
	struct monitor monitor;

	time_t start_time_s;
	uint64_t started_us;
	uint64_t reloads;
	bool reload_failed;
	struct error reload_error; /* why, while it is so */

	bool takes_over;
	bool in_charge; /* of the socket's file, and towards the service manager */
	bool stopping;
	bool done;
};

bool daemon_reload(struct daemon *daemon, struct error *error);
/* Sets the callbacks of the control server and the monitor. */
void daemon_answer_requests(struct daemon *daemon);
