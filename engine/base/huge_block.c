#include "engine/base/huge_block.h"

#include <stdint.h>
#include <sys/mman.h>

void *huge_block_map(size_t length, size_t small)
{
    uint8_t *block = mmap(NULL, length, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (block == MAP_FAILED)
        return NULL;
    if (length >= small + HUGE_PAGE)
        (void)madvise(block + small, length - small, MADV_HUGEPAGE);
    return block;
}

void huge_block_unmap(void *block, size_t length)
{
    if (block != NULL)
        (void)munmap(block, length);
}
