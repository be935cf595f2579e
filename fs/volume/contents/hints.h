/* Finds the blobs of contents, for store_advise(). Failures are ignored. */
#ifndef FS_VOLUME_CONTENTS_HINTS_H
#define FS_VOLUME_CONTENTS_HINTS_H

#include "fs/volume/state/volume_parts.h"

/* Bytes [from, to) of a mapped file. */
void hint_range(struct volume *volume, enum device_advice advice, const struct inode *inode,
                uint64_t from, uint64_t to);

/* The length of a file's head, the part that its inode maps. */
static inline uint64_t head_of(const struct inode *inode)
{
    return min_u64(inode->attr.size, SEGMENT_BYTES);
}

/* A search through a directory, which goes on at its start once it has come to its end. */
struct heads {
    uint64_t directory;
    uint64_t position;
    uint64_t positions; /* that are left to search */
    uint64_t wanted;    /* bytes; the last head may go past that */
    uint64_t hinted;
    bool gave_up; /* it has passed many entries, and still wants more */
};

/* Hints the heads of the next mapped files, and moves the search on. */
void hint_heads(struct volume *volume, struct heads *heads);

#endif
