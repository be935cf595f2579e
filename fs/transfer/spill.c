#include "fs/transfer/spill.h"

#include <errno.h>
#include <unistd.h>

#include "engine/device/size_limit.h"
#include "engine/sort/run_file.h"
#include "engine/sort/sorter.h"
#include "fs/transfer/common.h"

uint64_t spill_room(const char *directory)
{
    return run_file_room(sorter_directory(directory));
}

int spill_append(struct spill *spill, const char *directory, struct slice bytes)
{
    if (!spill->is_open) {
        struct run_file file = {.fd = -1};
        const int error = run_file_open(&file, sorter_directory(directory));
        if (error < 0) {
            run_file_close(&file);
            return error;
        }
        *spill = (struct spill){.is_open = true, .fd = file.fd};
    }
    spill->length += bytes.length;
    return spill->length > file_size_limit() ? -EFBIG : write_all(spill->fd, bytes);
}

int spill_read(const struct spill *spill, uint64_t at, void *out, size_t length)
{
    for (size_t done = 0; done < length;) {
        const ssize_t got = TEMP_FAILURE_RETRY(
            pread(spill->fd, (uint8_t *)out + done, length - done, (off_t)(at + done)));
        if (got <= 0)
            return got < 0 ? -errno : -EIO;
        done += (size_t)got;
    }
    return 0;
}

void spill_close(struct spill *spill)
{
    if (spill->is_open)
        close(spill->fd);
    *spill = (struct spill){0};
}
