#include "engine/worker.h"

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/log.h"
#include "engine/trace.h"
#include "quic/endpoint.h"
#include "quic/opening/token.h"

/* How long the last CONNECTION_CLOSE frames may take to leave. */
#define FAREWELL_US (200 * US_PER_MS)

/* A turn that moves so many bytes is part of a stream, and not a question and its answer. */
enum { STREAMING_BYTES = 8192 };

struct call {
	void (*run)(struct worker *worker, void *argument);
	void *argument;
};

struct worker {
	struct worker_options options;
	struct weft_hooks hooks;
	struct weft_callbacks callbacks;
	struct loop *loop;
	weft_endpoint *endpoint;
	struct dispatch *dispatch;
	struct inlet *inlet;
	struct outlet *outlet;
	void *instance;
	struct weft_endpoint_stats last_turn;
	bool stopping;

	pthread_t thread;
	bool started;
	int bell_fd;
	struct loop_watch bell;
	const struct call *_Atomic call;
	sem_t call_done;
};

static int new_cid(void *user, uint32_t path_id, uint8_t cid[WEFT_MAX_CID_LENGTH])
{
	const struct worker *worker = user;
	const int length = dispatch_issue(worker->dispatch, path_id, cid);

	worker->endpoint->unroutable = dispatch_is_unroutable(worker->dispatch);
	return length;
}

static size_t dead_cid(void *user, const uint8_t *bytes, size_t length)
{
	return dispatch_dead_cid(((struct worker *)user)->dispatch, bytes, length);
}

/* The instance is made after the endpoint, so it cannot be among the endpoint's options. */
static void hand_to_application(weft_conn *conn)
{
	const struct worker *worker = weft_conn_user(conn);

	weft_conn_set_user(conn, worker->instance);
	worker->options.application->callbacks->connected(conn);
}

static void answer_bell(struct loop_watch *watch, uint32_t events)
{
	struct worker *worker = CONTAINER_OF(watch, struct worker, bell);
	eventfd_t rings;

	(void)events;
	if (eventfd_read(watch->fd, &rings))
		return;

	const struct call *call = worker->call;
	call->run(worker, call->argument);
	sem_post(&worker->call_done);
}

static void call(struct worker *worker, void (*run)(struct worker *, void *), void *argument)
{
	const struct call request = { run, argument };

	worker->call = &request;
	eventfd_write(worker->bell_fd, 1);
	while (sem_wait(&worker->call_done))
		continue;
	worker->call = NULL;
}

static void close_connections(struct worker *worker)
{
	const uint64_t limit_us = clock_now_us() + FAREWELL_US;
	weft_conn *conn = NULL;

	while ((conn = weft_endpoint_next_conn(worker->endpoint, conn)))
		weft_conn_close(conn, worker->options.application->shutdown_code,
				"the server is shutting down");
	while (outlet_send(worker->outlet) == 0 && clock_now_us() < limit_us)
		weft_endpoint_expire(worker->endpoint, clock_now_us());
}

/* A wake-up costs as much as dozens of packets, so, like a NIC that moderates its interrupts, a
 * worker in a stream lets input gather. Not at the end of a response: the next request may wait. */
static void coalesce(struct worker *worker, uint64_t deadline_us)
{
	const uint64_t limit_us = loop_now_us(worker->loop) + worker->options.coalesce_us;
	const struct weft_endpoint_stats before = worker->last_turn;
	const struct weft_endpoint_stats *after = &worker->last_turn;

	weft_endpoint_get_stats(worker->endpoint, &worker->last_turn);

	const bool receiving = after->bytes_received - before.bytes_received >= STREAMING_BYTES;
	const bool sending = after->bytes_sent - before.bytes_sent >= STREAMING_BYTES &&
			     outlet_expects_more(worker->outlet);

	if ((receiving || sending) && !inlet_is_behind(worker->inlet))
		loop_pause(worker->loop, min_u64(deadline_us, limit_us));
}

static void *run(void *argument)
{
	struct worker *worker = argument;
	uint64_t deadline_us = 0;

	while (!worker->stopping) {
		const bool spin = loop_now_us(worker->loop) - inlet_last_input_us(worker->inlet) <
				  worker->options.busy_poll_us;

		loop_turn(worker->loop, spin ? 0 : deadline_us);
		if (spin)
			inlet_poll(worker->inlet);
		weft_endpoint_expire(worker->endpoint, loop_now_us(worker->loop));
		deadline_us = outlet_send(worker->outlet);
		if (!worker->options.busy_poll_us)
			coalesce(worker, deadline_us);
	}
	close_connections(worker);
	return NULL;
}

static bool share_retry_keys(struct worker *worker, struct error *error)
{
	const struct identity *identity = dispatch_identity(worker->dispatch);

	return token_share_keys(worker->endpoint, identity->retry_keys,
				identity->retry_key_count) ||
	       fail(error, "cannot use the keys of retry: OpenSSL has no AES-CMAC, or no memory");
}

static bool open_endpoint(struct worker *worker, struct error *error)
{
	struct weft_endpoint_options options = *worker->options.endpoint;

	worker->hooks = (struct weft_hooks){ sizeof(worker->hooks), .user = worker,
					     .new_cid = new_cid, .dead_cid = dead_cid };
	trace_set_qlog_hooks(&worker->hooks);
	options.hooks = &worker->hooks;
	worker->callbacks = *worker->options.application->callbacks;
	worker->callbacks.connected = hand_to_application;
	options.callbacks = &worker->callbacks;
	options.user = worker;
	return !weft_endpoint_new(&options, &worker->endpoint, error->text, sizeof(error->text));
}

