/* What the files of this folder share. */
#ifndef FS_VOLUME_BULK_BULK_STATE_H
#define FS_VOLUME_BULK_BULK_STATE_H

#include "fs/volume/bulk/bulk.h"
#include "fs/volume/bulk/waiting.h"
#include "fs/volume/names/names.h"
#include "fs/volume/training/sample.h"

struct bulk {
    struct volume *volume;
    struct store_load *load; /* NULL in a merge, which samples nothing and lets nothing wait */
    struct volume_attr old_root;
    uint32_t threads;
    bool repeatable; /* as in struct store_load_options */
    _Atomic uint32_t builders;
    _Atomic uint64_t next_ino;
    uint64_t files;
    uint64_t directories;
    /* With compression the dictionary is trained on these. Without, they serve bulk_guess(). */
    struct sample *small_files;
    struct sample *segments; /* pieces of the larger files; NULL with compression */
    struct waiting *waiting;
    /* Of a merge. */
    uint64_t spent_bytes; /* in this round */
    uint64_t dropped_bytes;
};

/* A draft is an inode's record, then the contents that it is yet to get, then their le16 length. */
static inline struct slice draft_contents(struct slice draft)
{
    const size_t end = draft.length - sizeof(le16);
    const size_t length = le16_get(draft.data + end);
    return slice_of(draft.data + end - length, length);
}

static inline struct slice draft_record(struct slice draft)
{
    return slice_of(draft.data, (size_t)(draft_contents(draft).data - draft.data));
}

/*
 * The two halves of builder_settle(), for a draft in which contents wait. The first writes nothing,
 * and its result lasts until the builder's next call.
 */
int builder_pack(struct builder *builder, struct slice draft, struct encoded *out);
int builder_place(struct builder *builder, const struct encoded *packed, struct slice *draft);

/* The inode without the contents that wait. */
int draft_decode(const struct volume *volume, struct slice draft, struct inode *out);

#endif
