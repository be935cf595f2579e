/*
 * Removal in steps small enough for the reserve of a full image. A KEY_ORPHAN or KEY_TRIM record
 * says what is to go, and itself goes with the last step, so any step can be the last before a
 * crash.
 */
#include <inttypes.h>

#include "fs/volume/contents/contents.h"

enum {
    STEP_ITEMS = 96 /* records and blobs; a step ends at the first record past this many */
};

struct sweep {
    struct change *change;
    uint64_t items;
    uint64_t records; /* in all steps */
    bool incomplete;  /* a damaged page may hold more records */
};

static int sweep_record(void *context, struct slice key, struct slice value)
{
    struct sweep *sweep = context;
    struct change *change = sweep->change;
    const struct volume *volume = change->volume;
    if (sweep->items > STEP_ITEMS) {
        const int result = change_commit(change, 0);
        if (result < 0)
            return result;
        sweep->items = 0;
    }
    struct store_blob blobs[SEGMENT_EXTENTS_MAX];
    const size_t count = record_owned_blobs(&volume->layout, key, value, blobs);
    store_batch_use_reserve(change->batch);
    for (size_t i = 0; i < count; i++)
        store_batch_free_blob(change->batch, &blobs[i]);
    store_batch_delete(change->batch, key);
    /* A long key, such as an xattr's, weighs as much as several blobs. */
    sweep->items += 1 + count + key.length / 32;
    sweep->records++;
    return 0;
}

static int sweep_range(struct sweep *sweep, struct key from, struct key to)
{
    bool incomplete = false;
    const int result = store_scan_readable(sweep->change->volume->store, key_slice(&from),
                                           key_slice(&to), sweep_record, sweep, &incomplete);
    sweep->incomplete = sweep->incomplete || incomplete;
    return result;
}

/* -EIO if damage may have hidden some of the records, of which there should be `expected`. */
static int sweep_outcome(const struct sweep *sweep, uint64_t expected)
{
    return sweep->incomplete && sweep->records != expected ? -EIO : 0;
}

static int sweep_segments(struct change *change, uint64_t ino, struct trim range, uint64_t expected)
{
    struct sweep sweep = {.change = change};
    const int result =
        sweep_range(&sweep, key_of_segment(ino, range.from), key_of_segment(ino, range.to));
    return first_error(result, sweep_outcome(&sweep, expected));
}

struct segment_census {
    uint64_t segments;
    uint64_t bytes;
    uint64_t items;
};

static int count_segment(void *context, uint64_t index, const struct map *map)
{
    struct segment_census *census = context;
    (void)index;
    census->segments++;
    census->bytes += map_bytes(map);
    census->items += 1 + map->count;
    return 0;
}

int trim_start(struct change *change, struct file *file, struct trim range)
{
    struct inode *inode = &file->inode;
    struct segment_census census = {0};
    const int result =
        segment_scan(change->volume, inode, range.from, range.to, count_segment, &census);
    if (result < 0 || census.segments == 0)
        return result;
    /* The inode is final from the first batch on, so no later step has to find it. */
    inode->segments = count_down(inode->segments, census.segments);
    inode->stored = count_down(inode->stored, census.bytes);
    if (census.items <= STEP_ITEMS)
        return sweep_segments(change, inode->attr.ino, range, census.segments);

    uint8_t memory[2 * VARINT_MAX];
    struct writer record = writer_fixed(memory, sizeof memory);
    const struct key key = key_of(KEY_TRIM, inode->attr.ino);
    trim_encode(&range, &record);
    store_batch_put(change->batch, key_slice(&key), writer_slice(&record));
    change->register_deltas[REGISTER_TRIMS]++;
    change->trimmed = inode->attr.ino;
    change->trimmed_segments = census.segments;
    return 0;
}

static int report_unfinished(const struct volume *volume, uint64_t ino, int result)
{
    if (result < 0)
        report(&volume->reporter, "inode %" PRIu64 ": its space is not freed yet: %s", ino,
               error_text(result));
    return result;
}

int trim_finish(struct change *change, uint64_t ino)
{
    struct volume *volume = change->volume;
    struct trim range;
    int result = trim_load(volume, ino, &range);
    if (result < 0 || range.to == 0)
        return result;
    result = sweep_segments(change, ino, range,
                            change->trimmed == ino ? change->trimmed_segments : UINT64_MAX);
    const struct key key = key_of(KEY_TRIM, ino);
    store_batch_use_reserve(change->batch);
    store_batch_delete(change->batch, key_slice(&key));
    change->register_deltas[REGISTER_TRIMS]--;
    return report_unfinished(volume, ino, change_commit(change, result));
}

static int sweep_orphan(struct change *change, uint64_t ino)
{
    struct volume *volume = change->volume;
    const struct key key = key_of(KEY_ORPHAN, ino);
    const struct key_parts parts = {.kind = KEY_ORPHAN, .number = ino};
    uint8_t record[STORE_RECORD_MAX];
    size_t length;
    struct inode inode;
    int result = store_get(volume->store, key_slice(&key), record, sizeof record, &length);
    if (result < 0)
        return result;
    const struct slice value = slice_of(record, length);
    if (!inode_decode(&volume->layout, &parts, value, &inode) || inode.attr.links > 0)
        return volume_damage(volume, ino, "orphan");

    struct sweep sweep = {.change = change};
    if (inode.segments > 0)
        result = sweep_range(&sweep, key_of(KEY_SEGMENT, ino), key_of(KEY_SEGMENT, ino + 1));
    if (result == 0 && inode.outside_xattrs > 0)
        result = sweep_range(&sweep, key_of(KEY_XATTR, ino), key_of(KEY_XATTR, ino + 1));
    /* What could be found goes even so, but the orphan stays for fsck to finish. */
    if (result == 0 && sweep_outcome(&sweep, inode.segments + inode.outside_xattrs) < 0)
        result = first_error(change_commit(change, 0), -EIO);
    if (result == 0)
        result = sweep_record(&sweep, key_slice(&key), value);
    change->register_deltas[REGISTER_ORPHANS]--;
    return result;
}

void orphan_remove(struct change *change, uint64_t ino)
{
    change_latch_one(change, ino);
    report_unfinished(change->volume, ino, change_commit(change, sweep_orphan(change, ino)));
}

static int finish_listed(void *context, struct slice key, struct slice value)
{
    struct change *change = context;
    struct key_parts parts;
    (void)value;
    if (!key_parse(key, &parts))
        report(&change->volume->reporter, "the orphan list is damaged; run fsck");
    else if (parts.kind == KEY_TRIM)
        trim_finish(change, parts.number);
    else
        orphan_remove(change, parts.number);
    return 0;
}

void orphans_finish(struct change *change)
{
    struct store *store = change->volume->store;
    if (store_register(store, REGISTER_ORPHANS) == 0 && store_register(store, REGISTER_TRIMS) == 0)
        return;
    const struct key from = key_of(KEY_TRIM, 0);
    const struct key to = key_of(KEY_ORPHAN, UINT64_MAX);
    const int result = store_scan(store, key_slice(&from), key_slice(&to), finish_listed, change);
    if (result < 0)
        report(&change->volume->reporter, "cannot read the orphan list: %s", error_text(result));
}
