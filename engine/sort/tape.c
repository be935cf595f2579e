#include "engine/sort/tape.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/device/size_limit.h"

enum {
    WRITE_BYTES = 1 << 18
};

int tape_open(struct tape *tape, const char *directory)
{
    tape->fd = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (tape->fd >= 0 || (errno != EOPNOTSUPP && errno != EISDIR))
        return tape->fd >= 0 ? 0 : -errno;
    char name[PATH_MAX];
    if (snprintf(name, sizeof name, "%s/.phfs-XXXXXX", directory) >= (int)sizeof name)
        return -ENAMETOOLONG;
    tape->fd = mkostemp(name, O_CLOEXEC);
    return tape->fd >= 0 && unlink(name) == 0 ? 0 : -errno;
}

void tape_close(struct tape *tape)
{
    if (tape->fd >= 0)
        (void)close(tape->fd);
    writer_release(&tape->unwritten);
    extent_list_release(&tape->runs);
}

static int write_out(struct tape *tape)
{
    if (tape->length + tape->unwritten.length > file_size_limit())
        return -ENOSPC;
    for (size_t done = 0; done < tape->unwritten.length;) {
        const ssize_t put = TEMP_FAILURE_RETRY(
            write(tape->fd, tape->unwritten.data + done, tape->unwritten.length - done));
        if (put <= 0)
            return put < 0 ? -errno : -EIO;
        done += (size_t)put;
    }
    tape->length += tape->unwritten.length;
    tape->unwritten.length = 0;
    return 0;
}

int tape_append(struct tape *tape, struct slice record)
{
    const int error = tape->unwritten.length + record.length > WRITE_BYTES ? write_out(tape) : 0;
    writer_bytes(&tape->unwritten, record);
    return tape->unwritten.failed ? -ENOMEM : error;
}

int tape_end_run(struct tape *tape)
{
    const struct extent_list *runs = &tape->runs;
    const uint64_t start = runs->count > 0 ? extent_end(runs->items[runs->count - 1]) : 0;
    const int error = write_out(tape);
    return error < 0 ? error
                     : extent_list_push(&tape->runs, (struct extent){start, tape->length - start});
}
