/* Copies what can be read of damaged blobs, and of blobs whose space is also another's. */
#include <stdlib.h>

#include "fs/check/mender.h"

/* Gives the extent a blob of its own, from the segment's bytes in the checker's buffer. */
static int rewrite_extent(struct mender *mender, struct file_extent *extent)
{
    struct store_blob blob;
    const int result = store_batch_write_blob(
        mender->batch, slice_of(mender->checker->buffer + extent->start, extent->length), &blob);
    if (result == 0)
        *extent = (struct file_extent){.start = extent->start,
                                       .length = extent->length,
                                       .decoded = extent->length,
                                       .blob = blob};
    return result;
}

struct sound_runs {
    struct map map;
    bool broken[MAP_CAPACITY]; /* its blob is damaged elsewhere */
    bool overflowed;
    uint32_t end;
};

static void add_run(struct mender *mender, struct sound_runs *runs,
                    const struct file_extent *extent, uint32_t from, uint32_t to)
{
    runs->end = to;
    runs->overflowed |= runs->map.count == mender->checker->layout.extents_max;
    if (runs->overflowed)
        return;
    runs->broken[runs->map.count] = to - from < extent->length;
    struct file_extent *run = &runs->map.extents[runs->map.count++];
    *run = *extent;
    run->skip += from - extent->start;
    run->start = from;
    run->length = to - from;
}

/* Also leaves the segment in the checker's buffer, with zeros for all that is not sound. */
static void find_runs(struct mender *mender, const struct map *map, uint32_t limit,
                      struct sound_runs *runs)
{
    uint8_t *segment = mender->checker->buffer;
    for (uint32_t i = 0; i < map->count && map->extents[i].start < limit; i++) {
        struct file_extent extent = map->extents[i];
        extent.length = (uint32_t)min_u64(extent.length, limit - extent.start);
        for (uint32_t from = extent.start, to; from < file_extent_end(&extent); from = to) {
            const int result = extent_read_run(mender->store, mender->checker->dictionaries,
                                               &extent, from, segment, &to);
            if (result == -EIO)
                continue;
            if (!mender_ok(mender, result))
                return;
            memset(segment + runs->end, 0, from - runs->end);
            add_run(mender, runs, &extent, from, to);
        }
    }
}

void map_salvage(struct mender *mender, struct map *map, uint32_t limit)
{
    struct sound_runs runs = {0};
    find_runs(mender, map, limit, &runs);
    *map = runs.map;
    if (runs.overflowed && mender->error == 0) {
        map->count = 1;
        map->extents[0].length = runs.end - map->extents[0].start;
        mender_ok(mender, rewrite_extent(mender, &map->extents[0]));
        return;
    }
    /* On a full image the sound pieces can stay where they are. */
    for (uint32_t i = 0; mender->error == 0 && i < map->count; i++) {
        const int result = runs.broken[i] ? rewrite_extent(mender, &map->extents[i]) : 0;
        mender_ok(mender, result == -ENOSPC ? 0 : result);
    }
}

void tail_salvage(struct mender *mender, const struct inode *inode, struct map *out)
{
    const struct packing *packing = &inode->packing;
    const struct slice tail =
        slice_of(inode->contents.data + packing->frame, inode->contents.length - packing->frame);
    out->count = tail.length > 0;
    out->extents[0] =
        (struct file_extent){.start = packing->decoded, .length = (uint32_t)tail.length};
    slice_copy(mender->checker->buffer + packing->decoded, tail);
    if (out->count > 0)
        mender_ok(mender, rewrite_extent(mender, &out->extents[0]));
}

struct claimed_span {
    uint64_t from;
    uint64_t to;
};

struct unsharing {
    struct mender *mender;
    struct claimed_span *shared; /* in order */
    size_t count;
};

/* Spans that overlap are equal. */
static int compare_spans(const void *left, const void *right)
{
    const struct claimed_span *a = left;
    const struct claimed_span *b = right;
    return (a->from >= b->to) - (a->to <= b->from);
}

static bool is_shared(const struct unsharing *unsharing, const struct store_blob *blob)
{
    const struct claimed_span span = {blob->offset,
                                      blob->offset + store_blob_footprint(blob->length)};
    return bsearch(&span, unsharing->shared, unsharing->count, sizeof span, compare_spans) != NULL;
}

