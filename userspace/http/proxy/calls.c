#include "http/proxy/calls.h"

#include <stdlib.h>

#include "base/clock.h"

enum { MAX_IDLE_CONNECTIONS = 256 };

struct calls {
	const struct origin *origin;
	struct loop *loop;
	CURLM *multi;
	struct loop_timer timer;
	struct list all;
	struct list sockets;
	size_t count;
	size_t max_count;
};

struct watched_socket {
	struct loop_watch watch;
	struct list node;
	struct calls *calls;
};

static void destroy(struct call *call)
{
	curl_multi_remove_handle(call->calls->multi, call->easy);
	curl_easy_cleanup(call->easy);
	curl_slist_free_all(call->headers);
	list_remove(&call->node);
	call->calls->count--;
	free(call);
}

static void act(struct calls *calls, curl_socket_t fd, int events)
{
	const CURLMsg *message;
	int count;

	curl_multi_socket_action(calls->multi, fd, events, &count);
	while ((message = curl_multi_info_read(calls->multi, &count))) {
		const CURLcode result = message->data.result;
		struct call *call;

		if (message->msg != CURLMSG_DONE ||
		    curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, (char **)&call))
			continue;
		call->resolving = false;
		if (call->done)
			call->done(call->user, result,
				   *call->why ? call->why : curl_easy_strerror(result));
		else
			destroy(call);
	}
}

static void on_ready(struct loop_watch *watch, uint32_t events)
{
	act(CONTAINER_OF(watch, struct watched_socket, watch)->calls, watch->fd,
	    (events & (EPOLLIN | EPOLLHUP | EPOLLERR) ? CURL_CSELECT_IN : 0) |
		    (events & (EPOLLOUT | EPOLLERR) ? CURL_CSELECT_OUT : 0));
}

static void on_timer(struct loop_timer *timer)
{
	act(CONTAINER_OF(timer, struct calls, timer), CURL_SOCKET_TIMEOUT, 0);
}

static void forget_socket(struct watched_socket *socket)
{
	loop_unwatch(socket->calls->loop, &socket->watch);
	list_remove(&socket->node);
	free(socket);
}

/* A failure would end every call of the worker. A socket that goes unwatched only times out. */
static int watch_socket(CURL *easy, curl_socket_t fd, int wanted, void *user, void *known)
{
	struct calls *calls = user;
	struct watched_socket *socket = known;

	(void)easy;
	if (wanted == CURL_POLL_REMOVE) {
		if (socket)
			forget_socket(socket);
		return 0;
	}
	if (!socket) {
		if (!(socket = malloc(sizeof(*socket))))
			return 0;
		*socket = (struct watched_socket){ .watch.ready = on_ready, .calls = calls };
		list_append(&calls->sockets, &socket->node);
		curl_multi_assign(calls->multi, fd, socket);
	}
	if (wanted == CURL_POLL_NONE)
		loop_unwatch(calls->loop, &socket->watch);
	else
		loop_watch(calls->loop, &socket->watch, fd,
			   (wanted & CURL_POLL_IN ? EPOLLIN : 0) |
				   (wanted & CURL_POLL_OUT ? EPOLLOUT : 0));
	return 0;
}

static int set_timer(CURLM *multi, long delay_ms, void *user)
{
	struct calls *calls = user;

	(void)multi;
	if (delay_ms < 0)
		loop_timer_cancel(&calls->timer);
	else
		loop_timer_set(calls->loop, &calls->timer,
			       clock_now_us() + (uint64_t)delay_ms * US_PER_MS);
	return 0;
}

struct calls *calls_new(const struct origin *origin, struct loop *loop, size_t max_calls)
{
	struct calls *calls = malloc(sizeof(*calls));
	CURLM *multi = calls ? curl_multi_init() : NULL;

	if (!multi) {
		free(calls);
		return NULL;
	}
	*calls = (struct calls){ .origin = origin,
				 .loop = loop,
				 .multi = multi,
				 .timer.fire = on_timer,
				 .max_count = max_calls };
	list_init(&calls->all);
	list_init(&calls->sockets);
	curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
	curl_multi_setopt(multi, CURLMOPT_SOCKETDATA, calls);
	curl_multi_setopt(multi, CURLMOPT_TIMERFUNCTION, set_timer);
	curl_multi_setopt(multi, CURLMOPT_TIMERDATA, calls);
	curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, (long)MAX_IDLE_CONNECTIONS);
	return calls;
}

void calls_free(struct calls *calls)
{
	LIST_FOR_EACH (node, &calls->all)
		destroy(CONTAINER_OF(node, struct call, node));
	curl_multi_cleanup(calls->multi);
	LIST_FOR_EACH (node, &calls->sockets)
		forget_socket(CONTAINER_OF(node, struct watched_socket, node));
	loop_timer_cancel(&calls->timer);
	free(calls);
}

static int on_resolving(void *resolver, void *reserved, void *user)
{
	(void)resolver, (void)reserved;
	((struct call *)user)->resolving = true;
	return 0;
}

static int on_resolved(void *user, curl_socket_t fd, curlsocktype purpose)
{
	struct call *call = user;

	(void)fd, (void)purpose;
	call->resolving = false;
	return call->done ? CURL_SOCKOPT_OK : CURL_SOCKOPT_ERROR;
}

bool calls_are_full(const struct calls *calls)
{
	return calls->count >= calls->max_count;
}

struct call *call_new(struct calls *calls)
{
	struct call *call = calls_are_full(calls) ? NULL : malloc(sizeof(*call));

	if (!call)
		return NULL;
	*call = (struct call){ .easy = curl_easy_init(), .calls = calls };
	list_append(&calls->all, &call->node);
	calls->count++;
	if (!call->easy || !origin_configure(calls->origin, call->easy)) {
		destroy(call);
		return NULL;
	}
	curl_easy_setopt(call->easy, CURLOPT_PRIVATE, call);
	curl_easy_setopt(call->easy, CURLOPT_ERRORBUFFER, call->why);
	curl_easy_setopt(call->easy, CURLOPT_RESOLVER_START_FUNCTION, on_resolving);
	curl_easy_setopt(call->easy, CURLOPT_RESOLVER_START_DATA, call);
	curl_easy_setopt(call->easy, CURLOPT_SOCKOPTFUNCTION, on_resolved);
	curl_easy_setopt(call->easy, CURLOPT_SOCKOPTDATA, call);
	return call;
}

bool call_start(struct call *call)
{
	return !curl_easy_setopt(call->easy, CURLOPT_HTTPHEADER, call->headers) &&
	       !curl_multi_add_handle(call->calls->multi, call->easy);
}

/* libcurl would wait for its resolver's thread, so such a call is left to fail at its socket. */
void call_end(struct call *call)
{
	call->done = NULL;
	if (!call->resolving)
		destroy(call);
}
