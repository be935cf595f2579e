#include "fs/volume/records/records.h"

#include <sys/stat.h>
#include <time.h>

#include "fs/volume/records/slim.h"

enum {
    TYPE_SHIFT = 12,
    DIRECTORY_SIZE = 4096, /* what an empty directory has on ext4 */
};

struct volume_time time_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (struct volume_time){now.tv_sec, (uint32_t)now.tv_nsec};
}

struct volume_time clock_now(const struct volume_clock *clock)
{
    return clock->stopped ? (struct volume_time){clock->seconds, 0} : time_now();
}

struct volume_time clock_clamp(const struct volume_clock *clock, struct volume_time time)
{
    return clock->clamps && time.seconds >= clock->seconds ? (struct volume_time){clock->seconds, 0}
                                                           : time;
}

bool time_is_after(struct volume_time a, struct volume_time b)
{
    return a.seconds != b.seconds ? a.seconds > b.seconds : a.nanoseconds > b.nanoseconds;
}

/* Seconds are a zigzag difference from `base`, modulo 2^64. */
static void write_time(struct writer *writer, struct volume_time time, int64_t base)
{
    const uint64_t difference = (uint64_t)time.seconds - (uint64_t)base;
    writer_varint(writer, difference << 1 ^ (0 - (difference >> 63)));
    writer_u32(writer, time.nanoseconds);
}

static struct volume_time read_time(struct reader *reader, int64_t base)
{
    const uint64_t zigzag = reader_varint(reader);
    struct volume_time time;
    time.seconds = (int64_t)((uint64_t)base + (zigzag >> 1 ^ (0 - (zigzag & 1))));
    time.nanoseconds = reader_u32(reader);
    if (time.nanoseconds >= VOLUME_NANOSECONDS)
        reader->failed = true;
    return time;
}

static bool same_time(struct volume_time a, struct volume_time b)
{
    return a.seconds == b.seconds && a.nanoseconds == b.nanoseconds;
}

static bool has_contents(uint32_t mode)
{
    return S_ISREG(mode) || S_ISLNK(mode);
}

static bool has_extents(const struct inode *inode)
{
    return inode->mapped && (inode->contents.length > 0 || inode->segments > 0);
}

