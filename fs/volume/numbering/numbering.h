/*
 * Numbers the names of regular files in a read-only volume: by group, then by page, then by key. A
 * number thus leads to one page. Thread-safe.
 */
#ifndef FS_VOLUME_NUMBERING_NUMBERING_H
#define FS_VOLUME_NUMBERING_NUMBERING_H

#include "fs/volume/state/volume_parts.h"

struct numbering;

/* Numbers the files in and below the directory `root`. */
int numbering_open(struct volume *volume, uint64_t root, struct numbering **out);
void numbering_close(struct numbering *numbering);
uint64_t numbering_count(const struct numbering *numbering);

/* A file that was asked for. Its key, value and path lie in the bytes of its `struct picks`. */
struct pick {
    uint64_t number;
    int32_t error;
    uint16_t key_length;
    uint16_t value_length;
    size_t record_at;
    size_t path_at;
    size_t path_length;
};

/* Starts zeroed, and can be used again. */
struct picks {
    struct pick *items;
    size_t count;
    size_t capacity;
    struct writer records;
    struct writer paths;
};

/* Makes room for so many picks, whose numbers the caller sets. */
int picks_resize(struct picks *picks, size_t count);
void picks_release(struct picks *picks);

static inline struct slice pick_key(const struct picks *picks, const struct pick *pick)
{
    return slice_of(picks->records.data + pick->record_at, pick->key_length);
}

static inline struct slice pick_value(const struct picks *picks, const struct pick *pick)
{
    return slice_of(picks->records.data + pick->record_at + pick->key_length, pick->value_length);
}

static inline struct slice pick_path(const struct picks *picks, const struct pick *pick)
{
    return pick->path_length > 0 ? slice_of(picks->paths.data + pick->path_at, pick->path_length)
                                 : slice_empty();
}

/*
 * Finds each pick's record and path, or its error. It reads each page once, and all together. The
 * call as a whole gives -ENOMEM or -EINTR.
 */
int numbering_find(struct numbering *numbering, struct picks *picks);

#endif
