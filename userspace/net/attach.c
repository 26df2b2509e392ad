#include "net/attach.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/if_link.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "net/bpf_map.h"

#define LINK_PIN "link"
#define STAGING_PIN "staging"
#define STAND_IN_PIN "stand_in_" /* and the index of its interface */

struct pin_path {
	char text[PATH_MAX];
};

static struct pin_path pin_path(const struct pin_dir *dir, const char *name)
{
	struct pin_path path;

	snprintf(path.text, sizeof(path.text), "%s/%s", dir->path, name);
	return path;
}

void pin_dir_default(const char *interface, char *path, size_t size)
{
	snprintf(path, size, PIN_ROOT "/weft/%s", interface);
	for (char *dot = path; (dot = strchr(dot, '.'));)
		*dot = ':';
}

bool is_bpffs(const char *path)
{
	struct statfs filesystem;

	return !statfs(path, &filesystem) && filesystem.f_type == BPF_FS_MAGIC;
}

/* Makes directories only inside a bpffs, so that a wrong path leaves nothing behind. */
static bool make_directories(char *path)
{
	char *slash = strrchr(path, '/');

	if (!access(path, F_OK) || !slash || slash == path) {
		errno = EMEDIUMTYPE;
		return is_bpffs(path);
	}
	*slash = '\0';

	const bool parent_made = make_directories(path);
	*slash = '/';
	return parent_made && (!mkdir(path, 0700) || errno == EEXIST);
}

bool pin_dir_open(struct pin_dir *dir, const char *path, struct error *error)
{
	dir->fd = -1;
	if ((size_t)snprintf(dir->path, sizeof(dir->path), "%s", path) >= sizeof(dir->path))
		return fail(error, "the name of the pin directory is too long");
	if (!strncmp(path, PIN_ROOT "/", sizeof(PIN_ROOT)) && !is_bpffs(PIN_ROOT) &&
	    !mount("bpf", PIN_ROOT, "bpf", 0, "mode=0700"))
		log_info("mounted a bpffs on " PIN_ROOT);
	if (make_directories(dir->path))
		dir->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (dir->fd >= 0)
		return true;
	if (errno == EMEDIUMTYPE && geteuid())
		return fail(error,
			    "%s is not on a bpffs, and mounting one takes root: see `weft doctor`",
			    path);
	if (errno == EMEDIUMTYPE)
		return fail(
			error,
			"%s is not on a bpffs: mount one (mount -t bpf bpf DIR) and give --pin-dir",
			path);
	return fail_errno(error, "cannot open the pin directory %s", path);
}

bool pin_dir_lock(const struct pin_dir *dir, struct error *error)
{
	if (!flock(dir->fd, LOCK_EX | LOCK_NB))
		return true;
	if (errno == EWOULDBLOCK)
		return fail(error, "another instance is already running with the pin directory %s",
			    dir->path);
	return fail_errno(error, "cannot lock %s", dir->path);
}

void pin_dir_close(struct pin_dir *dir)
{
	if (dir->fd >= 0)
		close(dir->fd);
	dir->fd = -1;
}

int pin_get(const struct pin_dir *dir, const char *name)
{
	const int fd = bpf_obj_get(pin_path(dir, name).text);

	return fd < 0 ? -1 : fd;
}

bool pin_put(const struct pin_dir *dir, const char *name, int fd, struct error *error)
{
	pin_remove(dir, STAGING_PIN);
	if (bpf_obj_pin(fd, pin_path(dir, STAGING_PIN).text) ||
	    renameat(dir->fd, STAGING_PIN, dir->fd, name))
		return fail_errno(error, "cannot pin %s/%s", dir->path, name);
	return true;
}

void pin_remove(const struct pin_dir *dir, const char *name)
{
	unlinkat(dir->fd, name, 0);
}

/* Reading a program by its ID takes CAP_SYS_ADMIN. Without that, it gets the benefit of the doubt.
 */
static bool check_same_program(uint32_t old_id, int new_fd, const char *interface,
			       struct error *error)
{
	const int old_fd = bpf_prog_get_fd_by_id(old_id);

	if (old_fd < 0)
		return true;

	const struct bpf_prog_info old = bpf_program_info_of(old_fd);
	close(old_fd);
	if (!strcmp(old.name, bpf_program_info_of(new_fd).name))
		return true;
	return fail(error, "%s already runs the XDP program %s: remove it first with `weft detach`",
		    interface, old.name);
}

/* Leaves link->fd at -1 if nothing is pinned, or only the link of an interface that has gone. */
static bool adopt_pinned(struct xdp_link *link, const char *interface, int program_fd,
			 const struct pin_dir *dir, struct error *error)
{
	struct bpf_link_info info = { 0 };
	uint32_t size = sizeof(info), id = 0;

	link->fd = pin_get(dir, LINK_PIN);
	if (link->fd < 0)
		return errno == ENOENT || fail_errno(error, "cannot open %s/" LINK_PIN, dir->path);
	if (bpf_obj_get_info_by_fd(link->fd, &info, &size) || info.type != BPF_LINK_TYPE_XDP)
		return fail(error, "%s/" LINK_PIN " is not an XDP link", dir->path);
	if (!info.xdp.ifindex) {
		close(link->fd);
		link->fd = -1;
		return true;
	}
	for (link->mode = XDP_MODE_NATIVE; link->mode <= XDP_MODE_GENERIC; link->mode++) {
		const int flags =
			link->mode == XDP_MODE_NATIVE ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE;

		if (!bpf_xdp_query_id((int)link->ifindex, flags, &id) && id == info.prog_id)
			return check_same_program(id, program_fd, interface, error) &&
			       xdp_replace(link, program_fd, error);
	}
	return fail(error, "%s belongs to an interface other than %s: give another --pin-dir",
		    dir->path, interface);
}

