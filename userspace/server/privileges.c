#include "server/privileges.h"

#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <unistd.h>

bool account_find(const char *name, struct account *account, struct error *error)
{
	const uint64_t needed = CAPABILITY(CAP_SETUID) | CAPABILITY(CAP_SETGID);
	const struct passwd *entry = name ? getpwnam(name) : NULL;

	*account = (struct account){ .uid = geteuid() };
	if (name && !entry)
		return fail(error, "--user: there is no user named %s", name);
	if (!entry || entry->pw_uid == account->uid)
		return true;
	*account = (struct account){ name, entry->pw_uid, entry->pw_gid };
	return (capabilities_held() & needed) == needed ||
	       fail(error, "--user: becoming %s takes root, or CAP_SETUID and CAP_SETGID", name);
}

bool privileges_drop(const struct account *account, struct error *error)
{
	/* Older kernels ask for CAP_BPF at every use of a map, and not only when it is made. */
	const uint64_t wanted = (account->uid == 0 ? CAPABILITY(CAP_DAC_OVERRIDE) : 0) |
				(kernel_is_before(5, 19) ? CAPABILITY(CAP_BPF) : 0);

	if (account->name &&
	    (prctl(PR_SET_KEEPCAPS, 1L) || initgroups(account->name, account->gid) ||
	     setresgid(account->gid, account->gid, account->gid) ||
	     setresuid(account->uid, account->uid, account->uid)))
		return fail_errno(error, "cannot become the user %s", account->name);
	return (capabilities_keep_only(capabilities_held() & wanted) &&
		!prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L)) ||
	       fail_errno(error, "cannot drop privileges");
}
