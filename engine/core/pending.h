/*
 * Batches that are in the log and not yet in their groups, as a sorted table of changes.
 *
 * One thread adds while any number read, without a lock. Nothing is overwritten or removed, and a
 * reader sees the batches that were whole when it asked for pending_visible().
 */
#ifndef ENGINE_CORE_PENDING_H
#define ENGINE_CORE_PENDING_H

#include "engine/disk/operation.h"

struct pending;
struct pending_node;

struct pending_change {
    struct slice key;
    struct slice value;
    bool deleted;
};

/* A batch that claims or frees blobs. */
struct pending_batch {
    const struct pending_batch *next;
    uint64_t sequence;
    struct slice operations;
};

struct pending_totals {
    struct operation_totals operations; /* `changes` and `puts` count each key once */
    uint64_t bytes;                     /* of memory */
};

/* A table counts its references, and starts with one. */
int pending_create(struct pending **out);
struct pending *pending_share(struct pending *table);
void pending_release(struct pending *table);

/* Gets the memory for a batch, so that adding it cannot fail. */
int pending_prepare(struct pending *table, size_t length, const struct operation_totals *totals);
void pending_add(struct pending *table, uint64_t sequence, struct slice operations);
/* These two are for the thread that adds, or for after the adding has ended. */
struct pending_totals pending_totals(const struct pending *table);
const struct pending_batch *pending_blob_batches(const struct pending *table);

uint64_t pending_visible(const struct pending *table);
bool pending_find(const struct pending *table, struct slice key, struct pending_change *out);

struct pending_cursor {
    const struct pending_node *node; /* NULL at the end */
    uint64_t visible;
    struct pending_change change;
};

/* Goes to the first change whose key is not below `key`. */
struct pending_cursor pending_seek(const struct pending *table, uint64_t visible, struct slice key);
void pending_next(struct pending_cursor *cursor);

#endif
