/*
 * The engine: an ordered key-value store in which a get costs one device read.
 *
 * Functions return 0 or a negative errno value, and report anything that a person should know
 * through the options' reporter. Damage gives -EIO, never wrong bytes. After a failed write or
 * flush the store is read-only: changes give -EROFS, and the next open recovers.
 *
 * Any thread may call any function but store_close() at any time; a batch belongs to one thread.
 * A writable store runs threads of its own, so it does not survive fork().
 */
#ifndef ENGINE_STORE_STORE_H
#define ENGINE_STORE_STORE_H

#include "engine/base/report.h"
#include "engine/base/store_types.h"
#include "engine/device/device.h"

struct store;
struct store_batch;

enum {
    STORE_KEY_MAX = 511,       /* at any page size; see struct store_limits */
    STORE_RECORD_MAX = 8704,   /* likewise */
    STORE_BLOB_MAX = 4 << 20,  /* bytes in one blob */
    STORE_BATCH_MAX = 1 << 26, /* encoded bytes in one batch */
    STORE_REGISTERS = 16,
    STORE_DEFAULT_PAGE_SIZE = 16384,
    STORE_DEFAULT_GROUP_PAGES = 16,
};

/* Fixed when the image is made. Zero means the default. */
struct store_format {
    uint32_t page_size;   /* a power of two, 512 to 65536; 16384 */
    uint32_t group_pages; /* the size that groups aim at, 1 to 128; 16 */
    uint64_t size_limit;  /* the image never grows past this; no limit */
    const char *label;
    uint32_t application;           /* says what the records mean; 0 is a plain store */
    struct store_features features; /* the application's own */
    uint64_t seed;                  /* derives the UUID and the secret; random */
    /*
     * A hashed header takes a fifth of the RAM, but keeps no order: a scan takes all records or
     * none, and there is no bulk load. It starts with `buckets` groups (1), and unless `fixed`
     * grows and shrinks by linear hashing. Records and keys may be 4 bytes less.
     */
    bool hashed;
    bool fixed;
    uint32_t buckets;
};

/* Zero means the default. */
struct store_options {
    bool read_only; /* writes nothing; an unclean image shows its recovered state */
    /* No threads: checkpoints run inside the call that needs one, and only store_sync() flushes. */
    bool foreground;
    /*
     * With `read_only`, for fsck: also opens a truncated image, finds a lost header by reading the
     * whole device, and replays a damaged log past the damage. store_verify() tells of all that.
     * A scan passes over damaged pages.
     */
    bool salvage;
    bool repairing;         /* see store_repair() */
    uint64_t cache_bytes;   /* the page cache; 32 MiB */
    uint64_t pending_bytes; /* changes that wait for a checkpoint; 64 MiB */
    uint32_t buffer_pages;  /* for redistributing a group, at least 3; as many as it takes */
    uint32_t application;   /* must match the image's */
    struct store_features known_features; /* the application's bits that the caller understands */
    /* Lists the blobs that registers own, one for each at most, for checks and repairs. Optional.
     */
    size_t (*register_blobs)(struct store *store, struct store_blob *out);
    struct store_policy policy;
    struct reporter reporter;
};

/*
 * Both borrow the device until store_close(); the caller closes it afterwards.
 *
 * store_create() overwrites whatever the device holds. The image is marked unfinished, and
 * store_open() refuses it, until store_close() succeeds.
 *
 * store_open() reports each refusal in one line and changes nothing: -EMEDIUMTYPE for an empty or
 * foreign image, -EPROTONOSUPPORT for a newer format or feature, -EUCLEAN for a truncated,
 * unfinished or damaged one, -EROFS for one whose features allow only reading.
 */
int store_create(struct device *device, const struct store_format *format,
                 const struct store_options *options, struct store **out);
int store_open(struct device *device, const struct store_options *options, struct store **out);
/* Checkpoints, marks the image clean and trims it. Frees the store even on failure. */
int store_close(struct store *store);
/* Frees the store without another write, as if the process had been killed. */
void store_abandon(struct store *store);

struct store_limits {
    uint32_t page_size;
    uint32_t key_max;    /* 511 with pages of 4 KiB or more */
    uint32_t record_max; /* key and value together: 1,024 with 4 KiB pages, 2,560 with 16 KiB */
};

struct store_limits store_limits(const struct store *store);
/* A hash keyed by the image's secret, for the application's own use. */
uint64_t store_hash(const struct store *store, struct slice bytes);

/* ---- Reading ---- */

/* Copies the value to `value` and sets `length`. -ENOENT, or -ERANGE if `capacity` is too small. */
int store_get(struct store *store, struct slice key, void *value, size_t capacity, size_t *length);

/*
 * Visits the records with from <= key < to in order; an empty `to` is no limit. Returns the
 * visitor's first non-zero result. It costs one read for each group that is not cached. The
 * visitor runs with no lock held and may call the store, also to change it. A key that exists
 * throughout the scan is visited exactly once; the scan as a whole is no snapshot. With a hashed
 * header there is no order, and any bound is -EOPNOTSUPP. It goes on past damaged pages, and then
 * gives -EIO, even if the visitor has stopped it.
 */
int store_scan(struct store *store, struct slice from, struct slice to, store_visitor visit,
               void *context);

/* The same, but a damaged page that may have held some of the keys only sets `incomplete`. */
int store_scan_readable(struct store *store, struct slice from, struct slice to,
                        store_visitor visit, void *context, bool *incomplete);
