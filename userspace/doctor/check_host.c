/* The kernel, this process's capabilities, and the place for pins. */
#include <fcntl.h>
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

static void check_jit(struct findings *findings)
{
	if (!jit_is_off())
		return;
	findings_add(findings, "jit", GRADE_WARNING, "programs are interpreted");
	findings_cure(findings, "sysctl net.core.bpf_jit_enable=1");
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

/* The daemons make the folders that are missing, so the nearest one that exists decides. Root's
 * daemon would mount a missing bpffs, but the systemd units and most containers do not let it. */
static void check_bpffs(struct findings *findings, const struct patient *patient)
{
	/* A server goes on without pins, unless it was told where to put them. */
	const enum grade fault =
		patient->server.backend && !patient->pin_dir ? GRADE_WARNING : GRADE_FAILED;
	char wanted[PATH_MAX], copy[PATH_MAX], *existing = copy;

	if (patient->pin_dir)
		snprintf(wanted, sizeof(wanted), "%s", patient->pin_dir);
	else
		pin_dir_default(patient->interface.name, wanted, sizeof(wanted));
	memcpy(copy, wanted, sizeof(copy));
	while (access(existing, F_OK) && strlen(existing) > 1)
		existing = dirname(existing);
	if (!is_bpffs(existing)) {
		findings_add(findings, "bpffs", fault, "%s is not on a bpffs", wanted);
		findings_cure(findings, "mount --mkdir -t bpf bpf '%s'",
			      patient->pin_dir ? wanted : PIN_ROOT);
	} else if (faccessat(AT_FDCWD, existing, W_OK | X_OK, AT_EACCESS)) {
		findings_add(findings, "bpffs", fault, "cannot pin in %s: %s", existing,
			     strerror(errno));
	} else if (existing == copy && strchr(wanted + strlen(existing), '.')) {
		findings_add(findings, "bpffs", fault, "%s: a bpffs takes no name with a dot",
			     wanted);
	} else {
		findings_add(findings, "bpffs", GRADE_OK, "%s", wanted);
	}
}

void doctor_check_host(struct findings *findings, const struct patient *patient)
{
	check_kernel(findings);
	if (check_capabilities(findings)) {
		doctor_check_programs(findings, patient);
		check_jit(findings);
		check_af_xdp(findings);
	}
	check_bpffs(findings, patient);
}
