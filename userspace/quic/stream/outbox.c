#include "quic/stream/outbox.h"

/* Full packets leave fewer gaps than this allows, unless megabytes are on their way. */
enum { BYTES_PER_RANGE = 1024, MIN_RANGE_LIMIT = 64, MAX_RANGE_LIMIT = 4096 };

static bool is_full(const struct outbox *outbox, const struct ranges *set)
{
	return set->count >= clamp_u64((outbox->next - outbox->acked) / BYTES_PER_RANGE,
				       MIN_RANGE_LIMIT, MAX_RANGE_LIMIT);
}

static bool touches(const struct ranges *set, uint64_t start, uint64_t end)
{
	const uint32_t i = ranges_find(set, sub_or_zero(start, 1));

	return i < set->count && ranges_at(set, i).start <= end;
}

void outbox_free(struct outbox *outbox, struct account *account)
{
	account_ranges_free(account, &outbox->acked_above);
	account_ranges_free(account, &outbox->resend);
}

void outbox_trim(struct outbox *outbox, struct account *account)
{
	if (!outbox->acked_above.count)
		account_ranges_free(account, &outbox->acked_above);
	if (!outbox->resend.count)
		account_ranges_free(account, &outbox->resend);
}

void outbox_sent(struct outbox *outbox, uint64_t end)
{
	if (outbox->resend.count)
		ranges_remove(&outbox->resend, 0, end);
	else
		outbox->next = end;
}

bool outbox_is_acked(const struct outbox *outbox, uint64_t start, uint64_t end)
{
	const struct ranges *above = &outbox->acked_above;
	const uint32_t i = ranges_find(above, start);

	return end <= outbox->acked || (i < above->count && ranges_at(above, i).start <= start &&
					end <= ranges_at(above, i).end);
}

static void advance(struct outbox *outbox, uint64_t end)
{
	struct ranges *above = &outbox->acked_above;

	outbox->acked = max_u64(outbox->acked, end);
	if (above->count && ranges_at(above, 0).start <= outbox->acked) {
		const uint32_t i = ranges_find(above, outbox->acked);

		if (i < above->count && ranges_at(above, i).start <= outbox->acked)
			outbox->acked = ranges_at(above, i).end;
		ranges_remove(above, 0, outbox->acked);
	}
	if (outbox->resend.count)
		ranges_remove(&outbox->resend, 0, outbox->acked);
}

bool outbox_acked(struct outbox *outbox, struct account *account, uint64_t start, uint64_t end)
{
	if (start <= outbox->acked) {
		advance(outbox, end);
		return true;
	}
	if (is_full(outbox, &outbox->acked_above) && !touches(&outbox->acked_above, start, end))
		return outbox_lost(outbox, account, start, end);
	if (outbox->resend.count && !is_full(outbox, &outbox->resend) &&
	    !account_ranges_remove(account, &outbox->resend, start, end))
		return false;
	return account_ranges_add(account, &outbox->acked_above, start, end);
}

static bool resend(struct outbox *outbox, struct account *account, uint64_t start, uint64_t end)
{
	struct ranges *set = &outbox->resend;

	if (start < end && is_full(outbox, set) && !touches(set, start, end)) {
		const uint32_t next = ranges_find(set, start);

		if (next)
			start = ranges_at(set, next - 1).end;
		else
			end = ranges_at(set, 0).start;
	}
	return account_ranges_add(account, set, start, end);
}

bool outbox_lost(struct outbox *outbox, struct account *account, uint64_t start, uint64_t end)
{
	const struct ranges *acked = &outbox->acked_above;

	/* Another copy may have arrived in whole or in part. */
	start = max_u64(start, outbox->acked);
	for (uint32_t i = ranges_find(acked, start); i < acked->count && start < end; i++) {
		if (!resend(outbox, account, start, min_u64(end, ranges_at(acked, i).start)))
			return false;
		start = ranges_at(acked, i).end;
	}
	return resend(outbox, account, start, end);
}