/* The last check read all of these bytes, so failing to now ends the repair. */
static void unshare_extent(const struct unsharing *unsharing, struct file_extent *extent)
{
    struct mender *mender = unsharing->mender;
    if (!is_shared(unsharing, &extent->blob))
        return;
    uint32_t to;
    const int result = extent_read_run(mender->store, mender->checker->dictionaries, extent,
                                       extent->start, mender->checker->buffer, &to);
    if (mender_ok(mender, first_error(result, to < file_extent_end(extent) ? -EIO : 0)))
        mender_ok(mender, rewrite_extent(mender, extent));
}

static void unshare_map(const struct unsharing *unsharing, struct slice bytes, struct writer *out)
{
    struct map map;
    if (!map_decode(bytes, unsharing->mender->checker->layout.extents_max, &map)) {
        out->failed = true;
        return;
    }
    for (uint32_t i = 0; i < map.count; i++)
        unshare_extent(unsharing, &map.extents[i]);
    map_encode(&map, out);
}

static void unshare_value(const struct unsharing *unsharing, const struct key_parts *key,
                          struct slice value, struct writer *out)
{
    struct outside_xattr xattr;
    struct inode inode;
    if (key->kind == KEY_SEGMENT) {
        unshare_map(unsharing, value, out);
    } else if (key->kind == KEY_XATTR && outside_xattr_decode(value, &xattr)) {
        struct file_extent whole = {.length = xattr.blob.length, .blob = xattr.blob};
        unshare_extent(unsharing, &whole);
        outside_xattr_encode(&(struct outside_xattr){.blob = whole.blob}, out);
    } else if (inode_decode(&unsharing->mender->checker->layout, key, value, &inode)) {
        uint8_t memory[SEGMENT_EXTENTS_MAX * EXTENT_BYTES_MAX];
        struct writer map = writer_fixed(memory, sizeof memory);
        unshare_map(unsharing, inode.contents, &map);
        inode.contents = writer_slice(&map);
        inode_encode(&inode, out);
        out->failed |= map.failed;
    }
}

static int unshare_record(void *context, struct slice key, struct slice value)
{
    const struct unsharing *unsharing = context;
    struct mender *mender = unsharing->mender;
    struct store_blob blobs[SEGMENT_EXTENTS_MAX];
    struct key_parts parts;
    size_t count = record_owned_blobs(&mender->checker->layout, key, value, blobs);
    while (count > 0 && !is_shared(unsharing, &blobs[count - 1]))
        count--;
    if (count == 0 || !key_parse(key, &parts))
        return 0;
    if (checker_is_trimmed(mender->checker, &parts)) {
        mender_delete(mender, key);
    } else {
        uint8_t memory[STORE_RECORD_MAX];
        struct writer rewritten = writer_fixed(memory, sizeof memory);
        unshare_value(unsharing, &parts, value, &rewritten);
        if (mender_ok(mender, rewritten.failed ? -EUCLEAN : 0))
            mender_put(mender, key, writer_slice(&rewritten));
    }
    mender_commit(mender);
    return mender->error;
}

/* One reading of all records serves every shared range. */
void mend_shared_space(struct mender *mender, const struct noted_problem *noted)
{
    const struct checker *checker = mender->checker;
    if (mender->unshared)
        return;
    mender->unshared = true;
    struct unsharing unsharing = {
        .mender = mender, .shared = calloc(checker->summary.problems, sizeof(struct claimed_span))};
    if (unsharing.shared == NULL) {
        mender_ok(mender, -ENOMEM);
        return;
    }
    for (; noted < checker->problems + checker->summary.problems; noted++)
        if (noted->problem == CHECK_SHARED_SPACE)
            unsharing.shared[unsharing.count++] =
                (struct claimed_span){noted->offset, noted->offset + noted->length};
    qsort(unsharing.shared, unsharing.count, sizeof(struct claimed_span), compare_spans);
    mender_ok(mender,
              store_scan(mender->store, slice_empty(), slice_empty(), unshare_record, &unsharing));
    for (uint32_t i = 0; checker->shelf.count > 0 && i < SHELF_COPIES; i++)
        if (is_shared(&unsharing, &checker->shelf.copies[i]))
            mender_rewrite_shelf(mender, i);
    free(unsharing.shared);
}
