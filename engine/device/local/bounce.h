/*
 * Aligned buffers for direct reads. Short ones are cut from one huge page: the device then gets one
 * segment instead of one for each 4 KiB, which saves a tenth of the time of reading 16 KiB.
 * Thread-safe.
 */
#ifndef ENGINE_DEVICE_LOCAL_BOUNCE_H
#define ENGINE_DEVICE_LOCAL_BOUNCE_H

#include <stddef.h>
#include <stdint.h>

enum {
    BOUNCE_ALIGNMENT = 4096
};

/* A zeroed one may be destroyed. */
struct bounce {
    size_t alignment;
    uint8_t *slots;
    _Atomic uint32_t free; /* a bit for each */
};

/* `alignment` is 0 or a power of two. Buffers get at least BOUNCE_ALIGNMENT. */
void bounce_init(struct bounce *bounce, size_t alignment);
void bounce_destroy(struct bounce *bounce);
/* NULL if there is no memory. */
uint8_t *bounce_take(struct bounce *bounce, size_t length);
void bounce_give_back(struct bounce *bounce, uint8_t *buffer);

#endif
