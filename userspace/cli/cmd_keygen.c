#include <fcntl.h>
#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/hex.h"
#include "cid/cid.h"
#include "cli/command.h"

extern const struct command command_keygen;

struct keygen_settings {
	bool secret;
	const char *output;
};

static const struct setting options[] = {
	SETTING("secret", FLAG, struct keygen_settings, secret, NULL,
		"make a 32-byte secret for `weft serve --secrets-file`"),
	SETTING("output", PATH, struct keygen_settings, output, "FILE",
		"write a new file that only its owner can read", .letter = 'o'),
	{ 0 },
};

static bool generate(const struct keygen_settings *settings, struct error *error)
{
	const size_t length = settings->secret ? WEFT_SECRET_LENGTH : CID_KEY_LENGTH;
	const char *output = settings->output;
	uint8_t key[WEFT_SECRET_LENGTH];
	char text[2 * sizeof(key) + 1];

	if (getentropy(key, length))
		return fail_errno(error, "cannot get random bytes");

	const int fd = output ? open(output, O_WRONLY | O_CREAT | O_EXCL, 0600) : STDOUT_FILENO;

	if (fd < 0)
		return fail_errno(error, "cannot create %s", output);
	if (dprintf(fd, "%s\n", hex_encode(key, length, text)) < 0 || (output && close(fd)))
		return fail_errno(error, "cannot write the key");
	return true;
}

static enum exit_status run(int argc, char **argv)
{
	struct keygen_settings settings = { 0 };
	struct error error;

	command_parse(&command_keygen, argc, argv, &settings);
	return generate(&settings, &error) ? EXIT_OK : command_failed(EXIT_FAILED, &error);
}

const struct command command_keygen = {
	.name = "keygen",
	.summary = "make a random key",
	.usage = "[--secret] [-o FILE]",
	.description = "Prints a random 16-byte key in hex, for a CID config or for retry.",
	.example = "weft keygen -o cid.key\nweft keygen --secret -o secrets",
	.options = options,
	.run = run,
};
