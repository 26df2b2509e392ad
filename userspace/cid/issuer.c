#include "cid/issuer.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

struct cid_issuer {
	struct cid_codec *codec;
	struct cid_route route;
	uint64_t remaining;
	size_t cid_length;
	size_t nonce_length;
	size_t serial_offset; /* in the nonce */
	uint8_t server_id[CID_MAX_SERVER_ID_LENGTH];
	uint8_t nonce[CID_MAX_NONCE_LENGTH];
};

struct cid_issuer *cid_issuer_new(const struct cid_config *config, const uint8_t *server_id,
				  const uint8_t nonce_key[CID_KEY_LENGTH], uint8_t worker,
				  uint8_t generation)
{
	struct cid_issuer *issuer = malloc(sizeof(*issuer));
	const size_t serial_offset = config->nonce_layout == CID_LAYOUT_WEFT ? CID_ROUTE_LENGTH : 0;
	const size_t serial_length = config->nonce_length - serial_offset;

	if (!issuer)
		return NULL;
	*issuer = (struct cid_issuer){
		.codec = cid_codec_new(config, nonce_key),
		.route = { .worker = worker, .generation = generation },
		.remaining = serial_length < 8 ? UINT64_C(1) << 8 * serial_length : UINT64_MAX,
		.cid_length = cid_length(config),
		.nonce_length = config->nonce_length,
		.serial_offset = serial_offset,
	};
	memcpy(issuer->server_id, server_id, config->server_id_length);
	if (issuer->codec && RAND_bytes(issuer->nonce, sizeof(issuer->nonce)) == 1)
		return issuer;
	cid_issuer_free(issuer);
	return NULL;
}

void cid_issuer_free(struct cid_issuer *issuer)
{
	if (issuer)
		cid_codec_free(issuer->codec);
	free(issuer);
}

bool cid_issuer_is_spent(const struct cid_issuer *issuer)
{
	return !issuer->remaining;
}

size_t cid_issue(struct cid_issuer *issuer, uint32_t path_id, uint8_t cid[CID_MAX_LENGTH])
{
	if (cid_issuer_is_spent(issuer))
		return 0;
	issuer->remaining--;
	for (size_t i = issuer->nonce_length; i > issuer->serial_offset; i--)
		if (++issuer->nonce[i - 1])
			break;
	issuer->route.path_id = (uint16_t)path_id;
	if (issuer->serial_offset)
		cid_route_write(issuer->route, issuer->nonce);
	if (!cid_encode(issuer->codec, issuer->server_id, issuer->nonce, cid))
		return 0;
	return issuer->cid_length;
}
