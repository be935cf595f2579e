#include "fs/volume/names/path.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/volume/records/records.h"

struct path_walk {
    struct volume *volume;
    struct slice rest;      /* of the path */
    struct writer expanded; /* owns `rest` once a symlink has been followed */
    uint32_t symlinks;
    /* The way from the root, each step referenced. ".." goes back along it, whatever is renamed. */
    struct volume_attr *steps;
    size_t depth;
    size_t capacity;
};

/* 1 for ".", 2 for "..", and otherwise 0. */
static size_t dots_of(struct slice name)
{
    return name.length <= 2 && slice_equal(name, slice_of("..", name.length)) ? name.length : 0;
}

struct slice path_next_name(struct slice *rest)
{
    while (rest->length > 0 && rest->data[0] == '/')
        *rest = slice_of(rest->data + 1, rest->length - 1);
    const uint8_t *slash = memchr(rest->data, '/', rest->length);
    const struct slice name =
        slice_of(rest->data, slash != NULL ? (size_t)(slash - rest->data) : rest->length);
    *rest = slice_of(rest->data + name.length, rest->length - name.length);
    return name;
}

static void go_back_to(struct path_walk *walk, size_t depth)
{
    while (walk->depth > depth)
        volume_forget(walk->volume, walk->steps[--walk->depth].ino, 1);
}

/* Puts the target in place of the symlink that is the last step. */
static int expand_symlink(struct path_walk *walk, uint64_t ino)
{
    char target[VOLUME_SYMLINK_MAX + 1];
    if (++walk->symlinks > PATH_SYMLINKS_MAX)
        return -ELOOP;
    const int result = volume_readlink(walk->volume, ino, target);
    if (result < 0 || target[0] == '\0')
        return first_error(result, -ENOENT);
    go_back_to(walk, target[0] == '/' ? 0 : walk->depth - 1);
    struct writer expanded = {0};
    writer_bytes(&expanded, slice_of_string(target));
    writer_bytes(&expanded, walk->rest);
    writer_release(&walk->expanded);
    walk->expanded = expanded;
    walk->rest = writer_slice(&expanded);
    return expanded.failed ? -ENOMEM : 0;
}

static int go_down(struct path_walk *walk, struct slice name, bool follow)
{
    int result = array_reserve(&walk->steps, &walk->capacity, walk->depth + 1, sizeof *walk->steps);
    if (result != 0)
        return result;
    struct volume_attr *step = &walk->steps[walk->depth];
    result = volume_lookup(walk->volume, walk->depth > 0 ? step[-1].ino : VOLUME_ROOT, name, step);
    if (result != 0)
        return result;
    walk->depth++;
    const bool goes_on = walk->rest.length > 0;
    if (S_ISLNK(step->mode) && (follow || goes_on))
        return expand_symlink(walk, step->ino);
    return goes_on && !S_ISDIR(step->mode) ? -ENOTDIR : 0;
}

/* Gives the caller the last step's reference. The root is referenced for good. */
static int arrive(struct path_walk *walk, struct volume_attr *out)
{
    if (walk->depth == 0)
        return volume_getattr(walk->volume, VOLUME_ROOT, out);
    *out = walk->steps[--walk->depth];
    return 0;
}

int path_resolve(struct volume *volume, struct slice path, bool follow, struct volume_attr *out)
{
    struct path_walk walk = {.volume = volume, .rest = path};
    int result = path.length > 0 ? 0 : -ENOENT;
    while (result == 0 && walk.rest.length > 0) {
        const struct slice name = path_next_name(&walk.rest);
        if (dots_of(name) == 2)
            go_back_to(&walk, count_down(walk.depth, 1));
        else if (name.length > 0 && dots_of(name) == 0)
            result = go_down(&walk, name, follow);
    }
    if (result == 0)
        result = arrive(&walk, out);
    go_back_to(&walk, 0);
    free(walk.steps);
    writer_release(&walk.expanded);
    return result;
}

int path_resolve_end(struct volume *volume, struct slice path, struct path_end *out)
{
    if (path.length == 0)
        return -ENOENT;
    size_t end = path.length;
    while (end > 0 && path.data[end - 1] == '/')
        end--;
    size_t start = end;
    while (start > 0 && path.data[start - 1] != '/')
        start--;
    /* What comes before the name ends in a slash, so it can only be a directory. */
    const struct slice before = start > 0 ? slice_of(path.data, start) : slice_of_string("/");
    const struct slice name = slice_of(path.data + start, end - start);
    struct volume_attr directory;
    const int result = path_resolve(volume, before, true, &directory);
    if (result == 0)
        *out = (struct path_end){directory.ino, dots_of(name) == 0 ? name : slice_empty(),
                                 end < path.length};
    return result;
}
