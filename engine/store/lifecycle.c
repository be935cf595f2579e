/* A store's beginning and end. */
#include <stdlib.h>

#include "engine/checkpoint/checkpoint.h"
#include "engine/store/state.h"

enum {
    DEFAULT_CACHE_BYTES = 32 << 20,
};

int store_allocate(struct device *device, const struct store_options *options, struct store **out)
{
    struct store *store = *out = calloc(1, sizeof *store);
    if (store == NULL) {
        report(&options->reporter, "%s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    struct store_options *own = &store->options;
    *own = *options;
    if (own->cache_bytes == 0)
        own->cache_bytes = DEFAULT_CACHE_BYTES;
    store->outlines.bytes = own->cache_bytes;
    if (own->pending_bytes == 0)
        own->pending_bytes = STORE_DEFAULT_PENDING_BYTES;
    if (own->policy.trials == 0 || own->policy.trials > FORMAT_FUNCTIONS)
        own->policy.trials = FORMAT_FUNCTIONS;
    if (own->policy.staging_from == 0)
        own->policy.staging_from = STORE_DEFAULT_STAGING_FROM;
    own->foreground = own->foreground || own->policy.write_through;
    core_init(&store->core, device, &own->reporter,
              &(struct core_options){own->read_only, own->salvage, own->cache_bytes,
                                     own->pending_bytes, own->buffer_pages, own->policy});
    return 0;
}

struct core *store_core(struct store *store)
{
    return &store->core;
}

const struct store_opening *store_opening(const struct store *store)
{
    return &store->opening;
}

int store_start(struct store *store)
{
    struct core *core = &store->core;
    const struct reporter *reporter = &store->options.reporter;
    committer_lock(core->committer);
    int error = commit_start_log(core->committer);
    committer_unlock(core->committer);
    if (error == -ENOSPC)
        report(reporter, "no space for a log; free some, or open it read-only");
    if (error < 0)
        return error;
    /* Deleting needs storage behind the reserve, so it is claimed before the host can fill up. */
    const uint64_t log_pages = journal_log(core->journal).end.chunk.length / core->image.page_size;
    (void)space_ensure(&core->space, reserve_needed(&core->reserve, RESERVE_NONE) - log_pages);
    if (!store->options.foreground && (error = workers_start(&store->workers, core)) < 0)
        report(reporter, "cannot start a thread: %s", error_text(error));
    return error;
}

int store_hand_over(struct store *store, int error, struct store **out)
{
    const struct journal *journal = store->core.journal;
    if (error == -ENOMEM && (journal == NULL || !journal_has_failed(journal)))
        report(&store->options.reporter, "%s", error_text(error));
    if (error < 0)
        store_abandon(store);
    else
        *out = store;
    return error;
}

static int leave_clean(struct core *core, uint64_t distinction)
{
    if (journal_has_failed(core->journal)) {
        (void)journal_sync(core->journal);
        return -EIO;
    }
    int error = checkpoint(core, CHECKPOINT_LAST);
    if (error < 0)
        return error;
    committer_lock(core->committer);
    /* There is no log now, and the nonce only leads to the next one's. */
    committer_superblock(core->committer)->log_nonce ^= distinction;
    error = commit_clean(core->committer);
    committer_unlock(core->committer);
    const uint64_t keep = reserve_needed(&core->reserve, RESERVE_NONE);
    if (error == 0 && !core->options.salvage)
        space_punch(&core->space, keep);
    space_prepare_to_close(&core->space, keep);
    return error;
}

int store_close(struct store *store)
{
    if (store == NULL)
        return 0;
    workers_stop(&store->workers, store->core.journal);
    const int error = store->options.read_only ? 0 : leave_clean(&store->core, store->distinction);
    store_abandon(store);
    return error;
}

void store_abandon(struct store *store)
{
    if (store == NULL)
        return;
    if (store->core.journal != NULL) {
        journal_abandon(store->core.journal);
        workers_stop(&store->workers, store->core.journal);
    }
    mapping_close(&store->mapping);
    memo_destroy(&store->outlines);
    core_destroy(&store->core);
    free(store);
}
