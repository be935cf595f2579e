/*
 * Keeps blocks of slow devices in one local file of slots. A block has one possible slot, and a
 * slot counts only if its tag is the hash of the device's identity, the block's number and the
 * bytes. So there is no index, lock or flush: whatever a crash, a racing process, another image or
 * a bad disk leaves in a slot is a miss. Neighbours have neighbouring slots, so a range is one read
 * and an image that fits never evicts itself.
 */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "engine/base/bytes.h"
#include "engine/device/remote/layer.h"
#include "engine/device/size_limit.h"

enum {
    BLOCK = 4096,
    BATCH = 256, /* slots in one read or write of the file */
    DEFAULT_BYTES = 1 << 30,
};

struct cache_slot {
    le64 tag;
    uint8_t bytes[BLOCK];
};

struct disk_cache {
    struct device device;
    struct device *below;
    int fd;
    uint64_t identity;
    uint64_t slots;
};

/* The blocks from `first` up to `end`, on their way to a reader. */
struct span {
    uint64_t first;
    uint64_t end;
    uint8_t *bytes;
    struct cache_slot *batch;
};

static struct disk_cache *cache_of(struct device *device)
{
    return (struct disk_cache *)device;
}

static uint64_t cache_size(struct device *device)
{
    struct device *below = cache_of(device)->below;
    return below->ops->size(below);
}

static uint64_t slot_of(const struct disk_cache *self, uint64_t block)
{
    return (self->identity % self->slots + block) % self->slots;
}

static off_t place_of(const struct disk_cache *self, uint64_t block)
{
    return (off_t)(slot_of(self, block) * sizeof(struct cache_slot));
}

/* How many blocks from this one on lie side by side in the file, up to `most`. */
static size_t run_at(const struct disk_cache *self, uint64_t block, uint64_t end, uint64_t most)
{
    return (size_t)min_u64(min_u64(end - block, most), self->slots - slot_of(self, block));
}

static uint64_t tag_of(const struct disk_cache *self, uint64_t block, const uint8_t *bytes)
{
    return XXH3_64bits_withSeed(bytes, BLOCK,
                                XXH3_64bits_withSeed(&block, sizeof block, self->identity));
}

/* Copies the blocks that are there, and returns the shortest span that has all the others. */
static struct span load(const struct disk_cache *self, const struct span *span)
{
    struct span missing = {.batch = span->batch};
    for (uint64_t block = span->first; block < span->end;) {
        const size_t count = run_at(self, block, span->end, BATCH);
        const ssize_t got =
            pread(self->fd, span->batch, count * sizeof(struct cache_slot), place_of(self, block));
        const size_t present = got > 0 ? (size_t)got / sizeof(struct cache_slot) : 0;
        for (size_t i = 0; i < count; i++, block++) {
            const struct cache_slot *slot = &span->batch[i];
            uint8_t *out = span->bytes + (block - span->first) * BLOCK;
            if (i < present && le64_get(&slot->tag) == tag_of(self, block, slot->bytes))
                memcpy(out, slot->bytes, BLOCK);
            else if (missing.bytes == NULL)
                missing = (struct span){block, block + 1, out, span->batch};
            else
                missing.end = block + 1;
        }
    }
    return missing;
}

/* A full or failing disk only costs later hits. */
static void save(const struct disk_cache *self, const struct span *span)
{
    for (uint64_t block = span->first; block < span->end;) {
        const size_t count = run_at(self, block, span->end, BATCH);
        const off_t place = place_of(self, block);
        for (struct cache_slot *slot = span->batch; slot < span->batch + count; slot++, block++) {
            memcpy(slot->bytes, span->bytes + (block - span->first) * BLOCK, BLOCK);
            le64_set(&slot->tag, tag_of(self, block, slot->bytes));
        }
        const size_t length = count * sizeof(struct cache_slot);
        if ((uint64_t)place + length > file_size_limit() ||
            pwrite(self->fd, span->batch, length, place) < 0)
            return;
    }
}

