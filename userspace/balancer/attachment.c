#include "balancer/attachment.h"

#include <bpf/bpf.h>
#include <unistd.h>

#include "balancer/pins.h"
#include "base/log.h"
#include "config/warnings.h"

struct tier *attachment_load_tier(const struct attachment_settings *settings, struct error *error)
{
	struct tier *tier = tier_load(settings->config, error);

	tier_warn(tier);
	if (!tier || tier->service_count)
		return tier;
	fail(error, "%s: there are no `services`", settings->config);
	tier_free(tier);
	return NULL;
}

bool attachment_open(struct attachment *attachment, const struct attachment_settings *settings,
		     const struct daemon_role *role, struct error *error)
{
	const struct daemon_options options = { role, attachment, &settings->daemon,
						.instance = settings->interface };
	const char *pin_dir = settings->daemon.pin_dir;
	char default_pin_dir[PATH_MAX];
	struct link_info link;

	*attachment = (struct attachment){
		.settings = settings,
		.pins.fd = -1,
		.entry = NO_ENTRY,
		.link = { .fd = -1, .ifindex = if_nametoindex(settings->interface) },
	};
	if (!(attachment->netlink = netlink_open(error)))
		return false;
	if (!attachment->link.ifindex ||
	    !netlink_get_link(attachment->netlink, attachment->link.ifindex, &link))
		return fail(error, "there is no interface named %s", settings->interface);
	pin_dir_default(settings->interface, default_pin_dir, sizeof(default_pin_dir));
	return pin_dir_open(&attachment->pins, pin_dir ? pin_dir : default_pin_dir, error) &&
	       pin_dir_lock(&attachment->pins, error) &&
	       (attachment->daemon = daemon_new(&options, error));
}

void attachment_close(struct attachment *attachment)
{
	if (attachment->link.fd >= 0) {
		log_info("the program stays on %s; `weft detach --pin-dir %s` removes it",
			 attachment->settings->interface, attachment->pins.path);
		close(attachment->link.fd);
	}
	entry_close(&attachment->entry);
	daemon_free(attachment->daemon);
	pin_dir_close(&attachment->pins);
	netlink_close(attachment->netlink);
}

bool attachment_switch(struct attachment *attachment, int program_fd, struct error *error)
{
	const char *interface = attachment->settings->interface;

	if (attachment->link.fd >= 0)
		return entry_switch(&attachment->entry, program_fd, error);
	if (!entry_attach(&attachment->entry, &attachment->link, interface, program_fd,
			  &attachment->pins, error))
		return false;
	log_info("on %s in %s XDP mode, pinned in %s", interface,
		 xdp_mode_name(attachment->link.mode), attachment->pins.path);
	return true;
}

bool attachment_ready(void *user, struct error *why_not)
{
	const struct attachment *attachment = user;
	struct bpf_link_info info = { 0 };
	uint32_t size = sizeof(info);
	struct link_info link;

	if (bpf_obj_get_info_by_fd(attachment->link.fd, &info, &size) || !info.xdp.ifindex)
		return fail(why_not, "the program is no longer on %s",
			    attachment->settings->interface);
	if (!netlink_get_link(attachment->netlink, attachment->link.ifindex, &link) ||
	    !link.running)
		return fail(why_not, "%s is down", attachment->settings->interface);
	return true;
}

json_t *attachment_status(const struct attachment *attachment)
{
	return json_pack("{ss ss ss}", "interface", attachment->settings->interface, "xdp_mode",
			 xdp_mode_name(attachment->link.mode), "pin_dir", attachment->pins.path);
}

static bool detach(void *user, const json_t *request, struct control_reply *reply)
{
	struct attachment *attachment = user;

	(void)request;
	if (!pins_detach(&attachment->pins, &reply->error))
		return false;
	log_info("detached from %s", attachment->settings->interface);
	close(attachment->link.fd);
	attachment->link.fd = -1;
	daemon_exit(attachment->daemon);
	return true;
}

const struct control_handler attachment_handlers[] = { { "detach", detach }, { 0 } };
