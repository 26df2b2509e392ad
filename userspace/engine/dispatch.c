#include "engine/dispatch.h"

#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "cid/issuer.h"

enum { LONG_HEADER = 0x80, LONG_HEADER_CID_OFFSET = 6 };

enum cid_owner {
	OWNER_UNKNOWN, /* a client's own choice, or another backend's */
	OWNER_THIS_SERVER,
	OWNER_GONE,
};

struct reading {
	enum cid_owner owner;
	struct cid_route route;
	size_t length;
	uint8_t cid[CID_MAX_LENGTH];
};

struct dispatch {
	const struct identity *identity;
	const struct lineage *lineage;
	struct cid_route own;
	uint32_t issuing_id;
	struct cid_issuer *issuers[IDENTITY_CONFIGS]; /* where this server has an ID */
	struct cid_codec *codecs[IDENTITY_CONFIGS];
	struct reading last; /* packets come in runs with one ID */
};

struct dispatch *dispatch_new(const struct identity *identity, const struct lineage *lineage,
			      uint32_t worker)
{
	struct dispatch *dispatch = calloc(1, sizeof(*dispatch));

	if (!dispatch)
		return NULL;
	dispatch->identity = identity;
	dispatch->lineage = lineage;
	dispatch->own = (struct cid_route){ (uint8_t)worker, lineage->generation, 0 };
	dispatch->issuing_id = identity->issuing_id;

	bool complete = true;
	for (size_t id = 0; complete && id < IDENTITY_CONFIGS; id++) {
		const struct identity_config *entry = &identity->configs[id];

		if (!entry->config.nonce_length)
			continue;
		dispatch->codecs[id] = cid_codec_new(&entry->config, identity->own_key);
		if (entry->server_id.length)
			dispatch->issuers[id] = cid_issuer_new(
				&entry->config, entry->server_id.bytes, identity->own_key,
				(uint8_t)worker, lineage->generation);
		complete =
			dispatch->codecs[id] && (dispatch->issuers[id] || !entry->server_id.length);
	}
	if (complete)
		return dispatch;
	dispatch_free(dispatch);
	return NULL;
}

void dispatch_free(struct dispatch *dispatch)
{
	if (!dispatch)
		return;
	for (size_t id = 0; id < IDENTITY_CONFIGS; id++) {
		cid_issuer_free(dispatch->issuers[id]);
		cid_codec_free(dispatch->codecs[id]);
	}
	free(dispatch);
}

const struct identity *dispatch_identity(const struct dispatch *dispatch)
{
	return dispatch->identity;
}

/* One that cannot name the worker is no substitute for one that can. */
static bool can_issue_under(const struct dispatch *dispatch, uint32_t id)
{
	return dispatch->issuers[id] && !cid_issuer_is_spent(dispatch->issuers[id]) &&
	       (dispatch->identity->configs[id].config.nonce_layout == CID_LAYOUT_WEFT ||
		!identity_names_workers(dispatch->identity));
}

/* A nonce is never used twice, so a spent config yields to another, and the last to the one that is
 * routed by address (QUIC-LB, "Connection ID Entropy"). That one's serial has 64 bits. */
static void choose_config(struct dispatch *dispatch)
{
	const uint32_t wanted = dispatch->identity->issuing_id;
	uint32_t id = can_issue_under(dispatch, wanted) ? wanted : 0;

	while (id < PRIVATE_CONFIG_ID && !can_issue_under(dispatch, id))
		id++;
	dispatch->issuing_id = id;
	if (id != wanted)
		log_warning("worker %u has used all connection IDs of config %u, and issues under "
			    "config %u%s: rotate to a new cid-key, with a longer nonce-length",
			    dispatch->own.worker, wanted, id,
			    id == PRIVATE_CONFIG_ID ? ", without migration or multipath" : "");
}

bool dispatch_succeed(struct dispatch *dispatch, struct dispatch *previous)
{
	const struct identity *identity = dispatch->identity;

	for (uint32_t id = 0; id < IDENTITY_CONFIGS; id++) {
		if (!identity_issues_alike(identity, previous->identity, id))
			continue;

		struct cid_issuer *unused = dispatch->issuers[id];

		dispatch->issuers[id] = previous->issuers[id];
		previous->issuers[id] = unused;
	}
	choose_config(dispatch);
	return dispatch->issuing_id == previous->issuing_id &&
	       identity_issues_alike(identity, previous->identity, dispatch->issuing_id);
}

bool dispatch_is_unroutable(const struct dispatch *dispatch)
{
	return dispatch->issuing_id == PRIVATE_CONFIG_ID &&
	       dispatch->identity->issuing_id != PRIVATE_CONFIG_ID;
}

