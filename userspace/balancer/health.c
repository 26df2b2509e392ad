#include "balancer/health.h"

#include <stdlib.h>
#include <sys/random.h>

#include "balancer/next_hop.h"
#include "balancer/pool.h"
#include "balancer/probe.h"
#include "balancer/retry.h"
#include "base/clock.h"
#include "base/log.h"
#include "net/bpf_map.h"

#define TICK_US (5 * US_PER_MS)
#define STAGGER_US 100 /* between the first checks of two backends */
#define PROBES_PER_TICK 128
#define ANSWERS_PER_TURN 1024

/* Every check starts with the QUIC probe, which proves the tunnel. An HTTP check follows it. */
enum stage { RESTING, AWAITING_QUIC, QUEUED_FOR_HTTP, AWAITING_HTTP };

struct check {
	enum stage stage;
	uint32_t secret;
	uint64_t started_us;
	uint64_t due_us;
};

struct health {
	struct forwarder *forwarder;
	struct loop *loop;
	struct netlink *netlink;
	uint32_t ifindex;
	struct quic_prober *quic; /* NULL, like `http`, if no service has a check */
	struct http_prober *http;
	struct loop_watch answers;
	struct loop_timer tick;
	union weft_address sources[2]; /* IPv4 and IPv6 */
	bool pools_stale;
	bool warned_of_sources;
	struct check checks[];
};

static const struct tier_health *settings_of(const struct health *health, size_t index)
{
	return &forwarder_service_of(health->forwarder, &health->forwarder->backends[index])
			->health;
}

static void rest(struct health *health, size_t index)
{
	struct check *check = &health->checks[index];

	check->stage = RESTING;
	check->due_us = check->started_us + settings_of(health, index)->interval_us;
}

/* `failure` is NULL for a pass. */
static void conclude(struct health *health, size_t index, const char *failure)
{
	struct backend *backend = &health->forwarder->backends[index];
	const struct tier_service *service = forwarder_service_of(health->forwarder, backend);
	const enum backend_health seen = failure ? HEALTH_DOWN : HEALTH_UP;

	rest(health, index);
	if (backend->health == seen) {
		backend->contrary_checks = 0;
		return;
	}
	if (backend->health != HEALTH_UNKNOWN &&
	    ++backend->contrary_checks < (failure ? service->health.fall : service->health.rise))
		return;
	if (failure)
		log_warning("%s/%s is unhealthy: %s", service->name, backend->name, failure);
	else if (backend->health == HEALTH_DOWN)
		log_info("%s/%s is healthy again", service->name, backend->name);
	backend->health = seen;
	backend->contrary_checks = 0;
	health->pools_stale = true;
}

/* The first address of the service that this host can send to. */
static const union weft_address *target_of(const struct health *health,
					   const struct tier_service *service)
{
	for (size_t i = 0; i < service->address_count; i++)
		if (address_is_set(&health->sources[address_is_v6(&service->addresses[i])]))
			return &service->addresses[i];
	return NULL;
}

static void start_quic(struct health *health, size_t index, uint64_t now_us)
{
	struct backend *backend = &health->forwarder->backends[index];
	const struct tier_service *service = forwarder_service_of(health->forwarder, backend);
	const union weft_address *target = target_of(health, service);
	struct check *check = &health->checks[index];

	check->started_us = now_us;
	if (!backend->next_hop.mtu) {
		conclude(health, index, "no route or neighbour leads to it");
	} else if (!target || getrandom(&check->secret, sizeof(check->secret), 0) < 0) {
		if (!health->warned_of_sources)
			log_warning(
				"%s: QUIC probes are left out, as this host has no address of the service's family to send them from",
				service->name);
		health->warned_of_sources = true;
		retry_note_key(health->forwarder, backend, true); /* as without any check */
		check->stage = QUEUED_FOR_HTTP;
	} else {
		check->stage = AWAITING_QUIC;
		check->due_us = now_us + service->health.timeout_us;
		quic_prober_send(health->quic,
				 (struct probe_ticket){ (uint32_t)index, check->secret },
				 &health->sources[address_is_v6(target)], target);
	}
}

static void start_http(struct health *health, size_t index)
{
	const union weft_address address =
		address_of_ip(&health->forwarder->backends[index].address, 0);

	if (settings_of(health, index)->check != TIER_CHECK_HTTP) {
		conclude(health, index, NULL);
	} else if (http_prober_pending(health->http) < HTTP_PROBES_AT_ONCE &&
		   http_prober_start(health->http, (uint32_t)index, &address,
				     settings_of(health, index))) {
		health->checks[index].stage = AWAITING_HTTP;
		health->checks[index].due_us = WEFT_NEVER;
	}
}

