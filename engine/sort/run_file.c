#include "engine/sort/run_file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "engine/device/size_limit.h"

enum {
    WRITE_BYTES = 1 << 18
};

uint64_t run_file_room(const char *directory)
{
    struct statfs host;
    if (statfs(directory, &host) < 0 || host.f_type == FUSE_SUPER_MAGIC)
        return 0;
    return min_u64(host.f_bavail * (uint64_t)host.f_frsize, file_size_limit()) / 2;
}

int run_file_open(struct run_file *file, const char *directory)
{
    file->fd = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (file->fd >= 0 || (errno != EOPNOTSUPP && errno != EISDIR))
        return file->fd >= 0 ? 0 : -errno;
    char name[PATH_MAX];
    if (snprintf(name, sizeof name, "%s/.phfs-XXXXXX", directory) >= (int)sizeof name)
        return -ENAMETOOLONG;
    file->fd = mkostemp(name, O_CLOEXEC);
    return file->fd >= 0 && unlink(name) == 0 ? 0 : -errno;
}

void run_file_close(struct run_file *file)
{
    if (file->fd >= 0)
        (void)close(file->fd);
    writer_release(&file->unwritten);
    extent_list_release(&file->runs);
}

static int write_out(struct run_file *file)
{
    if (file->length + file->unwritten.length > file_size_limit())
        return -ENOSPC;
    for (size_t done = 0; done < file->unwritten.length;) {
        const ssize_t put = TEMP_FAILURE_RETRY(
            write(file->fd, file->unwritten.data + done, file->unwritten.length - done));
        if (put <= 0)
            return put < 0 ? -errno : -EIO;
        done += (size_t)put;
    }
    file->length += file->unwritten.length;
    file->unwritten.length = 0;
    return 0;
}

int run_file_append(struct run_file *file, struct slice record)
{
    const int error = file->unwritten.length + record.length > WRITE_BYTES ? write_out(file) : 0;
    writer_bytes(&file->unwritten, record);
    return file->unwritten.failed ? -ENOMEM : error;
}

int run_file_end_run(struct run_file *file)
{
    const struct extent_list *runs = &file->runs;
    const uint64_t start = runs->count > 0 ? extent_end(runs->items[runs->count - 1]) : 0;
    const int error = write_out(file);
    return error < 0 ? error
                     : extent_list_push(&file->runs, (struct extent){start, file->length - start});
}
