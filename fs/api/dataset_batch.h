/* What datasets and streams share. */
#ifndef FS_API_DATASET_BATCH_H
#define FS_API_DATASET_BATCH_H

#include "fs/api/phfs/dataset.h"
#include "fs/volume/numbering/numbering.h"

enum {
    DATASET_BATCH_BYTES = 16 << 20 /* of contents, unless the caller has chosen the files */
};

struct phfs_dataset {
    struct volume *volume;
    struct numbering *numbering;
};

struct batch_request {
    const struct picks *picks; /* that have been found */
    size_t first;
    size_t count;
    uint64_t bytes_max; /* fewer files are taken if their contents pass this, but at least one */
    bool paths_only;
};

int dataset_batch_create(struct volume *volume, const struct batch_request *request,
                         struct phfs_dataset_batch **out);

#endif
