/* Every input derives much the same keys and tokens, so the results are kept. */
#include "quic/tls/hkdf.h"
#include "quic/wire/header.h"
#include "test/fuzz/fuzz.h"
#include "test/support/wrap.h"

enum { SLOT_BITS = 12, QUESTION_WORDS = 12 };

struct question {
	uint64_t words[QUESTION_WORDS];
};

struct slot {
	struct question question;
	uint8_t answer[MAX_HASH_LENGTH];
};

/* Returns whether the slot has the answer. If not, the caller must put it there. */
static bool look_up(uint64_t kind, struct span key, struct span input, struct slot **slot)
{
	static struct slot slots[1 << SLOT_BITS], spare;
	struct question question = { { kind << 32 | key.length << 16 | input.length } };
	struct writer out =
		writer_of((uint8_t *)&question.words[1], sizeof(question) - sizeof(kind));
	uint64_t hash = 0;

	write_bytes(&out, key.data, key.length);
	write_bytes(&out, input.data, input.length);
	for (size_t i = 0; i < QUESTION_WORDS; i++)
		hash = (hash ^ question.words[i]) * UINT64_C(0x9e3779b97f4a7c15);
	*slot = out.failed ? &spare : &slots[hash >> (64 - SLOT_BITS)];
	if (!out.failed && memcmp(&(*slot)->question, &question, sizeof(question)) == 0)
		return true;
	(*slot)->question = question;
	return false;
}

WRAP(bool, hkdf_extract, enum hash hash, const uint8_t *salt, size_t salt_length,
     const uint8_t *input, size_t input_length, uint8_t *out)
{
	struct slot *slot;

	if (!look_up(hash, (struct span){ salt, salt_length }, (struct span){ input, input_length },
		     &slot))
		REQUIRE(__real_hkdf_extract(hash, salt, salt_length, input, input_length,
					    slot->answer));
	memcpy(out, slot->answer, hash_length(hash));
	return true;
}

WRAP(bool, hkdf_expand_label, enum hash hash, const uint8_t *secret, const char *label,
     const uint8_t *context, size_t context_length, uint8_t *out, size_t length)
{
	struct slot *slot;

	if (context_length)
		return __real_hkdf_expand_label(hash, secret, label, context, context_length, out,
						length);
	if (!look_up(length << 8 | hash, (struct span){ secret, hash_length(hash) },
		     span_of_text(label), &slot))
		REQUIRE(__real_hkdf_expand_label(hash, secret, label, context, 0, slot->answer,
						 length));
	memcpy(out, slot->answer, length);
	return true;
}
