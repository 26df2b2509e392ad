/* TLS from a tape. A handshake costs many times what the rest of an input does, and is the same for
 * all inputs with one setup. So it is recorded once, and the linker diverts both ends here.
 *
 * A replay is exact or it is void: once an end is fed bytes that the tape does not have, nothing
 * more happens in TLS, and the caller must run the input again with the real one. */
#pragma once

#include <stdbool.h>

struct tape;

/* Each of these holds for the handshakes that begin after it. */
struct tape *replay_record(void);
void replay_play(struct tape *tape);
void replay_stop(void);

bool replay_is_void(void);
