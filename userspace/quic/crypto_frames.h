/* CRYPTO frames: joins the CRYPTO stream of each encryption level to packets and to TLS. */
#pragma once

#include "quic/stream/crypto.h"

/* NULL once the level's keys are gone. */
struct crypto_stream *crypto_stream_of(weft_conn *conn, enum level level);
/* Returns whether all that was pending has been written. */
bool crypto_stream_write(struct packet *packet, struct crypto_stream *stream);

frame_receiver crypto_receive;
frame_fate crypto_acked, crypto_lost;
