/* Follows one inode to its extents, segments and xattrs, and reads every blob among them. */
#include <errno.h>
#include <inttypes.h>

#include "fs/check/checker.h"

struct owner {
    struct checker *checker;
    const struct inode *inode;
    const struct check_name *name;
    uint64_t stored;
    uint64_t segments;
    uint64_t xattrs;
};

bool checker_is_trimmed(const struct checker *checker, const struct key_parts *key)
{
    const struct known *known =
        key->kind == KEY_SEGMENT ? checker_find(checker, key->number) : NULL;
    return known != NULL && trim_covers(&known->trim, key->index);
}

static void note(const struct owner *owner, enum check_problem problem, const char *detail)
{
    checker_note(owner->checker, problem, owner->inode->attr.ino, owner->name, "%s", detail);
}

/* Whether a read went well. Only a lack of memory is not the image's fault. */
static bool survived(struct checker *checker, int result)
{
    if (result == -ENOMEM)
        checker->error = result;
    return result == 0;
}

static bool blob_is_sound(struct checker *checker, const struct store_blob *blob)
{
    checker->summary->data_bytes += blob->length;
    return survived(checker, store_read_blob(checker->store, blob, 0, blob->length, checker->blob));
}

static void check_map(struct owner *owner, uint64_t index, struct slice bytes)
{
    struct checker *checker = owner->checker;
    const struct volume_attr *attr = &owner->inode->attr;
    const uint64_t base = index * SEGMENT_BYTES;
    struct map map;
    if (!map_decode(bytes, checker->layout.extents_max, &map) || (index > 0 && map.count == 0)) {
        note(owner, CHECK_MALFORMED_RECORD, "extents");
        return;
    }
    owner->stored += map_bytes(&map);
    if (map.count > 0 && base + extent_end(&map.extents[map.count - 1]) > attr->size)
        note(owner, CHECK_STORED_BYTES, "an extent lies past the end");
    for (uint32_t i = 0; i < map.count; i++) {
        const struct file_extent *extent = &map.extents[i];
        if (extent->codec != CODEC_PLAIN)
            note(owner, CHECK_MALFORMED_RECORD, "an unknown codec");
        else if (map_is_first_use(&map, i) && !blob_is_sound(checker, &extent->blob))
            checker_note(checker, CHECK_BAD_DATA, attr->ino, owner->name,
                         "from byte %" PRIu64 " on, in the blob at offset %" PRIu64,
                         base + extent->start, extent->blob.offset);
    }
}

static void check_xattr(const struct owner *owner, struct slice value)
{
    struct outside_xattr xattr;
    if (!outside_xattr_decode(value, &xattr))
        note(owner, CHECK_MALFORMED_RECORD, "an extended attribute");
    else if (xattr.blob.length > 0 && !blob_is_sound(owner->checker, &xattr.blob))
        note(owner, CHECK_BAD_DATA, "an extended attribute");
}

static int claim(void *context, struct slice key, struct slice value)
{
    struct owner *owner = context;
    struct key_parts parts;
    if (!key_parse(key, &parts) || checker_is_trimmed(owner->checker, &parts))
        return 0;
    owner->checker->outside_claimed++;
    if (parts.kind == KEY_SEGMENT) {
        owner->segments++;
        check_map(owner, parts.index, value);
    } else {
        owner->xattrs++;
        check_xattr(owner, value);
    }
    return owner->checker->error;
}

static bool claim_all(struct owner *owner, enum key_kind kind)
{
    const struct key from = key_of(kind, owner->inode->attr.ino);
    const struct key to = key_of(kind, owner->inode->attr.ino + 1);
    const bool whole = survived(owner->checker, store_scan(owner->checker->store, key_slice(&from),
                                                           key_slice(&to), claim, owner));
    if (!whole)
        note(owner, CHECK_BAD_DATA,
             kind == KEY_SEGMENT ? "extents are unreadable" : "extended attributes are unreadable");
    return whole;
}

void check_contents(struct checker *checker, const struct inode *inode,
                    const struct check_name *name)
{
    struct owner owner = {.checker = checker, .inode = inode, .name = name};
    const uint64_t ino = inode->attr.ino;
    if (inode->mapped)
        check_map(&owner, 0, inode->contents);
    bool whole = inode->segments == 0 || claim_all(&owner, KEY_SEGMENT);
    whole &= inode->outside_xattrs == 0 || claim_all(&owner, KEY_XATTR);
    /* An orphan may be half removed. */
    if (!whole || inode->attr.links == 0)
        return;
    checker_compare(checker, CHECK_STORED_BYTES, ino, name, "bytes", inode->stored, owner.stored);
    checker_compare(checker, CHECK_STORED_BYTES, ino, name, "segments", inode->segments,
                    owner.segments);
    checker_compare(checker, CHECK_MISSING_RECORD, ino, name, "extended attributes",
                    inode->outside_xattrs, owner.xattrs);
}
