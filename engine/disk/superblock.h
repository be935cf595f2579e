/* The twin superblocks: the root from which everything else in an image is found. */
#ifndef ENGINE_DISK_SUPERBLOCK_H
#define ENGINE_DISK_SUPERBLOCK_H

#include "engine/base/store_types.h"
#include "engine/disk/annex.h"
#include "engine/disk/log.h"

struct pointer {
    uint64_t offset;
    uint64_t length;
    uint64_t checksum;
};

/* struct disk_superblock, decoded. */
struct superblock {
    enum format_state state;
    struct store_features features;
    uint32_t application;
    struct store_features application_features;
    uint32_t page_size;
    uint32_t group_pages;
    uint32_t header_kind;
    uint8_t uuid[16];
    uint8_t secret[FORMAT_SECRET_BYTES];
    char label[STORE_LABEL_MAX + 1];
    uint64_t commit;
    uint64_t generation;
    uint64_t image_size;
    uint64_t size_limit;
    uint64_t records;
    struct pointer snapshot;
    struct pointer deltas;
    uint64_t delta_capacity;
    uint64_t log_nonce;
    struct log_position log;
    uint64_t cataloged;
    uint64_t registers[FORMAT_REGISTERS];
    uint64_t record_bytes;
    uint32_t buckets;
    struct annex annex;
    uint64_t staged_records;
    uint8_t reserved[28]; /* carried along, for features that may be ignored */
    /* Not on disk: the twin that is not known to be good, and so is overwritten first. */
    uint32_t weaker;
};

enum twin_state {
    TWIN_GOOD, /* or not looked at */
    TWIN_DAMAGED,
    TWIN_ABSENT, /* not even the magic is there */
};

static inline uint64_t superblock_offset(uint32_t twin)
{
    return twin == 0 ? 0 : FORMAT_TWIN_OFFSET;
}

struct pointer pointer_decode(const struct disk_pointer *disk);
void pointer_encode(struct disk_pointer *disk, const struct pointer *pointer);

/*
 * Finds the newer good twin, or reports why there is none. Without `both`, a good and clean first
 * twin ends the search.
 */
int superblock_read(struct io *io, bool both, struct superblock *out, enum twin_state twins[2]);
/* Counts a commit, and writes and flushes one twin and then the other. */
int superblock_write(struct io *io, struct superblock *super);

#endif
