/* Whether clients will accept the dates of the server's certificates, for the log, the status and
 * the metrics. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "control/metrics.h"
#include "quic/tls/credentials.h"

enum standing { STANDING_VALID, STANDING_EXPIRES_SOON, STANDING_EXPIRED, STANDING_NOT_YET_VALID };

/* Fills `why` unless it is simply valid. */
enum standing validity_judge(const struct validity *validity, struct error *why);
/* Warns of each that has expired, will soon, or is not valid yet. */
void validity_warn(const weft_tls *tls);
json_t *validity_json(const weft_tls *tls);
void validity_metrics(const weft_tls *tls, struct metrics *metrics);
