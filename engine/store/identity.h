/* Tells an image from other images, and from its own earlier states. */
#ifndef ENGINE_STORE_IDENTITY_H
#define ENGINE_STORE_IDENTITY_H

#include "engine/store/store.h"

/* The numbers are little-endian, so its bytes are the same on any machine. */
struct store_identity {
    uint8_t uuid[16];
    uint64_t commit;
    uint64_t digest; /* for copies of one image that have since gone different ways */
};

/* Of the image as it was opened, so it describes only a read-only store. It reads nothing. */
struct store_identity store_identity(struct store *store);

#endif
