/* Gives free space back, and shows how much there is to give. */
#ifndef ENGINE_MAINTAIN_COMPACT_H
#define ENGINE_MAINTAIN_COMPACT_H

#include "engine/base/bytes.h"
#include "engine/maintain/verify.h"

struct store_compactor {
    /* Without this no blob moves, and the three after it are not used. */
    store_blob_lister blobs;
    /* Writes the record's value as it is with `to` in place of `from`. */
    void (*rename_blob)(void *context, struct slice key, struct slice value,
                        const struct store_blob *from, const struct store_blob *to,
                        struct writer *out);
    /* Keep the application's writers out while one blob moves. May be NULL. */
    void (*lock)(void *context);
    void (*unlock)(void *context);
    /* Called often. Returning false ends the compaction, with -EINTR. May be NULL. */
    bool (*go_on)(void *context);
    void *context;
};

/*
 * Packs sparse and small groups, slides groups and blobs toward the front, and shortens the image.
 * Reads and writes go on meanwhile, and it may be cut short at any point. It needs no more free
 * space than the store holds back anyway, and about half the pending budget in memory. It is faster
 * with room in $TMPDIR. -EBUSY if one is running. What cannot be read stays where it is, and gives
 * -EIO once the rest is done.
 */
int store_compact(struct store *store, const struct store_compactor *compactor);

enum {
    SURVEY_FILLS = 10,
    SURVEY_CELLS = 64,
};

struct store_survey {
    uint64_t pages_by_fill[SURVEY_FILLS]; /* by their group's load, in tenths */
    /* The image in cells of equal length; what is neither groups nor free is mostly blobs. */
    uint64_t cell_bytes;
    uint64_t group_bytes[SURVEY_CELLS];
    uint64_t free_bytes[SURVEY_CELLS];
    uint64_t reclaimable_bytes; /* about what store_compact() would take off the image */
};

/* Reads nothing. */
void store_survey(struct store *store, struct store_survey *out);

#endif
