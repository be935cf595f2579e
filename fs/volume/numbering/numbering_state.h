/* The inside of a numbering, which does not change once it is open. */
#ifndef FS_VOLUME_NUMBERING_NUMBERING_STATE_H
#define FS_VOLUME_NUMBERING_NUMBERING_STATE_H

#include "engine/store/pages.h"
#include "fs/volume/numbering/numbering.h"
#include "fs/volume/numbering/subtree.h"

struct numbered_group {
    uint64_t first; /* number */
    le16 *counts;   /* of the subtree's files on each page */
    size_t fence_at;
    uint16_t fence_length;
    uint8_t pages;
    bool shared; /* with names outside the subtree */
};

struct numbering {
    struct volume *volume;
    struct counts *counts;
    struct subtree subtree;
    struct numbered_group *groups; /* those that can have some of the files */
    size_t group_count;
    size_t group_capacity;
    struct writer fences;
    uint64_t count;
};

static inline struct store_page numbered_page(const struct numbering *numbering,
                                              const struct numbered_group *group, uint32_t index)
{
    return (struct store_page){
        .fence = group->fence_length > 0
                     ? slice_of(numbering->fences.data + group->fence_at, group->fence_length)
                     : slice_empty(),
        .index = index};
}

static inline bool record_is_numbered(const struct numbering *numbering, bool shared,
                                      struct slice key, struct slice value)
{
    return record_name_type(key, value) == S_IFREG &&
           (!shared || subtree_has(&numbering->subtree, key_directory(key)));
}

#endif
