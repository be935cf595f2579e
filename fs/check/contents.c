/* Follows one inode to its extents, segments and xattrs, and reads every byte that they use. */
#include <errno.h>
#include <inttypes.h>

#include "fs/check/checker.h"
#include "fs/volume/records/codec.h"

struct owner {
    struct checker *checker;
    const struct inode *inode;
    const struct check_name *name;
    uint64_t stored;
    uint64_t segments;
    uint64_t xattrs;
    uint64_t lost_from; /* damage that is not noted yet, since it may go on */
    uint64_t lost_to;
    uint64_t covered; /* where the last segment that has a record ends */
    bool damaged;
};

bool checker_is_trimmed(const struct checker *checker, const struct key_parts *key)
{
    const struct known *known =
        key->kind == KEY_SEGMENT ? checker_find(checker, key->number) : NULL;
    return known != NULL && trim_covers(&known->trim, key->index);
}

bool inode_has_segments(const struct volume_layout *layout, const struct inode *inode)
{
    struct map map;
    return inode->segments > 0 || (inode->mapped && inode->attr.size > SEGMENT_BYTES &&
                                   map_decode(inode->contents, layout->extents_max, &map) &&
                                   map_bytes(&map) < inode->stored);
}

static int read_part(struct store *store, struct dictionaries *dictionaries,
                     const struct file_extent *extent, uint32_t from, uint32_t to, uint8_t *segment)
{
    const int result = codec_read(store, dictionaries, extent, from, to, segment + from);
    return result == 0 || result == -ENOMEM ? result : -EIO;
}

int extent_read_run(struct store *store, struct dictionaries *dictionaries,
                    const struct file_extent *extent, uint32_t from, uint8_t *segment, uint32_t *to)
{
    ASSERT(extent->start <= from && from < file_extent_end(extent));
    const uint32_t end = file_extent_end(extent);
    int run =
        from == extent->start ? read_part(store, dictionaries, extent, from, end, segment) : -EIO;
    *to = end;
    /* No part of a compressed blob can be read without the rest. */
    if (run != -EIO || extent->codec != CODEC_PLAIN)
        return run;
    for (*to = from; *to < end;) {
        const uint32_t in_piece = (extent->skip + *to - extent->start) % BLOB_PIECE;
        const uint32_t next = (uint32_t)min_u64(end, *to + BLOB_PIECE - in_piece);
        const int result = read_part(store, dictionaries, extent, *to, next, segment);
        if (result == -ENOMEM)
            return result;
        if (*to > from && result != run)
            break;
        run = result;
        *to = next;
    }
    return run;
}

static bool is_orphan(const struct owner *owner)
{
    return owner->inode->attr.links == 0;
}

static void note_range(const struct owner *owner, enum check_problem problem, uint64_t from,
                       uint64_t to, const char *remark)
{
    if (from >= to || is_orphan(owner))
        return;
    struct noted_problem *noted =
        checker_note(owner->checker, problem, owner->inode->attr.ino, owner->name,
                     "bytes %" PRIu64 " to %" PRIu64 "%s", from, to - 1, remark);
    noted->offset = from;
    noted->length = to - from;
}

static void lose(struct owner *owner, uint64_t from, uint64_t to)
{
    if (from != owner->lost_to) {
        note_range(owner, CHECK_BAD_DATA, owner->lost_from, owner->lost_to, "");
        owner->lost_from = from;
    }
    owner->lost_to = to;
    owner->damaged = true;
}

static void check_extent(struct owner *owner, uint64_t base, const struct file_extent *extent)
{
    struct checker *checker = owner->checker;
    for (uint32_t from = extent->start, to; from < file_extent_end(extent); from = to) {
        const int result = extent_read_run(checker->store, checker->dictionaries, extent, from,
                                           checker->buffer, &to);
        if (result == -ENOMEM) {
            checker->error = result;
            return;
        }
        if (result < 0)
            lose(owner, base + from, base + to);
    }
}

/* A deleted file may have outlived its dictionary, and nothing will read it again. */
static void check_packed(struct owner *owner)
{
    struct checker *checker = owner->checker;
    const uint32_t decoded = is_orphan(owner) ? 0 : owner->inode->packing.decoded;
    const int result =
        codec_read_inline(checker->dictionaries, owner->inode, 0, checker->buffer, decoded);
    if (result == -ENOMEM)
        checker->error = result;
    else if (result < 0)
        lose(owner, 0, decoded);
}

static void note_excess(struct owner *owner)
{
    if (!is_orphan(owner))
        checker_note(owner->checker, CHECK_STORED_BYTES, owner->inode->attr.ino, owner->name,
                     "extents lie past the end");
    owner->damaged = true;
}

