#include "quic/opening/shared_token.h"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

#include "base/address.h"

enum { CMAC_LENGTH = 16, RETRY_HEAD_LENGTH = offsetof(struct retry_token, tag) };

bool shared_keys_set(struct shared_keys *keys, const uint8_t (*values)[RETRY_KEY_LENGTH],
		     size_t count)
{
	const OSSL_PARAM params[] = {
		OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_CIPHER, "AES-128-CBC", 0),
		OSSL_PARAM_END,
	};
	EVP_MAC *cmac = count ? EVP_MAC_fetch(NULL, "CMAC", NULL) : NULL;
	struct shared_keys next = { 0 };
	bool done = !count || (cmac && count <= RETRY_MAX_KEYS);

	for (; done && next.count < count; next.count++) {
		EVP_MAC_CTX *mac = next.macs[next.count] = EVP_MAC_CTX_new(cmac);

		done = mac && EVP_MAC_init(mac, values[next.count], RETRY_KEY_LENGTH, params);
	}
	EVP_MAC_free(cmac);
	shared_keys_clear(done ? keys : &next);
	if (done)
		*keys = next;
	return done;
}

void shared_keys_clear(struct shared_keys *keys)
{
	while (keys->count)
		EVP_MAC_CTX_free(keys->macs[--keys->count]);
}

/* The CMAC of the start of a token, and then of `client` unless that is NULL. */
static bool sign(EVP_MAC_CTX *mac, const void *head, size_t length,
		 const union weft_address *client, uint8_t tag[CMAC_LENGTH])
{
	uint8_t mapped[16] = { [10] = 0xff, 0xff };
	size_t size;

	if (client) {
		const uint8_t *ip = address_ip(client, &size);

		memcpy(mapped + sizeof(mapped) - size, ip, size);
	}
	return EVP_MAC_init(mac, NULL, 0, NULL) && EVP_MAC_update(mac, head, length) &&
	       (!client || EVP_MAC_update(mac, mapped, sizeof(mapped))) &&
	       EVP_MAC_final(mac, tag, &size, CMAC_LENGTH);
}

static struct token_prefix prefix_of(enum token_kind kind, uint32_t version)
{
	return (struct token_prefix){ htons(TOKEN_MARK), (uint8_t)kind,
				      version == WEFT_QUIC_V2 ? 2 : 1 };
}

static bool is_of_kind(const struct token_prefix *prefix, enum token_kind kind)
{
	return prefix->mark == htons(TOKEN_MARK) && prefix->kind == kind;
}

static bool is_of_version(const struct token_prefix *prefix, uint32_t version)
{
	return prefix->version == prefix_of(prefix->kind, version).version;
}

static struct cid retry_scid_of(const struct retry_token *token)
{
	struct cid scid = { RETRY_SCID_LENGTH, { RETRY_SCID_FIRST_OCTET } };

	memcpy(scid.bytes + 1, token->tag, RETRY_SCID_LENGTH - 1);
	return scid;
}

bool shared_token_make_retry(struct shared_keys *keys, const union weft_address *client,
			     const struct header *initial, uint64_t now_s,
			     struct retry_token *token, struct cid *retry_scid)
{
	const struct cid original = cid_from(initial->dcid);

	*token = (struct retry_token){
		.prefix = prefix_of(TOKEN_KIND_RETRY, initial->version),
		.issued_s = htonl((uint32_t)now_s),
		.port = htons(address_port(client)),
		.original_dcid_length = original.length,
	};
	memcpy(token->original_dcid, original.bytes, original.length);
	if (!keys->count || !sign(keys->macs[0], token, RETRY_HEAD_LENGTH, client, token->tag))
		return false;
	*retry_scid = retry_scid_of(token);
	return true;
}

/* Puts the mask on a time, or takes it off. */
static bool mask_time(EVP_MAC_CTX *mac, const struct new_token *token, uint32_t *time)
{
	struct new_token blank = { .prefix = token->prefix };
	uint8_t tag[CMAC_LENGTH];
	uint32_t mask;

	memcpy(blank.nonce, token->nonce, sizeof(blank.nonce));
	if (!sign(mac, &blank, NEW_TOKEN_HEAD_LENGTH, NULL, tag))
		return false;
	memcpy(&mask, tag, sizeof(mask));
	*time ^= mask;
	return true;
}

size_t shared_token_make_new(struct shared_keys *keys, const union weft_address *const *clients,
			     size_t count, uint32_t version, uint64_t now_s,
			     struct new_token *token)
{
	uint8_t tag[CMAC_LENGTH];

