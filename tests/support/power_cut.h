/*
 * Records what is done to a memory device, and then builds the images that a power cut could leave
 * after each request: unflushed writes are kept, dropped, reordered or torn at 512 bytes.
 */
#ifndef TESTS_SUPPORT_POWER_CUT_H
#define TESTS_SUPPORT_POWER_CUT_H

#include "tests/support/memory_device.h"
#include "tests/support/random.h"

struct recording;

/* The workload's own count of its operations, at the moment of the cut. */
struct cut {
    uint64_t durable; /* so many must have survived */
    uint64_t started; /* no more can have */
};

/* What the device holds now counts as durable. A hook that it has already goes on working. */
struct recording *recording_start(struct memory_device *device);
/* Holds for the requests from now on. */
void recording_note(struct recording *self, struct cut cut);
/* Ends the recording, and forgets each flush that comes just before a write at this offset. */
void recording_omit_flushes(struct recording *self, uint64_t offset);

/* May change the device, also under a recording of its own. False ends the run. */
typedef bool (*cut_checker)(void *context, struct memory_device *crashed, struct cut cut);

/*
 * Ends and frees the recording, and checks `variants` images after each request. Adds their number
 * to `states`, and returns whether all passed.
 */
bool recording_cut_everywhere(struct recording *self, struct rng *rng, uint32_t variants,
                              cut_checker check, void *context, uint64_t *states);

#endif
