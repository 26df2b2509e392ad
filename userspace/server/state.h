/* What the files of this folder share. */
#pragma once

#include "control/daemon.h"
#include "engine/worker.h"
#include "server/server.h"

struct server {
	struct server_options options;
	struct daemon *daemon;
	struct lineage lineage;
	struct identity *identity;
	weft_tls *tls;
	struct datapath datapath;
	struct worker *workers[SERVE_MAX_WORKERS];
	uint32_t worker_count;
	json_t *waiting_changes; /* names of the settings that the last reload could not apply */

	struct loop_watch successor; /* the line to it, while one is starting */
	uint64_t drain_timeout_us;
	uint64_t drain_deadline_us; /* 0 until it drains */
	struct loop_timer drain_check;
	uint64_t next_report_us; /* to its successors */
};

/* server.c */
void server_order(struct server *server, enum worker_order order);
/* Ends the daemon once no connection is left, or at the deadline. */
void server_drain(struct server *server);

/* reload.c */
bool server_reload(void *user, struct error *error);

/* takeover.c */
extern const struct control_handler server_handlers[];
/* Asks the running server for its lineage. */
bool server_inherit(struct server *server, struct error *error);
/* Has the predecessor, if there is one, retire. */
void server_succeed(struct server *server);

/* report.c */
json_t *server_status(void *user, size_t max_connections);
json_t *server_list_connections(struct server *server, size_t max_connections);
void server_metrics(void *user, struct metrics *metrics);
