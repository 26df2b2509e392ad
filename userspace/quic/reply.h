/* Answers that need no connection: Version Negotiation, Retry, a refusal and a stateless reset.
 * They wait in a short queue, and are dropped when it is full. */
#pragma once

#include "quic/fwd.h"

void reply_versions(weft_endpoint *endpoint, const struct weft_datagram *datagram,
		    const struct header *header);
void reply_retry(weft_endpoint *endpoint, const struct weft_datagram *datagram,
		 const struct header *header);
void reply_refusal(weft_endpoint *endpoint, const struct weft_datagram *datagram,
		   const struct header *header, enum transport_error code);
/* Queues what a closing connection has to send, so that it can be freed at once. */
void reply_last_words(weft_conn *conn);
/* Sends one only if the host knows that the connection ID is dead. */
void reply_reset(weft_endpoint *endpoint, const struct weft_datagram *datagram);
bool reply_send(weft_endpoint *endpoint, struct weft_train *train);
