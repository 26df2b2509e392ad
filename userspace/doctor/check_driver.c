/* The mode that a driver gives XDP, and what stands in the way of a better one. */
#include <sched.h>
#include <unistd.h>

#include "doctor/driver_rules.h"
#include "net/xsk_plan.h"

/* What a chunk of 4,096 bytes holds after XDP's headroom and the Ethernet header. */
enum { CHUNK_MTU = 4096 - 256 - 14 };

static const char *name_of(const struct driver *driver)
{
	return *driver->info.driver ? driver->info.driver : "its driver";
}

static uint32_t half_of_the_queues(const struct ethtool_channels *channels)
{
	return channels->max_combined ? channels->max_combined / 2
				      : (uint32_t)min_u64(channels->max_rx, channels->max_tx / 2);
}

static bool queues_forbid_xdp(const struct driver *driver)
{
	const struct ethtool_channels *channels = &driver->channels;

	return driver_rules_of(driver)->half_the_queues && !driver->runs_xdp &&
	       (channels->rx_count != channels->tx_count ||
		channels->combined_count + channels->tx_count > half_of_the_queues(channels));
}

/* What it has once nothing is in the way. */
static uint64_t xdp_of(const struct driver *driver)
{
	const struct driver_rules *rules = driver_rules_of(driver);

	return !driver->tells_xdp || (rules->hides_xdp && queues_forbid_xdp(driver))
		       ? rules->xdp_in_6_1
		       : driver->xdp;
}

static bool has_zero_copy(const struct driver *driver)
{
	return xdp_of(driver) & DRIVER_XDP_ZERO_COPY && !driver->bypasses_dma_api &&
	       !(driver_rules_of(driver)->chunk_holds_max_mtu && driver->max_mtu > CHUNK_MTU);
}

static bool is_known(const struct driver *driver)
{
	return driver->tells_xdp || driver_rules_of(driver)->name;
}

uint32_t driver_max_xdp_mtu(const struct driver *driver)
{
	const uint32_t limit = driver_rules_of(driver)->max_mtu;
	const bool one_buffer = xdp_of(driver) && !(xdp_of(driver) & DRIVER_XDP_RX_SG);

	return limit && one_buffer && sysconf(_SC_PAGESIZE) == 4096 ? limit : UINT32_MAX;
}

/* The three checks that follow return whether they leave native XDP possible. */

static bool check_mtu(struct findings *findings, const struct driver *driver,
		      const struct interface *interface)
{
	const uint32_t limit = driver_max_xdp_mtu(driver);

	if (interface->mtu <= limit || driver->runs_xdp)
		return true;
	findings_add(findings, "xdp-mtu", GRADE_WARNING,
		     "%s takes XDP only up to an MTU of %u, and %s has %u", name_of(driver), limit,
		     interface->name, interface->mtu);
	findings_cure(
		findings, "ip link set %s mtu %u", driver->bond ? driver->bond : interface->name,
		has_zero_copy(driver) ? (uint32_t)min_u64(limit, XSK_MAX_ZERO_COPY_MTU) : limit);
	return false;
}

static void cure_queues(struct findings *findings, const char *name,
			const struct ethtool_channels *channels, uint32_t count)
{
	if (channels->max_combined)
		findings_cure(findings, "ethtool -L %s combined %u%s", name, count,
			      channels->rx_count ? " rx 0 tx 0" : "");
	else
		findings_cure(findings, "ethtool -L %s rx %u tx %u", name, count,
			      (uint32_t)min_u64(count, channels->max_tx));
}

static bool check_queues(struct findings *findings, const struct driver *driver,
			 const struct interface *interface)
{
	const struct ethtool_channels *channels = &driver->channels;
	const bool halved = driver_rules_of(driver)->half_the_queues && xdp_of(driver);
	const uint32_t all = channels->max_combined ? channels->max_combined : channels->max_rx;
	const uint32_t most = halved ? half_of_the_queues(channels) : all;
	cpu_set_t allowed;
	const uint32_t cpus =
		sched_getaffinity(0, sizeof(allowed), &allowed) ? 1 : (uint32_t)CPU_COUNT(&allowed);
	const uint32_t best = (uint32_t)min_u64(cpus, most);
	const bool forbidden = halved && queues_forbid_xdp(driver);

	if (forbidden) {
		findings_add(
			findings, "queues", GRADE_WARNING,
			"%u of %u in use on %s, but %s takes XDP only with at most half, and as "
			"many to send as to receive",
			interface->rx_queues, all, interface->name, name_of(driver));
	} else if (interface->rx_queues < best) {
		findings_add(
			findings, "queues", GRADE_WARNING, "%u of %u in use on %s, for %u CPUs%s",
			interface->rx_queues, most, interface->name, cpus,
			driver->runs_xdp ? "; change that while no XDP program is attached" : "");
	} else {
		findings_add(findings, "queues", GRADE_OK, "%u to receive on, for %u CPUs",
			     interface->rx_queues, cpus);
		return true;
	}
	if (best && !driver->runs_xdp)
		cure_queues(findings, interface->name, channels, best);
	return !forbidden;
}

