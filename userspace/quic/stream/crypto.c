#include "quic/stream/crypto.h"

#include <stdlib.h>

static void drop_data(struct crypto_stream *stream, struct account *account)
{
	account_resize(account, stream->outbox.end - stream->base, 0);
	free(stream->data);
	stream->data = NULL;
	stream->base = stream->outbox.end;
}

void crypto_stream_free(struct crypto_stream *stream, struct account *account)
{
	inbox_free(&stream->inbox, account);
	outbox_free(&stream->outbox, account);
	drop_data(stream, account);
	*stream = (struct crypto_stream){ 0 };
}

bool crypto_stream_append(struct crypto_stream *stream, struct account *account,
			  const uint8_t *data, size_t length)
{
	const size_t held = stream->outbox.end - stream->base;
	uint8_t *grown = realloc(stream->data, held + length + 1);

	if (!grown)
		return false;
	account_resize(account, 0, length);
	memcpy(grown + held, data, length);
	stream->data = grown;
	stream->outbox.end += length;
	return true;
}

void crypto_stream_pop(struct crypto_stream *stream, const struct sent_frame *frame, uint8_t *data)
{
	memcpy(data, stream->data + (frame->value - stream->base), frame->length);
	outbox_sent(&stream->outbox, frame->value + frame->length);
}

bool crypto_stream_on_acked(struct crypto_stream *stream, struct account *account,
			    const struct sent_frame *frame)
{
	const bool noted =
		outbox_acked(&stream->outbox, account, frame->value, frame->value + frame->length);

	if (stream->outbox.acked == stream->outbox.end)
		drop_data(stream, account);
	return noted;
}

bool crypto_stream_on_lost(struct crypto_stream *stream, struct account *account,
			   const struct sent_frame *frame)
{
	return outbox_lost(&stream->outbox, account, frame->value, frame->value + frame->length);
}
