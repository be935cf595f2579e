/* The update of a group in which a few pages change, and still hold their records. */
#include <errno.h>

#include "engine/checkpoint/update.h"

/* A group that shrinks below this load is worth a rehash into fewer pages. */
static const double sparse_load = 0.6;
/* A hashed header does not know a group's bytes, so the changed pages stand for it, roughly. */
static const double sparse_sample_load = 0.45;

struct overwrite {
    struct update *update;
    uint32_t count;
    uint8_t indexes[FORMAT_GROUP_MAX];
    struct patch patches[FORMAT_GROUP_MAX];
    uint64_t old_bytes; /* in these pages */
    uint64_t new_bytes;
    uint64_t added_records;
    bool kept; /* there is a buffer for each page, so none is read twice */
};

static uint8_t *buffer_of(const struct overwrite *self, uint32_t i)
{
    return self->update->buffers +
           (size_t)(self->kept ? i + 1 : 1) * self->update->core->image.page_size;
}

static int load(struct overwrite *self, uint32_t i)
{
    struct update *update = self->update;
    const uint32_t index = self->indexes[i];
    const int error = group_read_page(&update->core->image, &update->view.group, index,
                                      update->view.images[index], buffer_of(self, i));
    update->unreadable = error == -EIO;
    return error;
}

/* Leaves in `records` what the i-th changed page is to hold. */
static int merge(struct overwrite *self, uint32_t i)
{
    struct update *update = self->update;
    struct records *subset = &update->subset;
    records_clear(subset);
    if (array_reserve(&subset->items, &subset->capacity, update->changes.count,
                      sizeof *subset->items) < 0)
        return -ENOMEM;
    for (size_t at = 0; at < update->changes.count; at++)
        if (update->changes.items[at].target == self->indexes[i])
            subset->items[subset->count++] = update->changes.items[at];
    records_clear(&update->records);
    const int error = records_add_page(&update->records, &update->core->image, buffer_of(self, i),
                                       0, RECORD_BUFFERED);
    return error < 0 ? error : records_apply(&update->records, subset->items, subset->count);
}

static void find_pages(struct overwrite *self)
{
    struct update *update = self->update;
    bool changed[FORMAT_GROUP_MAX] = {0};
    for (size_t i = 0; i < update->changes.count; i++) {
        struct record *change = &update->changes.items[i];
        change->target =
            (uint8_t)group_page_of(&update->core->image, &update->view.group, change->hash.integer);
        changed[change->target] = true;
    }
    for (uint32_t index = 0; index < update->view.group.pages; index++)
        if (changed[index])
            self->indexes[self->count++] = (uint8_t)index;
    self->kept = self->count < update->buffer_count;
}

/* Finds whether every page fits, and how their contents change. */
static int measure(struct overwrite *self)
{
    struct update *update = self->update;
    const uint32_t capacity =
        page_capacity(&update->core->image, update->view.low.length, update->view.high.length);
    for (uint32_t i = 0; i < self->count; i++) {
        int error = load(self, i);
        if (error == 0)
            error = merge(self, i);
        if (error < 0)
            return error;
        const uint64_t bytes = records_bytes(update->records.items, update->records.count);
        if (bytes > capacity)
            return UPDATE_DECLINED;
        self->old_bytes += page_bytes(buffer_of(self, i));
        self->new_bytes += bytes;
        self->added_records += update->records.count - page_count(buffer_of(self, i));
    }
    return 0;
}

static int write_image(struct overwrite *self, uint32_t i, uint64_t revision)
{
    struct update *update = self->update;
    struct image *image = &update->core->image;
    int error = self->kept ? 0 : load(self, i);
    if (error == 0)
        error = merge(self, i);
    if (error < 0)
        return error;
    struct page_identity identity = page_identity(buffer_of(self, i));
    identity.revision = revision;
    identity.low = update->view.low;
    identity.high = update->view.high;
    struct page_builder builder =
        page_begin(update->buffers, &identity, (uint32_t)update->records.count);
    for (size_t at = 0; at < update->records.count; at++)
        record_place(&update->records.items[at], &builder);
    page_finish(image, &builder, self->patches[i].home);
    update->written += image->page_size;
    return io_write(&image->io, update->buffers, image->page_size, self->patches[i].image);
}

static int write_images(struct overwrite *self, uint64_t revision)
{
    struct core *core = self->update->core;
    const uint32_t page_size = core->image.page_size;
    uint32_t placed = 0;
    int error = 0;
    while (error == 0 && placed < self->count) {
        struct patch *patch = &self->patches[placed];
        patch->home =
            group_page_offset(&core->image, &self->update->view.group, self->indexes[placed]);
        error = space_allocate(&core->space, page_size, reserve_for_snapshot(&core->reserve),
                               &patch->image);
        placed += error == 0;
    }
    for (uint32_t i = 0; error == 0 && i < self->count; i++)
        error = write_image(self, i, revision);
    while (error < 0 && placed > 0)
        space_release(&core->space, (struct extent){self->patches[--placed].image, page_size});
    return error;
}

static bool becomes_sparse(const struct overwrite *self, const struct group *group)
{
    const struct image *image = &self->update->core->image;
    if (self->new_bytes >= self->old_bytes)
        return false;
    if (image->bucket_map.buckets > 0)
        return (double)self->new_bytes < sparse_sample_load * self->count * image->page_size;
    return group->bytes < sparse_load * (double)group_extent(image, group).length;
}

int update_overwrite(struct update *update, uint32_t page_limit, bool even_if_sparse)
{
    struct core *core = update->core;
    struct overwrite self = {.update = update};
    committer_assert_locked(core->committer);
    ASSERT(update->view.group.pages > 0);
    find_pages(&self);
    if (self.count > page_limit || update->damaged ||
        stage_find(&update_catalog(update)->stage, update->view.group.offset) != NULL)
        return UPDATE_DECLINED;
    /* A patch that could not go home is still listed, and no page may have two. */
    for (uint32_t i = 0; i < self.count; i++)
        if (update->view.images[self.indexes[i]] != 0)
            return UPDATE_DECLINED;

    struct group group = update->view.group;
    int result = measure(&self);
    if (result != 0)
        return result;
    group.bytes += (uint32_t)(self.new_bytes - self.old_bytes);
    if (!even_if_sparse && becomes_sparse(&self, &group))
        return UPDATE_DECLINED;

    const uint64_t revision = committer_next_generation(core->committer);
    group.stamp = (uint32_t)revision;
    result = write_images(&self, revision);
    if (result < 0)
        return result;
    locator_lock(core->locator);
    result = catalog_add_patches(update_catalog(update), self.patches, self.count);
    if (result == 0)
        result = catalog_set_group(update_catalog(update), update->view.low, &group);
    locator_unlock(core->locator);
    committer_add_totals(core->committer, (struct record_totals){self.added_records,
                                                                 self.new_bytes - self.old_bytes});
    core->counters.overwrites += self.count;
    return result;
}
