#include "engine/checkpoint/update.h"

#include <errno.h>
#include <stdlib.h>

int update_init(struct update *update, struct core *core)
{
    /* Two groups that merge, one that comes of them, and the spare; only what is used is touched.
     */
    uint32_t count = 3 * image_group_max(&core->image) + 1;
    if (core->options.buffer_pages != 0)
        count = (uint32_t)min_u64(count, max_u64(core->options.buffer_pages, 3));
    *update = (struct update){
        .core = core,
        .buffers = malloc((size_t)count * core->image.page_size),
        .buffer_count = count,
    };
    return update->buffers != NULL ? 0 : -ENOMEM;
}

void update_destroy(struct update *update)
{
    free(update->buffers);
    records_release(&update->changes);
    records_release(&update->staged);
    records_release(&update->records);
    records_release(&update->subset);
    layout_release(&update->layout);
}

void update_choose(struct update *update, struct slice key)
{
    struct header_entry entry;
    header_find(update_catalog(update)->header, key, &entry);
    catalog_view(update_catalog(update), &entry, &update->view);
    records_clear(&update->changes);
}

static int update_freely(struct update *update) REQUIRES(update->core->committer)
{
    /* An overwritten page is written twice, and read singly. */
    const uint32_t few = update->view.group.pages / 3U;
    /* Groups that a compaction has packed are worth keeping where they are. */
    const int result = update_overwrite(update,
                                        journal_job(update->core->journal) == JOB_COMPACTION ||
                                                update->core->options.policy.write_through
                                            ? FORMAT_GROUP_MAX
                                            : few,
                                        false);
    if (result != UPDATE_DECLINED)
        return result;
    return update_rebuild(update, image_group_max(&update->core->image), !update->damaged);
}

/* Ways that need ever shorter runs of free space. */
static int update_in_fragments(struct update *update) REQUIRES(update->core->committer)
{
    const uint32_t quarter = image_group_max(&update->core->image) / 4;
    int result = update_overwrite(update, FORMAT_GROUP_MAX, false);
    if ((result == UPDATE_DECLINED || result == -ENOSPC) && quarter > 1)
        result = update_rebuild(update, quarter, false);
    if (result == UPDATE_DECLINED || result == -ENOSPC)
        result = update_rebuild(update, 1, false);
    if (result == -ENOSPC)
        result = update_overwrite(update, FORMAT_GROUP_MAX, true);
    return result == UPDATE_DECLINED ? -ENOSPC : result;
}

static int update_somehow(struct update *update) REQUIRES(update->core->committer)
{
    int error = update_freely(update);
    if (error == -ENOSPC && commit_would_free(update->core->committer)) {
        error = commit_until_all_is_free(update->core->committer);
        update->written = 0;
        if (error < 0)
            return error;
        error = update_freely(update);
    }
    return error == -ENOSPC ? update_in_fragments(update) : error;
}

/*
 * A read error counts against a page only if it comes again after the device has shown that it
 * works. A device that is merely out of reach must cost no page.
 */
static int judge_pages(struct update *update)
{
    struct image *image = &update->core->image;
    for (uint32_t i = 0; i < update->view.group.pages; i++) {
        enum page_health *health = &update->health[i];
        int error = group_judge_page(image, &update->view, i, update->buffers, health);
        if (error == -EIO && !update->repair && !image_responds(image))
            return error;
        if (*health == PAGE_BAD)
            error = group_judge_page(image, &update->view, i, update->buffers, health);
        if (error < 0 && error != -EIO)
            return error;
    }
    return 0;
}

static int update_around_damage(struct update *update) REQUIRES(update->core->committer)
{
    int error = judge_pages(update);
    update->damaged = true;
    if (error == 0)
        error = update_somehow(update);
    update->damaged = false;
    return error;
}

int update_note_deletions(struct update *update, const struct records *changes)
{
    struct core *core = update->core;
    int error = 0;
    if (update_catalog(update)->stranded.count == 0)
        return 0;
    locator_lock(core->locator);
    for (size_t i = 0; error == 0 && i < changes->count; i++)
        if (changes->items[i].place == RECORD_DELETED)
            error = catalog_note_deletion(update_catalog(update), changes->items[i].key);
    locator_unlock(core->locator);
    return error;
}

int update_group(struct update *update)
{
    update->unreadable = false;
    int error = update->repair ? update_around_damage(update) : update_somehow(update);
    if (error == -EIO && update->unreadable && !journal_has_failed(update->core->journal))
        error = update_around_damage(update);
    return error < 0 ? error : update_note_deletions(update, &update->changes);
}

int update_commit_if_due(struct update *update)
{
    struct core *core = update->core;
    if (update->written < (uint64_t)UPDATE_STEP_PAGES * core->image.page_size)
        return 0;
    update->written = 0;
    const int error = commit(update->core->committer);
    return error < 0 ? journal_fail(core->journal, error, "a commit failed") : 0;
}
