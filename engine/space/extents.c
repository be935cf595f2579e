/* An AVL tree in which each node holds a leaf of runs, and knows the longest run below it. */
#include "engine/space/extents.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/space/leaf.h"

struct extent_node {
    struct extent_node *child[2];
    uint64_t longest;
    int32_t height;
    struct leaf leaf;
};

/* A leaf's runs while they are changed, with room for one more or for a neighbour's. */
struct draft {
    struct extent runs[2 * LEAF_RUNS_MAX];
    size_t count;
};

static int32_t height_of(const struct extent_node *node)
{
    return node != NULL ? node->height : 0;
}

static uint64_t longest_of(const struct extent_node *node)
{
    return node != NULL ? node->longest : 0;
}

static struct extent_node *refresh(struct extent_node *node)
{
    const int32_t left = height_of(node->child[0]);
    const int32_t right = height_of(node->child[1]);
    node->height = 1 + (left > right ? left : right);
    node->longest = max_u64(node->leaf.longest,
                            max_u64(longest_of(node->child[0]), longest_of(node->child[1])));
    return node;
}

/* Lifts the child on `side` above its parent. */
static struct extent_node *rotate(struct extent_node *node, bool side)
{
    struct extent_node *lifted = node->child[side];
    node->child[side] = lifted->child[!side];
    lifted->child[!side] = refresh(node);
    return refresh(lifted);
}

static struct extent_node *balance(struct extent_node *node)
{
    const bool side = height_of(node->child[1]) > height_of(node->child[0]);
    struct extent_node *taller = node->child[side];
    if (taller == NULL || taller->height - height_of(node->child[!side]) < 2)
        return refresh(node);
    if (taller->child[!side] != NULL &&
        taller->child[!side]->height > height_of(taller->child[side]))
        node->child[side] = rotate(taller, !side);
    return rotate(node, side);
}

static struct extent_node *insert(struct extent_node *node, struct extent_node *fresh)
{
    if (node == NULL)
        return refresh(fresh);
    const bool side = fresh->leaf.start > node->leaf.start;
    node->child[side] = insert(node->child[side], fresh);
    return balance(node);
}

static struct extent_node *detach_first(struct extent_node *node, struct extent_node **first)
{
    if (node->child[0] == NULL) {
        *first = node;
        return node->child[1];
    }
    node->child[0] = detach_first(node->child[0], first);
    return balance(node);
}

/* Brings the way to the leaf at `start` up to date, and frees that leaf if `drop` is set. */
static struct extent_node *revisit(struct extent_node *node, uint64_t start, bool drop)
{
    if (node == NULL)
        return NULL;
    if (start != node->leaf.start) {
        const bool side = start > node->leaf.start;
        node->child[side] = revisit(node->child[side], start, drop);
    } else if (drop) {
        struct extent_node *left = node->child[0];
        struct extent_node *right = node->child[1];
        free(node);
        if (right == NULL)
            return left;
        right = detach_first(right, &node);
        node->child[0] = left;
        node->child[1] = right;
    }
    return balance(node);
}

/* The first leaf that ends after `offset`. */
static struct extent_node *node_after(const struct extents *set, uint64_t offset)
{
    struct extent_node *found = NULL;
    for (struct extent_node *node = set->root; node != NULL;) {
        const bool too_low = node->leaf.end <= offset;
        if (!too_low)
            found = node;
        node = node->child[too_low];
    }
    return found;
}

/* The last leaf that starts before `offset`. */
static struct extent_node *node_before(const struct extents *set, uint64_t offset)
{
    struct extent_node *found = NULL;
    for (struct extent_node *node = set->root; node != NULL;) {
        const bool low = node->leaf.start < offset;
        if (low)
            found = node;
        node = node->child[low];
    }
    return found;
}

/* Makes one leaf of two neighbours, unless it would soon split again. */
static bool merge(struct extents *set, struct extent_node *low, const struct extent_node *high)
{
    if (low == NULL || high == NULL ||
        low->leaf.used + high->leaf.used > LEAF_BYTES - 2 * VARINT_MAX)
        return false;
    struct draft draft;
    draft.count = leaf_unpack(&low->leaf, draft.runs);
    draft.count += leaf_unpack(&high->leaf, draft.runs + draft.count);
    set->root = revisit(set->root, high->leaf.start, true);
    (void)leaf_pack(&low->leaf, draft.runs, draft.count);
    set->root = revisit(set->root, low->leaf.start, false);
    return true;
}

