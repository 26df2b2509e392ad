/* What a client keeps from one connection for the next: a TLS ticket, an address token, and the
 * server's limits for 0-RTT. */
#pragma once

#include "quic/fwd.h"
#include "quic/wire/params.h"

/* Bytes of its own. A zeroed struct is empty. */
struct blob {
	uint8_t *data;
	size_t length;
};

bool blob_set(struct blob *blob, struct span bytes);
void blob_free(struct blob *blob);

struct session {
	struct blob server_name; /* with its NUL */
	struct blob ticket;
	struct blob token;
	uint32_t token_count;
};

/* As read from the application's copy, into which the spans point. */
struct resumption {
	uint32_t version;
	struct limits limits;
	struct span ticket;
	struct span token;
};

void session_free(struct session *session);
/* Fails if it is malformed, or for another server. */
bool session_read(struct span stored, const char *server_name, struct resumption *resumption);
void session_on_ticket(weft_conn *conn, struct span ticket);
frame_receiver new_token_receive;
