#include "quic/tls/protect.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <weft/weft.h>

#include "quic/tls/aead.h"
#include "quic/tls/algorithms.h"

enum { MAX_RETRY_LENGTH = 1500 };

struct packet_key {
	struct aead aead;
	uint8_t iv[NONCE_LENGTH];
};

struct header_key {
	EVP_CIPHER_CTX *evp;
	bool is_chacha;
};

struct constants {
	const char *key_label;
	const char *iv_label;
	const char *header_label;
	const char *update_label;
	uint8_t initial_salt[20];
	uint8_t retry_key[16];
	uint8_t retry_nonce[NONCE_LENGTH];
};

static const struct constants *constants_of(uint32_t version)
{
	static const struct constants records = { .key_label = "key", .iv_label = "iv" };
	static const struct constants v1 = {
		"quic key",
		"quic iv",
		"quic hp",
		"quic ku",
		"\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a",
		"\xbe\x0c\x69\x0b\x9f\x66\x57\x5a\x1d\x76\x6b\x54\xe3\x68\xc8\x4e",
		"\x46\x15\x99\xd3\x5d\x63\x2b\xf2\x23\x98\x25\xbb",
	};
	static const struct constants v2 = {
		"quicv2 key",
		"quicv2 iv",
		"quicv2 hp",
		"quicv2 ku",
		"\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9",
		"\x8f\xb4\xb0\x1b\x56\xac\x48\xe2\x60\xfb\xcb\xce\xad\x7c\xcc\x92",
		"\xd8\x69\x69\xbc\x2d\x7c\x6d\x99\x90\xef\xb0\x4a",
	};

	return version == TLS_RECORDS ? &records : version == WEFT_QUIC_V2 ? &v2 : &v1;
}

bool secret_initial(uint32_t version, const uint8_t *dcid, size_t dcid_length, bool of_server,
		    struct secret *secret)
{
	const struct constants *constants = constants_of(version);

	secret->suite = SUITE_AES_128_GCM;
	return hkdf_extract(HASH_SHA256, constants->initial_salt, sizeof(constants->initial_salt),
			    dcid, dcid_length, secret->bytes) &&
	       secret_expand(secret, of_server ? "server in" : "client in", secret->bytes,
			     hash_length(HASH_SHA256));
}

bool secret_update(uint32_t version, struct secret *secret)
{
	return secret_expand(secret, constants_of(version)->update_label, secret->bytes,
			     hash_length(suite_info(secret->suite)->hash));
}

struct packet_key *packet_key_new(uint32_t version, const struct secret *secret)
{
	const struct constants *constants = constants_of(version);
	struct packet_key *key = calloc(1, sizeof(*key));
	uint8_t bytes[MAX_KEY_LENGTH];

	if (!key || !secret_expand(secret, constants->iv_label, key->iv, NONCE_LENGTH) ||
	    !secret_expand(secret, constants->key_label, bytes,
			   suite_info(secret->suite)->key_length) ||
	    !aead_init(&key->aead, secret->suite, bytes)) {
		packet_key_free(key);
		key = NULL;
	}
	explicit_bzero(bytes, sizeof(bytes));
	return key;
}

void packet_key_free(struct packet_key *key)
{
	if (key)
		aead_clear(&key->aead);
	free(key);
}

void packet_nonce(const uint8_t iv[NONCE_LENGTH], uint32_t space_id, uint64_t number,
		  uint8_t nonce[NONCE_LENGTH])
{
	uint32_t high;
	uint64_t low;

	memcpy(&high, iv, sizeof(high));
	memcpy(&low, iv + sizeof(high), sizeof(low));
	high ^= htobe32(space_id);
	low ^= htobe64(number);
	memcpy(nonce, &high, sizeof(high));
	memcpy(nonce + sizeof(high), &low, sizeof(low));
}

bool packet_seal(struct packet_key *key, uint32_t space_id, uint64_t number, uint8_t *packet,
		 size_t header_length, size_t payload_length)
{
	struct aead_message message = { { 0 }, packet, header_length, payload_length };

	packet_nonce(key->iv, space_id, number, message.nonce);
	return aead_seal(&key->aead, &message);
}

bool packet_open(struct packet_key *key, uint32_t space_id, uint64_t number, uint8_t *packet,
		 size_t header_length, size_t payload_length)
{
	struct aead_message message = { { 0 }, packet, header_length, payload_length };

	packet_nonce(key->iv, space_id, number, message.nonce);
	return aead_open(&key->aead, &message);
}

struct header_key *header_key_new(uint32_t version, const struct secret *secret)
{
	struct header_key *key = malloc(sizeof(*key));
	uint8_t bytes[MAX_KEY_LENGTH];

	if (!key)
		return NULL;
	key->evp = EVP_CIPHER_CTX_new();
	key->is_chacha = secret->suite == SUITE_CHACHA20_POLY1305;
	if (!key->evp ||
	    !secret_expand(secret, constants_of(version)->header_label, bytes,
			   suite_info(secret->suite)->key_length) ||
	    !EVP_EncryptInit_ex2(key->evp, algorithms()->blocks[secret->suite], bytes, NULL,
				 NULL)) {
		header_key_free(key);
		key = NULL;
	}
	explicit_bzero(bytes, sizeof(bytes));
	return key;
}

void header_key_free(struct header_key *key)
{
	if (key)
		EVP_CIPHER_CTX_free(key->evp);
	free(key);
}

bool header_masks(struct header_key *key, uint8_t (*samples)[SAMPLE_LENGTH], size_t count)
{
	static const uint8_t zeros[5];
	int length;

	if (!key->is_chacha)
		return EVP_Cipher(key->evp, *samples, *samples, (unsigned)(count * SAMPLE_LENGTH)) >
		       0;
	/* A sample is ChaCha20's counter and nonce, in the order that OpenSSL takes them. */
	for (size_t i = 0; i < count; i++)
		if (!EVP_EncryptInit_ex2(key->evp, NULL, NULL, samples[i], NULL) ||
		    !EVP_EncryptUpdate(key->evp, samples[i], &length, zeros, sizeof(zeros)))
			return false;
	return true;
}

void retry_integrity_key(uint32_t version, const uint8_t **key, const uint8_t **nonce)
{
	*key = constants_of(version)->retry_key;
	*nonce = constants_of(version)->retry_nonce;
}

bool retry_tag(uint32_t version, const uint8_t *original_dcid, size_t original_dcid_length,
	       const uint8_t *packet, size_t length, uint8_t tag[TAG_LENGTH])
{
	const struct constants *constants = constants_of(version);
	uint8_t pseudo[1 + WEFT_MAX_CID_LENGTH + MAX_RETRY_LENGTH + TAG_LENGTH];
	struct aead_message message = { .data = pseudo,
					.header_length = 1 + original_dcid_length + length };

	if (original_dcid_length > WEFT_MAX_CID_LENGTH || length > MAX_RETRY_LENGTH)
		return false;
	pseudo[0] = (uint8_t)original_dcid_length;
	memcpy(pseudo + 1, original_dcid, original_dcid_length);
	memcpy(pseudo + 1 + original_dcid_length, packet, length);
	memcpy(message.nonce, constants->retry_nonce, NONCE_LENGTH);
	if (!aead_once(constants->retry_key, DIRECTION_WRITE, &message))
		return false;
	memcpy(tag, pseudo + message.header_length, TAG_LENGTH);
	return true;
}
