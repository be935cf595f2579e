/* What a store tells about itself. */
#include "engine/store/pages.h"
#include "engine/store/state.h"

static_assert((int)STORE_KEY_MAX == FORMAT_KEY_MAX && (int)STORE_BLOB_MAX == FORMAT_BLOB_MAX &&
                  (int)STORE_REGISTERS == FORMAT_REGISTERS &&
                  STORE_RECORD_MAX == FORMAT_PAGE_MAX / 8 + 512 &&
                  (int)STORE_BATCH_MAX < FORMAT_CHUNK_MAX,
              "the contract states the format's limits");

struct store_limits store_limits(const struct store *store)
{
    const struct image *image = &store->core.image;
    const uint32_t prefix = image->bucket_map.buckets > 0 ? POSITION_BYTES : 0;
    return (struct store_limits){image->page_size, image->key_max - prefix,
                                 image->record_max - prefix};
}

uint64_t store_hash(const struct store *store, struct slice bytes)
{
    return hasher_application(&store->core.image.hasher, bytes);
}

size_t store_register_blobs(struct store *store, struct store_blob out[STORE_REGISTERS])
{
    return store->options.register_blobs != NULL ? store->options.register_blobs(store, out) : 0;
}

static void measure_space(struct core *core, struct store_stats *out)
{
    const struct journal_usage pending = journal_usage(core->journal);
    const struct space_usage usage = space_usage(&core->space);
    /* Crumbs can take small blobs, but only while the whole pages hold the reserve. */
    const uint64_t whole = reserve_available(&core->reserve, usage.obtainable - usage.crumbs);
    const uint64_t available = whole + (whole > 0 ? usage.crumbs : 0) + pending.freed_bytes;
    out->pending_bytes = pending.memory;
    out->image_bytes = usage.size;
    out->free_bytes =
        min_u64(usage.size, usage.free + reserve_soon_free(&core->reserve) + pending.freed_bytes);
    out->available_bytes = available - min_u64(available, pending.put_bytes);
}

uint64_t store_sure_bytes(struct store *store)
{
    struct core *core = &store->core;
    const struct space_usage usage = space_usage(&core->space);
    const uint64_t whole = usage.obtainable - usage.crumbs;
    return whole -
           min_u64(whole, reserve_needed(&core->reserve, RESERVE_NONE) * core->image.page_size);
}

void store_stats(struct store *store, struct store_stats *out)
{
    const struct io *io = &store->core.image.io;
    const struct counters *counters = &store->core.counters;
    const struct locator_totals catalog = locator_totals(store->core.locator);
    const struct record_totals totals = committer_totals(store->core.committer);
    *out = (struct store_stats){
        .format_version = FORMAT_VERSION,
        .page_size = store->core.image.page_size,
        .read_only = journal_writable(store->core.journal) < 0,
        .was_clean = store->opening.super.state != STATE_IN_USE,
        .features = store->opening.super.application_features,
        .records = totals.records,
        .record_bytes =
            store->core.image.bucket_map.buckets > 0 ? totals.bytes : catalog.header.record_bytes,
        .groups = catalog.header.groups,
        .pages = catalog.header.pages,
        .header_bytes = catalog.header.memory,
        .stranded_pages = catalog.stranded_pages,
        .annex_bytes =
            store_pages_hold_all(store) ? committer_annex_length(store->core.committer) : 0,
        .staged_records = catalog.staged_records,
        .run_pages = catalog.run_pages,
        .stage_bytes = catalog.stage_memory,
        .size_limit = store->opening.super.size_limit,
        .gets = counters->gets,
        .device_reads = io->reads,
        .device_writes = io->writes,
        .device_flushes = io->flushes,
        .bytes_read = io->bytes_read,
        .bytes_written = io->bytes_written,
        .checkpoints = counters->checkpoints,
        .overwrites = counters->overwrites,
        .rehashes = counters->rehashes,
        .partitions = counters->partitions,
        .splits = counters->splits,
        .merges = counters->merges,
        .shrinks = counters->shrinks,
        .compacted_bytes = counters->compacted_bytes,
        .staged = counters->staged,
        .folded = counters->folded,
    };
    out->features.refuse |= store->added_features;
    memcpy(out->label, store->opening.super.label, sizeof out->label);
    memcpy(out->uuid, store->opening.super.uuid, sizeof out->uuid);
    measure_space(&store->core, out);
}
