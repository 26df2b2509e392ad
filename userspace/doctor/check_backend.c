/* What a backend needs: the service's addresses, silence about them in ARP, and for `weft serve`
 * its files. */
#include <ifaddrs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "doctor/doctor.h"
#include "net/netlink.h"
#include "server/plan.h"
#include "server/validity.h"

struct host {
	struct netlink *netlink;
	struct ifaddrs *addresses;
};

/* By an address of its own, or by a route of the type `local`. */
static bool host_has(const struct host *host, const union weft_address *address)
{
	struct route_info route;

	return netlink_get_route(host->netlink, address, NULL, &route) && route.local;
}

/* The interface that has the address and answers for it on its link, or NULL. */
static const char *announcer_of(const struct host *host, const union weft_address *address)
{
	for (const struct ifaddrs *entry = host->addresses; entry; entry = entry->ifa_next) {
		union weft_address own = { 0 };

		if (!entry->ifa_addr || entry->ifa_addr->sa_family != address->any.sa_family ||
		    entry->ifa_flags & (IFF_LOOPBACK | IFF_NOARP))
			continue;
		memcpy(&own, entry->ifa_addr, address_size(address));
		if (address_same_ip(&own, address))
			return entry->ifa_name;
	}
	return NULL;
}

static bool comes_earlier(const struct tier_service *service, const union weft_address *address)
{
	for (const union weft_address *other = service->addresses; other < address; other++)
		if (address_same_ip(other, address))
			return true;
	return false;
}

static void check_addresses(struct findings *findings, const struct host *host,
			    const struct tier_service *service, const struct tier_backend *backend)
{
	const size_t before = findings->count;

	if (!host_has(host, &backend->address))
		findings_add(
			findings, "addresses", GRADE_WARNING,
			"balancers send to %s for backend %s, which is not this host's address",
			address_format_ip(&backend->address).text, backend->name);
	for (size_t i = 0; i < service->address_count; i++) {
		const union weft_address *address = &service->addresses[i];
		const struct address_text ip = address_format_ip(address);
		const char *announcer = announcer_of(host, address);

		if (address_is_wildcard(address) || comes_earlier(service, address))
			continue;
		if (announcer && !address_same_ip(address, &backend->address)) {
			findings_add(findings, "addresses", GRADE_WARNING,
				     "%s is on %s, where neighbours find it and pass the balancers "
				     "by; it belongs on lo",
				     ip.text, announcer);
		} else if (!host_has(host, address)) {
			findings_add(findings, "addresses", GRADE_FAILED,
				     "this host lacks %s of service %s", ip.text, service->name);
			findings_cure(findings, "ip address replace %s dev lo", ip.text);
		}
	}
	if (findings->count == before)
		findings_add(findings, "addresses", GRADE_OK, "backend %s has all of service %s",
			     backend->name, service->name);
}

static long read_ipv4_setting(const char *scope, const char *name)
{
	char path[128], text[32] = "";

	snprintf(path, sizeof(path), "/proc/sys/net/ipv4/conf/%s/%s", scope, name);

	FILE *file = fopen(path, "re");
	const long value = file && fgets(text, sizeof(text), file) ? strtol(text, NULL, 10) : 0;

	if (file)
		fclose(file);
	return value;
}

/* The kernel goes by the larger of the interface's value and that of `all`. */
static long arp_setting(const char *interface, const char *name)
{
	const long all = read_ipv4_setting("all", name), own = read_ipv4_setting(interface, name);

	return all > own ? all : own;
}