static bool assemble(struct worker *worker, struct error *error)
{
	const struct worker_options *options = &worker->options;

	if (!(worker->loop = loop_new(error)))
		return false;
	worker->dispatch = dispatch_new(options->identity, options->lineage, options->id);
	worker->bell_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (!worker->dispatch || worker->bell_fd < 0 ||
	    !loop_watch(worker->loop, &worker->bell, worker->bell_fd, EPOLLIN))
		return fail_errno(error, "cannot create a worker");
	if (!open_endpoint(worker, error) || !share_retry_keys(worker, error))
		return false;

	const struct inlet_options inlet = {
		options->id,	   worker->loop,     worker->endpoint,
		options->datapath, options->lineage, &worker->dispatch
	};
	return (worker->inlet = inlet_new(&inlet, error)) &&
	       (worker->outlet =
			outlet_new(options->datapath, options->id, worker->endpoint, error)) &&
	       (worker->instance = options->application->create(options->shared, worker->loop,
								worker->endpoint, error));
}

struct worker *worker_new(const struct worker_options *options, struct error *error)
{
	struct worker *worker = malloc(sizeof(*worker));

	if (!worker) {
		fail(error, "out of memory");
		return NULL;
	}
	*worker = (struct worker){ .options = *options, .bell_fd = -1, .bell.ready = answer_bell };
	worker->last_turn.size = sizeof(worker->last_turn);
	sem_init(&worker->call_done, 0, 0);
	if (assemble(worker, error))
		return worker;
	worker_free(worker);
	return NULL;
}

bool worker_start(struct worker *worker, struct error *error)
{
	char name[16];
	cpu_set_t cpus;

	errno = pthread_create(&worker->thread, NULL, run, worker);
	if (errno)
		return fail_errno(error, "cannot start worker %u", worker->options.id);
	worker->started = true;
	snprintf(name, sizeof(name), "weft-worker-%u", (uint8_t)worker->options.id);
	pthread_setname_np(worker->thread, name);
	if (worker->options.cpu < 0)
		return true;
	CPU_ZERO(&cpus);
	CPU_SET((size_t)worker->options.cpu, &cpus);
	errno = pthread_setaffinity_np(worker->thread, sizeof(cpus), &cpus);
	return !errno || fail_errno(error, "cannot pin worker %u to CPU %d", worker->options.id,
				    worker->options.cpu);
}

static void stop(struct worker *worker, void *unused)
{
	(void)unused;
	worker->stopping = true;
}

void worker_free(struct worker *worker)
{
	if (!worker)
		return;
	if (worker->started) {
		call(worker, stop, NULL);
		pthread_join(worker->thread, NULL);
	}
	inlet_free(worker->inlet);
	outlet_free(worker->outlet);
	if (worker->endpoint)
		weft_endpoint_free(worker->endpoint);
	if (worker->instance)
		worker->options.application->destroy(worker->instance);
	dispatch_free(worker->dispatch);
	loop_free(worker->loop);
	close_fd(&worker->bell_fd);
	sem_destroy(&worker->call_done);
	free(worker);
}

struct reload {
	weft_tls *tls;
	struct dispatch *dispatch;
};

static void reload(struct worker *worker, void *argument)
{
	const struct reload *next = argument;
	const bool same_config = dispatch_succeed(next->dispatch, worker->dispatch);
	struct error error;

	dispatch_free(worker->dispatch);
	worker->dispatch = next->dispatch;
	worker->endpoint->unroutable = dispatch_is_unroutable(worker->dispatch);
	if (!share_retry_keys(worker, &error))
		log_error("%s", error.text);
	weft_endpoint_set_tls(worker->endpoint, next->tls);
	if (!same_config)
		weft_endpoint_renew_cids(worker->endpoint);
}

void worker_reload(struct worker *worker, weft_tls *tls, struct dispatch *dispatch)
{
	call(worker, reload, &(struct reload){ tls, dispatch });
}

static void apply(struct worker *worker, void *argument)
{
	switch (*(const enum worker_order *)argument) {
	case WORKER_LEAVE_XSKS:
		inlet_leave_xsks(worker->inlet);
		outlet_leave_xsks(worker->outlet);
		break;
	case WORKER_RETIRE:
		inlet_retire(worker->inlet);
		break;
	case WORKER_STOP_ACCEPTING:
		weft_endpoint_set_accepting(worker->endpoint, false);
		break;
	case WORKER_DRAIN:
		worker->options.application->drain(worker->instance);
		break;
	}
}

void worker_order(struct worker *worker, enum worker_order order)
{
	call(worker, apply, &order);
}

static void read_stats(struct worker *worker, void *argument)
{
	struct worker_stats *stats = argument;

	weft_endpoint_get_stats(worker->endpoint, &stats->endpoint);
	stats->in = inlet_counters(worker->inlet);
	stats->out = outlet_counters(worker->outlet);
	worker->options.application->read_counters(worker->instance, stats->application);
}

struct worker_stats worker_stats(struct worker *worker)
{
	struct worker_stats stats = { .endpoint.size = sizeof(stats.endpoint) };

	call(worker, read_stats, &stats);
	return stats;
}

struct inspection {
	worker_inspector *inspect;
	void *user;
};

static void inspect_here(struct worker *worker, void *argument)
{
	const struct inspection *inspection = argument;

	inspection->inspect(inspection->user, worker->endpoint, worker->inlet);
}

void worker_inspect(struct worker *worker, worker_inspector *inspect, void *user)
{
	call(worker, inspect_here, &(struct inspection){ inspect, user });
}