static void check_map(struct owner *owner, uint64_t index, struct slice bytes)
{
    const uint64_t size = owner->inode->attr.size;
    const uint64_t base = index * SEGMENT_BYTES;
    struct map map;
    if (!map_decode(bytes, owner->checker->layout.extents_max, &map) ||
        (index > 0 && map.count == 0)) {
        if (base < size)
            lose(owner, base, min_u64(base + SEGMENT_BYTES, size));
        else
            note_excess(owner);
        return;
    }
    owner->stored += map_bytes(&map);
    if (map.count > 0 && base + file_extent_end(&map.extents[map.count - 1]) > size)
        note_excess(owner);
    for (uint32_t i = 0; i < map.count; i++)
        check_extent(owner, base, &map.extents[i]);
}

static void check_xattr(struct owner *owner, struct slice key, struct slice value)
{
    struct checker *checker = owner->checker;
    struct outside_xattr xattr;
    int result = outside_xattr_decode(value, &xattr) ? 0 : -EIO;
    if (result == 0 && xattr.blob.length > 0) {
        checker->summary.data_bytes += xattr.blob.length;
        result =
            store_read_blob(checker->store, &xattr.blob, 0, xattr.blob.length, checker->buffer);
    }
    if (result == -ENOMEM)
        checker->error = result;
    else if (result < 0 && is_orphan(owner))
        owner->damaged = true;
    else if (result < 0)
        checker_set_key(
            checker,
            checker_note(checker, CHECK_BAD_XATTR, owner->inode->attr.ino, owner->name, "%s", ""),
            key);
}

static int claim(void *context, struct slice key, struct slice value)
{
    struct owner *owner = context;
    struct key_parts parts;
    if (!key_parse(key, &parts) || checker_is_trimmed(owner->checker, &parts))
        return 0;
    if (parts.kind == KEY_SEGMENT) {
        owner->segments++;
        check_map(owner, parts.index, value);
    } else {
        owner->xattrs++;
        check_xattr(owner, key, value);
    }
    return owner->checker->error;
}

static void scan_owned(struct owner *owner, enum key_kind kind, store_visitor visit)
{
    struct checker *checker = owner->checker;
    const struct key from = key_of(kind, owner->inode->attr.ino);
    const struct key to = key_of(kind, owner->inode->attr.ino + 1);
    const int result = store_scan(checker->store, key_slice(&from), key_slice(&to), visit, owner);
    checker->error = first_error(checker->error, result);
}

/* A segment without a record reads as a hole, so in a sparse file the loss cannot be placed. */
static void note_gap(const struct owner *owner, uint64_t end)
{
    const struct inode *inode = owner->inode;
    note_range(owner, CHECK_MISSING_DATA, owner->covered, min_u64(end, inode->attr.size),
               inode->stored < inode->attr.size ? ", except where they were holes" : "");
}

static int see_gap_before(void *context, struct slice key, struct slice value)
{
    struct owner *owner = context;
    struct key_parts parts;
    (void)value;
    if (key_parse(key, &parts) && !checker_is_trimmed(owner->checker, &parts)) {
        note_gap(owner, parts.index * SEGMENT_BYTES);
        owner->covered = (parts.index + 1) * SEGMENT_BYTES;
    }
    return owner->checker->error;
}

static void check_counts(struct owner *owner)
{
    struct checker *checker = owner->checker;
    const struct inode *inode = owner->inode;
    const uint64_t ino = inode->attr.ino;
    if (owner->segments < inode->segments && owner->stored < inode->stored) {
        scan_owned(owner, KEY_SEGMENT, see_gap_before);
        note_gap(owner, inode->attr.size);
    }
    if (checker_compare(checker, CHECK_STORED_BYTES, ino, owner->name, "bytes", inode->stored,
                        owner->stored) ||
        checker_compare(checker, CHECK_STORED_BYTES, ino, owner->name, "segments", inode->segments,
                        owner->segments))
        owner->damaged = true;
    checker_compare(checker, CHECK_XATTR_COUNT, ino, owner->name, "attributes",
                    inode->outside_xattrs, owner->xattrs);
}

bool check_contents(struct checker *checker, const struct inode *inode,
                    const struct check_name *name)
{
    if (!inode->mapped && inode->packing.frame == 0 && inode->outside_xattrs == 0)
        return false;
    struct owner owner = {
        .checker = checker, .inode = inode, .name = name, .covered = SEGMENT_BYTES};
    if (inode->mapped)
        check_map(&owner, 0, inode->contents);
    else
        check_packed(&owner);
    if (inode_has_segments(&checker->layout, inode))
        scan_owned(&owner, KEY_SEGMENT, claim);
    note_range(&owner, CHECK_BAD_DATA, owner.lost_from, owner.lost_to, "");
    if (inode->outside_xattrs > 0)
        scan_owned(&owner, KEY_XATTR, claim);
    checker->summary.data_bytes += owner.stored;
    /* An orphan may be half removed, so its counts mean nothing. */
    if (!is_orphan(&owner))
        check_counts(&owner);
    else if (owner.damaged)
        checker_note(checker, CHECK_DAMAGED_ORPHAN, inode->attr.ino, NULL, "%s", "");
    return owner.damaged;
}