static void take_results(struct health *health)
{
	struct probe_ticket ticket;
	const char *failure;
	uint32_t index;
	bool has_key;

	for (int i = 0; i < ANSWERS_PER_TURN && quic_prober_take(health->quic, &ticket, &has_key);
	     i++) {
		if (ticket.backend >= health->forwarder->backend_count)
			continue;

		struct check *check = &health->checks[ticket.backend];
		if (check->stage == AWAITING_QUIC && check->secret == ticket.secret) {
			retry_note_key(health->forwarder,
				       &health->forwarder->backends[ticket.backend], has_key);
			check->stage = QUEUED_FOR_HTTP;
			check->due_us = 0;
			start_http(health, ticket.backend);
		}
	}
	while (http_prober_pending(health->http) &&
	       http_prober_take(health->http, &index, &failure))
		conclude(health, index, failure);
}

static void update_pools(struct health *health)
{
	if (health->pools_stale)
		health->pools_stale = !pools_update(health->forwarder);
}

static void tick(struct loop_timer *timer)
{
	struct health *health = CONTAINER_OF(timer, struct health, tick);
	const uint64_t now_us = clock_now_us();
	uint64_t next_us = WEFT_NEVER;
	size_t probes = 0;

	/* First, so that a stall of this process is not held against a backend that did answer. */
	take_results(health);
	for (size_t i = 0; i < health->forwarder->backend_count; i++) {
		const struct check *check = &health->checks[i];

		if (check->due_us <= now_us && check->stage == AWAITING_QUIC)
			conclude(health, i, "no answer to the QUIC probe");
		if (check->due_us <= now_us && check->stage == RESTING &&
		    probes++ < PROBES_PER_TICK)
			start_quic(health, i, now_us);
		if (check->stage == QUEUED_FOR_HTTP)
			start_http(health, i);
		next_us = min_u64(next_us, check->due_us);
	}
	update_pools(health);
	if (health->pools_stale || http_prober_pending(health->http))
		next_us = 0;
	loop_timer_set(health->loop, timer, max_u64(next_us, now_us + TICK_US));
}

static void on_answers(struct loop_watch *watch, uint32_t events)
{
	struct health *health = CONTAINER_OF(watch, struct health, answers);

	(void)events;
	take_results(health);
	update_pools(health);
	loop_timer_set(health->loop, &health->tick,
		       min_u64(health->tick.deadline_us, clock_now_us() + TICK_US));
}

/* Returns whether any backend is checked. Those that wait to join the pool go first. */
static bool schedule(struct health *health)
{
	const uint64_t now_us = clock_now_us();
	uint64_t checked = 0;

	for (size_t i = 0; i < health->forwarder->backend_count; i++) {
		const struct backend *backend = &health->forwarder->backends[i];
		const struct tier_health *settings = settings_of(health, i);

		health->checks[i].due_us = WEFT_NEVER;
		if (settings->check == TIER_CHECK_NONE || backend->state == BACKEND_GONE)
			continue;
		health->checks[i].due_us = now_us + checked++ * STAGGER_US % settings->interval_us;
		if (backend->health == HEALTH_UNKNOWN)
			health->checks[i].due_us = now_us;
	}
	return checked;
}

void health_find_sources(struct health *health)
{
	for (size_t is_v6 = 0; health->quic && is_v6 < 2; is_v6++) {
		const union weft_address like = { .any.sa_family = is_v6 ? AF_INET6 : AF_INET };

		health->sources[is_v6] = host_address_like(health->forwarder->tier, health->netlink,
							   health->ifindex, &like);
	}
}

struct health *health_new(struct forwarder *forwarder, struct loop *loop, struct netlink *netlink,
			  uint32_t ifindex, struct error *error)
{
	struct health *health =
		calloc(1, sizeof(*health) + forwarder->backend_count * sizeof(*health->checks));

	if (!health) {
		fail(error, "out of memory");
		return NULL;
	}
	*health = (struct health){
		forwarder, loop, netlink, ifindex, .answers.ready = on_answers, .tick.fire = tick
	};
	if (!schedule(health))
		return health;
	health->quic = quic_prober_new(forwarder, ifindex, loop, &health->answers, error);
	if (health->quic && !(health->http = http_prober_new()))
		fail(error, "out of memory");
	if (!health->http) {
		health_free(health);
		return NULL;
	}
	health_find_sources(health);
	loop_timer_set(loop, &health->tick, 0);
	return health;
}

void health_free(struct health *health)
{
	if (!health)
		return;
	loop_timer_cancel(&health->tick);
	quic_prober_free(health->quic);
	http_prober_free(health->http);
	free(health);
}