/* Grows whenever a page cannot be read. While it stands, no more records have gone out of reach. */
uint64_t store_damage_met(const struct store *store);

/* Registers are integers kept in the superblock, so they cost no read. They start at zero. */
uint64_t store_register(struct store *store, uint32_t index);

/* ---- Blobs: immutable runs of bytes too large for a record ---- */

/* Reads and verifies part of a blob in one device read, of whole 4 KiB pieces. */
int store_read_blob(struct store *store, const struct store_blob *blob, uint32_t from,
                    uint32_t length, void *out);

/*
 * While a pin is held, no blob that a record named at any time since store_pin() is overwritten.
 * A reader that races with writers pins, gets the record, reads its blobs and unpins. Checkpoints
 * wait for pins, so a holder must not wait for a writer, or be one.
 */
uint32_t store_pin(struct store *store);
void store_unpin(struct store *store, uint32_t pin);

/* ---- Writing ---- */

int store_batch_create(struct store *store, struct store_batch **out);
/* Drops what has not been applied, blobs too, and leaves the batch empty and usable. */
void store_batch_reset(struct store_batch *batch);
void store_batch_destroy(struct store_batch *batch);

/*
 * These copy their arguments; a later change to a key wins. The first failure (-ENOMEM, -EINVAL
 * for an empty key, -E2BIG past a limit) is kept, and store_apply() returns it and does nothing.
 */
void store_batch_put(struct store_batch *batch, struct slice key, struct slice value);
void store_batch_delete(struct store_batch *batch, struct slice key);
void store_batch_set_register(struct store_batch *batch, uint32_t index, uint64_t value);
void store_batch_free_blob(struct store_batch *batch, const struct store_blob *blob);

/*
 * Lets the batch, and blobs written for it from now on, use the space that is held back from a
 * full image. For batches that remove more than they add.
 */
void store_batch_use_reserve(struct store_batch *batch);
/*
 * Lets the batch, but not its blobs, use a part of that space; the rest stays for removals. For
 * batches that add about as much as they remove.
 */
void store_batch_use_margin(struct store_batch *batch);

/*
 * Writes a blob at once; it can be read at once, and becomes permanent with the batch. A failure
 * leaves the batch usable. -ENOSPC means no run of free space is that long; a shorter blob may fit.
 */
int store_batch_write_blob(struct store_batch *batch, struct slice bytes, struct store_blob *out);
/*
 * The same, in the lowest place that leaves `distance` bytes between it and `other`, if that has a
 * length. Unless `below` is 0, the blob must start below that offset.
 */
int store_batch_write_blob_apart(struct store_batch *batch, struct slice bytes,
                                 const struct store_blob *other, uint64_t distance, uint64_t below,
                                 struct store_blob *out);

/*
 * Applies all of the batch or, on failure, none, and resets it either way. On return it is visible
 * and survives the death of the process; it survives a power cut after store_sync(), or 5 seconds.
 * It reads nothing, but may wait for a checkpoint.
 */
int store_apply(struct store_batch *batch);
int store_sync(struct store *store);
/* Moves all pending changes into their groups, and makes the space that they freed usable. */
int store_checkpoint(struct store *store);
/* The same, and it leaves nothing in the stage. */
int store_fold(struct store *store);
/* Sets bits of the application's "refuse" mask. They are durable on return. */
int store_add_features(struct store *store, uint32_t refuse);

/* ---- Statistics ---- */

struct store_stats {
    uint32_t format_version;
    uint32_t page_size;
    char label[STORE_LABEL_MAX + 1];
    uint8_t uuid[16];
    bool read_only;
    bool was_clean; /* the image needed no recovery when it was opened */
    struct store_features features;
    /* These four leave out pending changes. */
    uint64_t records;
    uint64_t record_bytes; /* over pages * page_size, this is the load factor */
    uint64_t groups;
    uint64_t pages;
    uint64_t header_bytes;   /* RAM that the header table takes */
    uint64_t stranded_pages; /* damaged, and set aside for fsck */
    uint64_t annex_bytes;    /* 0 once there has been a change */
    uint64_t staged_records; /* changes that wait in run pages, and that `records` leaves out */
    uint64_t run_pages;
    uint64_t stage_bytes; /* RAM that the index to them takes */
    uint64_t pending_bytes;
    uint64_t image_bytes;
    uint64_t free_bytes;      /* inside the image, or about to be */
    uint64_t available_bytes; /* what can still be stored, growth included and reserve left out */
    uint64_t size_limit;      /* 0 if none */
    /* Since opening. */
    uint64_t gets;
    uint64_t device_reads;
    uint64_t device_writes;
    uint64_t device_flushes;
    uint64_t bytes_read;
    uint64_t bytes_written;
    uint64_t checkpoints;
    uint64_t overwrites; /* pages changed where they lie */
    uint64_t rehashes;   /* groups redistributed and relocated */
    uint64_t partitions; /* those of them that went through k + 1 buffers */
    uint64_t splits;
    uint64_t merges;
    uint64_t shrinks;
    uint64_t compacted_bytes; /* looked at or moved by compaction */
    uint64_t staged;          /* records written to run pages */
    uint64_t folded;          /* records taken from there into their groups */
};

void store_stats(struct store *store, struct store_stats *out);
/* What can be stored at once, in pieces of any size, with no checkpoint to free more. */
uint64_t store_sure_bytes(struct store *store);

#endif