bool inode_type_is_valid(uint32_t mode)
{
    return has_contents(mode) || S_ISDIR(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
           S_ISFIFO(mode) || S_ISSOCK(mode);
}

bool inode_owns_more(const struct inode *inode)
{
    return has_extents(inode) || inode->outside_xattrs > 0;
}

void inode_set_mapped(struct inode *inode)
{
    inode->mapped = true;
    inode->stored = 0;
    inode->packing = (struct packing){0};
    inode->contents = slice_empty();
}

void inode_note_dictionaries(const struct volume_layout *layout, const struct inode *inode,
                             struct dictionary_set *set)
{
    struct map map;
    set->has[codec_dictionary(inode->packing.codec)] = true;
    if (inode->mapped && map_decode(inode->contents, layout->extents_max, &map))
        for (uint32_t i = 0; i < map.count; i++)
            set->has[codec_dictionary(map.extents[i].codec)] = true;
}

struct volume_attr inode_attr(const struct inode *inode)
{
    struct volume_attr attr = inode->attr;
    attr.blocks = divide_up(inode->mapped ? inode->stored : inode_inline_length(inode), 512);
    if (S_ISDIR(attr.mode)) {
        attr.size = DIRECTORY_SIZE;
        attr.links = attr.links > 0 ? 2 + inode->subdirectories : 0;
    }
    return attr;
}

static uint32_t flags_of(const struct inode *inode)
{
    const struct volume_attr *attr = &inode->attr;
    uint32_t flags = 0;
    flags |= same_time(attr->atime, attr->mtime) ? 0 : INODE_HAS_ATIME;
    flags |= same_time(attr->ctime, attr->mtime) ? 0 : INODE_HAS_CTIME;
    flags |= has_extents(inode) ? INODE_IS_MAPPED : 0;
    flags |= attr->links != 1 ? INODE_HAS_LINKS : 0;
    flags |= inode->xattrs.length > 0 ? INODE_HAS_XATTRS : 0;
    flags |= inode->outside_xattrs > 0 ? INODE_HAS_OUTSIDE_XATTRS : 0;
    flags |= inode->extra.length > 0 ? INODE_HAS_EXTRA : 0;
    flags |= inode->packing.frame > 0 ? INODE_IS_PACKED : 0;
    return flags;
}

bool inode_can_be_slim(const struct inode *inode)
{
    const uint32_t held = INODE_HAS_ATIME | INODE_HAS_CTIME | INODE_IS_PACKED;
    return !inode->is_link && (flags_of(inode) & ~held) == 0 && slim_holds_times(&inode->attr);
}

void mode_write(struct writer *out, uint32_t mode)
{
    writer_u8(out, (uint8_t)mode);
    writer_u8(out, (uint8_t)(mode >> 8));
}

uint32_t mode_read(struct reader *in)
{
    const uint32_t low = reader_u8(in);
    return low | (uint32_t)reader_u8(in) << 8;
}

static void write_packing(struct writer *out, const struct inode *inode)
{
    const struct packing *packing = &inode->packing;
    const bool in_part = packing->decoded != inode->attr.size || packing->cut > 0;
    writer_u8(out, codec_dictionary(packing->codec) | (in_part ? PACKED_IN_PART : 0));
    if (in_part) {
        writer_varint(out, packing->decoded + (uint64_t)packing->cut * PACKED_CUT_UNIT);
        writer_varint(out, packing->frame);
    }
}

static void read_packing(struct reader *in, struct inode *inode)
{
    const uint8_t head = reader_u8(in);
    const bool in_part = head & PACKED_IN_PART;
    const uint64_t lengths = in_part ? reader_varint(in) : 0;
    const uint64_t decoded = in_part ? lengths % PACKED_CUT_UNIT : inode->attr.size;
    const uint64_t cut = lengths / PACKED_CUT_UNIT;
    const uint64_t frame = in_part ? reader_varint(in) : in->rest.length;
    in->failed |= decoded == 0 || decoded > PACKED_MAX || cut > PACKED_MAX - decoded ||
                  frame == 0 || frame > in->rest.length;
    if (!in->failed)
        inode->packing =
            (struct packing){(uint32_t)frame, (uint32_t)decoded,
                             (uint8_t)(CODEC_BARE + head % PACKED_IN_PART), (uint32_t)cut};
}

static void write_optional(struct writer *out, uint32_t flags, const struct inode *inode)
{
    if (flags & INODE_HAS_ATIME)
        write_time(out, inode->attr.atime, inode->attr.mtime.seconds);
    if (flags & INODE_HAS_CTIME)
        write_time(out, inode->attr.ctime, inode->attr.mtime.seconds);
    if (flags & INODE_IS_MAPPED) {
        writer_varint(out, inode->stored);
        writer_varint(out, inode->segments);
    }
    if (flags & INODE_HAS_LINKS)
        writer_varint(out, inode->attr.links);
    if (flags & INODE_HAS_XATTRS)
        writer_string(out, inode->xattrs);
    if (flags & INODE_HAS_OUTSIDE_XATTRS)
        writer_varint(out, inode->outside_xattrs);
    if (flags & INODE_HAS_EXTRA)
        writer_string(out, inode->extra);
}

static void read_optional(struct reader *in, uint64_t flags, struct inode *inode)
{
    struct volume_attr *attr = &inode->attr;
    attr->atime = flags & INODE_HAS_ATIME ? read_time(in, attr->mtime.seconds) : attr->mtime;
    attr->ctime = flags & INODE_HAS_CTIME ? read_time(in, attr->mtime.seconds) : attr->mtime;
    if (flags & INODE_IS_MAPPED) {
        inode->mapped = true;
        inode->stored = reader_varint_max(in, QUANTITY_MAX);
        inode->segments = reader_varint_max(in, SEGMENT_INDEX_END);
    }
    attr->links = flags & INODE_HAS_LINKS ? reader_varint_max(in, UINT32_MAX) : 1;
    if (flags & INODE_HAS_XATTRS)
        inode->xattrs = reader_string(in);
    if (flags & INODE_HAS_OUTSIDE_XATTRS)
        inode->outside_xattrs = reader_varint_max(in, UINT32_MAX);
    if (flags & INODE_HAS_EXTRA)
        inode->extra = reader_string(in);
}

static void write_by_type(struct writer *out, const struct inode *inode)
{
    const struct volume_attr *attr = &inode->attr;
    if (S_ISDIR(attr->mode)) {
        writer_varint(out, inode->entries);
        writer_varint(out, inode->subdirectories);
    } else if (S_ISCHR(attr->mode) || S_ISBLK(attr->mode)) {
        writer_varint(out, attr->device_major);
        writer_varint(out, attr->device_minor);
    } else if (has_contents(attr->mode)) {
        writer_varint(out, attr->size);
        if (inode->packing.frame > 0)
            write_packing(out, inode);
        writer_bytes(out, inode->contents);
    }
}

static void read_by_type(struct reader *in, bool packed, struct inode *inode)
{
    struct volume_attr *attr = &inode->attr;
    in->failed |= packed && (!S_ISREG(attr->mode) || inode->mapped);
    if (S_ISDIR(attr->mode)) {
        inode->entries = reader_varint_max(in, QUANTITY_MAX);
        inode->subdirectories = reader_varint_max(in, QUANTITY_MAX);
    } else if (S_ISCHR(attr->mode) || S_ISBLK(attr->mode)) {
        attr->device_major = (uint32_t)reader_varint_max(in, UINT32_MAX);
        attr->device_minor = (uint32_t)reader_varint_max(in, UINT32_MAX);
    } else if (has_contents(attr->mode)) {
        attr->size = reader_varint_max(in, S_ISLNK(attr->mode) ? VOLUME_SYMLINK_MAX : QUANTITY_MAX);
        if (packed)
            read_packing(in, inode);
        inode->contents = reader_bytes(in, in->rest.length);
    }
}

void inode_encode(const struct inode *inode, struct writer *out)
{
    const struct volume_attr *attr = &inode->attr;
    if (inode->slim && inode_can_be_slim(inode)) {
        slim_write(out, attr, inode->packing.frame > 0);
        write_by_type(out, inode);
        return;
    }
    const uint32_t flags = inode->is_link ? INODE_IS_LINK : flags_of(inode);
    writer_varint(out, flags);
    writer_varint(out, attr->ino);
    if (inode->is_link) {
        writer_u8(out, (uint8_t)(attr->mode >> TYPE_SHIFT));
        return;
    }
    mode_write(out, attr->mode);
    writer_varint(out, attr->uid);
    writer_varint(out, attr->gid);
    write_time(out, attr->mtime, 0);
    write_optional(out, flags, inode);
    write_by_type(out, inode);
}

static bool xattrs_are_valid(struct slice xattrs)
{
    struct reader reader = reader_of(xattrs);
    while (reader_more(&reader)) {
        const struct slice name = reader_string(&reader);
        reader_string(&reader);
        if (name.length == 0 || name.length > VOLUME_NAME_MAX ||
            memchr(name.data, 0, name.length) != NULL)
            return false;
    }
    return !reader.failed;
}

static bool body_is_valid(const struct volume_layout *layout, const struct inode *inode)
{
    if (inode->mapped ? !has_contents(inode->attr.mode)
                      : inode_inline_length(inode) > inode->attr.size)
        return false;
    return inode->extra.length <= INODE_EXTRA_MAX && inode->xattrs.length <= layout->xattrs_max &&
           inode->xattrs.length + inode->contents.length <= layout->body_max &&
           xattrs_are_valid(inode->xattrs);
}

static bool suits_key(const struct key_parts *key, const struct inode *inode)
{
    const struct volume_attr *attr = &inode->attr;
    if (key->kind == KEY_NAME)
        return attr->ino > VOLUME_ROOT &&
               (inode->is_link ? !S_ISDIR(attr->mode) : attr->links == 1);
    if (inode->is_link || attr->ino != key->number)
        return false;
    if (key->kind == KEY_INODE)
        return attr->links > 0 && S_ISDIR(attr->mode) == (attr->ino == VOLUME_ROOT);
    return key->kind == KEY_ORPHAN && attr->ino > VOLUME_ROOT;
}

/* Reads the fields before those that depend on the type. Returns whether the contents are packed.
 */
static bool read_head(struct reader *in, struct inode *out)
{
    struct volume_attr *attr = &out->attr;
    *out = (struct inode){.slim = slim_starts(in->rest)};
    if (out->slim)
        return slim_read(in, attr);
    const uint64_t flags = reader_varint_max(in, INODE_FLAGS);
    attr->ino = reader_varint_max(in, QUANTITY_MAX);
    out->is_link = flags & INODE_IS_LINK;
    if (out->is_link) {
        attr->mode = (uint32_t)reader_u8(in) << TYPE_SHIFT;
        in->failed |= flags != INODE_IS_LINK || attr->mode > S_IFMT;
        return false;
    }
    attr->mode = mode_read(in);
    attr->uid = (uint32_t)reader_varint_max(in, UINT32_MAX);
    attr->gid = (uint32_t)reader_varint_max(in, UINT32_MAX);
    attr->mtime = read_time(in, 0);
    read_optional(in, flags, out);
    return flags & INODE_IS_PACKED;
}

struct volume_attr inode_peek(struct slice value)
{
    struct reader in = reader_of(value);
    struct inode inode;
    (void)read_head(&in, &inode);
    return (struct volume_attr){.ino = inode.attr.ino, .mode = inode.attr.mode};
}

bool inode_decode(const struct volume_layout *layout, const struct key_parts *key,
                  struct slice value, struct inode *out)
{
    struct reader in = reader_of(value);
    const struct volume_attr *attr = &out->attr;
    const bool packed = read_head(&in, out);
    if (!out->is_link)
        read_by_type(&in, packed, out);
    return !in.failed && in.rest.length == 0 && inode_type_is_valid(attr->mode) &&
           body_is_valid(layout, out) && suits_key(key, out);
}

bool outside_xattr_decode(struct slice value, struct outside_xattr *out)
{
    struct reader reader = reader_of(value);
    const uint8_t form = reader_u8(&reader);
    *out = (struct outside_xattr){0};
    if (form == XATTR_IN_RECORD)
        out->bytes = reader_bytes(&reader, reader.rest.length);
    else
        out->blob = blob_reference_read(&reader);
    return !reader.failed && reader.rest.length == 0 && form <= XATTR_IN_BLOB &&
           out->blob.length <= VOLUME_XATTR_MAX;
}

void outside_xattr_encode(const struct outside_xattr *xattr, struct writer *out)
{
    if (xattr->blob.length > 0) {
        writer_u8(out, XATTR_IN_BLOB);
        blob_reference_write(out, &xattr->blob);
    } else {
        writer_u8(out, XATTR_IN_RECORD);
        writer_bytes(out, xattr->bytes);
    }
}

bool trim_decode(struct slice value, struct trim *out)
{
    struct reader reader = reader_of(value);
    out->from = reader_varint(&reader);
    out->to = reader_varint_max(&reader, SEGMENT_INDEX_END);
    return !reader.failed && reader.rest.length == 0 && out->from > 0 && out->from < out->to;
}

void trim_encode(const struct trim *trim, struct writer *out)
{
    writer_varint(out, trim->from);
    writer_varint(out, trim->to);
}

size_t record_owned_blobs(const struct volume_layout *layout, struct slice key, struct slice value,
                          struct store_blob out[SEGMENT_EXTENTS_MAX])
{
    struct key_parts parts;
    if (!key_parse(key, &parts))
        return 0;
    if (parts.kind == KEY_XATTR) {
        struct outside_xattr xattr;
        if (!outside_xattr_decode(value, &xattr) || xattr.blob.length == 0)
            return 0;
        out[0] = xattr.blob;
        return 1;
    }
    if (parts.kind != KEY_SEGMENT) {
        struct inode inode;
        if (!inode_decode(layout, &parts, value, &inode) || !inode.mapped)
            return 0;
        value = inode.contents;
    }
    struct map map;
    size_t count = 0;
    if (map_decode(value, layout->extents_max, &map))
        for (uint32_t i = 0; i < map.count; i++)
            if (map_is_first_use(&map, i))
                out[count++] = map.extents[i].blob;
    return count;
}
