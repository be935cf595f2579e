/* The directories in and below one, as ranges of their numbers. */
#ifndef FS_VOLUME_NUMBERING_SUBTREE_H
#define FS_VOLUME_NUMBERING_SUBTREE_H

#include "fs/volume/numbering/counts.h"

/* Every directory with from <= number < to belongs. */
struct ino_range {
    uint64_t from;
    uint64_t to;
};

/* A load numbers directories as it walks the tree, so most subtrees are a few ranges. */
struct subtree {
    struct ino_range *ranges; /* rising */
    size_t count;
    size_t capacity;
};

enum subtree_share {
    SHARE_NONE,
    SHARE_SOME,
    SHARE_ALL,
};

/* `out` needs subtree_release(), also after a failure. */
int subtree_find(struct counts *counts, uint64_t root, struct subtree *out);
void subtree_release(struct subtree *subtree);
bool subtree_has(const struct subtree *subtree, uint64_t directory);
/* How many of the names between a group's fences can belong. */
enum subtree_share subtree_share(const struct subtree *subtree, struct slice low,
                                 struct slice high);

#endif
