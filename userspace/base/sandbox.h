/* In a service's sandbox, a file that the operator sees from a shell may be missing or refused. */
#pragma once

#include "base/error.h"

/* Like fail_errno() with "WHAT PATH", and adds the sandbox's setting if one is to blame. */
bool fail_path(struct error *error, const char *what, const char *path);
