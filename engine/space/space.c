#include "engine/space/space.h"

#include <errno.h>

enum {
    HOLLOW_MIN = 1 << 20, /* shorter runs are never punched out, so they have storage */
    GROWTH_MIN = 1 << 18,
    GROWTH_MAX = 1 << 26,
};

void space_init(struct space *space, struct io *io)
{
    *space = (struct space){.lock = PTHREAD_MUTEX_INITIALIZER, .io = io};
}

void space_destroy(struct space *space)
{
    extents_clear(&space->ready);
    extents_clear(&space->hollow);
    pthread_mutex_destroy(&space->lock);
}

int space_load(struct space *space, const struct extents *free, uint32_t page_size, uint64_t limit)
{
    extents_clear(&space->ready);
    extents_clear(&space->hollow);
    space->ready.granule = space->hollow.granule = page_size;
    space->limit = (limit != 0 ? min_u64(limit, FORMAT_END) : FORMAT_END);
    space->limit -= space->limit % FORMAT_UNIT;
    space->size = min_u64(io_size(space->io) / FORMAT_UNIT * FORMAT_UNIT, space->limit);
    if (space->io->device->ops->resize == NULL)
        space->limit = space->size;
    int error = 0;
    for (struct extent run = extents_next(free, 0);
         error == 0 && run.length > 0 && run.offset < space->size;
         run = extents_next(free, extent_end(run))) {
        const uint64_t length = min_u64(run.length, space->size - run.offset);
        error = extents_add(&space->ready, (struct extent){run.offset, length});
    }
    return error;
}

int space_claim(struct space *space, struct extent extent)
{
    return extents_remove(&space->ready, extent);
}

int space_exclude(struct space *space, struct extent extent)
{
    const uint64_t end = min_u64(extent.offset, FORMAT_END) + min_u64(extent.length, FORMAT_END);
    int error = 0;
    for (struct extent run; error == 0 && extent.length > 0 &&
                            (run = extents_next(&space->ready, extent.offset)).length > 0 &&
                            run.offset < end;) {
        const uint64_t from = max_u64(run.offset, extent.offset / FORMAT_UNIT * FORMAT_UNIT);
        const uint64_t to = min_u64(extent_end(run), round_up(end, FORMAT_UNIT));
        error = extents_remove(&space->ready, (struct extent){from, to - from});
    }
    return error;
}

static int move(struct extents *from, struct extents *to, struct extent extent)
{
    const int error = extents_add(to, extent);
    return error < 0 ? error : extents_remove(from, extent);
}

int space_start(struct space *space)
{
    int error = 0;
    while (error == 0 && space->io->device->ops->reserve != NULL &&
           extents_longest(&space->ready) >= HOLLOW_MIN)
        error = move(&space->ready, &space->hollow, extents_first_fit(&space->ready, HOLLOW_MIN));
    return error;
}

static uint64_t growth_step(const struct space *space, uint64_t needed)
{
    const uint64_t step = min_u64(max_u64(space->size / 8, GROWTH_MIN), GROWTH_MAX);
    return round_up(max_u64(needed, step), FORMAT_UNIT);
}

static int extend(struct space *space, uint64_t length)
{
    struct device *device = space->io->device;
    /* Between a trim and its commit the device is longer than `size`, and must not shrink yet. */
    int error = 0;
    if (space->size + length > io_size(space->io))
        error = device->ops->resize(device, space->size + length);
    if (error == 0 && device->ops->reserve != NULL)
        error = device->ops->reserve(device, space->size, length);
    if (error < 0)
        return error;
    space->size += length;
    return extents_add(&space->ready, (struct extent){space->size - length, length});
}

static int fill(struct space *space, struct extent extent)
{
    struct device *device = space->io->device;
    const int error = device->ops->reserve(device, extent.offset, extent.length);
    return error < 0 ? error : move(&space->hollow, &space->ready, extent);
}

/* Adds ready space toward a run of `run` bytes: plenty if the host has it, else less. */
static int provide(struct space *space, uint64_t run)
{
    struct extent hole = extents_first_fit(&space->hollow, run);
    const struct extent last = extents_last(&space->hollow);
    if (hole.length == 0 && extent_end(last) == space->size)
        hole = last;
    const uint64_t room = hole.length > 0 ? hole.length : space->limit - space->size;
    const struct extent tail = extents_last(&space->ready);
    const bool continues = hole.length == 0 && extent_end(tail) == space->size && tail.length < run;
    const uint64_t least = min_u64(continues ? run - tail.length : run, room);
    if (least == 0)
        return -ENOSPC;

    for (uint64_t length = min_u64(growth_step(space, run), room);;
         length = max_u64(least, round_up(length / 4, FORMAT_UNIT))) {
        const int error = hole.length > 0 ? fill(space, (struct extent){hole.offset, length})
                                          : extend(space, length);
        if (error == 0 || error == -ENOMEM)
            return error;
        if (error != -ENOSPC) {
            report(&space->io->reporter, "cannot grow the image: %s", error_text(error));
            return -EIO;
        }
        if (length == least)
            return error;
    }
}

