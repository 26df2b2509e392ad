/* A stored session is: format (1), QUIC version (4), and then the server's name, its transport
 * parameters, the ticket and the token, each with a variable-length integer of length in front. */
#include "quic/opening/session.h"

#include <stdlib.h>

#include "quic/conn.h"
#include "quic/receive.h"

enum {
	FORMAT = 1,
	FREE_TOKENS = 16,     /* and then one a second: each has the whole session stored again */
	MAX_KEPT_TOKEN = 512, /* a longer one leaves too little of an Initial packet */
};

void blob_free(struct blob *blob)
{
	if (blob->data)
		explicit_bzero(blob->data, blob->length);
	free(blob->data);
	*blob = (struct blob){ 0 };
}

bool blob_set(struct blob *blob, struct span bytes)
{
	blob_free(blob);
	blob->data = span_copy(bytes);
	blob->length = blob->data ? bytes.length : 0;
	return blob->data != NULL;
}

void session_free(struct session *session)
{
	blob_free(&session->server_name);
	blob_free(&session->ticket);
	blob_free(&session->token);
}

static struct span read_part(struct reader *in)
{
	const uint64_t length = read_varint(in);
	const uint8_t *data = read_bytes(in, length);

	return (struct span){ data, data ? length : 0 };
}

static void write_part(struct writer *out, const uint8_t *data, size_t length)
{
	write_varint(out, length);
	write_bytes(out, data, length);
}

bool session_read(struct span stored, const char *server_name, struct resumption *resumption)
{
	struct reader in = reader_of(stored.data, stored.length);
	struct params params = { .limits = limits_default() };

	if (read_uint(&in, 1) != FORMAT)
		return false;
	resumption->version = (uint32_t)read_uint(&in, 4);

	const struct span name = read_part(&in);
	const struct span limits = read_part(&in);

	resumption->ticket = read_part(&in);
	resumption->token = read_part(&in);
	if (in.failed || !version_is_supported(resumption->version) ||
	    resumption->token.length > MAX_KEPT_TOKEN ||
	    !span_equal(name,
			(struct span){ (const uint8_t *)server_name, strlen(server_name) + 1 }) ||
	    params_decode(limits, true, &params))
		return false;
	resumption->limits = params.limits;
	return true;
}

/* RFC 9000 7.4.1 and RFC 9287 say which parameters must not be remembered. */
static size_t encode_limits(const weft_conn *conn, uint8_t data[MAX_PARAMS_LENGTH])
{
	struct params params = { .limits = conn->peer };
	struct writer out = writer_of(data, MAX_PARAMS_LENGTH);

	params.limits.ack_delay_exponent = DEFAULT_ACK_DELAY_EXPONENT;
	params.limits.max_ack_delay_ms = DEFAULT_MAX_ACK_DELAY_MS;
	params.limits.grease_quic_bit = false;
	params_encode(&out, &params);
	return (size_t)(out.at - data);
}

/* A session is a convenience, so lack of memory only loses it. */
static void update(weft_conn *conn, struct blob *part, struct span bytes)
{
	const struct session *session = &conn->session;
	uint8_t limits[MAX_PARAMS_LENGTH];

	if (!conn->endpoint->callbacks.session || !blob_set(part, bytes))
		return;

	const size_t capacity = 64 + sizeof(limits) + session->server_name.length +
				session->ticket.length + session->token.length;
	struct blob stored = { malloc(capacity), capacity };

	if (!stored.data)
		return;

	struct writer out = writer_of(stored.data, capacity);

	write_uint(&out, FORMAT, 1);
	write_uint(&out, conn->version, 4);
	write_part(&out, session->server_name.data, session->server_name.length);
	write_part(&out, limits, encode_limits(conn, limits));
	write_part(&out, session->ticket.data, session->ticket.length);
	write_part(&out, session->token.data, session->token.length);
	CONN_NOTIFY(conn, session, stored.data, (size_t)(out.at - stored.data));
	blob_free(&stored);
}

void session_on_ticket(weft_conn *conn, struct span ticket)
{
	update(conn, &conn->session.ticket, ticket);
}

bool new_token_receive(struct arrival *arrival, const struct frame *frame)
{
	weft_conn *conn = arrival->conn;

	if (!frame->bytes.length)
		return conn_fail(conn, FRAME_ENCODING_ERROR, "NEW_TOKEN is empty");
	if (frame->bytes.length <= MAX_KEPT_TOKEN &&
	    conn->session.token_count <
		    FREE_TOKENS + (conn_now(conn) - conn->began_at_us) / US_PER_S) {
		conn->session.token_count++;
		update(conn, &conn->session.token, frame->bytes);
	}
	return true;
}
