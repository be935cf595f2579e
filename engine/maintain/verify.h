/* Checks everything that the engine keeps, for fsck. */
#ifndef ENGINE_MAINTAIN_VERIFY_H
#define ENGINE_MAINTAIN_VERIFY_H

#include "engine/store/store.h"

enum store_problem {
    STORE_BAD_SUPERBLOCK, /* one of the twins */
    STORE_BAD_LOG,        /* damage hides batches that had been flushed */
    STORE_BAD_PAGE,       /* unreadable, malformed, stale, or from somewhere else */
    STORE_BAD_RECORD,     /* out of order, outside its group's range, or on the wrong page */
    STORE_BAD_COUNT,      /* bytes or records are miscounted, or the annex is damaged */
    STORE_LEAKED_SPACE,   /* neither used nor free */
    STORE_SHARED_SPACE,   /* used twice, or both used and free */
    /* Only a store opened with `salvage` can have these. */
    STORE_BAD_CATALOG, /* the header and free-space map are lost; the pages gave a new header */
    STORE_UNFINISHED_REPAIR,
    STORE_TRUNCATED,   /* the extent is the missing end */
    STORE_BAD_RUN,     /* a run page is damaged or, with a lost header, missing */
    STORE_LOST_CHANGE, /* that held the last change to this record; `low` is its key */
};

struct store_finding {
    enum store_problem problem;
    uint64_t offset; /* where in the image */
    uint64_t length;
    struct slice low; /* for a page or record, its group's keys: low <= key < high */
    struct slice high;
};

enum {
    STORE_RECORD_BLOBS_MAX = 1024
};

/*
 * Lists the blobs that a record owns, each once, and returns how many. It may be asked about a
 * record again, so it has no other effect.
 */
typedef size_t (*store_blob_lister)(void *context, struct slice key, struct slice value,
                                    struct store_blob out[STORE_RECORD_BLOBS_MAX]);

struct store_verifier {
    /* Gets every readable record once, in order, pending changes included. May be NULL. */
    store_visitor record;
    store_blob_lister blobs; /* may be NULL */
    void (*problem)(void *context, const struct store_finding *finding);
    void *context;
};

/*
 * Reads every group once, twice if the space does not add up. Blobs' contents are the caller's to
 * read. Nothing may change the store meanwhile. Damage is a finding, not a failure.
 */
int store_verify(struct store *store, const struct store_verifier *verifier);

#endif
