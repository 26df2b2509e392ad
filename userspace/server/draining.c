#include "server/draining.h"

#include <sys/socket.h>

#include "control/counters.h"

/* Two must fit a socket's default buffer, as the new one is sent before the old one goes. */
enum { MAX_REPORT_BYTES = 64 * 1024 };

static void shorten(json_t *array, size_t size)
{
	while (json_array_size(array) > size)
		json_array_remove(array, json_array_size(array) - 1);
}

void draining_post(const struct lineage *lineage, uint64_t connection_count, uint64_t seconds_left,
		   json_t *listed)
{
	const struct mailbox *mailbox = &lineage->workers[0];
	json_t *report = json_pack("{sI sI so}", "connection_count", (json_int_t)connection_count,
				   "seconds_left", (json_int_t)seconds_left, "connections", listed);
	const bool replaces = recv(mailbox->write_fd, NULL, 0, MSG_PEEK | MSG_TRUNC) > 0;
	char text[MAX_REPORT_BYTES];
	size_t length;

	if (!report)
		return;
	while ((length = json_dumpb(report, text, sizeof(text), JSON_COMPACT)) > sizeof(text))
		shorten(listed, json_array_size(listed) / 2);
	if (length && send(mailbox->read_fd, text, length, MSG_NOSIGNAL) > 0 && replaces)
		recv(mailbox->write_fd, NULL, 0, 0);
	json_decref(report);
}

static json_t *peek_report(const struct elder *elder)
{
	char text[MAX_REPORT_BYTES];
	const ssize_t length = recv(elder->write_fd, text, sizeof(text), MSG_PEEK | MSG_DONTWAIT);

	return length > 0 ? json_loadb(text, (size_t)length, 0, NULL) : NULL;
}

/* The kernel remembers who made the mailbox. NULL if that is outside this PID namespace. */
static json_t *pid_json(const struct elder *elder)
{
	struct ucred maker = { 0 };
	socklen_t size = sizeof(maker);

	getsockopt(elder->write_fd, SOL_SOCKET, SO_PEERCRED, &maker, &size);
	return maker.pid ? json_integer(maker.pid) : NULL;
}

json_t *draining_json(const struct lineage *lineage, size_t max_connections)
{
	json_t *list = json_array();

	for (size_t i = 0; i < lineage->elder_count; i++) {
		const struct elder *elder = &lineage->elders[i];

		if (!mailbox_has_reader(elder->write_fd))
			continue;

		json_t *report = peek_report(elder);
		json_t *listed = json_object_get(report, "connections");

		shorten(listed, max_connections);
		max_connections -= json_array_size(listed);
		list = with_item(list,
				 json_pack("{si so? sO? sO? sO?}", "generation", elder->generation,
					   "pid", pid_json(elder), "connection_count",
					   json_object_get(report, "connection_count"),
					   "seconds_left", json_object_get(report, "seconds_left"),
					   "connections", listed));
		json_decref(report);
	}
	return list;
}

uint64_t draining_connections(const struct lineage *lineage)
{
	json_t *list = draining_json(lineage, 0);
	const json_t *generation;
	uint64_t count = 0;
	size_t i;

	json_array_foreach (list, i, generation)
		count += (uint64_t)json_integer_value(
			json_object_get(generation, "connection_count"));
	json_decref(list);
	return count;
}
