#include "http/site.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/prctl.h>

#include "base/fd.h"
#include "base/sandbox.h"
#include "http/folder.h"
#include "http/proxy/origin.h"

#define FILTERED "which a seccomp filter bars; in a systemd unit, set RestrictSUIDSGID=no"

/* A worker that uses `*kept` meanwhile gets the old file or the new. */
static bool install(int *kept, int fd)
{
	if (*kept < 0) {
		*kept = fd;
		return fd >= 0;
	}

	const bool installed = fd >= 0 && dup3(fd, *kept, O_CLOEXEC) >= 0;

	close_fd(&fd);
	return installed;
}

static bool open_root(struct http_site *site, struct error *error)
{
	char inside[PATH_MAX + sizeof("/.")];

	/* Without the dot, O_PATH would open even a folder that may not be entered. */
	snprintf(inside, sizeof(inside), "%s/.", site->root);
	if (!install(&site->root_fd, open(inside, O_PATH | O_DIRECTORY | O_CLOEXEC)))
		return fail_path(error, "cannot open the root", site->root);

	int probe = folder_open_beneath(site->root_fd, ".");

	if (probe < 0 && (errno == ENOSYS || errno == EPERM))
		return fail(error, "--root needs the system call openat2, %s",
			    prctl(PR_GET_SECCOMP) > 0 ? FILTERED : "of Linux 5.6 and later");
	close_fd(&probe);
	return true;
}

static bool open_log(struct http_site *site, struct error *error)
{
	const int fd =
		strcmp(site->access_log, "-") != 0
			? open(site->access_log, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640)
			: fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);

	return install(&site->access_log_fd, fd) ||
	       fail_path(error, "cannot open the access log", site->access_log);
}

bool http_site_reopen(struct http_site *site, struct error *error)
{
	return (!site->root || open_root(site, error)) &&
	       (!site->access_log || open_log(site, error));
}

static bool copy_text(char **copy, const char *text, struct error *error)
{
	return !text || (*copy = strdup(text)) || fail_errno(error, "cannot set up the site");
}

struct http_site *http_site_new(const struct http_site_options *options, struct error *error)
{
	struct http_site *site = malloc(sizeof(*site));

	if (!site) {
		fail_errno(error, "cannot set up the site");
		return NULL;
	}
	*site = (struct http_site){ .root_fd = -1,
				    .access_log_fd = -1,
				    .max_buffered_bytes = options->max_buffered_bytes
								  ? options->max_buffered_bytes
								  : 256 * MIB };
	if ((!options->origin || (site->origin = origin_new(options->origin, options->origin_cacert,
							    options->origin_timeout_us, error))) &&
	    copy_text(&site->root, options->root, error) &&
	    copy_text(&site->access_log, options->access_log, error) &&
	    http_site_reopen(site, error))
		return site;
	http_site_free(site);
	return NULL;
}

void http_site_free(struct http_site *site)
{
	if (!site)
		return;
	close_fd(&site->root_fd);
	close_fd(&site->access_log_fd);
	origin_free(site->origin);
	free(site->root);
	free(site->access_log);
	free(site);
}