static int allocate(struct space *space, uint64_t length, uint64_t keep_pages, uint64_t *offset)
{
    const uint64_t page = space->ready.granule;
    for (;;) {
        const struct extent run = extents_first_fit(&space->ready, length);
        const bool found = run.length >= length;
        if (found && space->ready.granules - run.length / page + (run.length - length) / page >=
                         keep_pages) {
            *offset = run.offset;
            return extents_remove(&space->ready, (struct extent){run.offset, length});
        }
        const int error = provide(space, found ? page : length);
        if (error < 0)
            return error;
    }
}

int space_allocate(struct space *space, uint64_t length, uint64_t keep_pages, uint64_t *offset)
{
    pthread_mutex_lock(&space->lock);
    const int error = allocate(space, length, keep_pages, offset);
    pthread_mutex_unlock(&space->lock);
    return error;
}

int space_allocate_some(struct space *space, uint64_t length, struct extent *out)
{
    pthread_mutex_lock(&space->lock);
    out->length = length;
    int error = allocate(space, length, 0, &out->offset);
    if (error == -ENOSPC && space->ready.count > 0) {
        out->length = extents_longest(&space->ready);
        error = allocate(space, out->length, 0, &out->offset);
    }
    pthread_mutex_unlock(&space->lock);
    return error;
}

int space_ensure(struct space *space, uint64_t keep_pages)
{
    int error = 0;
    pthread_mutex_lock(&space->lock);
    while (error == 0 && space->ready.granules < keep_pages)
        error = provide(space, space->ready.granule);
    pthread_mutex_unlock(&space->lock);
    return error;
}

void space_release(struct space *space, struct extent extent)
{
    pthread_mutex_lock(&space->lock);
    (void)extents_add(&space->ready, extent);
    pthread_mutex_unlock(&space->lock);
}

/* The free run, in either set, that ends at `end`. */
static struct extent run_ending_at(struct space *space, uint64_t end, struct extents **set)
{
    *set = &space->ready;
    struct extent run = extents_next(*set, end - 1);
    if (extent_end(run) != end) {
        *set = &space->hollow;
        run = extents_next(*set, end - 1);
    }
    return extent_end(run) == end ? run : (struct extent){0};
}

bool space_trim(struct space *space, uint64_t keep_pages, uint64_t worthwhile)
{
    if (space->io->device->ops->resize == NULL)
        return false;
    pthread_mutex_lock(&space->lock);
    const uint64_t page = space->ready.granule;
    uint64_t pages = space->ready.granules + space->hollow.granules;
    uint64_t size = space->size;
    struct extents *set = NULL;
    for (struct extent run; (run = run_ending_at(space, size, &set)).length > 0;) {
        pages -= run.length / page;
        size = run.offset;
    }
    size += pages < keep_pages ? (keep_pages - pages) * page : 0;

    const bool trimmed = size < space->size && space->size - size >= worthwhile;
    while (trimmed && space->size > size) {
        const uint64_t from = max_u64(run_ending_at(space, space->size, &set).offset, size);
        (void)extents_remove(set, (struct extent){from, space->size - from});
        space->size = from;
    }
    pthread_mutex_unlock(&space->lock);
    return trimmed;
}

void space_truncate(struct space *space)
{
    struct device *device = space->io->device;
    pthread_mutex_lock(&space->lock);
    /* An image that stays longer than it need be is still whole. */
    const int error = device->ops->resize(device, space->size);
    if (error < 0)
        report(&space->io->reporter, "cannot shorten the image: %s", error_text(error));
    pthread_mutex_unlock(&space->lock);
}

uint64_t space_size(struct space *space)
{
    pthread_mutex_lock(&space->lock);
    const uint64_t size = space->size;
    pthread_mutex_unlock(&space->lock);
    return size;
}

struct space_usage space_usage(struct space *space)
{
    struct device *device = space->io->device;
    const uint64_t host =
        device->ops->headroom != NULL ? device->ops->headroom(device) : FORMAT_END;
    pthread_mutex_lock(&space->lock);
    /* Hollow space may have storage after all, but only the host knows. */
    const uint64_t growth = space->limit - space->size;
    const struct space_usage usage = {
        .size = space->size,
        .free = space->ready.bytes + space->hollow.bytes,
        .obtainable = space->ready.bytes +
                      max_u64(space->hollow.bytes, min_u64(space->hollow.bytes + growth, host)),
    };
    pthread_mutex_unlock(&space->lock);
    return usage;
}
