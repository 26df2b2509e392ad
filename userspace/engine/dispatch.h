/* A worker's dealings with connection IDs: it issues them, tells whose a datagram is, and tells
 * which IDs are alive nowhere and may be answered with a stateless reset. */
#pragma once

#include "engine/identity.h"
#include "engine/lineage.h"

struct dispatch;

/* Both arguments must outlive it. Returns NULL when out of memory. */
struct dispatch *dispatch_new(const struct identity *identity, const struct lineage *lineage,
			      uint32_t worker);
void dispatch_free(struct dispatch *dispatch);
const struct identity *dispatch_identity(const struct dispatch *dispatch);
/* At a reload, goes on from the serial numbers of the `previous`. Returns false if it issues under
 * another config, so that the IDs in use should be replaced. */
bool dispatch_succeed(struct dispatch *dispatch, struct dispatch *previous);
/* Whether the serial numbers of all the tier's configs are spent, so that balancers cannot read the
 * IDs that it issues from now on. */
bool dispatch_is_unroutable(const struct dispatch *dispatch);

/* As the hooks `new_cid` and `dead_cid` of an endpoint. */
int dispatch_issue(struct dispatch *dispatch, uint32_t path_id, uint8_t cid[WEFT_MAX_CID_LENGTH]);
size_t dispatch_dead_cid(struct dispatch *dispatch, const uint8_t *bytes, size_t length);
/* The mailbox that the datagram belongs in, or -1 if it is this worker's. */
int dispatch_route(struct dispatch *dispatch, const struct weft_datagram *datagram);
bool dispatch_is_balancer(const struct dispatch *dispatch, const union weft_address *address);
