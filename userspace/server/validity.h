/* Whether clients will accept the dates of the server's certificates, for the log, the status and
 * the metrics. */
#pragma once

#include <jansson.h>
#include <weft/weft.h>

#include "control/metrics.h"

/* Warns of each that has expired, will soon, or is not valid yet. */
void validity_warn(const weft_tls *tls);
json_t *validity_json(const weft_tls *tls);
void validity_metrics(const weft_tls *tls, struct metrics *metrics);