/* Whatever is missing comes in one read. */
static int fill(struct disk_cache *self, const struct span *span)
{
    const struct span missing = load(self, span);
    if (missing.bytes == NULL)
        return 0;
    const uint64_t start = missing.first * BLOCK;
    const size_t length = (size_t)(min_u64(missing.end * BLOCK, cache_size(&self->device)) - start);
    memset(missing.bytes + length, 0, (size_t)round_up(length, BLOCK) - length);
    const int error = self->below->ops->read(self->below, missing.bytes, length, start);
    if (error == 0)
        save(self, &missing);
    return error;
}

static int cache_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    if (!device_holds(device, length, offset))
        return -EIO;
    if (length == 0)
        return 0;
    struct span span = {.first = offset / BLOCK, .end = divide_up(offset + length, BLOCK)};
    span.bytes = malloc((size_t)(span.end - span.first) * BLOCK);
    span.batch = malloc((size_t)min_u64(span.end - span.first, BATCH) * sizeof(struct cache_slot));
    const int error =
        span.bytes != NULL && span.batch != NULL ? fill(cache_of(device), &span) : -ENOMEM;
    if (error == 0)
        memcpy(buffer, span.bytes + offset % BLOCK, length);
    free(span.bytes);
    free(span.batch);
    return error;
}

/* For bytes that were wrong when they came, and so have a good tag. */
static void cache_forget(struct device *device, uint64_t offset, uint64_t length)
{
    const struct disk_cache *self = cache_of(device);
    const uint64_t end = min_u64(divide_up(offset + length, BLOCK), offset / BLOCK + self->slots);
    for (uint64_t block = offset / BLOCK; block < end;) {
        const size_t count = run_at(self, block, end, self->slots);
        const off_t place = place_of(self, block);
        if (fallocate(self->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, place,
                      (off_t)(count * sizeof(struct cache_slot))) < 0 &&
            ftruncate(self->fd, 0) < 0)
            return;
        block += count;
    }
}

static int cache_close(struct device *device)
{
    struct disk_cache *self = cache_of(device);
    const int error = device_close(self->below);
    (void)close(self->fd);
    free(self);
    return error;
}

static const struct device_ops cache_ops = {
    .read = cache_read,
    .write = layer_refuse_write,
    .flush = layer_flush_nothing,
    .size = cache_size,
    .forget = cache_forget,
    .close = cache_close,
    .remote = true,
};

/* Each user has a private file, since the images may be private. Returns the descriptor. */
static int open_file(const char *directory, uint64_t limit)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/phfs-blocks-%u", directory, geteuid()) >= PATH_MAX)
        return -ENAMETOOLONG;
    if (mkdir(directory, S_IRWXU) < 0 && errno != EEXIST)
        return -errno;
    const int fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0)
        return -errno;
    struct stat status;
    int error = fstat(fd, &status) < 0 ? -errno : 0;
    if (error == 0 &&
        (!S_ISREG(status.st_mode) || status.st_uid != geteuid() || status.st_nlink > 1))
        error = -EPERM;
    if (error == 0 && (uint64_t)status.st_size > limit && ftruncate(fd, (off_t)limit) < 0)
        error = -errno;
    if (error < 0)
        (void)close(fd);
    else
        (void)posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    return error < 0 ? error : fd;
}

int disk_cache_stack(const struct device_options *options, uint64_t identity,
                     struct device **device)
{
    const uint64_t bytes = options->cache_bytes != 0 ? options->cache_bytes : DEFAULT_BYTES;
    const uint64_t slots = max_u64(min_u64(bytes, INT64_MAX) / sizeof(struct cache_slot), 1);
    struct disk_cache *self = malloc(sizeof *self);
    const int fd = self != NULL
                       ? open_file(options->cache_directory, slots * sizeof(struct cache_slot))
                       : -ENOMEM;
    if (fd < 0) {
        report(&options->reporter, "cannot keep a cache in %s: %s; give a directory of your own",
               options->cache_directory, error_text(fd));
        free(self);
        return fd;
    }
    *self = (struct disk_cache){
        .device.ops = &cache_ops, .below = *device, .fd = fd, .identity = identity, .slots = slots};
    *device = &self->device;
    return 0;
}
