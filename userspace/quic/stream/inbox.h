/* Puts an incoming byte stream in order. Bytes that come in order are handed on where they lie.
 * Only those that come early are copied, and they cost memory by their number, not their offset. */
#pragma once

#include "base/tree.h"
#include "quic/account.h"

struct inbox {
	uint64_t delivered;
	uint64_t end;	    /* of the furthest bytes that have been held */
	struct tree pieces; /* by offset; they do not overlap */
	uint32_t piece_count;
};

/* Releases what is held, and keeps the position. */
void inbox_free(struct inbox *inbox, struct account *account);

/* Takes the bytes at `offset`. Those that can be delivered now are left in `*data` and `*length`,
 * and count as delivered. Fails, taking nothing, where early bytes find no room. */
bool inbox_accept(struct inbox *inbox, struct account *account, uint64_t offset,
		  const uint8_t **data, size_t *length);
/* Then gives the held bytes that follow, piece by piece, each valid until the next call. */
bool inbox_next(struct inbox *inbox, struct account *account, const uint8_t **data, size_t *length);

static inline bool inbox_holds_more(const struct inbox *inbox)
{
	return inbox->piece_count && inbox->end > inbox->delivered;
}
