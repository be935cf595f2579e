/* What loading, compaction, checks and repairs need of a store beyond store.h. */
#ifndef ENGINE_STORE_MAINTENANCE_H
#define ENGINE_STORE_MAINTENANCE_H

#include "engine/checkpoint/recovery.h"
#include "engine/store/store.h"

/* How the image was found. */
struct store_opening {
    struct superblock super;
    enum twin_state twins[2];
    struct damage damage;
};

struct core *store_core(struct store *store);
const struct store_opening *store_opening(const struct store *store);
/* As the options list them. They may be invalid. */
size_t store_register_blobs(struct store *store, struct store_blob out[STORE_REGISTERS]);

/* A store with its options, and nothing from the image. store_abandon() frees it. */
int store_allocate(struct device *device, const struct store_options *options, struct store **out);
/* Reads an existing image's state into such a store. Writes nothing. */
int store_read_image(struct store *store);

/*
 * Says where the batch's blobs go, as for space_allocate_at(), until it is reset. A blob that finds
 * no such place starts no checkpoint.
 */
void store_batch_set_place(struct store_batch *batch, uint64_t where);

#endif
