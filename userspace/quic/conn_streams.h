/* Joins the streams (stream/stream.h) to their connection. conn_streams.c wakes it and calls the
 * application, stream_frames.c moves frames in and out of packets, and stream_calls.c has the
 * public weft_stream_*() calls. */
#pragma once

#include "quic/schedule/schedule.h"
#include "quic/stream/stream.h"

/* conn_streams.c */
void conn_streams_init(weft_conn *conn);
/* Adopts the peer's transport parameters. Fails if 0-RTT has gone beyond them. */
bool conn_streams_apply_limits(weft_conn *conn);
/* Follows each call that may change the streams: wakes the connection if it did. */
void conn_streams_wake(weft_conn *conn);
/* The same where data may have been consumed, on `stream` unless that is NULL. */
void conn_streams_grant(weft_conn *conn, struct stream *stream);
/* Acts on what came of a frame: closes the connection, or tells the application. */
void conn_streams_act(weft_conn *conn, const struct stream_outcome *outcome);
/* Tells the application what else has happened, and frees the streams that are closed. */
void conn_streams_settle(weft_conn *conn);

/* stream_frames.c */
/* Returns whether all that was pending has been written. */
bool streams_write_control(struct packet *packet);
/* Fills the packet from the streams that its path may carry. */
void streams_write_data(struct packet *packet, enum cargo cargo);
/* Queues a frame's data again for another path. Returns whether that leaves something to send. */
bool stream_data_copy(weft_conn *conn, const struct sent_frame *frame);
frame_receiver stream_data_receive, stream_control_receive;
frame_fate stream_data_acked, stream_data_lost, stream_data_duplicate;
frame_fate reset_stream_acked, stream_control_lost;

/* stream_calls.c */
struct stream *stream_find(const weft_conn *conn, uint64_t id);
