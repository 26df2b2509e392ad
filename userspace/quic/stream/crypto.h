/* The CRYPTO stream of one encryption level. Unlike other streams it owns what it sends. */
#pragma once

#include "quic/fwd.h"
#include "quic/stream/inbox.h"
#include "quic/stream/outbox.h"

struct crypto_stream {
	struct inbox inbox;
	struct outbox outbox;
	uint8_t *data; /* the offsets from `base` to outbox.end */
	uint64_t base;
};

void crypto_stream_free(struct crypto_stream *stream, struct account *account);
bool crypto_stream_append(struct crypto_stream *stream, struct account *account,
			  const uint8_t *data, size_t length);
/* Copies out the data of a frame that begins where outbox_peek() says. */
void crypto_stream_pop(struct crypto_stream *stream, const struct sent_frame *frame, uint8_t *data);
/* Both fail only for lack of memory. */
bool crypto_stream_on_acked(struct crypto_stream *stream, struct account *account,
			    const struct sent_frame *frame);
bool crypto_stream_on_lost(struct crypto_stream *stream, struct account *account,
			   const struct sent_frame *frame);
