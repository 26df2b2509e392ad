#include "quic/stream/inbox.h"

#include <string.h>

enum {
	MAX_SPARE = 16384,
	/* Pieces are limited by the offsets that they span, so their heads cost a fraction of that.
	 */
	BYTES_PER_PIECE = 256,
	MIN_PIECE_LIMIT = 64,
};

struct piece {
	struct tree_node node; /* its key is the offset */
	uint32_t length;
	uint32_t capacity;
	uint8_t data[];
};

static struct piece *piece_of(struct tree_node *node)
{
	return node ? CONTAINER_OF(node, struct piece, node) : NULL;
}

static uint64_t end_of(const struct piece *piece)
{
	return piece->node.key + piece->length;
}

static void drop(struct inbox *inbox, struct account *account, struct piece *piece)
{
	tree_remove(&inbox->pieces, &piece->node);
	inbox->piece_count--;
	account_free(account, piece, sizeof(*piece) + piece->capacity);
}

/* Drops the pieces that lie wholly within the range, and returns the first behind them. */
static struct piece *drop_within(struct inbox *inbox, struct account *account, struct range range)
{
	struct piece *piece;

	while ((piece = piece_of(tree_at_or_above(&inbox->pieces, range.start))) &&
	       end_of(piece) <= range.end)
		drop(inbox, account, piece);
	return piece;
}

static struct piece *piece_new(const struct inbox *inbox, struct account *account, size_t capacity,
			       uint64_t end)
{
	const uint64_t span = max_u64(inbox->end, end) - inbox->delivered;

	if (inbox->piece_count >= max_u64(span / BYTES_PER_PIECE, MIN_PIECE_LIMIT) ||
	    !account_allows(account, sizeof(struct piece) + capacity))
		return NULL;

	struct piece *piece = account_malloc(account, sizeof(*piece) + capacity);

	if (piece)
		*piece = (struct piece){ .capacity = (uint32_t)capacity };
	return piece;
}

static void append(struct piece *piece, const uint8_t *data, size_t length)
{
	memcpy(piece->data + piece->length, data, length);
	piece->length += (uint32_t)length;
}

/* The pieces of an unbroken run double in size, so that few of its packets need an allocation. */
static bool hold(struct inbox *inbox, struct account *account, uint64_t offset, const uint8_t *data,
		 size_t length)
{
	struct piece *before = piece_of(tree_at_or_below(&inbox->pieces, offset));
	struct range new = { offset, offset + length };
	const bool furthest = offset >= inbox->end;

	if (before && end_of(before) >= offset)
		new.start = end_of(before);
	else
		before = NULL;

	const struct piece *after =
		furthest ? NULL : piece_of(tree_at_or_below(&inbox->pieces, new.end - 1));

	if (after && end_of(after) >= new.end)
		new.end = after->node.key;
	if (new.start >= new.end)
		return true;

	const size_t fitting =
		before ? min_u64(new.end - new.start, before->capacity - before->length) : 0;
	const size_t rest = new.end - new.start - fitting;
	const size_t doubled = before ? min_u64(2 * (uint64_t)before->capacity, MAX_SPARE) : 0;
	struct piece *piece =
		rest ? piece_new(inbox, account, max_u64(rest, doubled), new.end) : NULL;

	if (rest && !piece)
		return false;
	if (!furthest)
		drop_within(inbox, account, new);
	data += new.start - offset;
	if (fitting)
		append(before, data, fitting);
	if (piece) {
		append(piece, data + fitting, rest);
		tree_insert(&inbox->pieces, &piece->node, new.start + fitting);
		inbox->piece_count++;
	}
	inbox->end = max_u64(inbox->end, new.end);
	return true;
}

void inbox_free(struct inbox *inbox, struct account *account)
{
	while (inbox->pieces.root)
		drop(inbox, account, piece_of(inbox->pieces.root));
}

bool inbox_accept(struct inbox *inbox, struct account *account, uint64_t offset,
		  const uint8_t **data, size_t *length)
{
	const size_t given = *length;

	if (offset > inbox->delivered) {
		*length = 0;
		return !given || hold(inbox, account, offset, *data, given);
	}

	const size_t seen = min_u64(inbox->delivered - offset, given);

	*data += seen;
	*length -= seen;
	inbox->delivered += *length;
	return true;
}

bool inbox_next(struct inbox *inbox, struct account *account, const uint8_t **data, size_t *length)
{
	if (!inbox->piece_count)
		return false;

	const struct piece *first =
		drop_within(inbox, account, (struct range){ 0, inbox->delivered });

	if (!first || first->node.key > inbox->delivered)
		return false;
	*data = first->data + (inbox->delivered - first->node.key);
	*length = end_of(first) - inbox->delivered;
	inbox->delivered = end_of(first);
	return true;
}
