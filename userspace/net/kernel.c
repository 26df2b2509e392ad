#include "net/kernel.h"

#include <linux/version.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "base/util.h"

struct capabilities {
	struct __user_cap_header_struct header;
	struct __user_cap_data_struct words[_LINUX_CAPABILITY_U32S_3];
};

uint64_t capabilities_held(void)
{
	struct capabilities own = { .header.version = _LINUX_CAPABILITY_VERSION_3 };

	syscall(SYS_capget, &own.header, own.words);
	return (uint64_t)own.words[1].permitted << 32 | own.words[0].permitted;
}

bool capabilities_keep_only(uint64_t kept)
{
	struct capabilities own = { .header.version = _LINUX_CAPABILITY_VERSION_3 };

	for (size_t i = 0; i < ARRAY_SIZE(own.words); i++)
		own.words[i].permitted = own.words[i].effective = (uint32_t)(kept >> 32 * i);
	return !syscall(SYS_capset, &own.header, own.words);
}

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
