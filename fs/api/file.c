/* A handle on one file, for the library's users. It holds a reference to the inode. */
#include <stdlib.h>

#include "fs/api/attr.h"

struct phfs_volume_file {
    struct volume *volume;
    uint64_t ino;
};

int phfs_volume_file_open(struct phfs_volume *volume, const char *path,
                          struct phfs_volume_file **out)
{
    struct volume_attr attr;
    *out = NULL;
    int result = path_resolve(volume->volume, slice_of_string(path), true, &attr);
    if (result != 0)
        return result;
    result = expect_regular(attr.mode);
    struct phfs_volume_file *file = result == 0 ? malloc(sizeof *file) : NULL;
    if (file == NULL) {
        volume_forget(volume->volume, attr.ino, 1);
        return first_error(result, -ENOMEM);
    }
    *file = (struct phfs_volume_file){volume->volume, attr.ino};
    *out = file;
    return 0;
}

int phfs_volume_file_stat(struct phfs_volume_file *file, struct phfs_volume_attr *out)
{
    struct volume_attr attr;
    const int result = volume_getattr(file->volume, file->ino, &attr);
    return result != 0 ? result : attr_give(&attr, out);
}

int phfs_volume_file_read(struct phfs_volume_file *file, uint64_t offset, void *buffer,
                          size_t length, size_t *done)
{
    *done = 0;
    return volume_read(file->volume, file->ino, offset, buffer, length, done);
}

/* The last reference to a removed file frees its data. */
void phfs_volume_file_close(struct phfs_volume_file *file)
{
    UNCANCELLED;
    if (file != NULL)
        volume_forget(file->volume, file->ino, 1);
    free(file);
}
