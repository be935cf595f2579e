/* The update that rehashes a group: it grows, shrinks, splits or merges, and moves. */
#include <errno.h>
#include <inttypes.h>

#include "engine/checkpoint/update.h"
#include "engine/group/partition.h"
#include "engine/group/redistribute.h"

/* Shares of a target group's bytes: below the first a group merges, if it stays below the second.
 */
static const double small_share = 0.3;
static const double merged_share = 0.8;
static const double packed_share = 1.2; /* for both, when packing */

struct rebuild {
    struct update *update;
    const struct group_view *sources[2]; /* in key order */
    uint32_t source_count;
    struct group_view neighbour;
    uint32_t old_pages;
    uint64_t old_records;
    uint64_t old_bytes;
    bool in_core;
};

static struct slice low_of(const struct rebuild *self)
{
    return self->sources[0]->low;
}

static struct slice high_of(const struct rebuild *self)
{
    return self->sources[self->source_count - 1]->high;
}

static int read_source(void *context, uint32_t source, uint8_t *page)
{
    const struct rebuild *self = context;
    const struct group_view *view = self->sources[0];
    if (self->source_count == 2 && source >= view->group.pages) {
        source -= view->group.pages;
        view = self->sources[1];
    }
    const int error = group_read_page(&self->update->core->image, &view->group, source,
                                      view->images[source], page);
    self->update->unreadable = error == -EIO;
    return error;
}

/* A damaged group is the only source. */
static bool is_left_out(const struct update *update, uint32_t source)
{
    return update->damaged && update->health[source] != PAGE_GOOD;
}

static int read_old_records(struct rebuild *self)
{
    struct update *update = self->update;
    struct image *image = &update->core->image;
    uint8_t *at = update->buffers;
    int error = 0;
    const bool at_once = self->in_core && !update->damaged;
    for (uint32_t i = 0; error == 0 && at_once && i < self->source_count; i++) {
        error = group_read(image, self->sources[i], at);
        at += group_extent(image, &self->sources[i]->group).length;
    }
    for (uint32_t source = 0; error == 0 && source < self->old_pages; source++) {
        uint8_t *page = update->buffers + (self->in_core ? (size_t)source * image->page_size : 0);
        if (is_left_out(update, source))
            continue;
        if (!at_once)
            error = read_source(self, source, page);
        if (error == 0)
            error = records_add_page(&update->records, image, page, source,
                                     self->in_core ? RECORD_BUFFERED : RECORD_ON_DISK);
    }
    return error;
}

/* Leaves in `records` what the new groups are to hold. */
static int collect(struct rebuild *self, bool may_be_in_core)
{
    struct update *update = self->update;
    self->old_pages = 0;
    for (uint32_t i = 0; i < self->source_count; i++)
        self->old_pages += self->sources[i]->group.pages;
    self->in_core = may_be_in_core && self->old_pages < update->buffer_count;
    records_clear(&update->records);
    int error = read_old_records(self);
    if (error == 0 && (error = records_sort(&update->records, low_of(self), high_of(self))) == -EIO)
        report(&update->core->image.io.reporter,
               "the group at offset %" PRIu64 " holds records that are not its own; run fsck",
               self->sources[0]->group.offset);
    update->unreadable = error == -EIO;
    if (error < 0)
        return error;
    self->old_records = update->records.count;
    self->old_bytes = records_bytes(update->records.items, update->records.count);
    error = staged_apply(update);
    return error < 0
               ? error
               : records_apply(&update->records, update->changes.items, update->changes.count);
}

/* A right neighbour with changes of its own is left alone: its turn comes next. So is any that has
 * staged records. */