/* Puts what does not fit one leaf, or all if there is no `node`, into a new one. */
static int split(struct extents *set, struct extent_node *node, const struct draft *draft,
                 size_t fitting)
{
    if (extents_reserve(set) < 0)
        return -ENOMEM;
    struct extent_node *fresh = set->spare;
    set->spare = NULL;
    size_t kept = 0;
    if (node != NULL) {
        /* A set is loaded in address order, and its leaves should then be full. */
        const bool last = node_after(set, node->leaf.end) == NULL &&
                          draft->runs[draft->count - 1].offset > node->leaf.end;
        kept = last ? fitting : min_u64(fitting, draft->count / 2);
        /* The upper half may have the longer numbers. */
        while (leaf_pack(&fresh->leaf, draft->runs + kept, draft->count - kept) <
               draft->count - kept)
            kept++;
        kept = leaf_pack(&node->leaf, draft->runs, kept);
        set->root = revisit(set->root, node->leaf.start, false);
    }
    const size_t moved = leaf_pack(&fresh->leaf, draft->runs + kept, draft->count - kept);
    ASSERT(kept + moved == draft->count);
    (void)moved;
    set->root = insert(set->root, fresh);
    return 0;
}

/* Makes the draft the runs of `node`, which keeps its place in the order. */
static int store(struct extents *set, struct extent_node *node, const struct draft *draft)
{
    if (node == NULL)
        return split(set, NULL, draft, 0);
    if (draft->count == 0) {
        set->root = revisit(set->root, node->leaf.start, true);
        return 0;
    }
    struct leaf leaf;
    const size_t fitting = leaf_pack(&leaf, draft->runs, draft->count);
    if (fitting < draft->count)
        return split(set, node, draft, fitting);
    const bool shrank = leaf.used < node->leaf.used;
    node->leaf = leaf;
    set->root = revisit(set->root, leaf.start, false);
    if (shrank && leaf.used < LEAF_BYTES / 2 && !merge(set, node_before(set, leaf.start), node))
        (void)merge(set, node, node_after(set, leaf.end));
    return 0;
}

/* Unpacks `node`, if any, and returns the place of its first run that ends after `offset`. */
static size_t open_draft(struct draft *draft, const struct extent_node *node, uint64_t offset)
{
    draft->count = node != NULL ? leaf_unpack(&node->leaf, draft->runs) : 0;
    size_t at = 0;
    while (at < draft->count && extent_end(draft->runs[at]) <= offset)
        at++;
    return at;
}

/* Replaces `count` runs of the node's draft, from `at` on, by those of the two that are not empty.
 */
static int replace(struct extents *set, struct extent_node *node, struct draft *draft, size_t at,
                   size_t count, struct extent first, struct extent second)
{
    ASSERT(set->granule > 0);
    const size_t added = (size_t)(first.length > 0) + (size_t)(second.length > 0);
    uint64_t bytes = first.length + second.length;
    uint64_t granules = first.length / set->granule + second.length / set->granule;
    for (size_t i = at; i < at + count; i++) {
        bytes -= draft->runs[i].length;
        granules -= draft->runs[i].length / set->granule;
    }
    memmove(draft->runs + at + added, draft->runs + at + count,
            (draft->count - at - count) * sizeof *draft->runs);
    draft->count += added - count;
    if (first.length > 0)
        draft->runs[at++] = first;
    if (second.length > 0)
        draft->runs[at] = second;
    const int error = store(set, node, draft);
    if (error < 0)
        return error;
    set->count += added - count;
    set->bytes += bytes;
    set->granules += granules;
    return 0;
}

static void free_tree(struct extent_node *node)
{
    if (node == NULL)
        return;
    free_tree(node->child[0]);
    free_tree(node->child[1]);
    free(node);
}

