#include "engine/device/local/bounce.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "engine/base/huge_block.h"

enum {
    SLOTS = 30,
    SLOT_BYTES = (64 << 10) + BOUNCE_ALIGNMENT, /* the largest page, at any offset */
};
_Static_assert((SLOTS * SLOT_BYTES) <= HUGE_PAGE, "the slots lie in one huge page");

void bounce_init(struct bounce *bounce, size_t alignment)
{
    bounce->alignment = (size_t)max_u64(alignment, BOUNCE_ALIGNMENT);
    bounce->slots = alignment <= BOUNCE_ALIGNMENT ? huge_block_map(HUGE_PAGE, 0) : NULL;
    bounce->free = bounce->slots != NULL ? (UINT32_C(1) << SLOTS) - 1 : 0;
}

void bounce_destroy(struct bounce *bounce)
{
    huge_block_unmap(bounce->slots, HUGE_PAGE);
}

uint8_t *bounce_take(struct bounce *bounce, size_t length)
{
    for (uint32_t slots = bounce->free; slots != 0 && length <= SLOT_BYTES;)
        if (atomic_compare_exchange_weak(&bounce->free, &slots, slots & (slots - 1)))
            return bounce->slots + (size_t)__builtin_ctz(slots) * SLOT_BYTES;
    return aligned_alloc(bounce->alignment, (size_t)round_up(length, bounce->alignment));
}

void bounce_give_back(struct bounce *bounce, uint8_t *buffer)
{
    const uintptr_t offset = (uintptr_t)buffer - (uintptr_t)bounce->slots;
    if (bounce->slots != NULL && offset < HUGE_PAGE)
        bounce->free |= UINT32_C(1) << offset / SLOT_BYTES;
    else
        free(buffer);
}
