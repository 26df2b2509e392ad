#include "cid/params.h"

#include <pthread.h>
#include <string.h>

#include "cid/span.h"

/* The first columns of the matrices of MixColumns, of its inverse, and of no mixing (FIPS 197). */
static const uint8_t MIX[4] = { 2, 1, 1, 3 };
static const uint8_t UNMIX[4] = { 14, 9, 13, 11 };
static const uint8_t KEEP[4] = { 1, 0, 0, 0 };

static uint8_t sbox[256];
static uint8_t inverse_sbox[256];
static pthread_once_t sboxes_once = PTHREAD_ONCE_INIT;

static uint8_t multiply(uint8_t a, uint8_t b)
{
	uint8_t product = 0;

	for (; b; b >>= 1) {
		if (b & 1)
			product ^= a;
		a = (uint8_t)(a << 1 ^ (a & 0x80 ? 0x1b : 0));
	}
	return product;
}

/* FIPS 197 5.1.1. Powers of 3 walk the whole field, and those of 0xf6 are their inverses. */
static void compute_sboxes(void)
{
	uint8_t value = 1, inverse = 1;

	sbox[0] = 0x63;
	do {
		const unsigned spread = (unsigned)(inverse ^ inverse << 1 ^ inverse << 2 ^
						   inverse << 3 ^ inverse << 4);

		sbox[value] = (uint8_t)(spread ^ spread >> 8 ^ 0x63);
		inverse_sbox[sbox[value]] = value;
		value = multiply(value, 3);
		inverse = multiply(inverse, 0xf6);
	} while (value != 1);
}

/* What `byte`, in the given row, adds to its column. */
static uint32_t mix_byte(const uint8_t matrix[4], size_t row, uint8_t byte)
{
	uint8_t column[4];
	uint32_t word;

	for (size_t i = 0; i < 4; i++)
		column[(row + i) % 4] = multiply(byte, matrix[i]);
	memcpy(&word, column, sizeof(word));
	return word;
}

static void fill_table(struct aes_round_table *table, const uint8_t *box, const uint8_t matrix[4])
{
	for (size_t row = 0; row < 4; row++)
		for (size_t byte = 0; byte < 256; byte++)
			table->rows[row][byte] = mix_byte(matrix, row, box[byte]);
}

void aes_tables_init(struct aes_tables *tables)
{
	pthread_once(&sboxes_once, compute_sboxes);
	fill_table(&tables->encrypt.inner, sbox, MIX);
	fill_table(&tables->encrypt.last, sbox, KEEP);
	fill_table(&tables->decrypt.inner, inverse_sbox, UNMIX);
	fill_table(&tables->decrypt.last, inverse_sbox, KEEP);
}

/* FIPS 197 5.2. */
void aes_key_expand(struct aes_key *expanded, const uint8_t key[CID_KEY_LENGTH])
{
	uint8_t *bytes = (uint8_t *)expanded;
	uint8_t constant = 1;

	pthread_once(&sboxes_once, compute_sboxes);
	memcpy(bytes, key, CID_KEY_LENGTH);
	for (size_t round = 1; round <= 10; round++) {
		const uint8_t *previous = bytes + (round - 1) * CID_BLOCK_LENGTH;
		uint8_t *next = bytes + round * CID_BLOCK_LENGTH;

		for (size_t i = 0; i < 4; i++)
			next[i] = previous[i] ^ sbox[previous[12 + (i + 1) % 4]];
		next[0] ^= constant;
		constant = multiply(constant, 2);
		for (size_t i = 4; i < CID_BLOCK_LENGTH; i++)
			next[i] = previous[i] ^ next[i - 4];
	}
}

/* For the equivalent inverse cipher (FIPS 197 5.3.5). */
static void invert_key(struct aes_key *key)
{
	struct aes_key forward = *key;

	memset(key, 0, sizeof(*key));
	for (size_t round = 0; round <= 10; round++) {
		const uint8_t *bytes = (const uint8_t *)forward.rounds[10 - round];
		const uint8_t *matrix = round == 0 || round == 10 ? KEEP : UNMIX;

		for (size_t i = 0; i < CID_BLOCK_LENGTH; i++)
			key->rounds[round][i / 4] ^= mix_byte(matrix, i % 4, bytes[i]);
	}
	explicit_bzero(&forward, sizeof(forward));
}

void cid_params_init(struct cid_params *params, const struct cid_config *config,
		     const uint8_t *nonce_key)
{
	struct cid_span span;
	const uint8_t *key = cid_span_init(&span, config, nonce_key);

	memset(params, 0, sizeof(*params));
	params->cipher = CID_PLAINTEXT;
	params->length = (uint8_t)(cid_length(config) - 1);
	params->server_id_length = (uint8_t)config->server_id_length;
	memset(params->server_id_mask, 0xff, config->server_id_length);
	if (!key)
		return;

	params->nonce_readable = config->nonce_layout == CID_LAYOUT_WEFT;
	params->cipher_offset = span.left.offset;
	params->cipher_length = span.length;
	aes_key_expand(&params->key, key);

	const uint32_t wanted =
		config->server_id_length + (params->nonce_readable ? CID_ROUTE_LENGTH : 0);
	if (span.length == CID_BLOCK_LENGTH) {
		params->cipher = CID_SINGLE_PASS;
		invert_key(&params->key);
		params->key.half_result = wanted <= span.left.offset + CID_BLOCK_LENGTH / 2U;
		return;
	}
	params->cipher = CID_FOUR_PASS;
	params->key.half_result = span.half_length <= CID_BLOCK_LENGTH / 2;
	params->passes = wanted <= span.right.offset ? 3 : 4;
	params->right_offset = span.right.offset;
	memcpy(params->left_mask, span.left.mask, sizeof(params->left_mask));
	memcpy(params->right_mask, span.right.mask, sizeof(params->right_mask));
}
