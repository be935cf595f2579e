/* Fails the n-th device request or allocation. The program links the `fault` dependency. */
#ifndef TESTS_SUPPORT_FAULT_H
#define TESTS_SUPPORT_FAULT_H

#include "tests/support/memory_device.h"

enum {
    FAULT_ALLOCATION = MEMORY_RESIZE + 1,
    FAULT_KINDS,
};

struct fault {
    uint32_t kind;      /* a memory_request up to MEMORY_RESIZE, or FAULT_ALLOCATION */
    bool persistent;    /* all later ones fail too */
    uint64_t countdown; /* 1 fails the next */
    bool fired;
    bool flush_failed;
    bool wrote_after_failed_flush;
};

/* Check allocates, so nothing may be asserted until the fault is disarmed. */
void fault_arm(struct fault *fault, struct memory_device *device);
/* Returns whether it fired. */
bool fault_disarm(const struct fault *fault, struct memory_device *device);
/* Whether a call may return this because of a fault. */
bool fault_explains(int result);

#endif
