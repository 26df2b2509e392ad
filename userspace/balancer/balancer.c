#include "balancer/balancer.h"

#include <poll.h>
#include <unistd.h>

#include "balancer/health.h"
#include "balancer/next_hop.h"
#include "balancer/pins.h"
#include "balancer/pool.h"
#include "balancer/report.h"
#include "balancer/retry.h"
#include "balancer/vlans.h"
#include "base/clock.h"
#include "base/log.h"

#define NEIGHBOUR_WAIT_US (200 * US_PER_MS)
#define REFRESH_INTERVAL_US (10 * US_PER_S) /* for what netlink does not announce */
#define SETTLING_US (200 * US_PER_MS)	    /* for what it announces before it is so */
#define EGRESS_INTERVAL_US US_PER_S
#define REFRESH_REST_FACTOR 10 /* so that a storm of changes takes a tenth of a CPU at most */

struct configuration {
	struct tier *tier;
	struct forwarder *forwarder;
	struct health *health;
};

struct balancer {
	struct attachment attachment;
	struct configuration current;
	struct egress *egress;
	struct loop_timer egress_check;
	int changes_fd;
	bool changed; /* since the last refresh */
	struct loop_watch changes;
	struct loop_timer refresh;
	uint64_t rested_us;
};

static void configuration_free(const struct configuration *configuration)
{
	health_free(configuration->health);
	forwarder_free(configuration->forwarder);
	tier_free(configuration->tier);
}

static size_t resolve(const struct balancer *balancer, struct forwarder *forwarder, bool explain)
{
	return next_hops_resolve(forwarder, balancer->attachment.netlink, balancer->egress,
				 balancer->attachment.link.ifindex, explain);
}

static void refresh(struct loop_timer *timer)
{
	struct balancer *balancer = CONTAINER_OF(timer, struct balancer, refresh);
	const uint64_t start_us = clock_now_us();

	egress_find_own_ports(balancer->egress);
	resolve(balancer, balancer->current.forwarder, false);
	egress_forget_unused(balancer->egress);
	pools_update(balancer->current.forwarder);
	vlans_follow(balancer->current.forwarder, &balancer->attachment);
	health_find_sources(balancer->current.health);
	retry_set_clock(balancer->current.forwarder);
	balancer->rested_us = start_us + (clock_now_us() - start_us) * REFRESH_REST_FACTOR;
	loop_timer_set(daemon_loop(balancer->attachment.daemon), timer,
		       balancer->changed ? max_u64(start_us + SETTLING_US, balancer->rested_us)
					 : start_us + REFRESH_INTERVAL_US);
	balancer->changed = false;
}

static void refresh_soon(struct balancer *balancer)
{
	loop_timer_set(daemon_loop(balancer->attachment.daemon), &balancer->refresh,
		       balancer->rested_us);
}

static void on_changes(struct loop_watch *watch, uint32_t events)
{
	struct balancer *balancer = CONTAINER_OF(watch, struct balancer, changes);

	(void)events;
	if (netlink_watch_drain(watch->fd)) {
		balancer->changed = true;
		refresh_soon(balancer);
	}
}

static void check_egress(struct loop_timer *timer)
{
	struct balancer *balancer = CONTAINER_OF(timer, struct balancer, egress_check);

	if (egress_check(balancer->egress))
		refresh_soon(balancer);
	loop_timer_set(daemon_loop(balancer->attachment.daemon), timer,
		       clock_now_us() + EGRESS_INTERVAL_US);
}

/* A short wait lets new backends be reachable from the first packet. */
static void await_next_hops(const struct balancer *balancer, struct forwarder *forwarder)
{
	const uint64_t deadline_us = clock_now_us() + NEIGHBOUR_WAIT_US;
	struct pollfd changes = { .fd = balancer->changes_fd, .events = POLLIN };

	for (bool first = true; resolve(balancer, forwarder, first); first = false) {
		const int wait_ms = (int)(sub_or_zero(deadline_us, clock_now_us()) / US_PER_MS);

		if (!wait_ms || poll(&changes, 1, wait_ms) <= 0)
			break;
		netlink_watch_drain(changes.fd);
	}
}

/* Everything that can fail, and nothing that a packet would notice. */
static bool prepare(struct balancer *balancer, struct configuration *next,
		    const struct predecessor *predecessor, struct error *error)
{
	const struct attachment *attachment = &balancer->attachment;

	next->forwarder =
		forwarder_new(next->tier, predecessor->exists ? &predecessor->kept : NULL, error);
	if (!next->forwarder ||
	    (predecessor->exists && !inherit_state(next->forwarder, predecessor, error)))
		return false;
	await_next_hops(balancer, next->forwarder);
	vlans_follow(next->forwarder, attachment);
	refresh_soon(balancer);
	if (!pools_update(next->forwarder))
		return fail(error, "out of memory");
	next->health = health_new(next->forwarder, daemon_loop(attachment->daemon),
				  attachment->netlink, attachment->link.ifindex, error);
	return next->health;
}

