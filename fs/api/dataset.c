/* Files by number, for the library's users. */
#include <stdlib.h>

#include "fs/api/dataset_batch.h"
#include "fs/api/handle.h"

static int find_root(struct volume *volume, const char *root, uint64_t *out)
{
    struct volume_attr attr;
    const int error = path_resolve(
        volume, slice_of_string(root != NULL && root[0] != '\0' ? root : "/"), true, &attr);
    if (error != 0)
        return error;
    volume_forget(volume, attr.ino, 1);
    *out = attr.ino;
    return S_ISDIR(attr.mode) ? 0 : -ENOTDIR;
}

int phfs_dataset_open(struct phfs_volume *volume, const char *root, uint32_t flags,
                      struct phfs_dataset **out)
{
    *out = NULL;
    if (!volume->volume->read_only) {
        report(&volume->volume->reporter,
               "files have numbers only while nothing can change; open the image read-only");
        return -EINVAL;
    }
    uint64_t directory = 0;
    int error = check_flags(flags, 0);
    if (error == 0)
        error = find_root(volume->volume, root, &directory);
    if (error != 0)
        return error;
    struct phfs_dataset *self = malloc(sizeof *self);
    error = self != NULL ? numbering_open(volume->volume, directory, &self->numbering) : -ENOMEM;
    if (error != 0) {
        free(self);
        return error;
    }
    self->volume = volume->volume;
    *out = self;
    return 0;
}

void phfs_dataset_close(struct phfs_dataset *dataset)
{
    if (dataset != NULL)
        numbering_close(dataset->numbering);
    free(dataset);
}

uint64_t phfs_dataset_count(const struct phfs_dataset *dataset)
{
    return numbering_count(dataset->numbering);
}

/* Without `numbers`, it counts up from `first`. */
static int read_files(struct phfs_dataset *dataset, const uint64_t *numbers, uint64_t first,
                      size_t count, uint32_t flags, struct phfs_dataset_batch **out)
{
    struct picks picks = {0};
    *out = NULL;
    int error = check_flags(flags, PHFS_DATASET_PATHS_ONLY);
    if (error == 0)
        error = picks_resize(&picks, count);
    for (size_t i = 0; i < picks.count; i++)
        picks.items[i].number = numbers != NULL ? numbers[i] : first + i;
    if (error == 0)
        error = numbering_find(dataset->numbering, &picks);
    const bool paths_only = flags & PHFS_DATASET_PATHS_ONLY;
    const struct batch_request request = {
        .picks = &picks,
        .count = count,
        .bytes_max = numbers != NULL || paths_only ? UINT64_MAX : DATASET_BATCH_BYTES,
        .paths_only = paths_only};
    if (error == 0)
        error = dataset_batch_create(dataset->volume, &request, out);
    picks_release(&picks);
    return error;
}

int phfs_dataset_read(struct phfs_dataset *dataset, const uint64_t *numbers, size_t count,
                      uint32_t flags, struct phfs_dataset_batch **out)
{
    return read_files(dataset, numbers, 0, count, flags, out);
}

int phfs_dataset_list(struct phfs_dataset *dataset, uint64_t first, size_t count, uint32_t flags,
                      struct phfs_dataset_batch **out)
{
    const uint64_t left = count_down(phfs_dataset_count(dataset), first);
    return read_files(dataset, NULL, first, (size_t)min_u64(count, left), flags, out);
}
