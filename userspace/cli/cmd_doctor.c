#include <stdio.h>

#include "cli/command.h"
#include "control/counters.h"
#include "doctor/doctor.h"

extern const struct command command_doctor;

struct doctor_settings {
	const char *interface;
	const char *config;
	const char *backend;
	const char *pin_dir;
	bool json;
};

#define OPTION(name, kind, ...) SETTING(name, kind, struct doctor_settings, __VA_ARGS__)

static const struct setting options[] = {
	OPTION("interface", TEXT, interface, "IF", "the interface to check", .required = true),
	OPTION("config", PATH, config, "FILE",
	       "the tier file, for its tunnels and addresses; without it, GUE over IPv6 is assumed"),
	OPTION("backend", TEXT, backend, "NAME",
	       "check for `weft serve` as this backend, with its certificates and other files"),
	OPTION("pin-dir", PATH, pin_dir, "DIR", "the --pin-dir that the daemon will get"),
	OPTION("json", FLAG, json, NULL, "print JSON"),
	{ 0 },
};

static const char *const GRADE_NAMES[] = {
	[GRADE_OK] = "ok",
	[GRADE_NOTE] = "note",
	[GRADE_WARNING] = "warning",
	[GRADE_FAILED] = "failed",
};

static void print_text(const struct findings *findings)
{
	for (size_t i = 0; i < findings->count; i++) {
		const struct finding *finding = &findings->items[i];

		printf("%-8s %-13s %s\n", GRADE_NAMES[finding->grade], finding->check,
		       finding->detail);
		if (*finding->cure)
			printf("%22s $ %s\n", "", finding->cure);
	}
}

static void print_json(const struct findings *findings)
{
	json_t *list = json_array();

	for (size_t i = 0; i < findings->count; i++) {
		const struct finding *finding = &findings->items[i];

		list = with_item(list,
				 json_pack("{ss ss so? so?}", "check", finding->check, "result",
					   GRADE_NAMES[finding->grade], "detail",
					   json_string(finding->detail), "cure",
					   *finding->cure ? json_string(finding->cure) : NULL));
	}

	const enum forecast forecast = findings->forecast;
	json_t *report = forecast == FORECAST_UNKNOWN
				 ? json_pack("{so sn sn}", "checks", list, "xdp_mode", "zero_copy")
				 : json_pack("{so ss sb}", "checks", list, "xdp_mode",
					     forecast == FORECAST_GENERIC ? "generic" : "native",
					     "zero_copy", forecast == FORECAST_ZERO_COPY);

	command_print_json(report);
	json_decref(report);
}

static bool read_tier(const struct doctor_settings *settings, struct patient *patient,
		      struct error *error)
{
	struct tier_server *server = &patient->server;

	if (!settings->config)
		return !settings->backend || fail(error, "--backend needs --config FILE");
	if (!(server->tier = tier_load(settings->config, error)))
		return false;
	if (!settings->backend)
		return true;
	if (!tier_find_backend(server->tier, settings->backend, &server->service, &server->backend,
			       error) ||
	    !tier_backend_can_serve(server->service, server->backend, error))
		return fail(error, "%s: %s", settings->config, error->text);
	server->settings = *server->service->serve;
	server->settings.interface = settings->interface;
	if (!patient->pin_dir)
		patient->pin_dir = server->settings.daemon.pin_dir;
	return true;
}

static enum exit_status examine(const struct patient *patient, bool json)
{
	static struct findings findings;
	struct error error;

	doctor_check_host(&findings, patient);
	if (!doctor_check_interface(&findings, patient, &error) ||
	    !doctor_check_role(&findings, patient, &error))
		return command_failed(EXIT_FAILED, &error);
	(json ? print_json : print_text)(&findings);
	for (size_t i = 0; i < findings.count; i++)
		if (findings.items[i].grade == GRADE_FAILED)
			return EXIT_FAILED;
	return EXIT_OK;
}

static enum exit_status run(int argc, char **argv)
{
	struct doctor_settings settings = { 0 };
	struct error error;

	command_parse(&command_doctor, argc, argv, &settings);

	struct patient patient = { .pin_dir = settings.pin_dir };

	if (!interface_find(settings.interface, &patient.interface, &error))
		return command_failed(EXIT_FAILED, &error);

	const enum exit_status status = read_tier(&settings, &patient, &error)
						? examine(&patient, settings.json)
						: command_failed(EXIT_USAGE, &error);

	tier_free(patient.server.tier);
	return status;
}

const struct command command_doctor = {
	.name = "doctor",
	.summary = "check that a host and its interface suit XDP",
	.usage = "--interface IF [OPTION]...",
	.description =
		"Loads Weft's programs without attaching them, and checks capabilities, bpffs, the driver, "
		"its queues and offloads, and room in the MTU for the tunnel. It says which XDP and AF_XDP "
		"modes a daemon would get. On a backend of the tier file it also checks the service's "
		"addresses and the ARP settings, and on any other host the balancer's routes to the backends.\n"
		"It changes nothing, is safe beside a running daemon, and prints the command that mends "
		"each fault that one can. Run it as the user who will start the daemon.\n"
		"The exit status is 1 if a check failed. With warnings alone Weft works, and it is 0.",
	.example = "sudo weft doctor --interface eth0 --config tier.yaml\n"
		   "sudo weft doctor --interface eth0 --config tier.yaml --backend a",
	.options = options,
	.run = run,
};
