/* An endpoint: the connections of one thread, and what they share. */
#pragma once

#include "base/heap.h"
#include "base/ring.h"
#include "quic/account.h"
#include "quic/directory.h"
#include "quic/opening/shared_token.h"
#include "quic/path/dialect.h"
#include "quic/source.h"

enum { DEFAULT_CID_LENGTH = 8 };

struct weft_endpoint {
	struct weft_endpoint_options options; /* with defaults; of its pointers only `user` holds */
	struct weft_callbacks callbacks;
	struct weft_hooks hooks;
	weft_tls *tls;
	struct shared_keys shared_keys; /* for tokens that balancers check too */
	struct limits limits;		/* ours */
	struct dialect_offer offer;
	const struct congestion_algorithm *congestion;
	const struct scheduler *scheduler;
	bool server;
	bool accepting;
	bool unroutable; /* `new_cid` gives IDs that hold only while the client keeps its address */

	uint64_t now_us;
	uint8_t random[256]; /* drawn ahead, as a call costs far more than its bytes */
	size_t random_left;
	struct directory directory;
	struct sources sources;
	struct budget budget;
	struct list conns;
	struct list ready; /* those that may have something to tell or to send, served in turn */
	struct heap timers;
	struct ring replies; /* that belong to no connection */
	struct weft_endpoint_stats stats;
};

/* options.c. On failure, `why` names the option and the cause. */
bool endpoint_configure(weft_endpoint *endpoint, const struct weft_endpoint_options *options,
			char *why, size_t why_size);

void endpoint_set_time(weft_endpoint *endpoint, uint64_t now_us);
void endpoint_random(weft_endpoint *endpoint, void *bytes, size_t length);
bool endpoint_new_cid(weft_endpoint *endpoint, uint32_t path_id, struct cid *cid);
