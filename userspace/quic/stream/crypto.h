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

/* NULL once the level's keys are gone. */
struct crypto_stream *crypto_stream_of(weft_conn *conn, enum level level);
void crypto_stream_free(struct crypto_stream *stream, struct account *account);
bool crypto_stream_append(struct crypto_stream *stream, struct account *account,
			  const uint8_t *data, size_t length);
/* Returns whether all that was pending has been written. */
bool crypto_stream_write(struct packet *packet, struct crypto_stream *stream);

frame_receiver crypto_receive;
frame_fate crypto_acked, crypto_lost;
