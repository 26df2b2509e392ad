#include "quic/path/route.h"

#include "quic/conn.h"
#include "quic/packet.h"
#include "quic/path/alternates.h"
#include "quic/receive.h"

enum {
	/* The largest short packet that holds one challenge and nothing else. */
	SMALL_PACKET = MAX_SHORT_OVERHEAD + 1 + CHALLENGE_LENGTH,
	VALIDATION_PTOS = 3,
};

#define MIN_CHALLENGE_INTERVAL_US (100 * US_PER_MS)
#define NEW_PATH_PTO_US (3 * INITIAL_RTT_US)

bool route_is_ready(const weft_conn *conn, const struct path *path, const struct route *route)
{
	/* A client must not open a path that the server has no connection ID to answer on. */
	return path->state != WEFT_PATH_CLOSED && route->cid &&
	       route_allowance(route) >= SMALL_PACKET &&
	       (conn->server || route->validated || cids_told(conn, path->slot));
}

void route_end_validation(const struct path *path, struct route *route)
{
	account_free(path_account(path), route->validation, sizeof(*route->validation));
	route->validation = NULL;
}

void route_drop(const struct path *path, struct route *route)
{
	struct peer_cid *cid = route->cid;

	route_end_validation(path, route);
	*route = (struct route){ 0 };
	cids_release(cid);
}

void route_validate(weft_conn *conn, struct route *route)
{
	if (!route->validation)
		route->validation = account_malloc(&conn->account, sizeof(*route->validation));
	if (!route->validation) {
		conn_out_of_memory(conn);
		return;
	}
	/* A peer that moves to and fro must not earn a full-sized challenge with each packet. */
	*route->validation = (struct validation){
		.next_at_us = route->challenged_at_us
				      ? route->challenged_at_us + MIN_CHALLENGE_INTERVAL_US
				      : 0,
	};
	route->until_us = 0;
	conn_wake(conn);
}

void routes_take_cids(weft_conn *conn)
{
	FOR_EACH_PATH (path, conn)
		FOR_EACH_ROUTE (route, path)
			if (route->exists && !route->cid && path->state != WEFT_PATH_CLOSED)
				route->cid = cids_hold(cids_spare(path->slot));
}

void routes_forget_cid(weft_conn *conn, const struct peer_cid *cid)
{
	FOR_EACH_PATH (path, conn)
		FOR_EACH_ROUTE (route, path)
			if (route->cid == cid)
				route->cid = NULL;
}

static size_t count_admitted(const weft_conn *conn)
{
	size_t count = 0;

	FOR_EACH_PATH (path, conn)
		FOR_EACH_ROUTE (route, path)
			count += route->validation && route->validation->admitted;
	return count;
}

static uint64_t patience_us(const weft_conn *conn)
{
	return VALIDATION_PTOS * max_u64(paths_longest_pto_us(conn), NEW_PATH_PTO_US);
}

static bool awaits_admission(const struct route *route)
{
	return route->validation && !route->validation->admitted;
}

/* Routes in use come first: their paths carry nothing until they are validated. */
static void admit_validations(weft_conn *conn)
{
	size_t admitted = count_admitted(conn);

	for (int alternates = 0; alternates < 2; alternates++) {
		FOR_EACH_PATH (path, conn) {
			FOR_EACH_ROUTE (route, path) {
				if (admitted == MAX_VALIDATIONS)
					return;
				if (!awaits_admission(route) ||
				    (route != &path->route) != alternates)
					continue;
				admitted++;
				route->validation->admitted = true;
				route->until_us = conn_now(conn) + patience_us(conn);
				if (!route->cid && !conn->opening)
					slot_want_frame(conn, path->slot, FRAME_PATH_CIDS_BLOCKED);
			}
		}
	}
}

static bool lacks_cid(const struct path *path)
{
	FOR_EACH_ROUTE (route, path)
		if (!route->cid && (route == &path->route || route->responses.count))
			return true;
	return false;
}

/* An ID that was never shown is free at once. Any other is retired, which has the peer replace it,
 * and one replacement at a time is enough. */
static void reclaim_cids(weft_conn *conn, struct path *path)
{
	struct route *holder;

	while (lacks_cid(path) && (holder = alternates_idle_holder(path)) &&
	       (!holder->cid->shown || !holder->cid->set->retiring_count)) {
		alternate_drop(path, holder);
		routes_take_cids(conn);
	}
}

void routes_settle(weft_conn *conn)
{
	bool waiting = false;

	FOR_EACH_PATH (path, conn) {
		if (path->route.next)
			reclaim_cids(conn, path);
		FOR_EACH_ROUTE (route, path) {
			waiting |= awaits_admission(route);
			if (route != &path->route && !route->validation && !route->until_us)
				route->until_us = conn_now(conn) +
						  VALIDATION_PTOS * path_bounded_pto_us(conn, path);
		}
	}
	if (waiting)
		admit_validations(conn);
}

static uint64_t challenge_at_us(const struct route *route)
{
	const struct validation *validation = route->validation;

	return validation && validation->admitted && validation->count < MAX_CHALLENGES
		       ? validation->next_at_us
		       : WEFT_NEVER;
}

