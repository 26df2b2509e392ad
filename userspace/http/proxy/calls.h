/* A worker's calls to the origin: libcurl's multi interface on the event loop. Connections are kept
 * and used again. */
#pragma once

#include "engine/loop.h"
#include "http/proxy/origin.h"

struct calls;

struct call {
	CURL *easy;
	struct curl_slist *headers; /* freed with the call */
	/* Never called from inside libcurl, so it may end the call. */
	void (*done)(void *user, CURLcode result, const char *why);
	void *user;

	struct calls *calls;
	struct list node;
	bool resolving;
	char why[CURL_ERROR_SIZE];
};

struct calls *calls_new(const struct origin *origin, struct loop *loop, size_t max_calls);
void calls_free(struct calls *calls);

bool calls_are_full(const struct calls *calls);
/* Returns NULL at the limit. The caller sets the first fields and the handle's callbacks. */
struct call *call_new(struct calls *calls);
bool call_start(struct call *call);
/* No callback follows. Not to be called from one of libcurl's. */
void call_end(struct call *call);
