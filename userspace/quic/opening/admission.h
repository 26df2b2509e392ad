/* Which new clients a server takes. While there is room, any source may hold any number of
 * connections and handshakes. When either is full, the source that holds the most gives one up to a
 * client whose source holds at least two fewer, and which has just answered a Retry. What is not
 * validated gives way before any source that is. */
#pragma once

#include "quic/opening/token.h"

/* Whether there is room for a client at this address, or it could be made. */
bool admission_has_place(const weft_endpoint *endpoint, const union weft_address *client);
bool admission_needs_retry(const weft_endpoint *endpoint, enum token_verdict verdict);
/* Whether it is too early to say who gives way. The client will send its packet again. */
bool admission_must_wait(const weft_endpoint *endpoint);
/* Brings the endpoint back within its limits, once the newcomer's first packet has been read. It
 * may free any connection, the newcomer too. */
void admission_make_room(weft_conn *newcomer);
