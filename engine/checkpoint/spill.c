#include "engine/checkpoint/spill.h"

#include "engine/disk/run_page.h"

/* A record's group is looked up only now, since it may have been rehashed while the page filled. */
static int enter_on_stage(struct spill *spill, uint64_t generation)
{
    struct catalog *catalog = update_catalog(spill->update);
    const struct records *changes = &spill->changes;
    const uint32_t number = stage_free_number(&catalog->stage);
    int error = catalog_add_run_page(catalog, number, spill->offset, generation);
    for (size_t first = 0, end = 0; error == 0 && first < changes->count; first = end) {
        uint64_t entries[FORMAT_GROUP_STAGED_MAX];
        struct header_entry group;
        header_find(catalog->header, changes->items[first].key, &group);
        for (; end < changes->count && end - first < FORMAT_GROUP_STAGED_MAX &&
               slice_below(changes->items[end].key, group.high);
             end++) {
            const struct slice key = changes->items[end].key;
            entries[end - first] = staged_entry(stage_hash(catalog->image, key),
                                                stage_position(group.low, group.high, key), number);
        }
        error = catalog_stage(catalog, group.group.offset, entries, end - first);
    }
    return error;
}

int spill_finish(struct spill *spill)
{
    struct update *update = spill->update;
    struct core *core = update->core;
    struct image *image = &core->image;
    if (spill->offset == 0)
        return 0;
    const uint64_t generation = committer_next_generation(spill->update->core->committer);
    run_page_build(image, update->buffers, &spill->changes, spill->offset, generation);
    update->written += image->page_size;
    core->counters.staged += spill->changes.count;
    int error = io_write(&image->io, update->buffers, image->page_size, spill->offset);
    if (error == 0)
        error =
            catalog_use(update_catalog(update), (struct extent){spill->offset, image->page_size});
    if (error == 0) {
        locator_lock(core->locator);
        error = enter_on_stage(spill, generation);
        locator_unlock(core->locator);
    }
    records_clear(&spill->changes);
    spill->bytes = spill->offset = 0;
    return error;
}

/* Whether the format's limits allow the group these changes. A page takes at least half its size.
 */
static bool stage_has_place(const struct update *update)
{
    const struct stage *stage = &update_catalog(update)->stage;
    const struct staged *found = stage_find(stage, update->view.group.offset);
    const struct staged staged = found != NULL ? *found : (struct staged){0};
    const uint64_t pages = 2 + 2 * records_bytes(update->changes.items, update->changes.count) /
                                   update->core->image.page_size;
    return staged.count + update->changes.count <= FORMAT_GROUP_STAGED_MAX &&
           staged.run_pages + pages <= FORMAT_GROUP_RUN_PAGES_MAX &&
           stage->live_pages + pages <= FORMAT_RUN_PAGES_MAX / 2;
}

int spill_group(struct spill *spill, uint64_t keep_pages)
{
    const struct update *update = spill->update;
    struct core *core = update->core;
    struct records *own = &spill->changes;
    const uint32_t capacity = page_capacity(&core->image, 0, 0);
    int error = stage_has_place(update) ? 0 : -ENOSPC;
    for (size_t i = 0; error == 0 && i < update->changes.count; i++) {
        const struct record *change = &update->changes.items[i];
        /* An attempt that was declined may have taken the first ones already. */
        if (own->count > 0 && slice_compare(change->key, own->items[own->count - 1].key) <= 0)
            continue;
        if (spill->bytes + record_size(change) > capacity && (error = spill_finish(spill)) < 0)
            return journal_fail(core->journal, error, "a run could not be written");
        error = array_reserve(&own->items, &own->capacity, own->count + 1, sizeof *change);
        if (error == 0 && spill->offset == 0)
            error = space_allocate(&core->space, core->image.page_size, keep_pages, &spill->offset);
        if (error == 0) {
            own->items[own->count++] = *change;
            spill->bytes += record_size(change);
        }
    }
    return error == -ENOSPC ? UPDATE_DECLINED : error;
}

void spill_release(struct spill *spill)
{
    records_release(&spill->changes);
}
