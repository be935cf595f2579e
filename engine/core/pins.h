/*
 * Keeps space from being overwritten under a reader, without a lock. A reader counts itself in the
 * present epoch. A commit starts the next epoch, and waits until the old one has no readers.
 */
#ifndef ENGINE_CORE_PINS_H
#define ENGINE_CORE_PINS_H

#include <stdint.h>

/* Starts zeroed. */
struct pins {
    _Atomic uint32_t epoch;
    _Atomic uint64_t readers[2]; /* by the epoch's parity */
};

uint32_t pins_take(struct pins *pins);
void pins_release(struct pins *pins, uint32_t pin);
/* Returns once every reader that was pinned at the call has gone. One thread at a time. */
void pins_drain(struct pins *pins);

#endif
