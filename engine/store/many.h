/*
 * Many gets or reads of blobs at once, with their device reads in flight together. Each fails by
 * itself. A call as a whole gives -ENOMEM or -EINTR, and then leaves some of them undone.
 *
 * These gets need an ordered header. They make and use outlines; see outline.h.
 */
#ifndef ENGINE_STORE_MANY_H
#define ENGINE_STORE_MANY_H

#include "engine/store/store.h"

/* Lets the gets below copy records from a mapping; see engine/device/mapping.h. */
int store_map(struct store *store);

/* As store_get(), with `value` pointing into `record`. */
int store_get_outlined(struct store *store, struct slice key, uint8_t record[STORE_RECORD_MAX],
                       struct slice *value);

/* `error` is as store_get()'s. The value lasts until it returns. It must not change the store. */
typedef void (*store_receiver)(void *context, size_t index, int error, struct slice value);

/*
 * Calls `receive` for each key, on the calling thread and in any order, and reads each page once.
 * Pages stay in the cache only with `keep`, or if the host's own cache is no substitute.
 */
int store_get_many(struct store *store, const struct slice *keys, size_t count, bool keep,
                   store_receiver receive, void *context);

/* The arguments of store_read_blob(), and its result. */
struct store_blob_read {
    struct store_blob blob;
    uint32_t from;
    uint32_t length;
    void *out;
    int error;
};

int store_read_blobs(struct store *store, struct store_blob_read *reads, size_t count);

/*
 * Passes on advice about the bytes of these reads, in the order of their addresses and with
 * neighbours joined. It reorders the array, ignores `out`, and neither waits nor checks.
 */
void store_advise(struct store *store, enum device_advice advice, struct store_blob_read *reads,
                  size_t count);
bool store_takes_advice(const struct store *store);

#endif