	*token = (struct new_token){ .prefix = prefix_of(TOKEN_KIND_NEW_TOKEN, version),
				     .masked_issued_s = htonl((uint32_t)now_s) };
	if (!keys->count || !count || count > NEW_TOKEN_MAX_TAGS ||
	    RAND_bytes(token->nonce, sizeof(token->nonce)) != 1 ||
	    !mask_time(keys->macs[0], token, &token->masked_issued_s))
		return 0;
	for (size_t i = 0; i < count; i++) {
		if (!sign(keys->macs[0], token, NEW_TOKEN_HEAD_LENGTH, clients[i], tag))
			return 0;
		memcpy(token->tags[i], tag, NEW_TOKEN_TAG_LENGTH);
	}
	return NEW_TOKEN_HEAD_LENGTH + count * NEW_TOKEN_TAG_LENGTH;
}

static bool read_retry_token(struct span bytes, struct retry_token *token)
{
	return bytes.length == sizeof(*token) &&
	       is_of_kind(memcpy(token, bytes.data, bytes.length), TOKEN_KIND_RETRY);
}

static bool is_authentic(struct shared_keys *keys, const union weft_address *client,
			 const struct retry_token *token)
{
	uint8_t tag[CMAC_LENGTH];

	if (token->port != htons(address_port(client)) ||
	    token->original_dcid_length > WEFT_MAX_CID_LENGTH)
		return false;
	for (size_t i = 0; i < keys->count; i++)
		if (sign(keys->macs[i], token, RETRY_HEAD_LENGTH, client, tag) &&
		    !CRYPTO_memcmp(tag, token->tag, sizeof(tag)))
			return true;
	return false;
}

static bool is_tagged_for(EVP_MAC_CTX *mac, const struct new_token *token, size_t tag_count,
			  const union weft_address *client)
{
	uint8_t tag[CMAC_LENGTH];

	if (!sign(mac, token, NEW_TOKEN_HEAD_LENGTH, client, tag))
		return false;
	for (size_t i = 0; i < tag_count; i++)
		if (!CRYPTO_memcmp(tag, token->tags[i], NEW_TOKEN_TAG_LENGTH))
			return true;
	return false;
}

static bool proves_address(struct shared_keys *keys, const union weft_address *client,
			   const struct header *initial, uint32_t now_s)
{
	const struct span bytes = initial->token;
	struct new_token token;

	if (bytes.length <= NEW_TOKEN_HEAD_LENGTH || bytes.length > sizeof(token) ||
	    bytes.length % NEW_TOKEN_TAG_LENGTH ||
	    !is_of_kind(memcpy(&token, bytes.data, bytes.length), TOKEN_KIND_NEW_TOKEN) ||
	    !is_of_version(&token.prefix, initial->version))
		return false;

	const size_t tag_count = (bytes.length - NEW_TOKEN_HEAD_LENGTH) / NEW_TOKEN_TAG_LENGTH;
	uint32_t issued_s = token.masked_issued_s;

	for (size_t i = 0; i < keys->count; i++)
		if (is_tagged_for(keys->macs[i], &token, tag_count, client))
			return mask_time(keys->macs[i], &token, &issued_s) &&
			       token_is_fresh(ntohl(issued_s), now_s, NEW_TOKEN_LIFETIME_S);
	return false;
}

enum token_verdict shared_token_check(struct shared_keys *keys, const union weft_address *client,
				      const struct header *initial, uint64_t now_s,
				      struct cid *original_dcid)
{
	struct retry_token token;

	if (!keys->count)
		return TOKEN_NONE;
	if (!read_retry_token(initial->token, &token))
		return proves_address(keys, client, initial, (uint32_t)now_s) ? TOKEN_ADDRESS
									      : TOKEN_NONE;

	const struct cid scid = retry_scid_of(&token);

	if (!span_equal(cid_span(&scid), initial->dcid) ||
	    !is_of_version(&token.prefix, initial->version) ||
	    !token_is_fresh(ntohl(token.issued_s), (uint32_t)now_s, RETRY_LIFETIME_S) ||
	    !is_authentic(keys, client, &token))
		return TOKEN_BAD_RETRY;
	*original_dcid = cid_from((struct span){ token.original_dcid, token.original_dcid_length });
	return TOKEN_RETRY;
}

bool shared_token_check_probe(struct shared_keys *keys, const union weft_address *sender,
			      struct span payload, uint64_t now_s)
{
	struct retry_token token;

	return payload.length >= sizeof(token) &&
	       read_retry_token((struct span){ payload.data, sizeof(token) }, &token) &&
	       (uint32_t)now_s - ntohl(token.issued_s) + PROBE_SKEW_S <= 2 * PROBE_SKEW_S &&
	       is_authentic(keys, sender, &token);
}
