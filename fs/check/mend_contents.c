/* Repairs of files whose data or extended attributes are damaged, or have lost their inode. */
#include "fs/check/mender.h"

struct contents_census {
    const struct checker *checker;
    struct inode *inode;
    uint64_t end; /* of the last extent */
};

static int count_record(void *context, struct slice key, struct slice value)
{
    struct contents_census *census = context;
    struct key_parts parts;
    struct map map;
    if (!key_parse(key, &parts) || checker_is_trimmed(census->checker, &parts))
        return 0;
    census->inode->outside_xattrs += parts.kind == KEY_XATTR;
    census->inode->segments += parts.kind == KEY_SEGMENT;
    if (parts.kind == KEY_SEGMENT && map_decode(value, census->checker->layout.extents_max, &map) &&
        map.count > 0) {
        census->inode->stored += map_bytes(&map);
        census->end = parts.index * SEGMENT_BYTES + file_extent_end(&map.extents[map.count - 1]);
    }
    return 0;
}

void inode_count_xattrs(struct mender *mender, struct inode *inode)
{
    inode->outside_xattrs = 0;
    mender_scan(mender, KEY_XATTR, inode->attr.ino, count_record,
                &(struct contents_census){.checker = mender->checker, .inode = inode});
}

/* The first MiB and the size went with the inode. The next round reads what is left. */
void mend_lost_inode(struct mender *mender, const struct noted_problem *noted)
{
    struct known *known = checker_know(mender->checker, noted->ino);
    if (known == NULL || known->type != 0 || !lost_found_prepare(mender))
        return;
    known->type = S_IFREG;
    struct inode_record file = {.inode = mender_new_inode(mender, noted->ino, S_IFREG | 0600)};
    struct contents_census census = {.checker = mender->checker, .inode = &file.inode};
    mender_scan(mender, KEY_SEGMENT, noted->ino, count_record, &census);
    inode_count_xattrs(mender, &file.inode);
    file.inode.mapped = true;
    file.inode.attr.size = min_u64(census.end, QUANTITY_MAX);
    lost_found_take(mender, &file, NULL, true);
}

void mend_bad_xattr(struct mender *mender, const struct noted_problem *noted)
{
    struct inode_record owner;
    if (!record_load_owner(mender, noted, &owner))
        return;
    mender_delete(mender, noted->key);
    owner.inode.outside_xattrs = count_down(owner.inode.outside_xattrs, 1);
    record_save(mender, &owner);
}

void mend_xattr_count(struct mender *mender, const struct noted_problem *noted)
{
    struct inode_record owner;
    if (record_load_owner(mender, noted, &owner)) {
        inode_count_xattrs(mender, &owner.inode);
        record_save(mender, &owner);
    }
}

/* M2: these all come before the file's own repair. */
void mend_damaged_link(struct mender *mender, const struct noted_problem *noted)
{
    struct inode_record link;
    struct inode_record file;
    if (!lost_found_prepare(mender) || lost_found_marks(mender, &noted->name, noted->ino) ||
        !record_load(mender, key_of_entry(&noted->name), &link) ||
        !record_load(mender, key_of(KEY_INODE, noted->ino), &file))
        return;
    inode_disarm(&file.inode);
    record_save(mender, &file);
    lost_found_take(mender, &link, &noted->name, true);
}

struct salvage {
    struct mender *mender;
    struct inode_record file;
    uint64_t stored; /* of the segments that are done */
    uint64_t segments;
    uint8_t first_map[SEGMENT_EXTENTS_MAX * EXTENT_BYTES_MAX];
};

/* Writes what is left of a map to `out`, and takes the rest off the inode's count. */
static void salvage_map(struct salvage *salvage, uint64_t index, struct slice bytes,
                        struct writer *out)
{
    struct inode *inode = &salvage->file.inode;
    const uint64_t limit = count_down(inode->attr.size, index * SEGMENT_BYTES);
    struct map map;
    if (!map_decode(bytes, salvage->mender->checker->layout.extents_max, &map))
        map.count = 0;
    const uint32_t before = map_bytes(&map);
    map_salvage(salvage->mender, &map, (uint32_t)min_u64(limit, SEGMENT_BYTES));
    map_encode(&map, out);
    mender_ok(salvage->mender, out->failed ? -E2BIG : 0);
    inode->stored = count_down(inode->stored + map_bytes(&map), before);
    salvage->stored += map_bytes(&map);
}

static int salvage_segment(void *context, struct slice key, struct slice value)
{
    struct salvage *salvage = context;
    struct mender *mender = salvage->mender;
    struct key_parts parts;
    if (!key_parse(key, &parts) || checker_is_trimmed(mender->checker, &parts))
        return 0;
    uint8_t memory[sizeof salvage->first_map];
    struct writer map = writer_fixed(memory, sizeof memory);
    salvage_map(salvage, parts.index, value, &map);
    salvage->segments += map.length > 0;
    if (map.length == 0) {
        mender_delete(mender, key);
        salvage->file.inode.segments = count_down(salvage->file.inode.segments, 1);
    } else if (slice_equal(writer_slice(&map), value)) {
        return mender->error;
    } else {
        mender_put(mender, key, writer_slice(&map));
    }
    record_save(mender, &salvage->file);
    mender_commit(mender);
    return mender->error;
}

void mend_damaged_file(struct mender *mender, const struct noted_problem *noted)
{
    struct salvage salvage = {.mender = mender};
    struct inode *inode = &salvage.file.inode;
    if (noted->ino == mender->last_salvaged || !lost_found_prepare(mender) ||
        !record_load_owner(mender, noted, &salvage.file))
        return;
    mender->last_salvaged = noted->ino;
    if (noted->name.directory != 0 && !lost_found_marks(mender, &noted->name, noted->ino))
        lost_found_take(mender, &salvage.file, &noted->name, true); /* M2 */
    if (inode_has_segments(&mender->checker->layout, inode))
        mender_scan(mender, KEY_SEGMENT, noted->ino, salvage_segment, &salvage);
    struct writer first = writer_fixed(salvage.first_map, sizeof salvage.first_map);
    if (inode->packing.frame > 0) {
        struct map tail;
        tail_salvage(mender, inode, &tail);
        map_encode(&tail, &first);
        salvage.stored += map_bytes(&tail);
        inode_set_mapped(inode);
    } else {
        salvage_map(&salvage, 0, inode->contents, &first);
    }
    inode->contents = writer_slice(&first);
    inode->stored = salvage.stored;
    inode->segments = salvage.segments;
    record_save(mender, &salvage.file);
}
