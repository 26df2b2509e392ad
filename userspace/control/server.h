/* The daemon's side of the control socket. No client can make it wait. */
#pragma once

#include <sys/types.h>

#include "control/control.h"
#include "control/listener.h"

struct control_server {
	struct listener listener;
	/* As a control_handler, for every command. */
	bool (*dispatch)(struct control_server *server, const char *command, const json_t *request,
			 struct control_reply *reply);
	uid_t owner;
	struct list clients;
	size_t client_count;
};

/* The caller then sets `dispatch` and the listener's socket, and starts the listener. */
void control_server_init(struct control_server *server);
/* Closes the socket and drops its clients. */
void control_server_close(struct control_server *server);
/* A file name in a message need not be UTF-8, which JSON must be. Such a `text` is changed. */
json_t *control_string(char *text);
