/* The kernel, this process's capabilities, and the place for pins. */
#include <bpf/libbpf.h>
#include <libgen.h>
#include <linux/capability.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/utsname.h>

#include "base/fd.h"
#include "doctor/doctor.h"
#include "net/attach.h"
#include "net/kernel.h"
#include "server/privileges.h"

static void check_kernel(struct findings *findings)
{
	struct utsname system = { 0 };

	uname(&system);
	if (kernel_is_before(5, 18))
		findings_add(findings, "kernel", GRADE_FAILED, "Linux %s; XDP needs 5.18 or later",
			     system.release);
	else
		findings_add(findings, "kernel", GRADE_OK, "Linux %s", system.release);
}

/* Returns whether programs may be loaded. */
static bool check_capabilities(struct findings *findings)
{
	static const struct {
		const char *name;
		int number;
		enum grade if_missing;
	} wanted[] = {
		{ "cap_bpf", CAP_BPF, GRADE_FAILED },
		{ "cap_perfmon", CAP_PERFMON, GRADE_FAILED },
		{ "cap_net_admin", CAP_NET_ADMIN, GRADE_FAILED },
		{ "cap_net_raw", CAP_NET_RAW, GRADE_FAILED },
		{ "cap_ipc_lock", CAP_IPC_LOCK, GRADE_WARNING },
		{ "cap_net_bind_service", CAP_NET_BIND_SERVICE, GRADE_WARNING },
	};
	char missing[128] = "", *end = missing;
	enum grade grade = GRADE_OK;

	for (size_t i = 0; i < ARRAY_SIZE(wanted); i++) {
		if (capabilities_held() & CAPABILITY(wanted[i].number))
			continue;
		end = stpcpy(stpcpy(end, end == missing ? "" : ", "), wanted[i].name);
		if (wanted[i].if_missing > grade)
			grade = wanted[i].if_missing;
	}
	if (grade == GRADE_OK) {
		findings_add(findings, "capabilities", grade, "all that Weft uses");
	} else {
		findings_add(findings, "capabilities", grade, "this process lacks %s", missing);
		findings_cure(findings,
			      "sudo weft COMMAND  # or use the systemd units, which grant them");
	}
	return grade != GRADE_FAILED;
}

static bool jit_is_off(void)
{
	FILE *setting = fopen("/proc/sys/net/core/bpf_jit_enable", "re");
	const bool off = setting && fgetc(setting) == '0';

	if (setting)
		fclose(setting);
	return off;
}

static void check_bpf(struct findings *findings)
{
	if (libbpf_probe_bpf_prog_type(BPF_PROG_TYPE_XDP, NULL) != 1) {
		findings_add(findings, "bpf", GRADE_FAILED,
			     "the kernel, or a container's filter, refuses XDP programs");
	} else if (jit_is_off()) {
		findings_add(findings, "bpf", GRADE_WARNING, "programs are interpreted");
		findings_cure(findings, "sysctl net.core.bpf_jit_enable=1");
	} else {
		findings_add(findings, "bpf", GRADE_OK, "XDP programs load");
	}
}

static void check_af_xdp(struct findings *findings)
{
	int fd = socket(AF_XDP, SOCK_RAW | SOCK_CLOEXEC, 0);

	if (fd >= 0)
		findings_add(findings, "af-xdp", GRADE_OK, "sockets open");
	else
		findings_add(findings, "af-xdp", GRADE_WARNING,
			     "%s; without CONFIG_XDP_SOCKETS a server uses UDP sockets",
			     strerror(errno));
	close_fd(&fd);
}

/* The daemons make the folders that are missing, so the nearest one that exists decides. */
static void check_bpffs(struct findings *findings, const char *pin_dir)
{
	const char *wanted = pin_dir ? pin_dir : PIN_ROOT;
	char copy[PATH_MAX], *existing = copy;

	snprintf(copy, sizeof(copy), "%s", wanted);
	while (access(existing, F_OK) && strlen(existing) > 1)
		existing = dirname(existing);
	if (is_bpffs(existing)) {
		findings_add(findings, "bpffs", GRADE_OK, "%s", wanted);
		return;
	}
	/* A daemon that is root mounts the default one itself. */
	findings_add(findings, "bpffs",
		     !pin_dir && capabilities_held() & CAPABILITY(CAP_SYS_ADMIN) ? GRADE_WARNING
										 : GRADE_FAILED,
		     "%s is not on a bpffs", wanted);
	findings_cure(findings, "mount --mkdir -t bpf bpf '%s'", wanted);
}

void doctor_check_host(struct findings *findings, const char *pin_dir)
{
	check_kernel(findings);
	if (check_capabilities(findings)) {
		check_bpf(findings);
		check_af_xdp(findings);
	}
	check_bpffs(findings, pin_dir);
}
