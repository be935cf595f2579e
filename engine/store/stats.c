/* What a store tells about itself. */
#include "engine/store/room.h"

static_assert((int)STORE_KEY_MAX == FORMAT_KEY_MAX && (int)STORE_BLOB_MAX == FORMAT_BLOB_MAX &&
                  (int)STORE_REGISTERS == FORMAT_REGISTERS &&
                  STORE_RECORD_MAX == FORMAT_PAGE_MAX / 8 + 512 &&
                  (int)STORE_BATCH_MAX < FORMAT_CHUNK_MAX,
              "the contract states the format's limits");

struct store_limits store_limits(const struct store *store)
{
    const struct image *image = &store->image;
    const uint32_t prefix = image->grid.buckets > 0 ? GRID_PREFIX : 0;
    return (struct store_limits){image->page_size, image->key_max - prefix,
                                 image->record_max - prefix};
}

uint64_t store_hash(const struct store *store, struct slice bytes)
{
    return hasher_application(&store->image.hasher, bytes);
}

uint64_t store_group_bytes(const struct store *store, const struct group *group)
{
    if (store->image.grid.buckets == 0)
        return group->bytes;
    return group->pages * store->record_bytes / header_totals(store->catalog.header).pages;
}

static void count_pending(const struct pending *table, struct pending_totals *sum)
{
    if (table == NULL)
        return;
    const struct pending_totals totals = pending_totals(table);
    sum->bytes += totals.bytes;
    sum->tally.put_bytes += totals.tally.put_bytes;
}

static void measure_space(struct store *store, struct store_stats *out)
{
    struct pending_totals pending = {0};
    pthread_mutex_lock(&store->write_lock);
    count_pending(store->active, &pending);
    count_pending(store->frozen, &pending);
    const uint64_t freed = pending_totals(store->active).tally.freed_bytes;
    pthread_mutex_unlock(&store->write_lock);

    const struct space_usage usage = space_usage(&store->space);
    const uint64_t available = room_available(store, &usage) + freed;
    out->pending_bytes = pending.bytes;
    out->image_bytes = usage.size;
    out->free_bytes = min_u64(usage.size, usage.free + store->quarantined_bytes + freed);
    out->available_bytes = available - min_u64(available, pending.tally.put_bytes);
}

void store_stats(struct store *store, struct store_stats *out)
{
    const struct io *io = &store->image.io;
    const struct counters *counters = &store->counters;
    pthread_rwlock_rdlock(&store->view_lock);
    const struct header_totals header = header_totals(store->catalog.header);
    const uint64_t stranded_pages = store->catalog.stranded.count;
    pthread_rwlock_unlock(&store->view_lock);
    *out = (struct store_stats){
        .format_version = FORMAT_VERSION,
        .page_size = store->image.page_size,
        .read_only = store_writable(store) < 0,
        .was_clean = store->opened.state != STATE_IN_USE,
        .features = store->opened.application_features,
        .records = store->records,
        .record_bytes = store->image.grid.buckets > 0 ? store->record_bytes : header.record_bytes,
        .groups = header.groups,
        .pages = header.pages,
        .header_bytes = header.memory,
        .stranded_pages = stranded_pages,
        .size_limit = store->opened.size_limit,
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
    };
    memcpy(out->label, store->opened.label, sizeof out->label);
    memcpy(out->uuid, store->opened.uuid, sizeof out->uuid);
    measure_space(store, out);
}
