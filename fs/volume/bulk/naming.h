/*
 * Gives names to built inodes in a live volume, many to a batch. A name changes hands within one
 * batch, so it always leads to the old file or to the whole new one. No directory's times change.
 */
#ifndef FS_VOLUME_BULK_NAMING_H
#define FS_VOLUME_BULK_NAMING_H

#include "fs/volume/bulk/bulk_state.h"

struct naming_rules {
    uint32_t batch_names;
    bool full;                        /* the image has only its reserve left */
    const struct ino_table *awaiting; /* directories that are yet to get names, so are not empty */
};

struct naming {
    struct change change;
    struct bulk *bulk;
    const struct naming_rules *rules;
    int error;          /* of a batch; nothing is named after it */
    uint32_t names;     /* in the batch */
    uint64_t replaced;  /* a referenced inode that loses a name in the batch */
    uint64_t entered;   /* the number of `directory`, or 0 */
    bool entered_empty; /* so its names need no lookup */
    bool unsaved;       /* its counts have changed */
    struct file directory;
};

void naming_begin(struct naming *naming, struct bulk *bulk, const struct naming_rules *rules)
    ACQUIRES(&naming->change.volume->writer);
/* Gives the error of the first batch that failed. */
int naming_end(struct naming *naming) RELEASES(&naming->change.volume->writer);

/*
 * Keys must rise, and their directories must be referenced. Both replace what has the name, but
 * give -ENOTEMPTY for a directory that is not empty. A failure changes nothing for that name.
 *
 * naming_put() discards the draft unless it gets the name. Inodes are numbered as they come, and
 * one never replaces a file that came after it.
 */
int naming_put(struct naming *naming, struct slice key, struct slice draft)
    REQUIRES(&naming->change.volume->writer);
/* One more name for a referenced file. Only naming_end() may follow. */
int naming_link(struct naming *naming, struct slice key, uint64_t ino)
    REQUIRES(&naming->change.volume->writer);
/* Frees what a draft without a name owns. */
void naming_discard(struct naming *naming, struct slice draft)
    REQUIRES(&naming->change.volume->writer);

#endif
