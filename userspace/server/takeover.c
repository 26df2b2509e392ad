/* Both sides of a takeover. engine/handover.h describes the talk. */
#include <inttypes.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/log.h"
#include "control/notify.h"
#include "engine/handover.h"
#include "server/state.h"

_Static_assert((int)HANDOVER_MAX_FDS <= CONTROL_MAX_FDS, "a reply must hold a handover");

static void release_queues(struct server *server, int line_fd)
{
	datapath_stop_redirecting(&server->datapath);
	server_order(server, WORKER_LEAVE_XSKS);
	datapath_close_xsks(&server->datapath, line_fd);
}

static void hang_up(struct server *server)
{
	loop_unwatch(daemon_loop(server->daemon), &server->successor);
	close_fd(&server->successor.fd);
}

/* It goes on accepting, for a client that it has sent a Retry. */
static void retire(struct server *server)
{
	release_queues(server, -1);
	/* The successor holds the link if it wants it. If not, a later one must be able to attach.
	 */
	close_fd(&server->datapath.link.fd);
	server->lineage.phase = LINEAGE_RETIRED;
	server_order(server, WORKER_RETIRE);
	daemon_retire(server->daemon);
	log_info("a successor has taken over");
	server_drain(server);
	handover_answer(server->successor.fd);
	hang_up(server);
}

static void resume(struct server *server)
{
	struct error error;

	hang_up(server);
	server->lineage.phase = LINEAGE_NEWEST;
	log_warning("the successor did not start, so this server goes on");
	if (!datapath_reclaim(&server->datapath, &server->lineage, &error))
		log_error("%s", error.text);
	datapath_report(&server->datapath);
}

static void hear_successor(struct loop_watch *watch, uint32_t events)
{
	struct server *server = CONTAINER_OF(watch, struct server, successor);

	(void)events;
	switch (handover_read_request(watch->fd)) {
	case HANDOVER_RELEASE_QUEUES:
		release_queues(server, watch->fd);
		break;
	case HANDOVER_RETIRE:
		retire(server);
		break;
	case HANDOVER_ABANDONED:
		resume(server);
		break;
	}
}

static bool offer(void *user, const json_t *request, struct control_reply *reply)
{
	struct server *server = user;
	struct handover_fds passed;
	struct estate estate;

	(void)request;
	if (server->lineage.phase != LINEAGE_NEWEST)
		return fail(&reply->error, "another takeover is under way");
	if (!identity_names_workers(server->identity))
		return fail(&reply->error, "its nonce-length has no room for a generation");
	if (!datapath_bequeath(&server->datapath, &estate, &reply->error))
		return false;

	int line_fd = handover_offer(&server->lineage, &estate, &passed, &reply->error);
	if (line_fd < 0)
		return false;
	server->successor.ready = hear_successor;
	if (!loop_watch(daemon_loop(server->daemon), &server->successor, line_fd, EPOLLIN)) {
		close_fd(&line_fd);
		close_fd(&passed.fds[0]);
		return fail_errno(&reply->error, "cannot watch the successor");
	}
	server->lineage.phase = LINEAGE_HANDING_OVER;
	for (size_t i = 0; i < passed.count; i++)
		reply->fds[reply->fd_count++] = passed.fds[i];
	reply->given_fds = 1;
	return true;
}

const struct control_handler server_handlers[] = { { "takeover", offer }, { 0 } };

bool server_inherit(struct server *server, struct error *error)
{
	struct control_reply reply;

	if (!control_call(daemon_control_path(server->daemon),
			  json_pack("{s:s}", "command", "takeover"), &reply))
		return fail(error, "cannot take over from the running server: %s",
			    reply.error.text);
	json_decref(reply.result);
	/* systemd would give up on a start sooner than we give up on the predecessor. */
	notify_manager("EXTEND_TIMEOUT_USEC=%" PRIu64, 2 * HANDOVER_TIMEOUT_S * US_PER_S);
	return handover_accept(&server->lineage, reply.fds, reply.fd_count, error);
}

/* The traffic is here by now, so there is no way back. */
void server_succeed(struct server *server)
{
	struct error error;

	if (!handover_ask(&server->lineage, HANDOVER_RETIRE, &error))
		log_warning("%s", error.text);
	lineage_leave_predecessor(&server->lineage);
}