void extents_clear(struct extents *set)
{
    free_tree(set->root);
    free(set->spare);
    *set = (struct extents){.granule = set->granule};
}

int extents_reserve(struct extents *set)
{
    if (set->spare == NULL)
        set->spare = calloc(1, sizeof *set->spare);
    return set->spare != NULL ? 0 : -ENOMEM;
}

struct extent extents_next(const struct extents *set, uint64_t offset)
{
    const struct extent_node *node = node_after(set, offset);
    return node != NULL ? leaf_find(&node->leaf, offset, 0) : (struct extent){0};
}

int extents_add(struct extents *set, struct extent extent)
{
    if (extent.length == 0)
        return 0;
    const uint64_t end = extent_end(extent);
    struct extent_node *next = node_after(set, extent.offset);
    struct extent_node *node = node_before(set, end);
    const bool joins_next = next != NULL && next->leaf.start == end;
    if (joins_next && node != NULL && node->leaf.end == extent.offset) {
        /* It joins two leaves' runs. Taking a leaf's last run away leaves the spare node alone. */
        const struct extent before = leaf_find(&node->leaf, extent.offset - 1, 0);
        int error = extents_reserve(set);
        if (error == 0)
            error = extents_remove(set, before);
        return error < 0 ? error
                         : extents_add(set, (struct extent){before.offset, end - before.offset});
    }
    if (joins_next || node == NULL)
        node = next;

    struct draft draft;
    size_t at = open_draft(&draft, node, extent.offset);
    if (at < draft.count && draft.runs[at].offset < end)
        return -EUCLEAN;
    size_t joined = 0;
    if (at < draft.count && draft.runs[at].offset == end) {
        extent.length += draft.runs[at].length;
        joined++;
    }
    if (at > 0 && extent_end(draft.runs[at - 1]) == extent.offset) {
        at--;
        extent = (struct extent){draft.runs[at].offset, draft.runs[at].length + extent.length};
        joined++;
    }
    return replace(set, node, &draft, at, joined, extent, (struct extent){0});
}

int extents_remove(struct extents *set, struct extent extent)
{
    if (extent.length == 0)
        return 0;
    struct extent_node *node = node_after(set, extent.offset);
    struct draft draft;
    const size_t at = open_draft(&draft, node, extent.offset);
    const struct extent run = at < draft.count ? draft.runs[at] : (struct extent){0};
    if (run.offset > extent.offset || extent_end(run) < extent_end(extent))
        return -EUCLEAN;
    const struct extent before = {run.offset, extent.offset - run.offset};
    const struct extent after = {extent_end(extent), extent_end(run) - extent_end(extent)};
    return replace(set, node, &draft, at, 1, before, after);
}

struct extent extents_first_fit(const struct extents *set, uint64_t length)
{
    for (const struct extent_node *node = set->root; node != NULL && node->longest >= length;) {
        const bool on_left = node->child[0] != NULL && node->child[0]->longest >= length;
        if (!on_left && node->leaf.longest >= length)
            return leaf_find(&node->leaf, 0, length);
        node = node->child[!on_left];
    }
    return (struct extent){0};
}

struct extent extents_last(const struct extents *set)
{
    const struct extent_node *node = node_before(set, UINT64_MAX);
    return node != NULL ? leaf_find(&node->leaf, node->leaf.end - 1, 0) : (struct extent){0};
}

uint64_t extents_longest(const struct extents *set)
{
    return longest_of(set->root);
}

int extent_list_reserve(struct extent_list *list)
{
    return array_reserve(&list->items, &list->capacity, list->count + 1, sizeof *list->items);
}

int extent_list_push(struct extent_list *list, struct extent extent)
{
    const int error = extent_list_reserve(list);
    if (error == 0)
        list->items[list->count++] = extent;
    return error;
}

int extent_list_take(struct extent_list *list, struct extent_list *from)
{
    for (; from->count > 0; from->count--) {
        const int error = extent_list_push(list, from->items[from->count - 1]);
        if (error < 0)
            return error;
    }
    return 0;
}

void extent_list_release(struct extent_list *list)
{
    free(list->items);
    *list = (struct extent_list){0};
}
