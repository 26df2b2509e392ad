#include "server/validity.h"

#include <time.h>

#include "base/log.h"
#include "control/counters.h"

/* Expiry is near in the last two weeks, or the last quarter of a shorter life: automatic renewal
 * comes before either. The alert WeftCertificateExpiresSoon has the same rule. */
enum { NOTICE_S = 14 * 24 * 3600, NOTICE_SHARE = 4 };

struct time_text {
	char text[32];
};

static enum standing standing_of(const struct validity *validity)
{
	const int64_t now_s = (int64_t)credentials_wall_time_s();
	const int64_t left_s = validity->not_after_s - now_s;

	if (left_s < 0)
		return STANDING_EXPIRED;
	if (now_s < validity->not_before_s)
		return STANDING_NOT_YET_VALID;
	return left_s < NOTICE_S && left_s < (validity->not_after_s - validity->not_before_s) /
						     NOTICE_SHARE
		       ? STANDING_EXPIRES_SOON
		       : STANDING_VALID;
}

/* As in RFC 3339. */
static struct time_text format_time(int64_t time_s)
{
	struct time_text out = { "" };
	struct tm parts;

	if (gmtime_r(&(time_t){ time_s }, &parts))
		strftime(out.text, sizeof(out.text), "%FT%TZ", &parts);
	return out;
}

enum standing validity_judge(const struct validity *validity, struct error *why)
{
	const char *file = validity->file ? validity->file : "the self-signed certificate";
	const char *what =
		validity->issuer_ends_first ? "an intermediate certificate" : "the certificate";
	const char *cure = validity->file ? "renew it and reload" : "a takeover makes a new one";
	const struct time_text end = format_time(validity->not_after_s);
	const enum standing standing = standing_of(validity);

	switch (standing) {
	case STANDING_EXPIRED:
		fail(why, "%s: %s expired at %s, so clients will refuse it; %s", file, what,
		     end.text, cure);
		break;
	case STANDING_EXPIRES_SOON:
		fail(why, "%s: %s expires soon, at %s; %s", file, what, end.text, cure);
		break;
	case STANDING_NOT_YET_VALID:
		fail(why,
		     "%s: not valid before %s, so clients will refuse it, unless this "
		     "host's clock is wrong",
		     file, format_time(validity->not_before_s).text);
		break;
	case STANDING_VALID:
		break;
	}
	return standing;
}

void validity_warn(const weft_tls *tls)
{
	const struct validity *validity;
	struct error why;

	for (size_t i = 0; (validity = credentials_validity(tls, i)); i++)
		if (validity_judge(validity, &why) != STANDING_VALID)
			log_warning("%s", why.text);
}

/* NULL for the self-signed one, and for a name that is not UTF-8. */
static json_t *file_json(const struct validity *validity)
{
	return json_string(validity->file);
}

json_t *validity_json(const weft_tls *tls)
{
	static const char *const names[] = { [STANDING_VALID] = "valid",
					     [STANDING_EXPIRES_SOON] = "expires_soon",
					     [STANDING_EXPIRED] = "expired",
					     [STANDING_NOT_YET_VALID] = "not_yet_valid" };
	const struct validity *validity;
	json_t *list = json_array();

	for (size_t i = 0; (validity = credentials_validity(tls, i)); i++)
		list = with_item(list,
				 json_pack("{so? ss ss ss}", "file", file_json(validity), "state",
					   names[standing_of(validity)], "not_before",
					   format_time(validity->not_before_s).text, "not_after",
					   format_time(validity->not_after_s).text));
	return list;
}

/* The index keeps the series apart if a file is given twice. */
static void write_samples(const weft_tls *tls, bool ends, struct metrics *metrics)
{
	const struct validity *validity;

	for (size_t i = 0; (validity = credentials_validity(tls, i)); i++) {
		const int64_t time_s = ends ? validity->not_after_s : validity->not_before_s;
		json_t *file = file_json(validity);
		char index[24];

		snprintf(index, sizeof(index), "%zu", i);
		metrics_sample(metrics, time_s > 0 ? (uint64_t)time_s : 0, "index", index, "file",
			       file ? json_string_value(file) : "", NULL);
		json_decref(file);
	}
}

void validity_metrics(const weft_tls *tls, struct metrics *metrics)
{
	metrics_family(metrics, "weft_server_certificate_not_before_seconds",
		       "When a certificate chain becomes valid, since 1970.");
	write_samples(tls, false, metrics);
	metrics_family(metrics, "weft_server_certificate_not_after_seconds",
		       "When a certificate chain expires, since 1970.");
	write_samples(tls, true, metrics);
}
