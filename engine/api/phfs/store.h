/*
 * An ordered key-value store in one file or block device, in which a get costs one device read.
 * Link with `pkg-config --libs phfs`.
 *
 * Caveats
 * - Records are small: a key and its value share about 2.5 KiB by default. See phfs_store_limits().
 * - An image has one writer or any number of readers, also within one process.
 * - A writable store runs threads of its own. The child of a fork() must not use or close a store,
 *   and keeps the image locked until it execs or exits.
 * - A change survives the death of the process once its call returns, but a power cut only after
 *   phfs_store_sync(), phfs_store_close() or 5 seconds.
 * - A scan is no snapshot, and a batch reads nothing, so read-modify-write needs your own lock.
 * - An image holds a store or a volume (<phfs/volume.h>), and each refuses to open the other.
 *
 * Errors. Functions return 0 or a negative errno value; later versions may add values. Any may give
 * -ENOMEM. Damage gives -EIO, never wrong bytes. After a failed write or flush of the device,
 * changes give -EROFS, and the next open recovers.
 *
 * Threads. Any thread may call any function at any time, but a batch is for one thread at a time,
 * and nothing may use a handle during or after the call that frees it.
 *
 * Memory. Keys and values are any bytes, and a pointer may be NULL if its length is 0. The library
 * keeps no pointer that it is given, except `report` and `report_context` until the store is
 * closed, and a load's `directory` until the load ends.
 *
 * Growth. Zero a struct, then set its `size` to its sizeof. A zero field means the default, and so
 * does NULL for all of the options. Later versions only append fields. A field that this library
 * does not know gives -E2BIG unless it is zero, and reads as zero in a result. An unknown flag or
 * too small a `size` gives -EINVAL.
 */
#ifndef PHFS_STORE_H
#define PHFS_STORE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct phfs_store;
struct phfs_store_batch;
struct phfs_store_load;

/* For opening: writes nothing, and changes give -EROFS. */
#define PHFS_STORE_READ_ONLY 0x1U
/* For creating: destroys what the file holds. A block device always needs it. */
#define PHFS_STORE_OVERWRITE 0x2U
/*
 * For creating: the table in RAM takes about a fifth as much, but keys have no order. A scan with a
 * bound, and a bulk load, give -EOPNOTSUPP. The table grows and shrinks with the store.
 */
#define PHFS_STORE_HASHED 0x4U
/* With that: the table keeps its size, and groups that outgrow it get small tables of their own. */
#define PHFS_STORE_FIXED 0x8U

struct phfs_store_options {
    uint32_t size;
    uint32_t flags;
    uint64_t cache_bytes; /* for pages; 32 MiB */
    /* Fixed by phfs_store_create(), and ignored by phfs_store_open(). */
    uint64_t size_limit; /* the image never grows past this; no limit */
    uint32_t page_size;  /* a power of two, 512 to 65536; 16384 */
    uint32_t buckets;    /* groups of about 16 pages that a hashed store starts with; 1 */
    /*
     * Says why something failed, in one line for a person, which lasts until it returns. Any thread
     * may call it until the store is closed. It must not call the library.
     */
    void (*report)(void *context, const char *line);
    void *report_context;
};

/*
 * Both set `out`, to NULL on failure. Besides the errors of open(2), they give -EBUSY if the image
 * is in use.
 *
 * `image` names a file or a block device; or, as the phfs command takes them, an image in Ceph
 * (rbd:pool/image) or one that can only be read (http://, https://, s3://). So put "./" before a
 * relative file name that you did not choose.
 *
 * Creating gives -EEXIST for a file that is not empty. The new store is durable on return; a
 * failure may leave an empty file.
 *
 * Opening recovers an image that was not closed. It gives -EMEDIUMTYPE for what is no store,
 * -EPROTONOSUPPORT for a newer format, and -EUCLEAN for a truncated or damaged image.
 */
int phfs_store_create(const char *image, const struct phfs_store_options *options,
                      struct phfs_store **out);
int phfs_store_open(const char *image, const struct phfs_store_options *options,
                    struct phfs_store **out);
