/* The talk between a server and its successor. The successor gets descriptors from the control
 * socket, of which the first is a private line between the two:
 *
 *   old: the offer       the generations that are alive, the keys, the addresses
 *   new: RELEASE_QUEUES  only if it wants AF_XDP on the same interface; the old answers
 *   new: RETIRE          it serves now; the old answers and drains
 *
 * If the line closes before that, the old one goes on as the newest. */
#pragma once

#include "engine/lineage.h"

/* Closing an AF_XDP socket waits for RCU, and Weft 0.1.0 closes thousands one by one. */
enum { HANDOVER_TIMEOUT_S = 300 };

enum handover_request {
	HANDOVER_ABANDONED, /* the line has closed */
	HANDOVER_RELEASE_QUEUES,
	HANDOVER_RETIRE,
};

/* The line, both ends of the newest's mailbox, the generations, the link and the map. */
enum { HANDOVER_MAX_FDS = 3 + MAX_ELDERS + 2 };

struct handover_fds {
	int fds[HANDOVER_MAX_FDS];
	size_t count;
};

/* The old side. Returns its end of the line, or -1. Once `passed` is sent, the caller closes the
 * first of them; the rest are borrowed. */
int handover_offer(const struct lineage *lineage, const struct estate *estate,
		   struct handover_fds *passed, struct error *error);
enum handover_request handover_read_request(int line_fd);
void handover_answer(int line_fd);

/* The new side. Makes `lineage` the next generation, and takes over all of `fds`. */
bool handover_accept(struct lineage *lineage, const int *fds, size_t count, struct error *error);
/* Waits for the answer. A predecessor that has died holds nothing, which is as good. */
bool handover_ask(const struct lineage *lineage, enum handover_request request,
		  struct error *error);