int dispatch_issue(struct dispatch *dispatch, uint32_t path_id, uint8_t cid[WEFT_MAX_CID_LENGTH])
{
	struct cid_issuer *issuer = dispatch->issuers[dispatch->issuing_id];
	const size_t length = cid_issue(issuer, path_id, cid);

	if (cid_issuer_is_spent(issuer))
		choose_config(dispatch);
	return length ? (int)length : WEFT_ERR_BLOCKED;
}

/* `available` bytes follow, of which the ID is only the start in a short header. */
static const struct reading *read_cid(struct dispatch *dispatch, const uint8_t *cid,
				      size_t available)
{
	struct reading *reading = &dispatch->last;
	uint8_t server_id[CID_MAX_SERVER_ID_LENGTH], nonce[CID_MAX_NONCE_LENGTH];

	if (reading->length && available >= reading->length &&
	    !memcmp(cid, reading->cid, reading->length))
		return reading;
	*reading = (struct reading){ .owner = OWNER_UNKNOWN };
	if (!available)
		return reading;

	const uint8_t id = cid_config_id(cid[0]);
	const struct identity_config *entry = &dispatch->identity->configs[id];
	if (!dispatch->codecs[id] ||
	    !cid_decode(dispatch->codecs[id], cid, available, server_id, nonce))
		return reading;
	reading->length = cid_length(&entry->config);
	memcpy(reading->cid, cid, reading->length);
	if (entry->server_id.length &&
	    !memcmp(server_id, entry->server_id.bytes, entry->server_id.length))
		reading->owner = OWNER_THIS_SERVER;
	else if (identity_is_gone(dispatch->identity, id, server_id))
		reading->owner = OWNER_GONE;
	/* A server that issues nonces too short for a route has one worker and one generation. */
	if (entry->config.nonce_layout == CID_LAYOUT_WEFT)
		reading->route = cid_route_read(nonce);
	else
		reading->route = dispatch->own;
	return reading;
}

/* By the invariants of RFC 8999. */
static const struct reading *read_datagram(struct dispatch *dispatch, const uint8_t *data,
					   size_t length)
{
	if (length && !(data[0] & LONG_HEADER))
		return read_cid(dispatch, data + 1, length - 1);
	if (length < LONG_HEADER_CID_OFFSET)
		return read_cid(dispatch, data, 0);
	return read_cid(dispatch, data + LONG_HEADER_CID_OFFSET,
			min_u64(data[LONG_HEADER_CID_OFFSET - 1], length - LONG_HEADER_CID_OFFSET));
}

int dispatch_route(struct dispatch *dispatch, const struct weft_datagram *datagram)
{
	const struct lineage *lineage = dispatch->lineage;
	const enum lineage_phase phase = lineage->phase;

	if (lineage->worker_count == 1 && !lineage->elder_count && phase == LINEAGE_NEWEST)
		return -1;

	const struct reading *reading = read_datagram(dispatch, datagram->data, datagram->length);
	const struct cid_route route = reading->route;
	if (reading->owner != OWNER_THIS_SERVER)
		return phase == LINEAGE_RETIRED ? lineage->newest.write_fd : -1;
	if (route.generation == dispatch->own.generation)
		return route.worker == dispatch->own.worker || route.worker >= lineage->worker_count
			       ? -1
			       : lineage->workers[route.worker].write_fd;

	const int elder_fd = lineage_elder_fd(lineage, route.generation);
	if (mailbox_has_reader(elder_fd))
		return elder_fd;
	return phase == LINEAGE_NEWEST ? -1 : lineage->newest.write_fd;
}

/* Anyone can have a reset token sent to them and end the connection with it, so an ID must be
 * known to be dead, and not only unknown here (RFC 9000 21.11). */
static bool is_dead(const struct dispatch *dispatch, const struct reading *reading)
{
	const struct lineage *lineage = dispatch->lineage;

	if (reading->owner != OWNER_THIS_SERVER)
		return reading->owner == OWNER_GONE;
	if (reading->route.generation == dispatch->own.generation)
		return reading->route.worker == dispatch->own.worker ||
		       reading->route.worker >= lineage->worker_count;
	return lineage->phase == LINEAGE_NEWEST &&
	       !mailbox_has_reader(lineage_elder_fd(lineage, reading->route.generation));
}

size_t dispatch_dead_cid(struct dispatch *dispatch, const uint8_t *bytes, size_t length)
{
	const struct reading *reading = read_cid(dispatch, bytes, length);

	return is_dead(dispatch, reading) ? reading->length : 0;
}

bool dispatch_is_balancer(const struct dispatch *dispatch, const union weft_address *address)
{
	return identity_is_balancer(dispatch->identity, address);
}