static bool choose_neighbour(struct rebuild *self)
{
    const struct update *update = self->update;
    const struct core *core = update->core;
    const struct group_view *own = &update->view;
    const double target = (double)core->image.group_pages * core->image.page_size;
    const double bytes = (double)records_bytes(update->records.items, update->records.count);
    const double limit = (update->pack ? packed_share : merged_share) * target;
    if (!update->join && bytes >= (update->pack ? limit : small_share * target))
        return false;
    for (uint32_t right = 0; right < 2; right++) {
        const struct slice fence = right ? own->high : own->low;
        if (fence.length == 0 ||
            (!update->join && header_starts_bucket(update_catalog(update)->header, fence)))
            continue;
        struct header_entry entry;
        (right ? header_find : header_find_before)(update_catalog(update)->header, fence, &entry);
        if ((!update->join && bytes + (double)committer_group_bytes(
                                          core->committer, &entry.group,
                                          header_totals(update_catalog(update)->header).pages) >
                                  limit) ||
            stage_find(&update_catalog(update)->stage, entry.group.offset) != NULL ||
            (right && update->next_key.length > 0 && slice_below(update->next_key, entry.high)))
            continue;
        catalog_view(update_catalog(update), &entry, &self->neighbour);
        self->sources[right] = &self->neighbour;
        self->sources[!right] = own;
        self->source_count = 2;
        return true;
    }
    return false;
}

static int collect_and_merge(struct rebuild *self, bool may_merge)
{
    int error = collect(self, true);
    if (error < 0 || !may_merge || !choose_neighbour(self))
        return error;
    error = collect(self, true);
    if (error != -EIO)
        return error;
    /* A damaged neighbour need not stop this group. */
    self->sources[0] = &self->update->view;
    self->source_count = 1;
    return collect(self, true);
}

static void release_parts(struct update *update, size_t count)
{
    struct core *core = update->core;
    for (size_t i = 0; i < count; i++)
        space_release(&core->space, group_extent(&core->image, &update->layout.parts[i].group));
}

static int allocate_parts(struct rebuild *self, uint32_t page_limit)
{
    struct update *update = self->update;
    struct core *core = update->core;
    committer_assert_locked(core->committer);
    /* Growth beyond the group's share must not come out of what is promised to others. */
    uint64_t keep = reserve_for_snapshot(&core->reserve);
    const uint64_t share =
        update->share + reserve_for_group(&core->reserve, records_bytes(update->staged.items,
                                                                        update->staged.count));
    if (page_limit > 1 && update->layout.pages > self->old_pages + share) {
        const uint64_t needed = reserve_needed(&core->reserve, RESERVE_NONE);
        keep = max_u64(keep, needed - min_u64(needed, self->old_pages + share));
    }
    for (size_t i = 0; i < update->layout.count; i++) {
        struct part *part = &update->layout.parts[i];
        const int error = space_allocate_at(&core->space, update->where,
                                            group_extent(&core->image, &part->group).length, keep,
                                            &part->group.offset);
        if (error < 0) {
            release_parts(update, i);
            return error;
        }
        part->birth = committer_next_generation(core->committer);
        part->group.birth = part->group.stamp = (uint32_t)part->birth;
    }
    return 0;
}

static int write_parts(struct rebuild *self)
{
    struct update *update = self->update;
    struct core *core = update->core;
    update->written += update->layout.pages * core->image.page_size;
    if (self->in_core &&
        redistribution_buffers(self->old_pages, &update->layout) <= update->buffer_count)
        return redistribute(&core->image, update->buffers, self->old_pages, &update->records,
                            &update->layout);
    if (self->in_core) {
        const int error = collect(self, false);
        if (error < 0)
            return error;
        layout_assign(&update->layout, &core->image, &update->records);
    }
    core->counters.partitions++;
    const struct partition through_buffers = {
        &core->image, update->buffers, update->buffer_count, read_source, self, self->old_pages};
    return partition(&through_buffers, &update->records, &update->layout);
}

/* From right to left, the header is true after each step, should memory run out between two. */
static int enter_in_header(struct rebuild *self)
{
    struct catalog *catalog = update_catalog(self->update);
    const struct layout *layout = &self->update->layout;
    bool drop_second = self->source_count == 2;
    for (size_t i = layout->count; i-- > 0;) {
        const struct part *part = &layout->parts[i];
        const int error = catalog_set_group(catalog, part->low, &part->group);
        if (error < 0)
            return error;
        drop_second = drop_second && !slice_equal(part->low, self->sources[1]->low);
    }
    const int error = drop_second ? catalog_drop_group(catalog, self->sources[1]->low) : 0;
    for (uint32_t i = 0; error == 0 && i < self->source_count; i++)
        catalog_drop_patches(catalog, group_extent(catalog->image, &self->sources[i]->group));
    return error;
}

