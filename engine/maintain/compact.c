/*
 * First the blobs at the end of the image fill the holes that they fit. Then a sweep takes the
 * image in address order and moves each group and blob to the lowest free space below it. What it
 * leaves comes free at the next commit, so one hole travels toward the end and swallows the others.
 * Each move is an ordinary relocation or batch, with their safety.
 */
#include "engine/maintain/compact.h"

#include <stdlib.h>

#include "engine/checkpoint/checkpoint.h"
#include "engine/checkpoint/update.h"
#include "engine/maintain/annex.h"
#include "engine/maintain/inventory.h"
#include "engine/store/maintenance.h"

enum {
    SWEEPS_MAX = 8,
    TOLERATED_SHARE = 100, /* a front with one part in this many free is left alone */
    HOLE_SHARE = 16,       /* a hole this much shorter than the next item is not worth a commit */
    STEP_PAGES = 1024,
};

/* No function reaches a higher load, so a group that is fuller than this in one page less stays. */
static const double best_load = 0.95;

struct compaction {
    struct store *store;
    struct core *core;
    const struct store_compactor *compactor;
    struct update update;
    struct store_batch *batch;
    uint64_t unreleased; /* bytes left behind since the last commit */
    uint64_t goal;       /* where the image would end with no holes, until something does not fit */
    uint64_t moved;      /* items, in this sweep */
    bool last_sweep;
    int damage; /* what could not be read stays where it is, and fails the whole at the end */
    struct store_blob blobs[STORE_RECORD_BLOBS_MAX];
};

static int go_on(const struct compaction *self, uint64_t bytes)
{
    const struct store_compactor *compactor = self->compactor;
    self->core->counters.compacted_bytes += bytes;
    if (compactor->go_on != NULL && !compactor->go_on(compactor->context))
        return -EINTR;
    return journal_writable(self->core->journal);
}

static int release(struct compaction *self)
{
    self->unreleased = self->update.written = 0;
    return checkpoint(self->core, CHECKPOINT_RECLAIM);
}

/* Turns the results that only leave one item in its place into 0. */
static int tolerate(struct compaction *self, int result)
{
    if (result == -EIO && !journal_has_failed(self->core->journal))
        self->damage = result;
    else if (result != -ENOSPC && result < 0)
        return result;
    return 0;
}

static bool may_gain(const struct image *image, const struct header_entry *entry)
{
    return entry->group.pages < image->group_pages ||
           entry->group.bytes <= best_load * (entry->group.pages - 1) * image->page_size;
}

/* Rebuilds the group of `key` if it is at `offset`, or if that is 0, packs it. Gives the next
 * fence. */
static int rebuild_group(struct compaction *self, struct slice key, uint64_t offset,
                         struct slice *next, uint8_t *fence)
{
    struct core *core = self->core;
    struct update *update = &self->update;
    committer_lock(core->committer);
    struct header_entry entry;
    header_find(committer_catalog(core->committer)->header, key, &entry);
    int result = journal_writable(core->journal);
    update->pack = offset == 0;
    if (result == 0 &&
        (update->pack ? may_gain(&core->image, &entry) : entry.group.offset == offset)) {
        update_choose(update, key);
        update_assert_locked(update);
        result = update_rebuild(update, image_group_max(&core->image), update->pack);
        reserve_measure(&core->reserve, committer_catalog(core->committer));
    }
    if (next != NULL && result != -ENOSPC) {
        header_find(committer_catalog(core->committer)->header, key, &entry);
        *next = slice_copy(fence, entry.high);
    }
    committer_unlock(core->committer);
    return result;
}

static int pack_groups(struct compaction *self)
{
    const struct image *image = &self->core->image;
    uint8_t fence[FORMAT_KEY_MAX];
    struct slice key = slice_empty();
    int error = 0;
    self->update.where = SPACE_ANYWHERE;
    do {
        int result = rebuild_group(self, key, 0, &key, fence);
        if (result == -ENOSPC && (result = release(self)) == 0)
            result = rebuild_group(self, key, 0, &key, fence);
        /* No group lies at this offset, so the call only steps past the one that has no room. */
        if (result == -ENOSPC)
            result = rebuild_group(self, key, FORMAT_END, &key, fence);
        error = tolerate(self, result);
        if (error == 0 && self->update.written >= (uint64_t)STEP_PAGES * image->page_size)
            error = release(self);
        if (error == 0)
            error = go_on(self, group_extent(image, &self->update.view.group).length);
    } while (error == 0 && key.length > 0);
    return error < 0 ? error : release(self);
}

