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
/*
 * Copies of an image that get changes of one shape, at a stopped clock, end with equal superblocks.
 * A digest of the changes, which store_close() leaves in the superblock, keeps them apart.
 */
void store_distinguish(struct store *store, uint64_t digest);

#endif
