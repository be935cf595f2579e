/* A store's beginning, failure and end. */
#include "engine/store/life.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/commit/checkpoint.h"
#include "engine/commit/commit.h"
#include "engine/store/room.h"
#include "engine/store/workers.h"

enum {
    DEFAULT_CACHE_BYTES = 32 << 20,
    DEFAULT_PENDING_BYTES = 64 << 20,
};

int store_allocate(struct device *device, const struct store_options *options, struct store **out)
{
    struct store *store = *out = calloc(1, sizeof *store);
    if (store == NULL) {
        report(&options->reporter, "%s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    store->options = *options;
    if (options->cache_bytes == 0)
        store->options.cache_bytes = DEFAULT_CACHE_BYTES;
    if (options->pending_bytes == 0)
        store->options.pending_bytes = DEFAULT_PENDING_BYTES;
    if (options->policy.trials == 0 || options->policy.trials > FORMAT_FUNCTIONS)
        store->options.policy.trials = FORMAT_FUNCTIONS;
    store->options.foreground = options->foreground || options->policy.write_through;
    io_init(&store->image.io, device, &options->reporter);
    space_init(&store->space, &store->image.io);
    workers_init(&store->workers);
    pthread_mutex_init(&store->checkpoint_lock, NULL);
    pthread_mutex_init(&store->write_lock, NULL);
    /* A stream of readers must not starve a checkpoint. */
    store->view_lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    return 0;
}

int store_equip(struct store *store)
{
    const struct superblock *super = &store->super;
    store->opened = *super;
    store->records = super->records;
    store->record_bytes = super->record_bytes;
    if (super->header_kind != HEADER_ORDERED)
        store->image.grid = grid_of(super->buckets, super->header_kind == HEADER_FIXED);
    for (uint32_t i = 0; i < FORMAT_REGISTERS; i++)
        store->registers[i] = super->registers[i];
    hasher_init(&store->image.hasher, super->secret);
    int error = cache_create(store->options.cache_bytes, super->page_size, &store->cache);
    if (error == 0)
        error = catalog_init(&store->catalog, &store->image);
    return error < 0 ? error : pending_create(&store->active);
}

int store_start(struct store *store)
{
    int error = commit_start_log(store);
    if (error == -ENOSPC)
        report(&store->image.io.reporter, "no space for a log; free some, or open it read-only");
    if (error < 0)
        return error;
    /* Deleting needs storage behind the reserve, so it is claimed before the host can fill up. */
    const uint64_t log_pages = store->log.end.chunk.length / store->image.page_size;
    (void)space_ensure(&store->space, room_needed(store, false) - log_pages);
    if (!store->options.foreground && (error = workers_start(store)) < 0)
        report(&store->image.io.reporter, "cannot start a thread: %s", error_text(error));
    return error;
}

int store_deliver(struct store *store, int error, struct store **out)
{
    if (error == -ENOMEM && !store->failed)
        report(&store->image.io.reporter, "%s", error_text(error));
    if (error < 0)
        store_abandon(store);
    else
        *out = store;
    return error;
}

int store_fail_locked(struct store *store, int error, const char *what)
{
    if (!atomic_exchange(&store->failed, true))
        report(&store->image.io.reporter, "%s (%s); read-only until it is opened again", what,
               error_text(error));
    pthread_cond_broadcast(&store->workers.progress);
    return error;
}

int store_fail(struct store *store, int error, const char *what)
{
    pthread_mutex_lock(&store->write_lock);
    (void)store_fail_locked(store, error, what);
    pthread_mutex_unlock(&store->write_lock);
    return error;
}

static int leave_clean(struct store *store)
{
    if (store->failed) {
        (void)store_sync(store);
        return -EIO;
    }
    int error = checkpoint(store, CHECKPOINT_LAST);
    if (error < 0)
        return error;
    /* The reserve stays in the image, so that files can be deleted even if the host fills up. */
    (void)space_ensure(&store->space, room_needed(store, false));
    /* A clean image lists no patches. */
    store->super.state = store->damaged_patches == 0 ? STATE_CLEAN : STATE_IN_USE;
    const bool trimmed = space_trim(&store->space, room_needed(store, false), 1);
    error = commit(store);
    if (error == 0 && trimmed)
        space_truncate(&store->space);
    if (error == 0 && !store->options.salvage)
        space_punch(&store->space, room_needed(store, false));
    space_prepare_to_close(&store->space, room_needed(store, false));
    return error;
}

int store_close(struct store *store)
{
    if (store == NULL)
        return 0;
    workers_stop(store);
    const int error = store->options.read_only ? 0 : leave_clean(store);
    store_abandon(store);
    return error;
}

void store_abandon(struct store *store)
{
    if (store == NULL)
        return;
    store->failed = true; /* a running checkpoint stops at its next group */
    workers_stop(store);
    pending_release(store->active);
    pending_release(store->frozen);
    catalog_destroy(&store->catalog);
    cache_destroy(store->cache);
    extent_list_release(&store->quarantine);
    extent_list_release(&store->retired);
    extent_list_release(&store->landed);
    extent_list_release(&store->old_chunks);
    pthread_rwlock_destroy(&store->view_lock);
    pthread_mutex_destroy(&store->write_lock);
    pthread_mutex_destroy(&store->checkpoint_lock);
    workers_destroy(&store->workers);
    space_destroy(&store->space);
    io_destroy(&store->image.io);
    free(store);
}
