/* Takes a connection's datagrams apart into packets, opens them, and finds their path. */
#pragma once

#include "quic/path/route.h"

/* One packet, while its frames are handled. */
struct arrival {
	weft_conn *conn;
	const struct weft_datagram *datagram;
	const struct issued_cid *cid;
	struct path *path;
	struct space *space;
	enum level level;
	uint64_t at_us;	  /* earlier than now, if it has waited for its keys */
	size_t uncounted; /* bytes of the datagram that no route has been credited with */
	size_t frame_size;
	bool eliciting;
	bool only_probing;
	struct responses challenges;
};

/* Returns whether any packet in it was taken. */
bool receive_datagram(const struct issued_cid *cid, const struct weft_datagram *datagram);
void receive_drop_held(weft_conn *conn);
