#include <stdio.h>

#include "base/log.h"
#include "cli/command.h"
#include "config/describe.h"
#include "config/warnings.h"

extern const struct command command_check;

struct check_settings {
	bool json;
};

static const struct setting options[] = {
	SETTING("json", FLAG, struct check_settings, json, NULL,
		"print the file as it was understood, with its defaults and without its keys"),
	{ 0 },
};

/* Only the transport knows its dialects, controllers and schedulers. */
static bool check_transport(const struct serve_settings *serve, struct error *error)
{
	const struct weft_tls_options tls = { .size = sizeof(tls), .insecure = true, .alpn = "h3" };
	struct weft_endpoint_options transport = { .size = sizeof(transport),
						   .multipath = serve->multipath,
						   .congestion = serve->congestion,
						   .scheduler = serve->scheduler };
	weft_endpoint *endpoint;

	if (!serve->multipath && !serve->congestion && !serve->scheduler)
		return true;
	if (weft_tls_new(&tls, &transport.tls, error->text, sizeof(error->text)))
		return false;

	const bool valid =
		!weft_endpoint_new(&transport, &endpoint, error->text, sizeof(error->text));

	if (valid)
		weft_endpoint_free(endpoint);
	weft_tls_free(transport.tls);
	return valid;
}

static bool check_serve_sections(const char *path, const struct tier *tier, struct error *error)
{
	if (!check_transport(&tier->serve, error))
		return fail(error, "%s: serve: %s", path, error->text);
	for (size_t i = 0; i < tier->service_count; i++) {
		const struct tier_service *service = &tier->services[i];

		if (service->serve != &tier->serve && !check_transport(service->serve, error))
			return fail(error, "%s: serve, in service %s: %s", path, service->name,
				    error->text);
	}
	return true;
}

static void print_summary(const char *path, const struct tier *tier)
{
	size_t backends = 0;

	for (size_t i = 0; i < tier->service_count; i++)
		backends += tier->services[i].backend_count;
	printf("%s: ok: %zu service%s, %zu backend%s\n", path, tier->service_count,
	       tier->service_count == 1 ? "" : "s", backends, backends == 1 ? "" : "s");
}

static enum exit_status print_description(const struct tier *tier)
{
	json_t *description = tier_describe(tier);

	if (!description) {
		log_error("cannot print JSON: a path is not UTF-8, or memory is out");
		return EXIT_FAILED;
	}
	command_print_json(description);
	json_decref(description);
	return EXIT_OK;
}

static enum exit_status run(int argc, char **argv)
{
	struct check_settings settings = { 0 };
	const char *path = command_parse(&command_check, argc, argv, &settings).operands[0];
	enum exit_status status = EXIT_OK;
	struct error error;
	struct tier *tier = tier_load(path, &error);

	if (!tier || !check_serve_sections(path, tier, &error)) {
		tier_free(tier);
		return command_failed(EXIT_USAGE, &error);
	}
	tier_warn(tier);
	tier_warn_about_serve(tier);
	if (settings.json)
		status = print_description(tier);
	else
		print_summary(path, tier);
	tier_free(tier);
	return status;
}

const struct command command_check = {
	.name = "check",
	.summary = "check a tier file",
	.usage = "[--json] FILE",
	.description =
		"Reads a tier file as the daemons do, with its key files and host names, and "
		"changes nothing. For a bad file it prints the line and the cause, and exits with 2.\n"
		"Certificates, secrets and the root are left to `weft serve`, as other hosts lack them.",
	.example = "weft check /etc/weft/tier.yaml",
	.options = options,
	.min_operands = 1,
	.max_operands = 1,
	.run = run,
};
