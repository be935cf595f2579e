/* Calls on the contents of open files, many of which have lost their names by then. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/posix/trace.h"

enum {
    BLOCK = 4096,
    LENGTH_MAX = 1200000,
};

static _Alignas(BLOCK) uint8_t buffer[LENGTH_MAX];

struct range {
    int fd;
    off_t offset;
    size_t length;
};

/* Within an inode, a block, an extent or several segments. */
static size_t any_size(struct trace *trace)
{
    static const size_t limits[] = {2, 100, 3000, 3000, 10000, 10000, 70000, LENGTH_MAX};
    return rng_below(&trace->rng, ONE_OF(trace, limits));
}

static bool is_direct(int fd)
{
    return fd >= 0 && (fcntl(fd, F_GETFL) & O_DIRECT) != 0;
}

/* ext4 refuses direct I/O that is not aligned, and phfs does not. */
static struct range any_range(struct trace *trace)
{
    struct range range = {.fd = any_file(trace)};
    range.offset = (off_t)any_size(trace);
    range.length = any_size(trace);
    if (is_direct(range.fd) || one_in(trace, 8)) {
        range.offset -= range.offset % BLOCK;
        range.length -= range.length % BLOCK;
    }
    printf("file %d, %zu bytes at %jd: ", range.fd, range.length, (intmax_t)range.offset);
    return range;
}

static void call_write(struct trace *trace)
{
    const struct range range = any_range(trace);
    struct stat status;
    if (is_direct(range.fd) && fcntl(range.fd, F_GETFL) & O_APPEND &&
        fstat(range.fd, &status) == 0 && status.st_size % BLOCK != 0)
        return;
    rng_fill(&trace->rng, buffer, range.length);
    if (is_direct(range.fd) || one_in(trace, 2))
        outcome(pwrite(range.fd, buffer, range.length, range.offset), "pwrite");
    else
        outcome(write(range.fd, buffer, range.length), "write");
    show_file(range.fd);
}

static void call_read(struct trace *trace)
{
    const struct range range = any_range(trace);
    const ssize_t length = is_direct(range.fd) || one_in(trace, 2)
                               ? pread(range.fd, buffer, range.length, range.offset)
                               : read(range.fd, buffer, range.length);
    outcome(length, "read %" PRIx64, digest(buffer, length));
}

static void call_ftruncate(struct trace *trace)
{
    const struct range range = any_range(trace);
    outcome(ftruncate(range.fd, range.offset), "ftruncate");
    show_file(range.fd);
}

static void call_truncate(struct trace *trace)
{
    const struct path path = likely_path(trace);
    const size_t size = any_size(trace);
    outcome(truncate(path.text, (off_t)size), "truncate %s to %zu", path.text, size);
    show_path(path.text);
}

static void call_fallocate(struct trace *trace)
{
    static const int actions[] = {0, FALLOC_FL_PUNCH_HOLE, FALLOC_FL_ZERO_RANGE};
    const struct range range = any_range(trace);
    const int action = ONE_OF(trace, actions);
    const int mode = action | (one_in(trace, 2) ? FALLOC_FL_KEEP_SIZE : 0);
    outcome(fallocate(range.fd, mode, range.offset, (off_t)range.length), "fallocate %d", mode);
    show_file(range.fd);
}

static void call_copy(struct trace *trace)
{
    struct range from = any_range(trace);
    struct range to = any_range(trace);
    if (is_direct(from.fd) || is_direct(to.fd))
        return;
    outcome(copy_file_range(from.fd, &from.offset, to.fd, &to.offset, from.length, 0), "copy");
    show_file(to.fd);
}

static void call_mmap(struct trace *trace)
{
    const struct range range = any_range(trace);
    const bool writes = !one_in(trace, 3);
    const int sharing = one_in(trace, 4) ? MAP_PRIVATE : MAP_SHARED;
    struct stat status;
    if (fstat(range.fd, &status) != 0 || !S_ISREG(status.st_mode) || status.st_size == 0)
        return;
    const size_t size = (size_t)status.st_size;
    uint8_t *bytes = mmap(NULL, size, PROT_READ | (writes ? PROT_WRITE : 0), sharing, range.fd, 0);
    if (outcome(bytes == MAP_FAILED ? -1 : 0, "mmap %d, writes %d", sharing, writes) != 0)
        return;
    const size_t start = (size_t)range.offset % size;
    if (writes)
        rng_fill(&trace->rng, bytes + start, range.length % (size - start) + 1);
    printf("  mapped %" PRIx64 "\n", digest(bytes, status.st_size));
    outcome(munmap(bytes, size), "munmap");
    show_file(range.fd);
}

const struct call content_calls[] = {
    {14, call_write},    {6, call_read}, {3, call_ftruncate}, {2, call_truncate},
    {5, call_fallocate}, {4, call_copy}, {4, call_mmap},      {0, NULL},
};
