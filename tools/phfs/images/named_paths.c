#include "tools/phfs/images/named_paths.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/transfer/common.h"
#include "tools/output/message.h"

/* Gives -ELOOP for a symlink on the way. */
static int look_up(struct volume *volume, struct slice path)
{
    struct volume_attr attr = {.ino = VOLUME_ROOT, .mode = S_IFDIR};
    int error = 0;
    for (bool held = false; error == 0; held = true) {
        const uint64_t ino = attr.ino;
        const bool ended = path.length == 0;
        if (!ended)
            error = S_ISDIR(attr.mode)   ? volume_lookup(volume, ino, path_take_name(&path), &attr)
                    : S_ISLNK(attr.mode) ? -ELOOP
                                         : -ENOTDIR;
        if (held)
            volume_forget(volume, ino, 1);
        if (ended)
            break;
    }
    return error;
}

int named_paths_add(struct named_paths *paths, struct image_handle *image, const char *text)
{
    struct writer path = {0};
    const char *wrong = text[0] != '\0' ? path_normalise(slice_of_string(text), &path) : "is empty";
    int error = wrong != NULL ? -EINVAL
                : path.failed ? -ENOMEM
                              : look_up(image->volume, writer_slice(&path));
    if (error == 0)
        error =
            array_reserve(&paths->paths, &paths->capacity, paths->count + 1, sizeof *paths->paths);
    if (error == 0) {
        paths->paths[paths->count++] = writer_slice(&path);
        return 0;
    }
    complain(text, "in %s: %s%s; 'phfs ls' shows what is there", device_label_of(image->name).text,
             wrong != NULL ? "the path " : "",
             wrong != NULL     ? wrong
             : error == -ELOOP ? "leads through a symlink"
                               : error_text(error));
    writer_release(&path);
    return error;
}

static int compare(const void *a, const void *b)
{
    return path_compare(*(const struct slice *)a, *(const struct slice *)b);
}

void named_paths_sort(struct named_paths *paths)
{
    if (paths->count > 1)
        qsort(paths->paths, paths->count, sizeof *paths->paths, compare);
}

void named_paths_release(struct named_paths *paths)
{
    for (size_t i = 0; i < paths->count; i++)
        free((void *)paths->paths[i].data);
    free(paths->paths);
}
