#include "doctor/driver.h"

#include <bpf/libbpf.h>
#include <libmnl/libmnl.h>
#include <linux/genetlink.h>
#include <linux/if_link.h>
#include <linux/virtio_config.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* From linux/netdev.h, which Debian 12 lacks. */
enum { NETDEV_CMD_DEV_GET = 1, NETDEV_A_DEV_IFINDEX = 1, NETDEV_A_DEV_XDP_FEATURES = 3 };

enum { MAX_FEATURES = 256, FEATURES_PER_BLOCK = 32 };

struct question {
	uint16_t family;
	uint8_t command;
	uint16_t key; /* the attribute that says what is asked about */
	const void *value;
	size_t value_size;
	uint16_t wanted; /* the attribute of the answer */
};

static bool ask_kernel(const struct question *question, void *answer, size_t size)
{
	_Alignas(struct nlmsghdr) char buffer[8192] = { 0 };
	struct nlmsghdr *message = mnl_nlmsg_put_header(buffer);
	struct genlmsghdr *header = mnl_nlmsg_put_extra_header(message, sizeof(*header));
	struct mnl_socket *netlink = mnl_socket_open(NETLINK_GENERIC);

	if (!netlink)
		return false;
	message->nlmsg_type = question->family;
	message->nlmsg_flags = NLM_F_REQUEST;
	*header = (struct genlmsghdr){ .cmd = question->command, .version = 1 };
	mnl_attr_put(message, question->key, question->value_size, question->value);

	const bool answered = mnl_socket_sendto(netlink, message, message->nlmsg_len) > 0 &&
			      mnl_socket_recvfrom(netlink, buffer, sizeof(buffer)) > 0 &&
			      message->nlmsg_type == question->family;

	mnl_socket_close(netlink);
	for (const struct nlattr *attribute =
		     mnl_nlmsg_get_payload_offset(message, sizeof(*header));
	     answered &&
	     mnl_attr_ok(attribute, (int)(buffer + message->nlmsg_len - (const char *)attribute));
	     attribute = mnl_attr_next(attribute)) {
		if (mnl_attr_get_type(attribute) == question->wanted &&
		    mnl_attr_get_payload_len(attribute) == size) {
			memcpy(answer, mnl_attr_get_payload(attribute), size);
			return true;
		}
	}
	return false;
}

static bool ask_xdp(const struct interface *interface, uint64_t *features)
{
	const struct question family = { GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME,
					 "netdev",     sizeof("netdev"),   CTRL_ATTR_FAMILY_ID };
	struct question device = { .command = NETDEV_CMD_DEV_GET,
				   .key = NETDEV_A_DEV_IFINDEX,
				   .value = &interface->index,
				   .value_size = sizeof(interface->index),
				   .wanted = NETDEV_A_DEV_XDP_FEATURES };

	return ask_kernel(&family, &device.family, sizeof(device.family)) &&
	       ask_kernel(&device, features, sizeof(*features));
}

/* Features have no fixed numbers, and are found by name. This joins all that start with `name`. */
static struct feature ask_feature(const struct interface *interface, const char *name)
{
	struct ethtool_gstrings *names = calloc(1, sizeof(*names) + MAX_FEATURES * ETH_GSTRING_LEN);
	struct ethtool_gfeatures *states = calloc(
		1, sizeof(*states) + MAX_FEATURES / FEATURES_PER_BLOCK * sizeof(*states->features));
	struct feature feature = { 0 };

	if (names && states) {
		names->cmd = ETHTOOL_GSTRINGS;
		names->string_set = ETH_SS_FEATURES;
		states->cmd = ETHTOOL_GFEATURES;
		states->size = MAX_FEATURES / FEATURES_PER_BLOCK;
	}
	/* The states come first, as they tell whether the names will fit. */
	if (names && states && interface_ethtool(interface, states) &&
	    states->size <= MAX_FEATURES / FEATURES_PER_BLOCK &&
	    interface_ethtool(interface, names))
		for (uint32_t i = 0; i < names->len; i++) {
			const struct ethtool_get_features_block *block =
				&states->features[i / FEATURES_PER_BLOCK];
			const uint32_t bit = UINT32_C(1) << i % FEATURES_PER_BLOCK;

			if (strncmp((const char *)names->data + i * ETH_GSTRING_LEN, name,
				    strlen(name)) != 0)
				continue;
			feature.on |= !!(block->active & bit);
			feature.changeable |= !!(block->available & bit);
		}
	free(names);
	free(states);
	return feature;
}

/* A device that hashes nothing has no hash to mend. */
static bool hash_ignores_ports(const struct interface *interface, uint32_t flow_type)
{
	struct ethtool_rxnfc hash = { .cmd = ETHTOOL_GRXFH, .flow_type = flow_type };

	return interface_ethtool(interface, &hash) && hash.data & RXH_IP_SRC &&
	       !(hash.data & RXH_L4_B_0_1);
}

struct sysfs_text {
	char text[128];
};

/* Empty if there is no such attribute. */
static struct sysfs_text read_sysfs(const struct interface *interface, const char *attribute)
{
	struct sysfs_text out = { "" };
	char path[128];

	snprintf(path, sizeof(path), "/sys/class/net/%s/%s", interface->name, attribute);

	FILE *file = fopen(path, "re");

	if (file && !fgets(out.text, sizeof(out.text), file))
		*out.text = '\0';
	if (file)
		fclose(file);
	return out;
}

/* virtio_net has zero-copy only for a device with this feature. sysfs has a digit for each. */
static bool lacks_access_platform(const struct interface *interface)
{
	return read_sysfs(interface, "device/features").text[VIRTIO_F_ACCESS_PLATFORM] == '0';
}

static bool bond_mode_has_xdp(const struct interface *bond)
{
	const struct sysfs_text mode = read_sysfs(bond, "bonding/mode");

	if (strstr(mode.text, "802.3ad") || strstr(mode.text, "balance-xor"))
		return !strstr(read_sysfs(bond, "bonding/xmit_hash_policy").text, "vlan+srcmac");
	return strstr(mode.text, "balance-rr") || strstr(mode.text, "active-backup");
}

bool driver_is(const struct driver *driver, const char *name)
{
	return strcmp(driver->info.driver, name) == 0;
}

void driver_ask(const struct interface *interface, struct driver *driver)
{
	uint32_t program_id = 0;

	bpf_xdp_query_id((int)interface->index, XDP_FLAGS_DRV_MODE, &program_id);
	*driver = (struct driver){
		.info.cmd = ETHTOOL_GDRVINFO,
		.channels.cmd = ETHTOOL_GCHANNELS,
		.runs_xdp = program_id,
		.large_receive = ask_feature(interface, "rx-lro"),
		.hardware_gro = ask_feature(interface, "rx-gro-hw"),
		.send_checksums = ask_feature(interface, "tx-checksum-ip"),
		.hash_ignores_ports = { hash_ignores_ports(interface, UDP_V4_FLOW),
					hash_ignores_ports(interface, UDP_V6_FLOW) },
	};
	interface_ethtool(interface, &driver->info);
	interface_ethtool(interface, &driver->channels);
	driver->tells_xdp = ask_xdp(interface, &driver->xdp);
	driver->bypasses_dma_api =
		driver_is(driver, "virtio_net") && lacks_access_platform(interface);
	driver->mode_has_xdp = driver_is(driver, "bonding") && bond_mode_has_xdp(interface);
}