static bool check_merging(struct findings *findings, const struct driver *driver,
			  const struct interface *interface, struct feature feature,
			  const char *feature_name)
{
	if (!feature.on || driver->runs_xdp || (is_known(driver) && !xdp_of(driver)) ||
	    (feature.changeable && driver_rules_of(driver)->stops_merging))
		return true;
	findings_add(findings, "offloads", GRADE_WARNING,
		     "%s merges packets by %s%s, and drivers then refuse XDP", interface->name,
		     feature_name, feature.changeable ? "" : ", which only its host can turn off");
	if (feature.changeable)
		findings_cure(findings, "ethtool -K %s %s off", interface->name, feature_name);
	return false;
}

static void check_checksums(struct findings *findings, const struct driver *driver,
			    const struct interface *interface)
{
	if (driver->send_checksums.on)
		return;
	findings_add(findings, "offloads",
		     driver->send_checksums.changeable ? GRADE_WARNING : GRADE_NOTE,
		     "%s does not offload checksums, which slows or stops UDP GSO",
		     interface->name);
	if (driver->send_checksums.changeable)
		findings_cure(findings, "ethtool -K %s tx on", interface->name);
}

static void check_hash(struct findings *findings, const struct driver *driver,
		       const struct interface *interface)
{
	for (size_t v6 = 0; v6 < 2 && interface->rx_queues > 1; v6++) {
		if (!driver->hash_ignores_ports[v6])
			continue;
		findings_add(findings, "offloads", GRADE_WARNING,
			     "UDP over IPv%d is spread by address, so a balancer fills one queue",
			     v6 ? 6 : 4);
		findings_cure(findings, "ethtool -N %s rx-flow-hash udp%d sdfn", interface->name,
			      v6 ? 6 : 4);
	}
}

static bool check_offloads(struct findings *findings, const struct driver *driver,
			   const struct interface *interface)
{
	const size_t before = findings->count;
	const bool lro_ok =
		check_merging(findings, driver, interface, driver->large_receive, "lro");
	const bool gro_ok =
		check_merging(findings, driver, interface, driver->hardware_gro, "rx-gro-hw");

	check_checksums(findings, driver, interface);
	check_hash(findings, driver, interface);
	if (findings->count == before)
		findings_add(findings, "offloads", GRADE_OK, "none is in the way");
	return lro_ok && gro_ok;
}

static enum forecast check_xdp(struct findings *findings, const struct driver *driver,
			       bool unhindered)
{
	const uint64_t xdp = xdp_of(driver);
	const char *name = name_of(driver);

	if (!is_known(driver)) {
		findings_add(findings, "xdp", GRADE_NOTE,
			     "before Linux 6.3 %s does not say; a daemon logs the mode it gets",
			     name);
		return FORECAST_UNKNOWN;
	}
	if (!(xdp & DRIVER_XDP_BASIC) || !unhindered) {
		findings_add(findings, "xdp", GRADE_WARNING,
			     "%s %s, so it runs in the slower generic mode",
			     xdp ? "refused for now by" : "not in", name);
		return FORECAST_GENERIC;
	}
	if (xdp & DRIVER_XDP_REDIRECT)
		findings_add(findings, "xdp", GRADE_OK, "native in %s", name);
	else
		findings_add(findings, "xdp", GRADE_WARNING,
			     "native in %s, but without redirects: serve with --rx socket", name);
	return has_zero_copy(driver) ? FORECAST_ZERO_COPY : FORECAST_NATIVE;
}

enum forecast driver_judge(const struct driver *driver, const struct interface *interface,
			   struct findings *findings)
{
	const bool mtu_ok = check_mtu(findings, driver, interface);
	const bool queues_ok = check_queues(findings, driver, interface);
	const bool offloads_ok = check_offloads(findings, driver, interface);

	return check_xdp(findings, driver, mtu_ok && queues_ok && offloads_ok);
}
