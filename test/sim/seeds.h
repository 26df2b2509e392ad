/* The seeds of the random tests, and those of the fuzz targets. */
#pragma once

#include "base/ranges.h"
#include "quic/wire/header.h"

/* As many as SEEDS says, or `count`, from FIRST_SEED on. */
struct range seeds_to_play(uint64_t count);

/* With FUZZ_SEEDS set to a folder, tests leave what they send there, for test/fuzz to start from.
 * Writes `head` and then `body`, in the target's subfolder. Of seeds that begin alike and have one
 * length, only the first is kept. */
void seed_keep(const char *target, struct span head, struct span body);
