/*
 * Initial loading: records come in any order and are sorted outside the image, and then each group
 * is built once and written in one request, on all cores.
 */
#ifndef ENGINE_MAINTAIN_LOAD_H
#define ENGINE_MAINTAIN_LOAD_H

#include "engine/store/store.h"

struct store_load;

/* Zero means the default. */
struct store_load_options {
    uint64_t memory_bytes; /* for sorting; 64 MiB. Each thread takes about 4 MiB more. */
    uint32_t threads;      /* one for each core */
    bool repeatable;       /* the same calls in the same order give the same image, on any cores */
    const char *directory; /* for a nameless file as large as the records; $TMPDIR or /var/tmp */
};

/*
 * The store must be ordered (-EOPNOTSUPP) and have no records (-ENOTEMPTY), and stays readable and
 * empty meanwhile. Until the load ends, batches give -EBUSY.
 */
int store_load_begin(struct store *store, const struct store_load_options *options,
                     struct store_load **out);

/* Any thread may call these two. Of records with one key, the last wins. Errors are a batch's. */
int store_load_put(struct store_load *load, struct slice key, struct slice value);
int store_load_write_blob(struct store_load *load, struct slice bytes, struct store_blob *out);

/*
 * Makes all the records appear, durably and at once. Both end the load and free it. A failure or an
 * abort leaves the image as it was, and the store read-only.
 */
int store_load_finish(struct store_load *load);
void store_load_abort(struct store_load *load);
/* After a load's last blobs: saves the header whole, so that opening reads no changes to it. */
int store_load_save_header(struct store *store);

/* How many bytes of records are cut into groups at a time, given a group's target size. */
size_t store_load_portion_bytes(uint64_t group_bytes);

#endif
