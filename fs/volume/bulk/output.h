/*
 * Takes a builder's blobs, and its records other than the inode, to the image. In a load nothing
 * shows before the end. A merge writes to a live volume, so there an inode that owns anything is
 * listed as an orphan until it has a name, and a crash leaks nothing.
 */
#ifndef FS_VOLUME_BULK_OUTPUT_H
#define FS_VOLUME_BULK_OUTPUT_H

#include "fs/volume/bulk/bulk.h"
#include "fs/volume/records/records.h"

/* Starts zeroed but for `bulk`. */
struct bulk_output {
    struct bulk *bulk;
    struct store_batch *batch;
    uint64_t orphan; /* the unfinished inode, once it is listed */
};

int output_write_blob(struct bulk_output *output, struct slice bytes, struct store_blob *out);
int output_put(struct bulk_output *output, const struct key *key, struct slice value);
/* Ends a step. The inode must account for all that has been written for it. */
int output_secure(struct bulk_output *output, const struct inode *inode);
/* The inode is finished, and its orphan is the caller's to name or discard. */
void output_hand_over(struct bulk_output *output);
/* Removes what an unfinished inode has written. The output stays usable. */
void output_release(struct bulk_output *output);

#endif
