#include "fs/volume/numbering/subtree.h"

#include <stdlib.h>

#define INO_END (QUANTITY_MAX + 1)

struct subtree_search {
    struct counts *counts;
    uint64_t root;
    struct subtree *subtree;
    uint64_t last_parent; /* of the last directory that was judged */
    bool last_parent_belongs;
};

bool subtree_has(const struct subtree *subtree, uint64_t directory)
{
    size_t low = 0;
    for (size_t high = subtree->count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (subtree->ranges[middle].to <= directory)
            low = middle + 1;
        else
            high = middle;
    }
    return low < subtree->count && subtree->ranges[low].from <= directory;
}

/* The last range stays open until a directory comes that does not belong. */
static int add(struct subtree *subtree, uint64_t ino, bool belongs)
{
    const bool open = subtree->count > 0 && subtree->ranges[subtree->count - 1].to == INO_END;
    if (open && !belongs)
        subtree->ranges[subtree->count - 1].to = ino;
    if (open || !belongs)
        return 0;
    if (array_reserve(&subtree->ranges, &subtree->capacity, subtree->count + 1,
                      sizeof *subtree->ranges) < 0)
        return -ENOMEM;
    subtree->ranges[subtree->count++] = (struct ino_range){ino, INO_END};
    return 0;
}

/* Climbs until it meets a directory that has been judged, as all with lower numbers are. */
static int judge_parent(struct subtree_search *self, const struct directory_row *row)
{
    struct directory_row above = *row;
    for (struct ascent ascent = {0}; above.parent >= row->ino && above.parent != self->root;) {
        uint8_t name[VOLUME_NAME_MAX];
        const int error = counts_ascend(self->counts, &ascent, name, &above);
        if (error < 0)
            return error;
    }
    self->last_parent = row->parent;
    self->last_parent_belongs =
        above.parent == self->root || subtree_has(self->subtree, above.parent);
    return 0;
}

static int judge(void *context, const struct directory_row *row)
{
    struct subtree_search *self = context;
    const int error = row->parent != self->last_parent ? judge_parent(self, row) : 0;
    return error < 0
               ? error
               : add(self->subtree, row->ino, row->ino == self->root || self->last_parent_belongs);
}

int subtree_find(struct counts *counts, uint64_t root, struct subtree *out)
{
    *out = (struct subtree){0};
    if (root == VOLUME_ROOT)
        return add(out, VOLUME_ROOT, true);
    return counts_each_directory(
        counts, judge, &(struct subtree_search){.counts = counts, .root = root, .subtree = out});
}

void subtree_release(struct subtree *subtree)
{
    free(subtree->ranges);
}

enum subtree_share subtree_share(const struct subtree *subtree, struct slice low, struct slice high)
{
    size_t first = 0;
    for (size_t end = subtree->count; first < end;) {
        const size_t middle = first + (end - first) / 2;
        const struct key to = key_of(KEY_NAME, subtree->ranges[middle].to);
        if (slice_compare(key_slice(&to), low) <= 0)
            first = middle + 1;
        else
            end = middle;
    }
    if (first == subtree->count)
        return SHARE_NONE;
    const struct ino_range *range = &subtree->ranges[first];
    const struct key from = key_of(KEY_NAME, range->from);
    const struct key to = key_of(KEY_NAME, range->to);
    if (!slice_below(key_slice(&from), high))
        return SHARE_NONE;
    const bool from_start = range->from == VOLUME_ROOT || slice_compare(key_slice(&from), low) <= 0;
    const bool to_end = range->to == INO_END || !slice_below(key_slice(&to), high);
    return from_start && to_end ? SHARE_ALL : SHARE_SOME;
}
