#include "base/sandbox.h"

#include <errno.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/util.h"

#define HOME_CURE "; the unit's ProtectHome= hides it, so move it to /srv or /etc/weft"
#define TMP_CURE "; the unit's PrivateTmp= hides it, so move it to /srv or /etc/weft"

/* Folders that systemd covers, and a part of the name of what it mounts there. */
static const struct cover {
	const char *folder;
	const char *source;
	const char *cure;
} COVERS[] = {
	{ "/home", "/systemd/inaccessible/", HOME_CURE },
	{ "/root", "/systemd/inaccessible/", HOME_CURE },
	{ "/run/user", "/systemd/inaccessible/", HOME_CURE },
	{ "/tmp", "/systemd-private-", TMP_CURE },
	{ "/var/tmp", "/systemd-private-", TMP_CURE },
};

static bool is_within(const char *path, const char *folder)
{
	const size_t length = strlen(folder);

	return !strncmp(path, folder, length) && (path[length] == '/' || !path[length]);
}

static bool is_mounted(const struct cover *cover)
{
	FILE *mounts = fopen("/proc/self/mountinfo", "re");
	char source[256], folder[256];
	bool found = false;

	if (!mounts)
		return false;
	while (!found && fscanf(mounts, "%*s %*s %*s %255s %255s %*[^\n]", source, folder) == 2)
		found = !strcmp(folder, cover->folder) && strstr(source, cover->source);
	fclose(mounts);
	return found;
}

static const char *cure_for(const char *path, int cause)
{
	for (size_t i = 0; i < ARRAY_SIZE(COVERS); i++)
		if (is_within(path, COVERS[i].folder) && is_mounted(&COVERS[i]))
			return COVERS[i].cure;
	if (cause == EROFS && getenv("INVOCATION_ID"))
		return "; under ProtectSystem=, name its folder in the unit's ReadWritePaths=";
	if (cause == EACCES && !geteuid() && !prctl(PR_CAPBSET_READ, (long)CAP_DAC_OVERRIDE))
		return "; root runs without CAP_DAC_OVERRIDE here, so make root its owner";
	return "";
}

bool fail_path(struct error *error, const char *what, const char *path)
{
	const int cause = errno;

	fail_errno(error, "%s %s", what, path);
	fail(error, "%s%s", error->text, cure_for(path, cause));
	errno = cause;
	return false;
}