/* Stand-ins are sought in the pin directories beside `dir`. Those may belong to other network
 * namespaces, so the program's ID decides. */
static bool succeed_stand_in(struct xdp_link *link, int program_fd, const struct pin_dir *dir,
			     struct error *error)
{
	const uint32_t attached = xdp_program_id(link->ifindex);
	char pattern[PATH_MAX];
	glob_t pins = { 0 };
	bool ok = true;

	snprintf(pattern, sizeof(pattern), "%s%s/*/" STAND_IN_PIN "%u",
		 dir ? dir->path : PIN_ROOT "/weft", dir ? "/.." : "", link->ifindex);
	if (attached)
		glob(pattern, 0, NULL, &pins);
	for (size_t i = 0; i < pins.gl_pathc && link->fd < 0; i++) {
		struct bpf_link_info info = { 0 };
		uint32_t size = sizeof(info);

		link->fd = bpf_obj_get(pins.gl_pathv[i]);
		if (bpf_obj_get_info_by_fd(link->fd, &info, &size) || info.prog_id != attached ||
		    info.xdp.ifindex != link->ifindex)
			close_fd(&link->fd);
		else if ((ok = xdp_replace(link, program_fd, error)))
			unlink(pins.gl_pathv[i]);
	}
	globfree(&pins);
	link->mode = XDP_MODE_NATIVE;
	return ok;
}

static int create_in_mode(uint32_t ifindex, int program_fd, uint32_t flags)
{
	const struct bpf_link_create_opts options = { .sz = sizeof(options), .flags = flags };

	return bpf_link_create(program_fd, (int)ifindex, BPF_XDP, &options);
}

static bool create_link(struct xdp_link *link, const char *interface, int program_fd,
			struct error *error)
{
	link->mode = XDP_MODE_NATIVE;
	link->fd = create_in_mode(link->ifindex, program_fd, XDP_FLAGS_DRV_MODE);
	if (link->fd < 0 && errno != EBUSY && errno != EEXIST && errno != EPERM) {
		log_warning("%s: no XDP in the driver (%s), so using the slower generic mode",
			    interface, strerror(errno));
		link->mode = XDP_MODE_GENERIC;
		link->fd = create_in_mode(link->ifindex, program_fd, XDP_FLAGS_SKB_MODE);
	}
	if (link->fd >= 0)
		return true;
	if (errno == EBUSY || errno == EEXIST)
		return fail(
			error,
			"%s already has an XDP program: stop the other instance, or remove what it left with `weft detach`",
			interface);
	return fail_errno(error, "cannot attach XDP to %s", interface);
}

bool xdp_attach(struct xdp_link *link, const char *interface, int program_fd,
		const struct pin_dir *dir, struct error *error)
{
	*link = (struct xdp_link){ .fd = -1, .ifindex = if_nametoindex(interface) };
	if (!link->ifindex)
		return fail(error, "there is no interface named %s", interface);

	bool ok = !dir || adopt_pinned(link, interface, program_fd, dir, error);
	if (ok && link->fd < 0)
		ok = succeed_stand_in(link, program_fd, dir, error) &&
		     (link->fd >= 0 || create_link(link, interface, program_fd, error)) &&
		     (!dir || pin_put(dir, LINK_PIN, link->fd, error));
	if (ok)
		return true;
	if (link->fd >= 0)
		close(link->fd);
	link->fd = -1;
	return false;
}

bool xdp_attach_stand_in(uint32_t ifindex, int program_fd, const struct pin_dir *dir,
			 struct error *error)
{
	char name[NAME_MAX];
	int fd = create_in_mode(ifindex, program_fd, XDP_FLAGS_DRV_MODE);

	if (fd < 0)
		return fail_errno(error,
				  "it takes no XDP program as it is set up (see `weft doctor`)");
	snprintf(name, sizeof(name), STAND_IN_PIN "%u", ifindex);

	const bool ok = pin_put(dir, name, fd, error);
	close_fd(&fd);
	return ok;
}

static bool detach_pin(const char *path)
{
	int fd = bpf_obj_get(path);
	const bool ok = fd >= 0 && !bpf_link_detach(fd);

	close_fd(&fd);
	if (ok)
		unlink(path);
	return ok;
}

void xdp_detach_stand_ins(const struct pin_dir *dir)
{
	glob_t pins = { 0 };

	glob(pin_path(dir, STAND_IN_PIN "*").text, 0, NULL, &pins);
	for (size_t i = 0; i < pins.gl_pathc; i++)
		detach_pin(pins.gl_pathv[i]);
	globfree(&pins);
}

bool xdp_replace(const struct xdp_link *link, int program_fd, struct error *error)
{
	return !bpf_link_update(link->fd, program_fd, NULL) ||
	       fail_errno(error, "cannot replace the XDP program");
}

bool xdp_detach(const struct pin_dir *dir, struct error *error)
{
	if (detach_pin(pin_path(dir, LINK_PIN).text))
		return true;
	if (errno == ENOENT)
		return fail(error, "nothing is attached through %s", dir->path);
	return fail_errno(error, "cannot detach %s/" LINK_PIN, dir->path);
}

uint32_t xdp_program_id(uint32_t ifindex)
{
	struct bpf_xdp_query_opts attached = { .sz = sizeof(attached) };

	if (bpf_xdp_query((int)ifindex, 0, &attached))
		return 0;
	return attached.drv_prog_id ? attached.drv_prog_id : attached.skb_prog_id;
}

const char *xdp_mode_name(enum xdp_mode mode)
{
	return mode == XDP_MODE_NATIVE ? "native" : "generic";
}
