#include "control/server.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "control/socket.h"

#define CLIENT_TIMEOUT_US (30 * US_PER_S)

enum { MAX_CLIENTS = 64, MAX_REQUEST = 4096 };

struct client {
	struct control_server *server;
	struct list node;
	int fd;
	struct loop_watch watch;
	struct loop_timer timeout;
	char request[MAX_REQUEST];
	size_t request_length;
	char *reply;
	size_t reply_length;
	size_t sent;
};

static void client_free(struct client *client)
{
	loop_unwatch(client->server->listener.loop, &client->watch);
	loop_timer_cancel(&client->timeout);
	list_remove(&client->node);
	client->server->client_count--;
	close(client->fd);
	free(client->reply);
	free(client);
}

/* Returns whether more is to be sent. An empty socket always takes the part with the descriptors.
 */
static bool send_reply(struct client *client, const int *fds, size_t fd_count)
{
	union fd_message ancillary = { .header = { .cmsg_len = CMSG_LEN(fd_count * sizeof(int)),
						   .cmsg_level = SOL_SOCKET,
						   .cmsg_type = SCM_RIGHTS } };
	const struct msghdr message = {
		.msg_iov = &(struct iovec){ client->reply + client->sent,
					    client->reply_length - client->sent },
		.msg_iovlen = 1,
		.msg_control = &ancillary,
		.msg_controllen = fd_count ? CMSG_SPACE(fd_count * sizeof(int)) : 0,
	};

	if (fd_count)
		memcpy(CMSG_DATA(&ancillary.header), fds, fd_count * sizeof(int));

	const ssize_t sent = sendmsg(client->fd, &message, MSG_NOSIGNAL);

	if (sent < 0)
		return errno == EAGAIN;
	client->sent += (size_t)sent;
	return client->sent < client->reply_length &&
	       loop_watch(client->server->listener.loop, &client->watch, client->fd, EPOLLOUT);
}

json_t *control_string(char *text)
{
	json_t *string = json_string(text);

	for (char *at = text; !string && *at; at++)
		if (*at & 0x80)
			*at = '?';
	return string ? string : json_string(text);
}

static bool answer(struct client *client)
{
	json_t *request = json_loadb(client->request, client->request_length, 0, NULL);
	const char *command = json_string_value(json_object_get(request, "command"));
	struct control_reply reply = { .invalid = !command };
	const bool ok =
		command ? client->server->dispatch(client->server, command, request, &reply)
			: fail(&reply.error,
			       "a request is one line of JSON with a \"command\", of at most %d bytes",
			       MAX_REQUEST);
	json_t *message = ok ? json_pack("{s:O?}", "result", reply.result)
			     : json_pack("{s:o,s:b}", "error", control_string(reply.error.text),
					 "invalid", reply.invalid);

	client->reply = message ? json_dumps(message, JSON_COMPACT) : NULL;
	json_decref(message);
	json_decref(reply.result);
	json_decref(request);
	if (client->reply) {
		client->reply_length = strlen(client->reply) + 1;
		client->reply[client->reply_length - 1] = '\n';
	}

	const bool more = client->reply && send_reply(client, reply.fds, ok ? reply.fd_count : 0);

	for (size_t i = 0; i < reply.given_fds; i++)
		close(reply.fds[i]);
	return more;
}

/* Returns whether the client is still needed. */
static bool serve(struct client *client)
{
	if (client->reply)
		return send_reply(client, NULL, 0);

	char *end = client->request + client->request_length;
	const ssize_t length = recv(client->fd, end, MAX_REQUEST - client->request_length, 0);

	if (length < 0)
		return errno == EAGAIN;
	client->request_length += (size_t)length;
	if (length && !memchr(end, '\n', (size_t)length) && client->request_length < MAX_REQUEST)
		return true;
	return client->request_length && answer(client);
}

static void client_ready(struct loop_watch *watch, uint32_t events)
{
	struct client *client = CONTAINER_OF(watch, struct client, watch);

	(void)events;
	if (!serve(client))
		client_free(client);
}

static void client_timed_out(struct loop_timer *timer)
{
	client_free(CONTAINER_OF(timer, struct client, timeout));
}

/* The file's mode says the same, but could have been changed. */
static bool is_trusted(const struct control_server *server, int fd)
{
	struct ucred peer;
	socklen_t size = sizeof(peer);

	return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
	       (peer.uid == 0 || peer.uid == server->owner);
}

static void client_accepted(struct listener *listener, int fd)
{
	struct control_server *server = CONTAINER_OF(listener, struct control_server, listener);
	struct client *client = is_trusted(server, fd) ? calloc(1, sizeof(*client)) : NULL;

	if (!client) {
		close(fd);
		return;
	}
	/* The oldest goes, so that stuck clients cannot lock the operator out. */
	if (server->client_count == MAX_CLIENTS)
		client_free(CONTAINER_OF(server->clients.next, struct client, node));
	client->server = server;
	client->fd = fd;
	client->watch.ready = client_ready;
	client->timeout.fire = client_timed_out;
	list_append(&server->clients, &client->node);
	server->client_count++;
	loop_timer_set(listener->loop, &client->timeout, clock_now_us() + CLIENT_TIMEOUT_US);
	if (!loop_watch(listener->loop, &client->watch, fd, EPOLLIN))
		client_free(client);
}

void control_server_init(struct control_server *server)
{
	*server = (struct control_server){
		.listener = { .fd = -1, .accepted = client_accepted },
		.owner = geteuid(),
	};
	list_init(&server->clients);
}

void control_server_close(struct control_server *server)
{
	listener_close(&server->listener);
	LIST_FOR_EACH (node, &server->clients)
		client_free(CONTAINER_OF(node, struct client, node));
}
