/* Encodes and decodes the volume's values. Decoders trust nothing, and return false on damage. */
#ifndef FS_VOLUME_RECORDS_RECORDS_H
#define FS_VOLUME_RECORDS_RECORDS_H

#include "engine/maintain/verify.h"
#include "fs/volume/records/keys.h"
#include "fs/volume/records/map.h"

/* Counts on disk may be wrong, and must not wrap. */
static inline uint64_t count_down(uint64_t count, uint64_t by)
{
    return count - min_u64(count, by);
}

struct volume_time time_now(void);
struct volume_time clock_now(const struct volume_clock *clock);
struct volume_time clock_clamp(const struct volume_clock *clock, struct volume_time time);
bool time_is_after(struct volume_time a, struct volume_time b);

/* The limits that follow from an image's page size and settings. */
struct volume_layout {
    uint32_t value_max;   /* fits even under the longest key, so any rename fits */
    uint32_t body_max;    /* an inode's xattrs and contents together */
    uint32_t xattrs_max;  /* its xattrs alone */
    uint32_t extents_max; /* in a segment; they fit beside the most xattrs */
    uint32_t name_hash_bits;
    _Atomic uint32_t compression; /* the level for new extents */
};

/* These two are in layout.c. */
struct volume_layout layout_of(const struct store *store, uint32_t name_hash_bits);
/* Opens the store under a volume. Fails as store_open() does. */
int layout_open_store(struct device *device, const struct store_options *options,
                      struct store **store, struct volume_layout *layout);

/* The first `frame` bytes of inline contents stand for `decoded` bytes. All 0 if none do. */
struct packing {
    uint32_t frame;
    uint32_t decoded;
    uint8_t codec;
    uint32_t cut; /* bytes that the frame has after those, and a truncation has removed */
};

/* The slices point into the record that was decoded. */
struct inode {
    /* `links` counts names, also for a directory; `blocks` is unused. See inode_attr(). */
    struct volume_attr attr;
    bool is_link; /* a name of a KEY_INODE record: only `ino` and the type bits are set */
    bool mapped;
    bool slim; /* inode_encode() is to use the slim form if it can */
    struct packing packing;
    uint64_t entries;
    uint64_t subdirectories;
    uint64_t stored;   /* if mapped, the bytes that are not holes */
    uint64_t segments; /* if mapped, the KEY_SEGMENT records */
    uint64_t outside_xattrs;
    struct slice xattrs; /* pairs of strings: name, value */
    struct slice extra;
    /* If mapped, the extents of segment 0. Otherwise the file's first bytes; the rest is a hole. */
    struct slice contents;
};

/* How many of the file's bytes an inode that is not mapped holds. */
static inline size_t inode_inline_length(const struct inode *inode)
{
    return inode->contents.length - inode->packing.frame + inode->packing.decoded;
}

/* Leaves the inode mapped, and all a hole. */
void inode_set_mapped(struct inode *inode);

void mode_write(struct writer *out, uint32_t mode);
uint32_t mode_read(struct reader *in);
bool inode_can_be_slim(const struct inode *inode);
/* The number and the mode in a record, unchecked. Of a link's mode, only the type is there. */
struct volume_attr inode_peek(struct slice value);
bool inode_type_is_valid(uint32_t mode);
/* Also checks that the inode may live under this key. Its extents are decoded on use. */
bool inode_decode(const struct volume_layout *layout, const struct key_parts *key,
                  struct slice value, struct inode *out);
void inode_encode(const struct inode *inode, struct writer *out);
/* As stat() gives it. */
struct volume_attr inode_attr(const struct inode *inode);
/* Whether any blob or other record goes with the inode. */
bool inode_owns_more(const struct inode *inode);

struct dictionary_set {
    bool has[DICTIONARY_NUMBERS];
};

/* Adds the dictionaries that a file needs. Only its first block uses any, so its inode tells. */
void inode_note_dictionaries(const struct volume_layout *layout, const struct inode *inode,
                             struct dictionary_set *set);

/* A KEY_XATTR record: `bytes`, or `blob` if that has a length. */
struct outside_xattr {
    struct slice bytes;
    struct store_blob blob;
};

bool outside_xattr_decode(struct slice value, struct outside_xattr *out);
void outside_xattr_encode(const struct outside_xattr *xattr, struct writer *out);

/* A KEY_TRIM record: segments from <= index < to read as holes. */
struct trim {
    uint64_t from;
    uint64_t to;
};

static inline bool trim_covers(const struct trim *trim, uint64_t index)
{
    return index >= trim->from && index < trim->to;
}

bool trim_decode(struct slice value, struct trim *out);
void trim_encode(const struct trim *trim, struct writer *out);

/* Lists once each blob that a record of any kind owns. A malformed record owns none. */
size_t record_owned_blobs(const struct volume_layout *layout, struct slice key, struct slice value,
                          struct store_blob out[SEGMENT_EXTENTS_MAX]);

#endif
