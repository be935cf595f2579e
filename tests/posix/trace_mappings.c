/* Calls around a shared mapping whose stores the kernel has not yet written back. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/posix/trace.h"

enum {
    STORE_MAX = 6000
};

static size_t size_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? (size_t)status.st_size : 0;
}

static void unmap(struct mapping *mapping)
{
    if (mapping->bytes == NULL)
        return;
    outcome(munmap(mapping->bytes, mapping->size), "munmap the lasting mapping");
    show_file(mapping->fd);
    close(mapping->fd);
    mapping->bytes = NULL;
}

static void call_map(struct trace *trace)
{
    const int fd = any_file(trace);
    const size_t size = size_of(fd);
    if (size == 0 || (fcntl(fd, F_GETFL) & O_DIRECT))
        return;
    uint8_t *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (outcome(bytes == MAP_FAILED ? -1 : 0, "mmap file %d to last", fd) != 0)
        return;
    unmap(&trace->mapping);
    trace->mapping = (struct mapping){bytes, size, dup(fd)};
}

/* Prints what a program gets that skips holes. Where they lie is each filesystem's own affair. */
static void show_sparse_copy(int fd, size_t size, bool heeds_blocks)
{
    struct stat status = {.st_blocks = 1};
    uint8_t *copy = calloc(size, 1);
    if (copy == NULL || (heeds_blocks && fstat(fd, &status) != 0))
        abort();
    const off_t position = lseek(fd, 0, SEEK_CUR);
    for (off_t data, hole = 0; status.st_blocks > 0 && (data = lseek(fd, hole, SEEK_DATA)) >= 0;) {
        hole = lseek(fd, data, SEEK_HOLE);
        if (hole <= data || pread(fd, copy + data, (size_t)(hole - data), data) != hole - data)
            abort();
    }
    lseek(fd, position, SEEK_SET);
    printf("  without holes %" PRIx64 "\n", digest(copy, (int64_t)size));
    free(copy);
}

/*
 * ext4 moves the time at the first store to a clean page, and phfs at the writeback. So the stores
 * go to clean pages, and are followed by what makes the two agree: a writeback, or a time.
 */
static void call_store(struct trace *trace)
{
    const struct mapping *mapping = &trace->mapping;
    const size_t file_size = mapping->bytes != NULL ? size_of(mapping->fd) : 0;
    const size_t size = file_size < mapping->size ? file_size : mapping->size;
    if (size == 0)
        return;
    outcome(msync(mapping->bytes, size, MS_SYNC), "msync");
    show_file(mapping->fd);
    const size_t start = rng_below(&trace->rng, size);
    const size_t length = rng_below(&trace->rng, STORE_MAX) % (size - start) + 1;
    rng_fill(&trace->rng, mapping->bytes + start, length);
    printf("store %zu bytes at %zu\n", length, start);
    if (one_in(trace, 2))
        show_sparse_copy(mapping->fd, file_size, one_in(trace, 2));
    const struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {.tv_sec = (time_t)start}};
    if (one_in(trace, 3) || outcome(futimens(mapping->fd, times), "futimens") != 0)
        outcome(msync(mapping->bytes, size, MS_SYNC), "msync");
    show_file(mapping->fd);
}

const struct call mapping_calls[] = {{3, call_map}, {4, call_store}, {0, NULL}};
