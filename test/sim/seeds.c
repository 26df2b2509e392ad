#include "test/sim/seeds.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hex.h"
#include "base/util.h"
#include "test/support/test.h"

enum { NAMING_BYTES = 2 };

static uint64_t from_environment(const char *name, uint64_t otherwise)
{
	const char *text = getenv(name);

	return text && *text ? strtoull(text, NULL, 10) : otherwise;
}

struct range seeds_to_play(uint64_t count)
{
	const uint64_t first = from_environment("FIRST_SEED", 0);

	return (struct range){ first, first + from_environment("SEEDS", count) };
}

/* It is asked for several times a packet. */
static const char *seed_folder(void)
{
	static const char *folder;
	static bool known;

	if (!known)
		folder = getenv("FUZZ_SEEDS");
	known = true;
	return folder;
}

void seed_keep(const char *target, struct span head, struct span body)
{
	const char *folder = seed_folder();
	char names[2][2 * NAMING_BYTES + 1];
	char path[PATH_MAX];

	if (!folder || !body.length)
		return;
	snprintf(path, sizeof(path), "%s/%s/%s-%s-%zu", folder, target,
		 hex_encode(head.data, min_u64(head.length, NAMING_BYTES), names[0]),
		 hex_encode(body.data, min_u64(body.length, 1), names[1]), body.length);

	FILE *file = fopen(path, "wxe");

	if (!file && errno == EEXIST)
		return;
	assert_non_null(file);
	assert_true(!head.length || fwrite(head.data, head.length, 1, file) == 1);
	assert_int_equal(fwrite(body.data, body.length, 1, file), 1);
	assert_int_equal(fclose(file), 0);
}
