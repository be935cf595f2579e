/*
 * The shelf holds all of an image's dictionaries. It is stored twice, in blobs that lie far apart.
 * Registers name the copies, so they are found without the header and without any page.
 */
#ifndef FS_VOLUME_RECORDS_SHELF_H
#define FS_VOLUME_RECORDS_SHELF_H

#include "fs/volume/records/dictionaries.h"

struct shelf {
    struct store_blob copies[SHELF_COPIES]; /* of length 0 if there is no shelf */
    uint32_t count;                         /* 0 also if the shelf cannot be read */
    uint8_t numbers[DICTIONARIES_MAX];      /* the oldest first */
};

static inline bool shelf_is_lost(const struct shelf *shelf)
{
    return shelf->copies[0].length > 0 && shelf->count == 0;
}

/* As `register_blobs` of struct store_options. */
size_t shelf_copies(struct store *store, struct store_blob *out);

/*
 * Reads the shelf into `all`, and makes its last dictionary the current one. That takes one read
 * unless the first copy is damaged. Losing both is no failure: see shelf_is_lost().
 */
int shelf_load(struct store *store, struct dictionaries *all, struct shelf *out);
/* The caller releases `out`. */
int shelf_encode(const struct shelf *shelf, const struct dictionaries *all, struct writer *out);
/*
 * Writes one copy anew, far from the other, and sets the registers in the batch. It does not free
 * the old copy. `below` is as for store_batch_write_blob_apart().
 */
int shelf_write_copy(struct shelf *shelf, uint32_t copy, struct slice bytes, uint64_t below,
                     struct store_batch *batch);
void shelf_set_registers(const struct shelf *shelf, struct store_batch *batch);

#endif
