/*
 * A sweep takes the image in address order and moves each group and blob to the lowest free space
 * below it. What it leaves comes free at the next commit, so one hole travels toward the end and
 * swallows the others. Each move is an ordinary relocation or batch, with their safety.
 */
#include "engine/store/compact.h"

#include <stdlib.h>

#include "engine/commit/checkpoint.h"
#include "engine/commit/commit.h"
#include "engine/commit/update.h"
#include "engine/store/inventory.h"
#include "engine/store/room.h"
#include "engine/store/write.h"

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
    const struct store_compactor *compactor;
    struct update update;
    struct store_batch *batch;
    uint64_t unreleased; /* bytes left behind since the last commit */
    uint64_t goal;       /* where the image would end with no holes, until something does not fit */
    uint64_t moved;      /* items, in this sweep */
    int damage; /* what could not be read stays where it is, and fails the whole at the end */
    struct store_blob blobs[STORE_RECORD_BLOBS_MAX];
};

static int go_on(const struct compaction *self, uint64_t bytes)
{
    const struct store_compactor *compactor = self->compactor;
    self->store->counters.compacted_bytes += bytes;
    if (compactor->go_on != NULL && !compactor->go_on(compactor->context))
        return -EINTR;
    return store_writable(self->store);
}

static int release(struct compaction *self)
{
    self->unreleased = self->update.written = 0;
    return checkpoint(self->store, CHECKPOINT_RECLAIM);
}

/* Turns the results that only leave one item in its place into 0. */
static int tolerate(struct compaction *self, int result)
{
    if (result == -EIO && !self->store->failed)
        self->damage = result;
    else if (result != -ENOSPC && result < 0)
        return result;
    return 0;
}

static bool may_gain(const struct store *store, const struct header_entry *entry)
{
    const struct image *image = &store->image;
    return entry->group.pages < image->group_pages ||
           entry->group.bytes <= best_load * (entry->group.pages - 1) * image->page_size;
}

/* Rebuilds the group of `key` if it is at `offset`, or if that is 0, packs it. Gives the next
 * fence. */
static int rebuild_group(struct compaction *self, struct slice key, uint64_t offset,
                         struct slice *next, uint8_t *room)
{
    struct store *store = self->store;
    struct update *update = &self->update;
    pthread_mutex_lock(&store->checkpoint_lock);
    struct header_entry entry;
    header_find(store->catalog.header, key, &entry);
    int result = store_writable(store);
    update->pack = offset == 0;
    if (result == 0 && (update->pack ? may_gain(store, &entry) : entry.group.offset == offset)) {
        catalog_view(&store->catalog, &entry, &update->view);
        result = update_rebuild(update, image_group_max(&store->image), update->pack);
        room_measure(store);
    }
    if (next != NULL && result != -ENOSPC) {
        header_find(store->catalog.header, key, &entry);
        *next = slice_copy(room, entry.high);
    }
    pthread_mutex_unlock(&store->checkpoint_lock);
    return result;
}

static int pack_groups(struct compaction *self)
{
    const struct image *image = &self->store->image;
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
    batch_set_place(self->batch, where);
    store_batch_use_reserve(self->batch);
    error = copy_blob(self, from, &to);
    if (error == 0) {
        uint8_t memory[STORE_RECORD_MAX];
        struct writer renamed = writer_fixed(memory, self->store->image.record_max - key.length);
        compactor->rename_blob(compactor->context, key, slice_of(value, length), from, &to,
                               &renamed);
        store_batch_put(self->batch, key, writer_slice(&renamed));
        store_batch_free_blob(self->batch, from);
        error = renamed.failed ? -ENOSPC : store_apply(self->batch);
    }
    store_batch_reset(self->batch);
    return error;
}

static int move_item(struct compaction *self, const struct item *item, struct slice key,
                     uint64_t where)
{
    const struct store_compactor *compactor = self->compactor;
    int error = 0;
    if (item->is_group) {
        self->update.where = where;
        error = rebuild_group(self, key, item->offset, NULL, NULL);
    } else {
        if (compactor->lock != NULL)
            compactor->lock(compactor->context);
        error = move_blob(self, key, item->offset, where);
        if (compactor->unlock != NULL)
            compactor->unlock(compactor->context);
    }
    self->unreleased += error == 0 ? item->length : 0;
    self->moved += error == 0;
    return error;
}