bool route_has_frames(const weft_conn *conn, const struct path *path, const struct route *route)
{
	return (route->responses.count || challenge_at_us(route) <= conn_now(conn)) &&
	       route_is_ready(conn, path, route);
}

static bool add_frame(struct packet *packet, enum frame_type type, const uint8_t *data)
{
	return packet_add(packet,
			  &(struct frame){ .type = type, .bytes = { data, CHALLENGE_LENGTH } });
}

static void write_challenge(struct packet *packet, bool full_size)
{
	weft_conn *conn = packet->conn;
	struct validation *validation = packet->route->validation;
	struct challenge *challenge = &validation->challenges[validation->count];
	const uint64_t interval_us = max_u64(paths_longest_pto_us(conn), MIN_CHALLENGE_INTERVAL_US);

	endpoint_random(conn->endpoint, challenge->data, CHALLENGE_LENGTH);
	if (!add_frame(packet, FRAME_PATH_CHALLENGE, challenge->data))
		return;
	challenge->sent_at_us = packet->route->challenged_at_us = conn_now(conn);
	challenge->full_size = full_size;
	validation->next_at_us = conn_now(conn) + (interval_us << validation->count++);
}

void route_write_frames(struct packet *packet)
{
	struct route *route = packet->route;
	struct responses *responses = &route->responses;

	/* Padding to less than the full size would prove nothing, and use up the allowance. */
	if (route_allowance(route) >= MIN_DATAGRAM_SIZE)
		packet->min_size = MIN_DATAGRAM_SIZE;
	if (challenge_at_us(route) <= conn_now(packet->conn))
		write_challenge(packet, packet->min_size == MIN_DATAGRAM_SIZE);
	while (responses->count &&
	       add_frame(packet, FRAME_PATH_RESPONSE, responses->data[responses->count - 1]))
		responses->count--;
}

static uint64_t route_until_us(const struct path *path, const struct route *route)
{
	if (route == &path->route ? !route->validation : route == alternates_fallback(path))
		return WEFT_NEVER;
	return route->until_us ? route->until_us : WEFT_NEVER;
}

uint64_t routes_deadline(const weft_conn *conn, const struct path *path)
{
	uint64_t at_us = WEFT_NEVER;

	FOR_EACH_ROUTE (route, path) {
		at_us = min_u64(at_us, route_until_us(path, route));
		if (route->validation && route_is_ready(conn, path, route))
			at_us = min_u64(at_us, challenge_at_us(route));
	}
	return at_us;
}

void routes_expire(weft_conn *conn, struct path *path)
{
	if (route_until_us(path, &path->route) <= conn_now(conn))
		migration_on_failure(conn, path);
	for (struct route *alternate = path->route.next, *next; alternate; alternate = next) {
		next = alternate->next;
		if (route_until_us(path, alternate) <= conn_now(conn)) {
			alternate_drop(path, alternate);
			routes_take_cids(conn);
		}
	}
}

void responses_add(struct responses *responses, const uint8_t *data)
{
	if (responses->count == MAX_RESPONSES)
		memmove(responses->data[0], responses->data[1],
			--responses->count * (size_t)CHALLENGE_LENGTH);
	memcpy(responses->data[responses->count++], data, CHALLENGE_LENGTH);
}

/* The route to answer on is known only when the whole packet has been read. */
bool path_challenge_receive(struct arrival *arrival, const struct frame *frame)
{
	responses_add(&arrival->challenges, frame->bytes.data);
	return true;
}

static const struct challenge *find_challenge(const struct route *route, const uint8_t *data)
{
	for (uint32_t i = 0; route->validation && i < route->validation->count; i++)
		if (memcmp(route->validation->challenges[i].data, data, CHALLENGE_LENGTH) == 0)
			return &route->validation->challenges[i];
	return NULL;
}

static void on_answer(weft_conn *conn, struct path *path, struct route *route,
		      struct challenge challenge)
{
	const bool news = !route->validated;

	route->limited = false;
	if (!challenge.full_size) {
		/* The address is proved, but not yet that it takes 1200 bytes. */
		route->challenged_at_us = 0;
		route_validate(conn, route);
		return;
	}
	route_end_validation(path, route);
	route->validated = true;
	if (news && conn->server)
		conn_want_frame(conn, FRAME_NEW_TOKEN);
	migration_on_validated(conn, path, route);
	if (route == &path->route && !path->recovery.rtt.sampled)
		rtt_init(&path->recovery.rtt, max_u64(conn_now(conn) - challenge.sent_at_us, 1));
}

/* A response validates the route that was challenged, whichever way it comes back. */
bool path_response_receive(struct arrival *arrival, const struct frame *frame)
{
	FOR_EACH_PATH (path, arrival->conn) {
		FOR_EACH_ROUTE (route, path) {
			const struct challenge *challenge =
				find_challenge(route, frame->bytes.data);

			if (challenge) {
				on_answer(arrival->conn, path, route, *challenge);
				return true;
			}
		}
	}
	return true;
}
