/* Which offsets of an outgoing byte stream are written, sent, lost and acknowledged. The bytes
 * themselves are elsewhere. A FIN counts as one more offset.
 *
 * The peer decides where the gaps are, so their number is limited. Past that limit more is sent
 * again than was lost, which is always safe. */
#pragma once

#include "quic/account.h"

struct outbox {
	uint64_t end;	/* of what is written */
	uint64_t next;	/* the first offset never sent */
	uint64_t acked; /* all below is acknowledged */
	struct ranges acked_above;
	struct ranges resend;
};

/* Forgets what is lost or acknowledged out of order. */
void outbox_free(struct outbox *outbox, struct account *account);
/* Gives back the memory that is not in use. */
void outbox_trim(struct outbox *outbox, struct account *account);

static inline bool outbox_pending(const struct outbox *outbox)
{
	return outbox->resend.count || outbox->next < outbox->end;
}

/* What to send next, lost data first. */
static inline struct range outbox_peek(const struct outbox *outbox)
{
	if (outbox->resend.count)
		return ranges_at(&outbox->resend, 0);
	return (struct range){ outbox->next, outbox->end };
}

/* What outbox_peek() gave has been sent, up to `end`. */
void outbox_sent(struct outbox *outbox, uint64_t end);
bool outbox_is_acked(const struct outbox *outbox, uint64_t start, uint64_t end);
/* Both fail only for lack of memory. */
bool outbox_acked(struct outbox *outbox, struct account *account, uint64_t start, uint64_t end);
bool outbox_lost(struct outbox *outbox, struct account *account, uint64_t start, uint64_t end);