static int strand_pages(const struct update *update)
{
    struct core *core = update->core;
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < update->view.group.pages; i++) {
        if (!is_left_out(update, i))
            continue;
        report(&core->image.io.reporter,
               "the page at offset %" PRIu64
               " is damaged, and its group goes on without it; run fsck",
               group_page_offset(&core->image, &update->view.group, i));
        core->counters.damage_met++;
        error = catalog_strand(update_catalog(update), &update->view, i);
    }
    return error;
}

static int retire(const struct update *update, const struct group_view *view)
{
    struct core *core = update->core;
    const struct image *image = &core->image;
    committer_assert_locked(core->committer);
    int error =
        update->damaged ? 0 : committer_retire(core->committer, group_extent(image, &view->group));
    for (uint32_t i = 0; error == 0 && i < view->group.pages; i++) {
        if (is_left_out(update, i) && !update->repair)
            continue; /* stranded */
        if (view->images[i] != 0)
            error = committer_free_later(core->committer,
                                         (struct extent){view->images[i], image->page_size});
        /* In a repair, where a bad page should be is free already, or holds something else. */
        if (error == 0 && update->damaged && update->health[i] != PAGE_BAD)
            error = committer_retire(
                core->committer,
                (struct extent){group_page_offset(image, &view->group, i), image->page_size});
    }
    return error;
}

static int publish(struct rebuild *self)
{
    struct core *core = self->update->core;
    const struct layout *layout = &self->update->layout;
    locator_lock(core->locator);
    int error = self->update->repair ? 0 : strand_pages(self->update);
    if (error == 0)
        error = enter_in_header(self);
    if (error == 0)
        error = staged_fold(self->update);
    locator_unlock(core->locator);
    for (size_t i = 0; error == 0 && i < layout->count; i++)
        error = catalog_use(update_catalog(self->update),
                            group_extent(&core->image, &layout->parts[i].group));
    for (uint32_t i = 0; error == 0 && i < self->source_count; i++)
        error = retire(self->update, self->sources[i]);

    struct record_totals change = {self->update->records.count - self->old_records,
                                   -self->old_bytes};
    for (size_t i = 0; i < layout->count; i++)
        change.bytes += layout->parts[i].group.bytes;
    committer_assert_locked(core->committer);
    committer_add_totals(core->committer, change);
    core->counters.rehashes++;
    core->counters.splits += layout->count > self->source_count;
    core->counters.merges += layout->count < self->source_count;
    core->counters.shrinks += layout->pages < self->old_pages;
    return error;
}

static int plan(const struct rebuild *self, uint32_t page_limit)
{
    struct update *update = self->update;
    struct core *core = update->core;
    const struct store_policy *policy = &core->options.policy;
    const bool from_present_size =
        policy->from_present_size && self->old_pages <= page_limit &&
        records_bytes(update->records.items, update->records.count) > self->old_bytes;
    committer_assert_locked(core->committer);
    const struct layout_rules rules = {page_limit, policy->trials,
                                       committer_superblock(core->committer)->generation,
                                       from_present_size ? self->old_pages : 0, update->cut};
    return layout_plan(&update->layout, &core->image, &update->records, low_of(self), high_of(self),
                       &rules);
}

static int rebuild(struct update *update, uint32_t page_limit, bool may_merge)
{
    struct rebuild self = {.update = update, .sources = {&update->view}, .source_count = 1};
    ASSERT(page_limit >= 1 && page_limit <= image_group_max(&update->core->image));
    ASSERT(!(may_merge && update->damaged));
    int error = collect_and_merge(&self, may_merge);
    if (error == 0)
        error = plan(&self, page_limit);
    if (error == 0 && update->pack && update->stage == NULL &&
        update->layout.pages >= self.old_pages && update->layout.count >= self.source_count)
        return UPDATE_DECLINED;
    if (error == 0)
        error = allocate_parts(&self, page_limit);
    if (error < 0)
        return error;
    error = write_parts(&self);
    if (error < 0) {
        release_parts(update, update->layout.count);
        return error;
    }
    error = publish(&self);
    if (error == 0)
        error = update_note_deletions(update, &update->staged);
    return error < 0 ? journal_fail(update->core->journal, error, "a group could not be relocated")
                     : 0;
}

int update_rebuild(struct update *update, uint32_t page_limit, bool may_merge)
{
    update->unreadable = false;
    int result = staged_load(update);
    if (result == 0)
        result = rebuild(update, page_limit, may_merge);
    staged_release(update);
    return result;
}
