#include "engine/space/space.h"

#include <errno.h>

enum {
    HOLE_MIN = 1 << 20, /* shorter runs are never punched out, so they have storage */
    GROWTH_MIN = 1 << 18,
    GROWTH_MAX = 1 << 26,
    HOLES_TRIED = 64,
    DISCARD_MAX = 1 << 28, /* so that a long run is never out of reach as a whole */
};

void space_init(struct space *space, struct io *io) UNSHARED
{
    *space =
        (struct space){.lock = MUTEX_INITIALIZER, .io = io, .host_done = PTHREAD_COND_INITIALIZER};
}

void space_destroy(struct space *space) UNSHARED
{
    extents_clear(&space->ready);
    extents_clear(&space->sparse);
    pthread_cond_destroy(&space->host_done);
    mutex_destroy(&space->lock);
}

int space_load(struct space *space, const struct extents *free, uint32_t page_size,
               uint64_t limit) UNSHARED
{
    ASSERT(page_size >= FORMAT_PAGE_MIN && page_size % FORMAT_UNIT == 0);
    extents_clear(&space->ready);
    extents_clear(&space->sparse);
    space->ready.granule = space->sparse.granule = page_size;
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

int space_claim(struct space *space, struct extent extent) UNSHARED
{
    return extents_remove(&space->ready, extent);
}

int space_exclude(struct space *space, struct extent extent) UNSHARED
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

int space_exclude_all(struct space *space, const struct extent_list *list)
{
    int error = 0;
    for (size_t i = 0; error == 0 && i < list->count; i++)
        error = space_exclude(space, list->items[i]);
    return error;
}

static int move(struct extents *from, struct extents *to, struct extent extent)
{
    /* The removal must not fail, or both sets would have the extent. */
    int error = extents_reserve(from);
    if (error == 0)
        error = extents_add(to, extent);
    return error < 0 ? error : extents_remove(from, extent);
}

/*
 * A sparse copy of an image has holes wherever it held zeros: in short free runs, and in pages that
 * will be overwritten. If the host cannot fill them, no free run is trusted to have storage.
 */
static int fill_holes(struct space *space) REQUIRES(space->lock)
{
    struct device *device = space->io->device;
    int error = 0;
    for (uint64_t from = 0; error == 0 && from < space->size;) {
        const struct extent next = extents_next(&space->sparse, from);
        const uint64_t to = next.length > 0 ? next.offset : space->size;
        error = device->ops->fill_holes(device, from, to - from);
        from = to + next.length;
    }
    if (error == 0 || error == -ENOMEM)
        return error;
    for (error = 0; error == 0 && space->ready.count > 0;)
        error = move(&space->ready, &space->sparse, extents_last(&space->ready));
    return error;
}

int space_start(struct space *space) UNSHARED
{
    int error = 0;
    while (error == 0 && extents_longest(&space->ready) >= HOLE_MIN)
        error = move(&space->ready, &space->sparse, extents_first_fit(&space->ready, HOLE_MIN));
    return error == 0 && space->io->device->ops->fill_holes != NULL ? fill_holes(space) : error;
}

static uint64_t growth_step(const struct space *space, uint64_t needed) REQUIRES(space->lock)
{
    const uint64_t step = min_u64(max_u64(space->size / 8, GROWTH_MIN), GROWTH_MAX);
    return round_up(max_u64(needed, step), FORMAT_UNIT);
}

static void await_resizing(struct space *space) REQUIRES(space->lock)
{
    while (space->resizing)
        mutex_wait(&space->lock, &space->host_done);
}

/* Until end_resizing(), the size stays, and nothing leaves the sparse set. */
static void begin_resizing(struct space *space) RELEASES(space->lock)
{
    ASSERT(!space->resizing);
    space->resizing = true;
    mutex_unlock(&space->lock);
}

static void end_resizing(struct space *space) ACQUIRES(space->lock)
{
    mutex_lock(&space->lock);
    space->resizing = false;
    pthread_cond_broadcast(&space->host_done);
}

static int extend(struct space *space, uint64_t length) REQUIRES(space->lock)
{
    struct device *device = space->io->device;
    const uint64_t size = space->size;
    begin_resizing(space);
    /* Between a trim and its commit the device is longer than `size`, and must not shrink yet. */
    int error = 0;
    if (size + length > io_size(space->io))
        error = device->ops->resize(device, size + length);
    if (error == 0 && device->ops->reserve != NULL)
        error = device->ops->reserve(device, size, length);
    end_resizing(space);
    if (error < 0)
        return error;
    space->size += length;
    return extents_add(&space->ready, (struct extent){space->size - length, length});
}

/* Readies the front of a sparse run, and all of it rather than leave a short one. */
static int fill(struct space *space, struct extent hole, uint64_t length) REQUIRES(space->lock)
{
    struct device *device = space->io->device;
    if (hole.length - min_u64(hole.length, length) >= HOLE_MIN)
        hole.length = length;
    begin_resizing(space);
    const int error =
        device->ops->reserve != NULL ? device->ops->reserve(device, hole.offset, hole.length) : 0;
    end_resizing(space);
    return error < 0 ? error : move(&space->sparse, &space->ready, hole);
}

/* Adds ready space from a hole, or else from growth: plenty if the host has it, else less. */
static int obtain(struct space *space, struct extent hole, uint64_t run) REQUIRES(space->lock)
{
    const uint64_t most = hole.length > 0 ? hole.length : space->limit - space->size;
    const struct extent tail = extents_last(&space->ready);
    const bool continues = hole.length == 0 && extent_end(tail) == space->size && tail.length < run;
    const uint64_t least = min_u64(continues ? run - tail.length : run, most);
    if (least == 0)
        return -ENOSPC;

    for (uint64_t length = min_u64(growth_step(space, run), most);;
         length = max_u64(least, round_up(length / 4, FORMAT_UNIT))) {
        const int error = hole.length > 0 ? fill(space, hole, length) : extend(space, length);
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

/* Works toward a ready run of `run` bytes. After a success the caller looks again. */
static int provide(struct space *space, uint64_t run) REQUIRES(space->lock)
{
    if (space->resizing) {
        await_resizing(space);
        return 0;
    }
    const uint64_t discards = space->discards;
    struct extent hole = extents_first_fit(&space->sparse, run);
    if (hole.length == 0 && extent_end(extents_last(&space->sparse)) == space->size)
        hole = extents_last(&space->sparse);
    int error = obtain(space, hole, run);
    /* A shorter hole may join ready runs, and on a full host another may have kept its storage. */
    hole = (struct extent){0};
    for (uint32_t i = 0; error == -ENOSPC && i < HOLES_TRIED; i++) {
        hole = extents_next(&space->sparse, extent_end(hole));
        if (hole.length == 0)
            break;
        error = obtain(space, hole, run);
    }
    /* What is being discarded is free too, so the image is not full before that is back. */
    while (error == -ENOSPC && space->discarding.length > 0 && space->discards == discards)
        mutex_wait(&space->lock, &space->host_done);
    return error == -ENOSPC && space->discards != discards ? 0 : error;
}

/* Whether taking `length` bytes from an end of `run` leaves enough whole pages. */
static bool leaves(const struct space *space, struct extent run, uint64_t length,
                   uint64_t keep_pages) REQUIRES(space->lock)
{
    const uint64_t page = space->ready.granule;
    return run.length >= length &&
           space->ready.granules - run.length / page + (run.length - length) / page >= keep_pages;
}

static int allocate(struct space *space, uint64_t length, uint64_t keep_pages, uint64_t *offset)
    REQUIRES(space->lock)
{
    for (;;) {
        const struct extent run = extents_first_fit(&space->ready, length);
        if (leaves(space, run, length, keep_pages)) {
            *offset = run.offset;
            return extents_remove(&space->ready, (struct extent){run.offset, length});
        }
        const int error = provide(space, run.length >= length ? space->ready.granule : length);
        if (error < 0)
            return error;
    }
}

/* Readies the holes that lie below the lowest run that fits, and says where that is then. */
static uint64_t lowest_fit(struct space *space, uint64_t length, uint64_t below)
    REQUIRES(space->lock)
{
    await_resizing(space);
    for (;;) {
        const struct extent run = extents_first_fit(&space->ready, length);
        const struct extent hole = extents_next(&space->sparse, 0);
        const uint64_t offset = run.length > 0 ? min_u64(run.offset, below) : below;
        if (hole.length == 0 || hole.offset >= offset || obtain(space, hole, length) < 0)
            return offset;
    }
}

static int allocate_high(struct space *space, uint64_t length, uint64_t keep_pages,
                         uint64_t *offset) REQUIRES(space->lock)
{
    await_resizing(space);
    struct extent run = extents_last(&space->ready);
    const struct extent hole = extents_last(&space->sparse);
    if (hole.offset > run.offset && hole.length >= length + HOLE_MIN)
        (void)fill(space, (struct extent){extent_end(hole) - length, length}, length);
    else if (!leaves(space, run, length, keep_pages))
        (void)obtain(space, (struct extent){0}, length);
    run = extents_last(&space->ready);
    if (!leaves(space, run, length, keep_pages))
        return allocate(space, length, keep_pages, offset);
    *offset = extent_end(run) - length;
    return extents_remove(&space->ready, (struct extent){*offset, length});
}

int space_allocate_at(struct space *space, uint64_t where, uint64_t length, uint64_t keep_pages,
                      uint64_t *offset)
{
    ASSERT(length > 0);
    int error = -ENOSPC;
    mutex_lock(&space->lock);
    if (where == SPACE_HIGH)
        error = allocate_high(space, length, keep_pages, offset);
    else if (where == SPACE_ANYWHERE || lowest_fit(space, length, where) < where)
        error = allocate(space, length, keep_pages, offset);
    if (error == 0)
        space->most_kept = max_u64(space->most_kept, keep_pages);
    mutex_unlock(&space->lock);
    return error;
}

int space_allocate_some(struct space *space, uint64_t length, struct extent *out)
{
    ASSERT(length > 0);
    mutex_lock(&space->lock);
    out->length = length;
    int error = allocate(space, length, 0, &out->offset);
    if (error == -ENOSPC && space->ready.count > 0) {
        out->length = extents_longest(&space->ready);
        error = allocate(space, out->length, 0, &out->offset);
    }
    mutex_unlock(&space->lock);
    return error;
}

struct extent space_take_padding(struct space *space, struct extent extent, uint64_t keep_pages)
{
    const uint64_t end = extent_end(extent);
    const struct extent padding = {end, round_up(end, DEVICE_BLOCK) - end};
    if (extent.length + padding.length < DEVICE_BLOCK || padding.length == 0)
        return (struct extent){0};
    mutex_lock(&space->lock);
    const struct extent run = extents_next(&space->ready, end);
    /* What stays of the run lets the padding rejoin it. */
    const bool taken = run.offset == end && run.length > padding.length &&
                       leaves(space, run, padding.length, keep_pages) &&
                       extents_remove(&space->ready, padding) == 0;
    mutex_unlock(&space->lock);
    return taken ? padding : (struct extent){0};
}

int space_ensure(struct space *space, uint64_t keep_pages)
{
    int error = 0;
    mutex_lock(&space->lock);
    while (error == 0 && space->ready.granules < keep_pages)
        error = provide(space, space->ready.granule);
    if (error == 0)
        space->most_kept = max_u64(space->most_kept, keep_pages);
    mutex_unlock(&space->lock);
    return error;
}

void space_release(struct space *space, struct extent extent)
{
    mutex_lock(&space->lock);
    (void)extents_add(&space->ready, extent);
    mutex_unlock(&space->lock);
}

/* The free run, in either set, that ends at `end`. */
static struct extent run_ending_at(struct space *space, uint64_t end, struct extents **set)
    REQUIRES(space->lock)
{
    *set = &space->ready;
    struct extent run = extents_next(*set, end - 1);
    if (extent_end(run) != end) {
        *set = &space->sparse;
        run = extents_next(*set, end - 1);
    }
    return extent_end(run) == end ? run : (struct extent){0};
}

bool space_trim(struct space *space, uint64_t keep_pages, uint64_t worthwhile)
{
    if (space->io->device->ops->resize == NULL)
        return false;
    mutex_lock(&space->lock);
    await_resizing(space);
    const uint64_t page = space->ready.granule;
    uint64_t pages = space->ready.granules + space->sparse.granules;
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
    mutex_unlock(&space->lock);
    return trimmed;
}

void space_truncate(struct space *space)
{
    struct device *device = space->io->device;
    mutex_lock(&space->lock);
    await_resizing(space);
    const uint64_t size = space->size;
    begin_resizing(space);
    const int error = device->ops->resize(device, size);
    end_resizing(space);
    mutex_unlock(&space->lock);
    /* An image that stays longer than it need be is still whole. */
    if (error < 0)
        report(&space->io->reporter, "cannot shorten the image: %s", error_text(error));
}

/* Takes one run out of the ready space, from its top, unless the pages to keep need it. */
static struct extent take_for_punching(struct space *space, uint64_t *from) REQUIRES(space->lock)
{
    const uint64_t page = space->ready.granule;
    struct extent run = extents_next(&space->ready, *from);
    while (run.length > 0 && run.length < HOLE_MIN)
        run = extents_next(&space->ready, extent_end(run));
    const uint64_t spare =
        space->ready.granules - min_u64(space->ready.granules, space->most_kept + 1);
    uint64_t length = min_u64(run.length, spare * page);
    *from = extent_end(run);
    if (length >= DISCARD_MAX + HOLE_MIN) {
        length = DISCARD_MAX;
        *from = run.offset;
    }
    run = (struct extent){extent_end(run) - length, length};
    return length >= HOLE_MIN && extents_remove(&space->ready, run) == 0 ? run : (struct extent){0};
}

void space_punch(struct space *space, uint64_t keep_pages)
{
    struct device *device = space->io->device;
    if (device->ops->discard == NULL)
        return;
    mutex_lock(&space->lock);
    /* The lowest pages stay, being the ones that the next open looks for first. */
    uint64_t from = 0;
    for (uint64_t pages = 0; pages < keep_pages;) {
        const struct extent run = extents_next(&space->ready, from);
        pages += run.length > 0 ? run.length / space->ready.granule : keep_pages;
        from = pages < keep_pages ? extent_end(run) : run.offset;
    }
    /* Batches that are admitted between two discards are promised their pages too. */
    space->most_kept = keep_pages;
    for (struct extent run; (run = take_for_punching(space, &from)).length > 0;) {
        space->discarding = run;
        mutex_unlock(&space->lock);
        /* If this fails the run merely keeps its storage. */
        (void)device->ops->discard(device, run.offset, run.length);
        mutex_lock(&space->lock);
        (void)extents_add(&space->sparse, run);
        space->discarding = (struct extent){0};
        space->discards++;
        pthread_cond_broadcast(&space->host_done);
    }
    mutex_unlock(&space->lock);
}

/* The next open takes short runs to have storage, and looks for more at the front of long ones. */
void space_prepare_to_close(struct space *space, uint64_t keep_pages)
{
    mutex_lock(&space->lock);
    await_resizing(space);
    const uint64_t length = keep_pages * space->ready.granule;
    uint64_t pages = 0;
    for (struct extent run = {0}; pages < keep_pages;) {
        const struct extent hole = extents_next(&space->sparse, extent_end(run));
        run = extents_next(&space->ready, extent_end(run));
        if (hole.length > 0 && (run.length == 0 || hole.offset < run.offset) &&
            fill(space, hole, length) == 0)
            break;
        pages += run.length > 0 ? run.length / space->ready.granule : keep_pages;
    }
    for (struct extent hole = {0};
         (hole = extents_next(&space->sparse, extent_end(hole))).length > 0;)
        if (hole.length < HOLE_MIN)
            (void)fill(space, hole, hole.length);
    mutex_unlock(&space->lock);
}

void space_each_run(struct space *space, void (*visit)(void *context, struct extent run),
                    void *context)
{
    mutex_lock(&space->lock);
    const struct extents *const sets[] = {&space->ready, &space->sparse};
    for (uint32_t i = 0; i < 2; i++)
        for (struct extent run = {0}; (run = extents_next(sets[i], extent_end(run))).length > 0;)
            visit(context, run);
    if (space->discarding.length > 0)
        visit(context, space->discarding);
    mutex_unlock(&space->lock);
}

uint64_t space_free_before(struct space *space, uint64_t offset)
{
    struct extents *set = NULL;
    mutex_lock(&space->lock);
    const uint64_t length = run_ending_at(space, offset, &set).length;
    mutex_unlock(&space->lock);
    return length;
}

uint64_t space_size(struct space *space)
{
    mutex_lock(&space->lock);
    const uint64_t size = space->size;
    mutex_unlock(&space->lock);
    return size;
}

struct space_usage space_usage(struct space *space)
{
    struct device *device = space->io->device;
    const uint64_t host =
        device->ops->headroom != NULL ? device->ops->headroom(device) : FORMAT_END;
    mutex_lock(&space->lock);
    /* Sparse space may have storage after all, but only the host knows. */
    const uint64_t growth = space->limit - space->size;
    const uint64_t sparse = space->sparse.bytes + space->discarding.length;
    const struct space_usage usage = {
        .size = space->size,
        .free = space->ready.bytes + sparse,
        .obtainable = space->ready.bytes + max_u64(sparse, min_u64(sparse + growth, host)),
        .crumbs = space->ready.bytes - space->ready.granules * space->ready.granule,
    };
    mutex_unlock(&space->lock);
    return usage;
}
