#include "engine/identity.h"

#include <stdlib.h>
#include <string.h>

#include "net/bpf_map.h"

/* One AES block. Only this server has the key, so its ID of zeros serves as a check. */
static void set_private_config(struct identity *identity)
{
	struct identity_config *own = &identity->configs[PRIVATE_CONFIG_ID];

	own->config = (struct cid_config){
		.id = PRIVATE_CONFIG_ID, .server_id_length = 4, .nonce_length = 12, .keyed = true
	};
	memcpy(own->config.key, identity->own_key, CID_KEY_LENGTH);
	own->server_id.length = (uint8_t)own->config.server_id_length;
	identity->issuing_id = PRIVATE_CONFIG_ID;
}

static void read_service(struct identity *identity, const struct tier_server *server)
{
	const struct tier_service *service = server->service;

	for (size_t i = service->cid_config_count; i-- > 0;) {
		const uint32_t id = service->cid_configs[i].id;
		struct identity_config *entry = &identity->configs[id];

		entry->config = service->cid_configs[i];
		entry->server_id = server->backend->server_ids[id];
		/* An opaque nonce is the server's to fill, so it may as well name the worker. */
		if (entry->config.nonce_length >= CID_MIN_WEFT_NONCE_LENGTH)
			entry->config.nonce_layout = CID_LAYOUT_WEFT;
		if (entry->server_id.length)
			identity->issuing_id = id;
	}
	for (size_t i = 0; i < service->backend_count; i++)
		if (service->backends[i].state == TIER_BACKEND_GONE)
			memcpy(&identity->gone[identity->gone_count++],
			       service->backends[i].server_ids, sizeof(struct gone_backend));
	for (size_t i = 0; i < server->tier->balancer_count; i++)
		identity->balancers[identity->balancer_count++] = server->tier->balancers[i];
	memcpy(identity->retry_keys, service->retry.keys, sizeof(identity->retry_keys));
	identity->retry_key_count = service->retry.key_count;
}

struct identity *identity_new(const struct tier_server *server,
			      const uint8_t own_key[CID_KEY_LENGTH], struct error *error)
{
	const size_t backend_count = server->service ? server->service->backend_count : 0;
	struct identity *identity =
		calloc(1, sizeof(*identity) + backend_count * sizeof(struct gone_backend));

	if (!identity) {
		fail(error, "out of memory");
		return NULL;
	}
	memcpy(identity->own_key, own_key, CID_KEY_LENGTH);
	set_private_config(identity);
	if (server->service)
		read_service(identity, server);
	return identity;
}

void identity_free(struct identity *identity)
{
	if (identity)
		explicit_bzero(identity, sizeof(*identity));
	free(identity);
}

bool identity_names_workers(const struct identity *identity)
{
	return identity->configs[identity->issuing_id].config.nonce_layout == CID_LAYOUT_WEFT;
}

bool identity_issues_alike(const struct identity *a, const struct identity *b, uint32_t config_id)
{
	const struct identity_config *x = &a->configs[config_id];
	const struct identity_config *y = &b->configs[config_id];

	return x->config.nonce_length == y->config.nonce_length &&
	       x->config.keyed == y->config.keyed &&
	       !memcmp(x->config.key, y->config.key, CID_KEY_LENGTH) &&
	       !memcmp(&x->server_id, &y->server_id, sizeof(x->server_id));
}

bool identity_is_gone(const struct identity *identity, uint32_t config_id, const uint8_t *server_id)
{
	for (size_t i = 0; config_id != PRIVATE_CONFIG_ID && i < identity->gone_count; i++) {
		const struct tier_server_id *gone = &identity->gone[i].server_ids[config_id];

		if (gone->length && !memcmp(gone->bytes, server_id, gone->length))
			return true;
	}
	return false;
}

bool identity_is_balancer(const struct identity *identity, const union weft_address *address)
{
	for (size_t i = 0; i < identity->balancer_count; i++) {
		const struct tier_prefix *balancer = &identity->balancers[i];

		if (balancer->address.any.sa_family != address->any.sa_family)
			continue;

		const struct ip_prefix wanted = ip_prefix_of(&balancer->address, balancer->length);
		const struct ip_prefix given = ip_prefix_of(address, balancer->length);
		if (!memcmp(&wanted, &given, sizeof(wanted)))
			return true;
	}
	return false;
}