/* Syncs, and frees the store even on failure. End its batches and load first. Takes NULL. */
int phfs_store_close(struct phfs_store *store);
/* Makes every change so far durable. */
int phfs_store_sync(struct phfs_store *store);

/* These follow from the page size. */
struct phfs_store_limits {
    uint32_t size;
    uint32_t key_max;    /* 511 with pages of 4 KiB or more */
    uint32_t record_max; /* key and value together: 2,560 with 16 KiB pages, 8,704 with 64 KiB */
};

int phfs_store_limits(struct phfs_store *store, struct phfs_store_limits *out);

/* ---- Reading ---- */

/*
 * Copies the value and sets `length`. -ENOENT if there is none. If `capacity` is too small it gives
 * -ERANGE, copies nothing, and still sets `length`.
 */
int phfs_store_get(struct phfs_store *store, const void *key, size_t key_length, void *value,
                   size_t capacity, size_t *length);

/*
 * Returns 0 to go on. The bytes last until it returns, and are not aligned. It may call the store,
 * also to change it, but must not throw or longjmp() out.
 */
typedef int (*phfs_store_visitor)(void *context, const void *key, size_t key_length,
                                  const void *value, size_t value_length);

/*
 * Visits the records with from <= key < to, in the order of memcmp() with a prefix first. An empty
 * bound is no bound. A key that exists throughout is visited exactly once. Returns the visitor's
 * first non-zero result, so a positive one tells a stop from a failure. It goes on past a damaged
 * page, and then gives -EIO, even if the visitor has stopped it.
 */
int phfs_store_scan(struct phfs_store *store, const void *from, size_t from_length, const void *to,
                    size_t to_length, phfs_store_visitor visit, void *context);

/* ---- Writing ---- */

/* Sets `out`, to NULL on failure. */
int phfs_store_batch_create(struct phfs_store *store, struct phfs_store_batch **out);
/* Drops what has not been applied. Takes NULL. */
void phfs_store_batch_destroy(struct phfs_store_batch *batch);
/*
 * A later change to a key wins, and deleting a missing key is no error. The first failure is kept
 * for phfs_store_batch_apply(): -EINVAL for an empty key, and -E2BIG past the store's limits or
 * 64 MiB in one batch.
 */
void phfs_store_batch_put(struct phfs_store_batch *batch, const void *key, size_t key_length,
                          const void *value, size_t value_length);
void phfs_store_batch_delete(struct phfs_store_batch *batch, const void *key, size_t key_length);
/*
 * Applies all of the batch or none, also across a crash, and leaves it empty and usable either way.
 * -ENOSPC if the image is full; small batches that only delete still work then.
 */
int phfs_store_batch_apply(struct phfs_store_batch *batch);

/* ---- Bulk loading: records in any order and any number, in bounded memory ---- */

struct phfs_store_load_options {
    uint32_t size;
    uint32_t flags;        /* must be 0 */
    uint64_t memory_bytes; /* for sorting; 64 MiB. Each thread takes about 4 MiB more. */
    uint32_t threads;      /* one for each core */
    uint32_t reserved;     /* must be 0 */
    const char *directory; /* for a nameless file as large as the records; $TMPDIR or /var/tmp */
};

/*
 * Sets `out`, to NULL on failure. The store must have no records (-ENOTEMPTY). Until the load ends
 * it reads as empty, and applying a batch gives -EBUSY.
 */
int phfs_store_load_begin(struct phfs_store *store, const struct phfs_store_load_options *options,
                          struct phfs_store_load **out);
/* Several threads may put at once. Of records with one key the last wins. Errors are a batch's. */
int phfs_store_load_put(struct phfs_store_load *load, const void *key, size_t key_length,
                        const void *value, size_t value_length);
/*
 * Both free the load. Finishing makes all records appear, durably and at once. A failure or an
 * abort leaves the image empty, and the store read-only until it is opened again; closing it may
 * give -EIO. Aborting takes NULL.
 */
int phfs_store_load_finish(struct phfs_store_load *load);
void phfs_store_load_abort(struct phfs_store_load *load);

#ifdef __cplusplus
}
#endif

#endif
