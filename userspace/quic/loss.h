/* Joins loss detection (recovery/flight.h) to the connection: runs its timer, and hands the frames
 * that are to be sent again back to their owners. */
#pragma once

#include "quic/fwd.h"

void loss_detect(weft_conn *conn, struct flight *flight);
/* Forgets the packets. With `requeue`, their frames go out again. Congestion is not inferred. */
void loss_discard(weft_conn *conn, struct flight *flight, bool requeue);
/* Queues the frames of the oldest `count` packets again, and of those with connection IDs. The
 * packets stay in flight. */
void loss_duplicate(weft_conn *conn, struct flight *flight, uint32_t count);
/* Makes room for one more record in the space, if need be by giving up the oldest. */
void loss_make_room(weft_conn *conn, struct space *space);

uint64_t loss_deadline(const weft_conn *conn, const struct flight *flight);
void loss_expire(weft_conn *conn, struct flight *flight);
