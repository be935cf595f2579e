/* An AVL tree in which each node knows the longest run below it. */
#include "engine/space/extents.h"

#include <errno.h>
#include <stdlib.h>

struct extent_node {
    struct extent run;
    uint64_t longest;
    struct extent_node *child[2];
    int32_t height;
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
    node->longest =
        max_u64(node->run.length, max_u64(longest_of(node->child[0]), longest_of(node->child[1])));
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
    const bool side = fresh->run.offset > node->run.offset;
    node->child[side] = insert(node->child[side], fresh);
    return balance(node);
}

/* Turns the run at `offset` into `run`, which keeps its place in the order; empty deletes it. */
static struct extent_node *rewrite(struct extent_node *node, uint64_t offset, struct extent run)
{
    if (node == NULL)
        return NULL;
    if (offset != node->run.offset) {
        const bool side = offset > node->run.offset;
        node->child[side] = rewrite(node->child[side], offset, run);
    } else if (run.length > 0) {
        node->run = run;
    } else if (node->child[0] == NULL || node->child[1] == NULL) {
        struct extent_node *only = node->child[node->child[0] == NULL];
        free(node);
        return only;
    } else {
        const struct extent_node *successor = node->child[1];
        while (successor->child[0] != NULL)
            successor = successor->child[0];
        node->run = successor->run;
        node->child[1] = rewrite(node->child[1], node->run.offset, run);
    }
    return balance(node);
}

/* Replaces one run by another. Either may be empty; only making one from nothing can fail. */
static int replace(struct extents *set, struct extent old, struct extent run)
{
    ASSERT(set->granule > 0);
    ASSERT(old.length > 0 || run.length > 0);
    if (old.length > 0) {
        set->root = rewrite(set->root, old.offset, run);
    } else {
        struct extent_node *fresh = calloc(1, sizeof *fresh);
        if (fresh == NULL)
            return -ENOMEM;
        fresh->run = run;
        set->root = insert(set->root, fresh);
    }
    set->count += (uint64_t)(run.length > 0) - (uint64_t)(old.length > 0);
    set->bytes += run.length - old.length;
    set->granules += run.length / set->granule - old.length / set->granule;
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
    *set = (struct extents){.granule = set->granule};
}

struct extent extents_next(const struct extents *set, uint64_t offset)
{
    struct extent found = {0};
    for (const struct extent_node *node = set->root; node != NULL;) {
        const bool too_low = extent_end(node->run) <= offset;
        if (!too_low)
            found = node->run;
        node = node->child[too_low];
    }
    return found;
}

int extents_add(struct extents *set, struct extent extent)
{
    const struct extent none = {0};
    if (extent.length == 0)
        return 0;
    struct extent after = extents_next(set, extent.offset);
    if (after.length > 0 && after.offset < extent_end(extent))
        return -EUCLEAN;
    struct extent before = extent.offset > 0 ? extents_next(set, extent.offset - 1) : none;
    if (extent_end(before) != extent.offset)
        before = none;
    if (after.offset != extent_end(extent))
        after = none;

    const struct extent joined = {extent.offset - before.length,
                                  before.length + extent.length + after.length};
    if (before.length > 0 && after.length > 0)
        (void)replace(set, after, none);
    return replace(set, before.length > 0 ? before : after, joined);
}

int extents_remove(struct extents *set, struct extent extent)
{
    if (extent.length == 0)
        return 0;
    const struct extent run = extents_next(set, extent.offset);
    if (run.offset > extent.offset || extent_end(run) < extent_end(extent))
        return -EUCLEAN;
    const struct extent before = {run.offset, extent.offset - run.offset};
    const struct extent after = {extent_end(extent), extent_end(run) - extent_end(extent)};
    if (before.length == 0)
        return replace(set, run, after);
    const int error = after.length > 0 ? replace(set, (struct extent){0}, after) : 0;
    return error < 0 ? error : replace(set, run, before);
}

struct extent extents_first_fit(const struct extents *set, uint64_t length)
{
    for (const struct extent_node *node = set->root; node != NULL && node->longest >= length;) {
        const bool on_left = node->child[0] != NULL && node->child[0]->longest >= length;
        if (!on_left && node->run.length >= length)
            return node->run;
        node = node->child[!on_left];
    }
    return (struct extent){0};
}

struct extent extents_last(const struct extents *set)
{
    struct extent found = {0};
    for (const struct extent_node *node = set->root; node != NULL; node = node->child[1])
        found = node->run;
    return found;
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
