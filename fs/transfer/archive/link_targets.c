#include "fs/transfer/archive/link_targets.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

static int compare_paths(const void *a, const void *b)
{
    return slice_compare(((const struct stray_link *)a)->path,
                         ((const struct stray_link *)b)->path);
}

/* With its two paths behind it. A lost path is kept in the same form. */
static struct stray_link *make_link(struct slice path, struct slice target, uint64_t number)
{
    struct stray_link *link = malloc(sizeof *link + path.length + target.length);
    if (link != NULL)
        *link =
            (struct stray_link){.path = slice_copy(link + 1, path),
                                .target = slice_copy((uint8_t *)(link + 1) + path.length, target),
                                .number = number};
    return link;
}

static struct stray_link *find(void *const *tree, struct slice path)
{
    struct stray_link **found = tfind(&(struct stray_link){.path = path}, tree, compare_paths);
    return found != NULL ? *found : NULL;
}

static struct stray_link *take(void **tree, struct slice path)
{
    struct stray_link *link = find(tree, path);
    if (link != NULL)
        tdelete(link, tree, compare_paths);
    return link;
}

static int insert(void **tree, struct stray_link *link)
{
    if (link != NULL && tsearch(link, tree, compare_paths) != NULL)
        return 0;
    free(link);
    return -ENOMEM;
}

int link_targets_note(struct link_targets *targets, struct slice path, bool sent)
{
    free(take(&targets->lost, path));
    if (!sent)
        return insert(&targets->lost, make_link(path, slice_empty(), 0));
    struct stray_link *stray = take(&targets->by_path, path);
    if (stray != NULL)
        stray->replaced = true;
    return 0;
}

bool link_targets_is_lost(const struct link_targets *targets, struct slice path)
{
    return find(&targets->lost, path) != NULL;
}

bool link_targets_is_stray(const struct link_targets *targets, struct slice path)
{
    return find(&targets->by_path, path) != NULL;
}

int link_targets_add_stray(struct link_targets *targets, const struct transfer_entry *link,
                           uint64_t number)
{
    const struct stray_link *via = find(&targets->by_path, link->hard_link);
    if (link_targets_note(targets, link->path, true) < 0 ||
        array_reserve(&targets->strays, &targets->capacity, targets->count + 1,
                      sizeof(struct stray_link *)) < 0)
        return -ENOMEM;
    struct stray_link *stray = via != NULL ? make_link(link->path, via->target, via->number)
                                           : make_link(link->path, link->hard_link, number);
    const int error = insert(&targets->by_path, stray);
    if (error == 0)
        targets->strays[targets->count++] = stray;
    return error;
}

static int compare_to(const struct stray_link *stray, struct slice target, uint64_t number)
{
    const int order = slice_compare(stray->target, target);
    return order != 0 ? order : (stray->number > number) - (stray->number < number);
}

static int compare_strays(const void *a, const void *b)
{
    const struct stray_link *other = *(const struct stray_link *const *)b;
    return compare_to(*(const struct stray_link *const *)a, other->target, other->number);
}

void link_targets_sort(struct link_targets *targets)
{
    size_t kept = 0;
    for (size_t i = 0; i < targets->count; i++) {
        if (targets->strays[i]->replaced)
            free(targets->strays[i]);
        else
            targets->strays[kept++] = targets->strays[i];
    }
    targets->count = kept;
    if (kept > 0)
        qsort(targets->strays, kept, sizeof(struct stray_link *), compare_strays);
}

static size_t count_before(const struct link_targets *targets, struct slice target, uint64_t number)
{
    size_t low = 0;
    for (size_t high = targets->count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (compare_to(targets->strays[middle], target, number) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

size_t link_targets_find(const struct link_targets *targets, struct slice target, uint64_t number,
                         size_t *first)
{
    *first = count_before(targets, target, number);
    return count_before(targets, target, UINT64_MAX) - *first;
}

static void keep(void *link)
{
    (void)link;
}

void link_targets_release(struct link_targets *targets)
{
    tdestroy(targets->lost, free);
    tdestroy(targets->by_path, keep);
    for (size_t i = 0; i < targets->count; i++)
        free(targets->strays[i]);
    free(targets->strays);
}
