/* Brings a group's staged records into its rebuild. */
#include <stdlib.h>

#include "engine/checkpoint/update.h"

static int add_change(void *context, const struct pending_change *change, bool lost)
{
    struct update *update = context;
    return lost ? 0
                : records_add(&update->staged, &update->core->image, change->key,
                              change->deleted ? NULL : &change->value);
}

int staged_load(struct update *update)
{
    struct core *core = update->core;
    const struct stage *stage = &update_catalog(update)->stage;
    const struct group_view *group = &update->view;
    records_clear(&update->staged);
    if (stage_find(stage, group->group.offset) == NULL)
        return 0;
    struct view *view = update->stage = calloc(1, sizeof *view);
    if (view == NULL)
        return -ENOMEM;
    view->group.high = group->high;
    run_view_take(&view->runs, &core->image, stage, group, group->low, group->high);
    const int error = run_view_load(&view->runs, &core->image, core->cache, update->repair);
    return error < 0 ? error : view_merge(view, group->low, group->high, add_change, update);
}

void staged_release(struct update *update)
{
    if (update->stage != NULL)
        view_release(update->stage);
    free(update->stage);
    update->stage = NULL;
}

int staged_apply(struct update *update)
{
    struct records *records = &update->records;
    if (update->stage == NULL)
        return 0;
    size_t kept = 0;
    for (size_t i = 0; i < records->count; i++)
        if (!run_view_lost(&update->stage->runs, 0, records->items[i].key))
            records->items[kept++] = records->items[i];
    records->count = kept;
    return update->staged.count == 0
               ? 0
               : records_apply(records, update->staged.items, update->staged.count);
}

static int strand_run(struct update *update, const struct run_view *view, uint32_t index)
{
    le32 hashes[FORMAT_GROUP_STAGED_MAX];
    const uint32_t first = index > 0 ? view->runs[index - 1].hashes_end : 0;
    const uint32_t count = view->runs[index].hashes_end - first;
    for (uint32_t i = 0; i < count; i++)
        le32_set(&hashes[i], view->hashes[first + i]);
    update->core->counters.damage_met++;
    return catalog_strand_run(update_catalog(update), &update->view, view->runs[index].number,
                              slice_of(hashes, count * sizeof *hashes));
}

static bool was_loaded(const struct run_view *view, uint64_t offset)
{
    for (uint32_t i = 0; i < view->count; i++)
        if (view->runs[i].offset == offset)
            return view->runs[i].page != NULL;
    return false;
}

int staged_fold(struct update *update)
{
    struct core *core = update->core;
    struct catalog *catalog = update_catalog(update);
    if (update->stage == NULL)
        return 0;
    const struct run_view *view = &update->stage->runs;
    int error = 0;
    for (uint32_t i = 0; error == 0 && !update->repair && i < view->count; i++)
        if (view->runs[i].page == NULL)
            error = strand_run(update, view, i);
    if (error < 0)
        return error;
    uint64_t freed[FORMAT_GROUP_RUN_PAGES_MAX];
    const uint32_t count = catalog_fold(catalog, update->view.group.offset, freed);
    core->counters.folded += view->runs[view->count - 1].hashes_end;
    committer_assert_locked(core->committer);
    for (uint32_t i = 0; error == 0 && i < count; i++) {
        const struct extent page = {freed[i], core->image.page_size};
        /* In a repair, where a damaged page should be is free already, or holds something else. */
        if (was_loaded(view, page.offset) && (error = catalog_free(catalog, page)) == 0)
            error = committer_free_later(core->committer, page);
    }
    return error;
}
