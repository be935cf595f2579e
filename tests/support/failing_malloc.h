/* Makes allocations fail. The program is linked with the `failing_malloc` dependency. */
#ifndef TESTS_SUPPORT_FAILING_MALLOC_H
#define TESTS_SUPPORT_FAILING_MALLOC_H

#include <stdbool.h>
#include <stdint.h>

/* Fails the n-th from now, counting from 1, and if `persistent` all later ones. 0 fails none. */
void failing_malloc_arm(uint64_t n, bool persistent);
/* Whether one has failed since then. */
bool failing_malloc_fired(void);

#endif