static int copy_blob(struct compaction *self, const struct store_blob *from, struct store_blob *to)
{
    uint8_t *bytes = malloc(from->length);
    int error =
        bytes != NULL ? store_read_blob(self->store, from, 0, from->length, bytes) : -ENOMEM;
    if (error == 0)
        error = store_batch_write_blob(self->batch, slice_of(bytes, from->length), to);
    free(bytes);
    return error;
}

/* A record that has since gone, or let go of the blob, is no failure. */
static int move_blob(struct compaction *self, struct slice key, uint64_t offset, uint64_t where)
{
    const struct store_compactor *compactor = self->compactor;
    uint8_t value[STORE_RECORD_MAX];
    size_t length = 0;
    int error = store_get(self->store, key, value, sizeof value, &length);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    size_t i = compactor->blobs(compactor->context, key, slice_of(value, length), self->blobs);
    while (i > 0 && self->blobs[i - 1].offset != offset)
        i--;
    if (i == 0)
        return 0;

    const struct store_blob *from = &self->blobs[i - 1];
    struct store_blob to = {0};
    store_batch_set_place(self->batch, where);
    store_batch_use_reserve(self->batch);
    error = copy_blob(self, from, &to);
    if (error == 0) {
        uint8_t memory[STORE_RECORD_MAX];
        struct writer renamed = writer_fixed(memory, self->core->image.record_max - key.length);
        compactor->rename_blob(compactor->context, key, slice_of(value, length), from, &to,
                               &renamed);
        store_batch_put(self->batch, key, writer_slice(&renamed));
        store_batch_free_blob(self->batch, from);
        error = renamed.failed ? -ENOSPC : store_apply(self->batch);
    }
    store_batch_reset(self->batch);
    return error;
}

static int move_item(struct compaction *self, const struct item *item, uint64_t where)
{
    const struct store_compactor *compactor = self->compactor;
    int error = 0;
    if (item->is_group) {
        self->update.where = where;
        error = rebuild_group(self, item->key, item->offset, NULL, NULL);
    } else {
        if (compactor->lock != NULL)
            compactor->lock(compactor->context);
        error = move_blob(self, item->key, item->offset, where);
        if (compactor->unlock != NULL)
            compactor->unlock(compactor->context);
    }
    self->unreleased += error == 0 ? item->length : 0;
    self->moved += error == 0;
    return error;
}

/* An item that is longer than the hole before it goes to the end, for the next sweep to fetch. */
static int slide(void *context, const struct item *item)
{
    struct compaction *self = context;
    const uint64_t worthwhile = divide_up(item->length, HOLE_SHARE);
    /* Holes past the goal would only have to be emptied again, so a commit is tried first. */
    const uint64_t limit = min_u64(item->offset, self->goal);
    int result = move_item(self, item, limit);
    if (result == -ENOSPC && self->unreleased >= worthwhile && (result = release(self)) == 0)
        result = move_item(self, item, limit);
    if (result == -ENOSPC && limit < item->offset) {
        self->goal = FORMAT_END;
        result = move_item(self, item, item->offset);
    }
    if (result == -ENOSPC && !self->last_sweep &&
        space_free_before(&self->core->space, item->offset) >= worthwhile)
        result = move_item(self, item, SPACE_HIGH);
    result = tolerate(self, result);
    return result < 0 ? result : go_on(self, item->length);
}

static int fill_hole(void *context, const struct item *item)
{
    struct compaction *self = context;
    const int result = tolerate(self, move_item(self, item, self->goal));
    return result < 0 ? result : go_on(self, item->length);
}

/*
 * This spares a sweep most of its moves, which change records all over the store. Groups are too
 * long for most holes, so blobs clear the place for them as well.
 */
static int fill_holes(struct compaction *self)
{
    struct core *core = self->core;
    const struct space_usage usage = space_usage(&core->space);
    const uint64_t groups = locator_totals(core->locator).header.pages * core->image.page_size;
    if (usage.size <= usage.free + groups)
        return 0;
    self->goal = usage.size - usage.free - groups;
    const int error =
        inventory_each_by_key(self->store, self->compactor, self->goal, fill_hole, self);
    return error < 0 ? error : release(self);
}