static void check_arp(struct findings *findings, const char *interface)
{
	const long ignore = arp_setting(interface, "arp_ignore");
	const bool answers = ignore != 1 && ignore != 2 && ignore != 8;
	const bool asks = arp_setting(interface, "arp_announce") != 2;

	if (!answers && !asks) {
		findings_add(findings, "arp", GRADE_OK,
			     "%s keeps the service's addresses to itself", interface);
		return;
	}
	findings_add(findings, "arp", GRADE_WARNING,
		     "%s %s the service's addresses, so neighbours may pass the balancers by",
		     interface, answers ? "answers ARP for" : "sends ARP from");
	if (answers)
		findings_cure(findings, "sysctl net.ipv4.conf.all.arp_ignore=1");
	/* With slashes, a dot in the interface's name stays a dot. */
	if (answers && read_ipv4_setting(interface, "arp_ignore") > 2)
		findings_cure(findings, "sysctl net/ipv4/conf/%s/arp_ignore=1", interface);
	if (asks)
		findings_cure(findings, "sysctl net.ipv4.conf.all.arp_announce=2");
}

static bool has_ipv4(const struct tier_service *service)
{
	for (size_t i = 0; i < service->address_count; i++)
		if (!address_is_v6(&service->addresses[i]))
			return true;
	return false;
}

/* The one that --backend names, or else the first that has an address of this host. */
static const struct tier_backend *own_backend(const struct host *host,
					      const struct tier_server *server,
					      const struct tier_service *service)
{
	if (server->backend)
		return service == server->service ? server->backend : NULL;
	for (size_t i = 0; i < service->backend_count; i++) {
		const struct tier_backend *backend = &service->backends[i];

		if (backend->state != TIER_BACKEND_GONE &&
		    !address_is_loopback(&backend->address) && host_has(host, &backend->address))
			return backend;
	}
	return NULL;
}

/* Returns whether the host is a backend of any. */
static bool check_services(struct findings *findings, const struct host *host,
			   const struct patient *patient)
{
	const struct tier *tier = patient->server.tier;
	bool is_backend = false, uses_arp = false;

	for (size_t i = 0; i < tier->service_count; i++) {
		const struct tier_service *service = &tier->services[i];
		const struct tier_backend *backend = own_backend(host, &patient->server, service);

		if (!backend)
			continue;
		check_addresses(findings, host, service, backend);
		is_backend = true;
		uses_arp |= has_ipv4(service);
	}
	if (uses_arp)
		check_arp(findings, patient->interface.name);
	return is_backend;
}

static void check_dates(struct findings *findings, const weft_tls *tls)
{
	const struct validity *validity;
	struct error why;

	for (size_t i = 0; (validity = credentials_validity(tls, i)); i++) {
		const enum standing standing = validity_judge(validity, &why);

		if (standing != STANDING_VALID)
			findings_add(findings, "certificate",
				     standing == STANDING_EXPIRES_SOON ? GRADE_WARNING
								       : GRADE_FAILED,
				     "%s", why.text);
	}
}

/* Flags that the server will get are unknown here, so a missing root or origin is no fault. */
static void check_settings(struct findings *findings, const struct tier_server *server)
{
	const struct serve_settings *settings = &server->settings;
	struct error error;
	struct plan plan;
	weft_tls *tls = NULL;

	if (plan_make(&plan, server, "h3", &error) &&
	    (!settings->root || access(settings->root, R_OK | X_OK) == 0 ||
	     fail_errno(&error, "cannot open the root %s", settings->root)))
		tls = credentials_load(settings, "h3", (uint8_t[WEFT_SECRET_LENGTH]){ 0 }, &error);
	if (!tls) {
		findings_add(findings, "serve", GRADE_FAILED, "%s", error.text);
		return;
	}
	findings_add(findings, "serve", GRADE_OK, "the tier file's settings and files load");
	check_dates(findings, tls);
	weft_tls_free(tls);
}

bool doctor_check_role(struct findings *findings, const struct patient *patient,
		       struct error *error)
{
	struct host host = { 0 };

	if (!patient->server.tier)
		return true;
	if (getifaddrs(&host.addresses))
		return fail_errno(error, "cannot list this host's addresses");
	host.netlink = netlink_open(error);

	const bool opened = host.netlink;

	if (opened && !check_services(findings, &host, patient))
		doctor_check_balancer(findings, patient, host.netlink);
	if (opened && patient->server.backend)
		check_settings(findings, &patient->server);
	netlink_close(host.netlink);
	freeifaddrs(host.addresses);
	return opened;
}
