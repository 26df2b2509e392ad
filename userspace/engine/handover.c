#include "engine/handover.h"

#include <poll.h>
#include <string.h>

#include "base/fd.h"

enum { LINE_FD, NEWEST_READ_FD, NEWEST_WRITE_FD, FIRST_GENERATION_FD };

struct offer {
	uint32_t version;
	uint32_t generation_count;
	uint8_t generations[MAX_ELDERS]; /* the last makes the offer */
	struct lineage_keys keys;
	union weft_address addresses[MAX_BOUND_ADDRESSES];
	uint32_t link_ifindex;
	uint8_t link_mode;
	uint8_t has_link;
	uint8_t has_map;
};

static void pass(struct handover_fds *passed, int fd)
{
	passed->fds[passed->count++] = fd;
}

static void describe(const struct lineage *lineage, const struct estate *estate,
		     struct offer *offer, struct handover_fds *passed)
{
	pass(passed, lineage->newest.read_fd);
	pass(passed, lineage->newest.write_fd);
	for (size_t i = 0; i < lineage->elder_count; i++) {
		if (!mailbox_has_reader(lineage->elders[i].write_fd))
			continue;
		offer->generations[offer->generation_count++] = lineage->elders[i].generation;
		pass(passed, lineage->elders[i].write_fd);
	}
	offer->generations[offer->generation_count++] = lineage->generation;
	pass(passed, lineage->workers[0].write_fd);
	offer->keys = lineage->keys;
	memcpy(offer->addresses, estate->addresses, sizeof(offer->addresses));
	offer->link_ifindex = estate->link.ifindex;
	offer->link_mode = (uint8_t)estate->link.mode;
	offer->has_link = estate->link.fd >= 0;
	offer->has_map = estate->sockets_map_fd >= 0;
	if (offer->has_link)
		pass(passed, estate->link.fd);
	if (offer->has_map)
		pass(passed, estate->sockets_map_fd);
}

int handover_offer(const struct lineage *lineage, const struct estate *estate,
		   struct handover_fds *passed, struct error *error)
{
	struct offer offer = { .version = HANDOVER_VERSION };
	int line[2];

	if (lineage_living_elders(lineage) == MAX_ELDERS) {
		fail(error, "%d older generations are still draining", MAX_ELDERS);
		return -1;
	}
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, line)) {
		fail_errno(error, "cannot open a line to the successor");
		return -1;
	}
	passed->count = 0;
	pass(passed, line[1]);
	describe(lineage, estate, &offer, passed);
	if (send(line[0], &offer, sizeof(offer), MSG_NOSIGNAL) < 0) {
		fail_errno(error, "cannot write to the successor");
		close_fd(&line[0]);
		close_fd(&line[1]);
	}
	explicit_bzero(&offer, sizeof(offer));
	return line[0];
}

enum handover_request handover_read_request(int line_fd)
{
	uint8_t request;

	if (recv(line_fd, &request, 1, 0) != 1 || request > HANDOVER_RETIRE)
		return HANDOVER_ABANDONED;
	return request;
}

void handover_answer(int line_fd)
{
	send(line_fd, "", 1, MSG_NOSIGNAL);
}

static bool read_offer(const int *fds, size_t count, struct offer *offer)
{
	return count && recv(fds[LINE_FD], offer, sizeof(*offer), MSG_TRUNC) == sizeof(*offer) &&
	       offer->version == HANDOVER_VERSION && offer->generation_count >= 1 &&
	       offer->generation_count <= MAX_ELDERS &&
	       count == FIRST_GENERATION_FD + offer->generation_count + !!offer->has_link +
				!!offer->has_map;
}

static void inherit(struct lineage *lineage, const struct offer *offer, const int *fds)
{
	const int *next = fds + FIRST_GENERATION_FD;

	lineage->predecessor_fd = fds[LINE_FD];
	mailbox_close(&lineage->newest);
	lineage->newest = (struct mailbox){ fds[NEWEST_READ_FD], fds[NEWEST_WRITE_FD] };
	for (uint32_t i = 0; i < offer->generation_count; i++)
		lineage->elders[lineage->elder_count++] =
			(struct elder){ offer->generations[i], *next++ };
	lineage->generation = offer->generations[offer->generation_count - 1];
	while (lineage_elder_fd(lineage, lineage->generation) >= 0)
		lineage->generation++;
	lineage->keys = offer->keys;
	memcpy(lineage->estate.addresses, offer->addresses, sizeof(offer->addresses));
	if (offer->has_link)
		lineage->estate.link =
			(struct xdp_link){ *next++, offer->link_ifindex, offer->link_mode };
	if (offer->has_map)
		lineage->estate.sockets_map_fd = *next;
}

bool handover_accept(struct lineage *lineage, const int *fds, size_t count, struct error *error)
{
	struct offer offer;
	const bool understood = read_offer(fds, count, &offer);

	if (understood)
		inherit(lineage, &offer, fds);
	for (size_t i = 0; !understood && i < count; i++)
		close(fds[i]);
	explicit_bzero(&offer, sizeof(offer));
	return understood || fail(error, "the running server is of a version that this one cannot "
					 "take over from; it goes on serving until it is stopped");
}

bool handover_ask(const struct lineage *lineage, enum handover_request request, struct error *error)
{
	struct pollfd line = { .fd = lineage->predecessor_fd, .events = POLLIN };
	uint8_t message = (uint8_t)request;
	int ready;

	if (line.fd < 0 || send(line.fd, &message, 1, MSG_NOSIGNAL) < 0)
		return true;
	while ((ready = poll(&line, 1, HANDOVER_TIMEOUT_S * 1000)) < 0 && errno == EINTR)
		continue;
	if (ready <= 0)
		return fail(error, "the running server does not answer");
	recv(line.fd, &message, 1, 0);
	return true;
}
