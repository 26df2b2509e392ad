#include "quic/path/alternates.h"

#include "quic/account.h"
#include "quic/path/cids.h"
#include "quic/path/path.h"

#define FOR_EACH_ALTERNATE(each, path) \
	for (struct route * (each) = (path)->route.next; (each); (each) = (each)->next)

static bool is_needed_less(const struct route *a, const struct route *b)
{
	if (!a->responses.count != !b->responses.count)
		return !a->responses.count;
	return a->heard_at_us < b->heard_at_us;
}

static void make_room(struct path *path)
{
	const struct route *fallback = alternates_fallback(path);
	struct route *least = NULL;
	size_t count = 0;

	FOR_EACH_ALTERNATE(alternate, path)
	{
		count++;
		if (alternate != fallback && (!least || is_needed_less(alternate, least)))
			least = alternate;
	}
	if (least && count == MAX_ALTERNATES)
		alternate_drop(path, least);
}

static struct route **link_to(struct path *path, const struct route *alternate)
{
	struct route **link = &path->route.next;

	while (*link != alternate)
		link = &(*link)->next;
	return link;
}

struct route *alternate_add(struct path *path, const struct route *route)
{
	struct route *alternate = account_malloc(path_account(path), sizeof(*alternate));

	if (!alternate)
		return NULL;
	make_room(path);
	*alternate = *route;
	*link_to(path, NULL) = alternate;
	return alternate;
}

void alternate_drop(struct path *path, struct route *alternate)
{
	*link_to(path, alternate) = alternate->next;
	route_drop(path, alternate);
	account_free(path_account(path), alternate, sizeof(*alternate));
}

void alternates_drop(struct path *path, const struct route *kept)
{
	for (struct route *alternate = path->route.next, *next; alternate; alternate = next) {
		next = alternate->next;
		if (alternate != kept)
			alternate_drop(path, alternate);
	}
}

void alternate_promote(struct path *path, struct route *alternate)
{
	struct route *const first = path->route.next;
	struct route left = path->route;

	if (left.validated)
		FOR_EACH_ALTERNATE(other, path)
	other->fallback = false;
	left.fallback = left.validated;
	left.next = alternate->next;
	if (!left.validation)
		left.until_us = 0;
	path->route = *alternate;
	path->route.next = first;
	*alternate = left;
}

struct route *alternates_fallback(const struct path *path)
{
	struct route *found = NULL;

	if (path->route.validated)
		return NULL;
	/* A new path has left none, but may have validated another than its first. */
	FOR_EACH_ALTERNATE(alternate, path)
	if (alternate->validated && (!found || alternate->fallback))
		found = alternate;
	return found;
}

struct route *alternates_idle_holder(const struct path *path)
{
	const struct route *fallback = alternates_fallback(path);
	struct route *least = NULL;

	FOR_EACH_ALTERNATE(alternate, path)
	if (alternate != fallback && alternate->cid && alternate->cid->users == 1 &&
	    !alternate->responses.count && (!least || is_needed_less(alternate, least)))
		least = alternate;
	return least;
}
