#include "net/kernel.h"

#include <linux/version.h>
#include <stdlib.h>
#include <sys/utsname.h>

bool kernel_is_before(unsigned int major, unsigned int minor)
{
	struct utsname system;
	char *rest;

	if (uname(&system))
		return false;

	const unsigned long first = strtoul(system.release, &rest, 10);
	return KERNEL_VERSION(first, strtoul(rest + 1, NULL, 10), 0) <
	       KERNEL_VERSION(major, minor, 0);
}
