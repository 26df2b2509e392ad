/* A route is one 4-tuple of a path, with its validation and its anti-amplification limit (RFC 9000
 * section 8). A path sends on one route. While it is probed or migrates (section 9) it has others
 * too, which alternates.h keeps. */
#pragma once

#include "base/util.h"
#include "quic/fwd.h"

enum {
	MAX_CHALLENGES = 6,
	MAX_RESPONSES = 4,   /* waiting on a route; older ones are dropped */
	MAX_VALIDATIONS = 8, /* under way on a connection; others wait their turn */
};

struct peer_cid;

struct challenge {
	uint8_t data[CHALLENGE_LENGTH];
	uint64_t sent_at_us;
	bool full_size;
};

/* Allocated while it runs. */
struct validation {
	struct challenge challenges[MAX_CHALLENGES];
	uint32_t count;
	uint64_t next_at_us;
	bool admitted; /* one of MAX_VALIDATIONS */
};

struct responses {
	uint8_t data[MAX_RESPONSES][CHALLENGE_LENGTH];
	uint8_t count;
};

struct route {
	struct route *next; /* the path's next alternate */
	union weft_address local;
	union weft_address remote;
	bool exists;
	bool validated;
	bool limited;	      /* to three times what it has received */
	bool preferred;	      /* the server's preferred address: move there once it is validated */
	bool fallback;	      /* of the alternates, the last validated one that the path sent on */
	uint32_t network;     /* routes of a path that differ only in ports have the same */
	struct peer_cid *cid; /* NULL while the peer has given us none to spare */
	uint64_t received;
	uint64_t sent;
	uint64_t peer_sequence; /* of our connection ID that last came on it */
	uint64_t heard_at_us;
	uint64_t challenged_at_us;
	uint64_t until_us; /* its validation fails, or an alternate is dropped */
	struct validation *validation;
	struct responses responses;
};

/* The one in use, and then the alternates. */
#define FOR_EACH_ROUTE(each, path) \
	for (__typeof__ (&(path)->route)(each) = &(path)->route; (each); (each) = (each)->next)

static inline uint64_t route_allowance(const struct route *route)
{
	return route->limited ? sub_or_zero(3 * route->received, route->sent) : UINT64_MAX;
}

/* route.c */
/* Whether a small packet can be sent on it now. */
bool route_is_ready(const weft_conn *conn, const struct path *path, const struct route *route);
void route_validate(weft_conn *conn, struct route *route);
void route_end_validation(const struct path *path, struct route *route);
/* Lets go of all that it holds. */
void route_drop(const struct path *path, struct route *route);
void routes_take_cids(weft_conn *conn);
void routes_forget_cid(weft_conn *conn, const struct peer_cid *cid);
/* Starts the clocks of new validations, and admits those that have waited. */
void routes_settle(weft_conn *conn);
bool route_has_frames(const weft_conn *conn, const struct path *path, const struct route *route);
/* Adds PATH_RESPONSE and PATH_CHALLENGE, and pads the packet if the limit allows. */
void route_write_frames(struct packet *packet);
uint64_t routes_deadline(const weft_conn *conn, const struct path *path);
void routes_expire(weft_conn *conn, struct path *path);
void responses_add(struct responses *responses, const uint8_t *data);
frame_receiver path_challenge_receive, path_response_receive;

/* migration.c */
/* A client takes packets only from the addresses that it sends to. */
bool migration_admits(const weft_conn *conn, struct path *path,
		      const struct weft_datagram *datagram);
/* Finds or makes the route of a processed packet, and follows the peer if it has moved. */
void migration_on_packet(const struct arrival *arrival, uint64_t number);
void migration_on_validated(weft_conn *conn, struct path *path, struct route *route);
void migration_on_failure(weft_conn *conn, struct path *path);
void migration_try_preferred(weft_conn *conn, const union weft_address *remote);
