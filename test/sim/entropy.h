/* Makes endpoints and OpenSSL draw their random bytes from a seed. Signatures and tickets vary in
 * length with them, and so would the timing of all that follows. */
#pragma once

#include <weft/weft.h>

void sim_entropy_seed(uint64_t seed);
/* For weft_hooks.random. */
void sim_entropy_hook(void *user, uint8_t *bytes, size_t length);
/* Made once, and the same in every process. The client accepts any certificate. */
weft_tls *sim_credentials(bool server);

enum sim_early_data { SIM_EARLY_DATA_OFF, SIM_EARLY_DATA_ACCEPTED, SIM_EARLY_DATA_REJECTED };

/* From now to the end of the simulation, a client that resumes sends 0-RTT packets. TLS itself
 * knows nothing of it: both ends are handed a fixed secret, so it works with either back end. */
void sim_set_early_data(enum sim_early_data fate);