/* Takes over `tier`. */
static bool apply(struct balancer *balancer, struct tier *tier, struct error *error)
{
	struct attachment *attachment = &balancer->attachment;
	struct configuration next = { .tier = tier };
	struct predecessor predecessor;
	const bool ok =
		predecessor_open(&predecessor, &attachment->pins, error) &&
		prepare(balancer, &next, &predecessor, error) &&
		attachment_switch(attachment,
				  bpf_program__fd(next.forwarder->bpf->progs.weft_balance), error);

	if (ok && predecessor.exists && !inherit_counters(next.forwarder, &predecessor, error))
		log_warning("%s", error->text);
	if (ok && !pins_publish(next.forwarder, &attachment->pins, error))
		log_warning("%s", error->text);
	predecessor_close(&predecessor);
	configuration_free(ok ? &balancer->current : &next);
	if (ok)
		balancer->current = next;
	return ok;
}

static bool reload(void *user, struct error *error)
{
	struct balancer *balancer = user;
	struct tier *tier = attachment_load_tier(balancer->attachment.settings, error);

	return tier && apply(balancer, tier, error);
}

/* Unhealthy backends are no reason to leave the tier, since all balancers would leave together. */
static bool ready(void *user, struct error *why_not)
{
	const struct balancer *balancer = user;
	const struct forwarder *forwarder = balancer->current.forwarder;

	if (!attachment_ready(user, why_not) || !egress_ready(balancer->egress, why_not))
		return false;
	for (size_t i = 0; i < forwarder->backend_count; i++)
		if (forwarder->backends[i].next_hop.mtu)
			return true;
	return fail(why_not, "no backend has a next hop");
}

static bool drain(void *user, const char *name, bool draining, struct error *error)
{
	struct forwarder *forwarder = ((struct balancer *)user)->current.forwarder;
	bool found = false, applied = false;

	for (size_t i = 0; i < forwarder->backend_count; i++) {
		struct backend *backend = &forwarder->backends[i];
		const struct tier_backend *entry = forwarder_entry_of(forwarder, backend);

		if (!tier_backend_is_named(forwarder_service_of(forwarder, backend), entry, name))
			continue;
		found = true;
		applied |= draining || entry->state == TIER_BACKEND_ACTIVE;
		backend->drained_by_command = draining;
		if (entry->state == TIER_BACKEND_ACTIVE)
			backend->state = draining ? BACKEND_DRAINING : BACKEND_ACTIVE;
	}
	if (!found)
		return fail(error, "there is no backend named \"%s\"", name);
	if (!applied)
		return fail(error,
			    "the tier file keeps %s out of use: change its `state` and reload",
			    name);
	return pools_update(forwarder) || fail(error, "out of memory");
}

static json_t *status(void *user, size_t max_connections)
{
	const struct balancer *balancer = user;

	(void)max_connections;
	return report_status(
		balancer->current.forwarder,
		egress_status(balancer->egress, attachment_status(&balancer->attachment)));
}

static void metrics(void *user, struct metrics *out)
{
	const struct balancer *balancer = user;

	report_metrics(balancer->current.forwarder, out);
	egress_metrics(balancer->egress, out);
}

static bool watch_network(struct balancer *balancer, struct error *error)
{
	balancer->changes_fd = netlink_watch(
		NETLINK_LINKS | NETLINK_ADDRESSES | NETLINK_ROUTES | NETLINK_NEIGHBOURS, error);
	return balancer->changes_fd >= 0 &&
	       (loop_watch(daemon_loop(balancer->attachment.daemon), &balancer->changes,
			   balancer->changes_fd, EPOLLIN) ||
		fail_errno(error, "cannot watch the network"));
}

bool balancer_run(const struct attachment_settings *settings, struct tier *tier,
		  struct error *error)
{
	static const struct daemon_role role = {
		.name = "lb",
		.reload = reload,
		.ready = ready,
		.status = status,
		.metrics = metrics,
		.drain = drain,
		.handlers = attachment_handlers,
	};
	struct balancer balancer = { .changes_fd = -1,
				     .changes.ready = on_changes,
				     .egress_check.fire = check_egress,
				     .refresh.fire = refresh };
	bool ok = attachment_open(&balancer.attachment, settings, &role, error) &&
		  watch_network(&balancer, error) &&
		  (balancer.egress = egress_new(&balancer.attachment, error));

	if (!ok) {
		tier_free(tier);
	} else if ((ok = apply(&balancer, tier, error))) {
		/* Only now is the XDP mode known, on which the ways out depend. */
		refresh(&balancer.refresh);
		check_egress(&balancer.egress_check);
		daemon_run(balancer.attachment.daemon);
	}
	configuration_free(&balancer.current);
	egress_free(balancer.egress);
	loop_timer_cancel(&balancer.egress_check);
	loop_timer_cancel(&balancer.refresh);
	if (balancer.changes_fd >= 0) {
		loop_unwatch(daemon_loop(balancer.attachment.daemon), &balancer.changes);
		close(balancer.changes_fd);
	}
	attachment_close(&balancer.attachment);
	return ok;
}