/* An item that is longer than the hole before it goes to the end, for the next sweep to fetch. */
static int slide(struct compaction *self, const struct item *item, struct slice key,
                 bool last_sweep)
{
    const uint64_t worthwhile = divide_up(item->length, HOLE_SHARE);
    /* Holes past the goal would only have to be emptied again, so a commit is tried first. */
    const uint64_t limit = min_u64(item->offset, self->goal);
    int result = move_item(self, item, key, limit);
    if (result == -ENOSPC && self->unreleased >= worthwhile && (result = release(self)) == 0)
        result = move_item(self, item, key, limit);
    if (result == -ENOSPC && limit < item->offset) {
        self->goal = FORMAT_END;
        result = move_item(self, item, key, item->offset);
    }
    if (result == -ENOSPC && !last_sweep &&
        space_free_before(&self->store->space, item->offset) >= worthwhile)
        result = move_item(self, item, key, SPACE_HIGH);
    result = tolerate(self, result);
    return result < 0 ? result : go_on(self, item->length);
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
    struct inventory inventory = {0};
    int error = 0;
    const struct space_usage usage = space_usage(&self->store->space);
    self->goal = usage.size - usage.free;
    self->moved = 0;
    for (uint64_t from = sweep_start(self->store); error == 0 && from < FORMAT_END;
         from = max_u64(inventory.end, from + 1)) {
        error = inventory_take(&inventory, self->store, self->compactor, from);
        self->damage = inventory.met_damage ? -EIO : self->damage;
        for (size_t i = 0; error == 0 && i < inventory.count; i++)
            error = slide(self, &inventory.items[i], inventory_key(&inventory, &inventory.items[i]),
                          last_sweep);
    }
    inventory_release(&inventory);
    return error < 0 ? error : release(self);
}

/* Has the log and the catalog written anew, in the lowest free space or with the log out of the
 * way. */
static int move_metadata(struct compaction *self, uint64_t where)
{
    struct store *store = self->store;
    int error = tolerate(self, store_move_log(store, where));
    if (error == 0)
        error = release(self);
    pthread_mutex_lock(&store->checkpoint_lock);
    if (error == 0 && (error = store_writable(store)) == 0) {
        store->super.snapshot.length = 0;
        if ((error = commit(store)) < 0)
            (void)store_fail(store, error, "a commit failed");
    }
    pthread_mutex_unlock(&store->checkpoint_lock);
    return error;
}

static bool is_compact(struct store *store)
{
    const struct space_usage usage = space_usage(&store->space);
    const uint64_t floor = room_floor(store, false) * store->image.page_size;
    return usage.size <= FORMAT_IMAGE_MIN || usage.free <= floor + 2 * usage.size / TOLERATED_SHARE;
}

static int shorten(struct compaction *self)
{
    struct store *store = self->store;
    int error = move_metadata(self, FORMAT_END);
    pthread_mutex_lock(&store->checkpoint_lock);
    if (error == 0 && (error = commit_trim(store, 1)) < 0)
        (void)store_fail(store, error, "a commit failed");
    pthread_mutex_unlock(&store->checkpoint_lock);
    return error;
}

static int run(struct compaction *self)
{
    int error = release(self);
    if (error == 0)
        error = pack_groups(self);
    if (error == 0)
        error = shorten(self);
    self->moved = 1;
    for (uint32_t i = 1;
         error == 0 && i <= SWEEPS_MAX && self->moved > 0 && !is_compact(self->store); i++) {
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
    if (store_writable(store) < 0)
        return -EROFS;
    if (store->loading || atomic_exchange(&store->compacting, true))
        return -EBUSY;
    struct compaction self = {.store = store, .compactor = compactor};
    int error = update_init(&self.update, store);
    if (error == 0)
        error = store_batch_create(store, &self.batch);
    if (error == 0)
        error = run(&self);
    store_batch_destroy(self.batch);
    update_destroy(&self.update);
    store->compacting = false;
    error = first_error(error, checkpoint(store, CHECKPOINT_IDLE));
    struct store_stats stats;
    store_stats(store, &stats);
    return first_error(error, stats.stranded_pages > 0 ? -EIO : self.damage);
}
