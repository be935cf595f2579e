#include "engine/core/pins.h"

#include <time.h>

#include "engine/base/assertion.h"

uint32_t pins_take(struct pins *pins)
{
    for (;;) {
        const uint32_t epoch = pins->epoch;
        pins->readers[epoch % 2]++;
        if (pins->epoch == epoch)
            return epoch;
        pins->readers[epoch % 2]--;
    }
}

void pins_release(struct pins *pins, uint32_t pin)
{
    ASSERT(pins->readers[pin % 2] > 0);
    pins->readers[pin % 2]--;
}

/* Polling keeps the readers' side to two atomic additions. */
void pins_drain(struct pins *pins)
{
    const uint32_t old = pins->epoch++;
    while (pins->readers[old % 2] > 0)
        (void)nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
}
