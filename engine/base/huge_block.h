/* Large blocks from the kernel: only what is touched takes memory, and all goes back at once. */
#ifndef ENGINE_BASE_HUGE_BLOCK_H
#define ENGINE_BASE_HUGE_BLOCK_H

#include <stddef.h>

enum {
    HUGE_PAGE = 2 << 20
};

/* Zeroed, or NULL. Past the first `small` bytes it asks for huge pages, which spare TLB misses. */
void *huge_block_map(size_t length, size_t small);
void huge_block_unmap(void *block, size_t length);

#endif
