/* Large blocks from the kernel: only what is touched takes memory, and all goes back at once. */
#ifndef ENGINE_BASE_PAGES_H
#define ENGINE_BASE_PAGES_H

#include <stddef.h>

enum {
    HUGE_PAGE = 2 << 20
};

/* Zeroed, or NULL. Past the first `small` bytes it asks for huge pages, which spare TLB misses. */
void *pages_map(size_t length, size_t small);
void pages_unmap(void *block, size_t length);

#endif