/* The start of the first cell of the survey by whose end too much is free. */
static uint64_t sweep_start(struct store *store)
{
    struct store_survey survey;
    store_survey(store, &survey);
    uint64_t tolerated = survey.cell_bytes * SURVEY_CELLS;
    for (uint32_t cell = 0; cell < SURVEY_CELLS; cell++)
        tolerated -= survey.free_bytes[cell];
    tolerated /= TOLERATED_SHARE;
    uint32_t cell = 0;
    for (; cell < SURVEY_CELLS && survey.free_bytes[cell] <= tolerated; cell++)
        tolerated -= survey.free_bytes[cell];
    return cell * survey.cell_bytes;
}

static int sweep(struct compaction *self, bool last_sweep)
{
    const struct space_usage usage = space_usage(&self->core->space);
    self->goal = usage.size - usage.free;
    self->moved = 0;
    self->last_sweep = last_sweep;
    bool met_damage = false;
    const int error = inventory_each(self->store, self->compactor, sweep_start(self->store), slide,
                                     self, &met_damage);
    self->damage = met_damage ? -EIO : self->damage;
    return error < 0 ? error : release(self);
}

/* Has the log and the catalog written anew, in the lowest free space or with the log out of the
 * way. */
static int move_metadata(struct compaction *self, uint64_t where)
{
    struct core *core = self->core;
    int error = tolerate(self, journal_move_log(core->journal, where));
    if (error == 0)
        error = release(self);
    committer_lock(core->committer);
    if (error == 0 && (error = journal_writable(core->journal)) == 0) {
        committer_request_snapshot(core->committer);
        if ((error = commit(core->committer)) < 0)
            (void)journal_fail(core->journal, error, "a commit failed");
    }
    committer_unlock(core->committer);
    return error;
}

static bool is_compact(struct core *core)
{
    const struct space_usage usage = space_usage(&core->space);
    const uint64_t floor = reserve_floor(&core->reserve, RESERVE_NONE) * core->image.page_size;
    return usage.size <= FORMAT_IMAGE_MIN || usage.free <= floor + 2 * usage.size / TOLERATED_SHARE;
}

static int shorten(struct compaction *self)
{
    struct core *core = self->core;
    int error = move_metadata(self, FORMAT_END);
    committer_lock(core->committer);
    if (error == 0 && (error = commit_trim(core->committer, 1)) < 0)
        (void)journal_fail(core->journal, error, "a commit failed");
    committer_unlock(core->committer);
    return error;
}

static int run(struct compaction *self)
{
    int error = store_annex_drop(self->store);
    if (error == 0)
        error = checkpoint(self->core, CHECKPOINT_FOLD);
    if (error == 0)
        error = pack_groups(self);
    if (error == 0)
        error = shorten(self);
    if (error == 0 && !is_compact(self->core))
        error = fill_holes(self);
    self->moved = 1;
    for (uint32_t i = 1;
         error == 0 && i <= SWEEPS_MAX && self->moved > 0 && !is_compact(self->core); i++) {
        error = move_metadata(self, SPACE_HIGH);
        if (error == 0)
            error = sweep(self, i == SWEEPS_MAX);
        if (error == 0)
            error = shorten(self);
    }
    return error;
}

int store_compact(struct store *store, const struct store_compactor *compactor)
{
    struct core *core = store_core(store);
    if (journal_writable(core->journal) < 0)
        return -EROFS;
    if (journal_begin_job(core->journal, JOB_COMPACTION) < 0)
        return -EBUSY;
    struct compaction self = {.store = store, .core = core, .compactor = compactor};
    int error = update_init(&self.update, core);
    if (error == 0)
        error = store_batch_create(store, &self.batch);
    if (error == 0)
        error = run(&self);
    store_batch_destroy(self.batch);
    update_destroy(&self.update);
    journal_end_job(core->journal);
    error = first_error(error, checkpoint(core, CHECKPOINT_IDLE));
    return first_error(error,
                       locator_totals(core->locator).stranded_pages > 0 ? -EIO : self.damage);
}
