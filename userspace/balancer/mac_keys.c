#include "balancer/mac_keys.h"

#include <string.h>

#include "cid/params.h"
#include "quic/tls/algorithms.h"
#include "quic/tls/protect.h"

enum { BLOCK_LENGTH = 16 };

static bool encipher(const uint8_t *key, uint8_t block[BLOCK_LENGTH])
{
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
	int length;
	const bool done = context &&
			  EVP_EncryptInit_ex2(context, algorithms()->blocks[SUITE_AES_128_GCM], key,
					      NULL, NULL) &&
			  EVP_EncryptUpdate(context, block, &length, block, BLOCK_LENGTH);

	EVP_CIPHER_CTX_free(context);
	return done;
}

/* In GCM's field, whose first bit is the constant term (NIST SP 800-38D 6.3). */
static void multiply_by_x(uint8_t block[BLOCK_LENGTH])
{
	const bool overflows = block[BLOCK_LENGTH - 1] & 1;

	for (size_t i = BLOCK_LENGTH - 1; i > 0; i--)
		block[i] = (uint8_t)(block[i] >> 1 | block[i - 1] << 7);
	block[0] = (uint8_t)(block[0] >> 1 ^ (overflows ? 0xe1 : 0));
}

bool gmac_key_init(struct gmac_key *key, uint32_t version)
{
	uint8_t power[BLOCK_LENGTH] = { 0 }, counter[BLOCK_LENGTH] = { [BLOCK_LENGTH - 1] = 1 };
	const uint8_t *aes_key, *nonce;

	retry_integrity_key(version, &aes_key, &nonce);
	memcpy(counter, nonce, NONCE_LENGTH);
	if (!encipher(aes_key, power) || !encipher(aes_key, counter))
		return false;
	memset(key, 0, sizeof(*key));
	memcpy(key->mask, counter, sizeof(key->mask));
	for (size_t bit = 0; bit < 8 * BLOCK_LENGTH; bit++, multiply_by_x(power)) {
		uint64_t halves[2];

		memcpy(halves, power, sizeof(halves));
		for (size_t byte = 0; byte < 256; byte++)
			for (size_t half = 0; half < 2 && byte & 0x80 >> bit % 8; half++)
				key->products[bit / 8][byte][half] ^= halves[half];
	}
	return true;
}

/* RFC 4493 2.3. */
bool cmac_key_init(struct cmac_key *key, const uint8_t value[RETRY_KEY_LENGTH])
{
	uint8_t *subkey = key->subkey;

	memset(key, 0, sizeof(*key));
	aes_key_expand(&key->aes, value);
	if (!encipher(value, subkey))
		return false;

	const bool overflows = subkey[0] & 0x80;

	for (size_t i = 0; i < BLOCK_LENGTH - 1; i++)
		subkey[i] = (uint8_t)(subkey[i] << 1 | subkey[i + 1] >> 7);
	subkey[BLOCK_LENGTH - 1] =
		(uint8_t)(subkey[BLOCK_LENGTH - 1] << 1 ^ (overflows ? 0x87 : 0));
	return true;
}
