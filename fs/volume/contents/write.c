/* write(), truncate() and fallocate(). No extent or inline byte ever lies past the file's size. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/volume/contents/ahead.h"
#include "fs/volume/contents/contents.h"

size_t contents_inline_max(const struct volume *volume, const struct inode *inode)
{
    return volume->layout.body_max - inode->xattrs.length;
}

/* Where a byte of the file that is not packed lies in the inline contents. */
static uint64_t inline_position(const struct inode *inode, uint64_t offset)
{
    ASSERT(offset >= inode->packing.decoded);
    return offset - inode->packing.decoded + inode->packing.frame;
}

/* Makes the inline contents editable, and at least `length` long. */
static uint8_t *edit_inline(struct file *file, size_t length)
{
    const size_t old = slice_copy(file->new_contents, file->inode.contents).length;
    memset(file->new_contents + old, 0, count_down(length, old));
    file->inode.contents = slice_of(file->new_contents, max_u64(old, length));
    return file->new_contents;
}

static int write_mapped(struct change *change, struct file *file, uint64_t offset,
                        struct slice bytes)
{
    for (size_t done = 0; done < bytes.length;) {
        const uint32_t start = (uint32_t)((offset + done) % SEGMENT_BYTES);
        const size_t part = min_u64(bytes.length - done, SEGMENT_BYTES - start);
        struct segment segment;
        int result =
            segment_load(change->volume, &file->inode, (offset + done) / SEGMENT_BYTES, &segment);
        if (result == 0)
            result = map_write(change, &segment, start, slice_of(bytes.data + done, part));
        if (result == 0)
            result = map_consolidate(change, file->inode.attr.ino, &segment);
        if (result < 0)
            return result;
        segment_save(change, file, &segment);
        done += part;
    }
    return 0;
}

static void note_if_fragmented(struct change *change, const struct inode *inode)
{
    if (coalesce_is_due(change->volume, inode))
        change->fragmented = inode->attr.ino;
}

/* For a file that is not mapped, and whose inode cannot take the bytes as they are. */
static int write_anew(struct change *change, struct file *file, uint64_t offset, struct slice bytes)
{
    struct inode *inode = &file->inode;
    const size_t held = inode_inline_length(inode);
    const uint64_t end = offset + bytes.length;
    const size_t kept = offset == 0 && end >= held ? 0 : held;
    /* A hole before the bytes is to stay one. */
    const bool whole =
        pack_is_allowed(change->volume, inode) && offset <= held && end <= PACKED_MAX;
    if (whole && kept == 0)
        return pack_store(change, file, bytes);
    const size_t length = whole ? max_u64(held, end) : kept;
    uint8_t *plain;
    int result = pack_load(change->volume, inode, length, &plain);
    if (result == 0 && whole) {
        slice_copy(plain + offset, bytes);
        result = pack_store(change, file, slice_of(plain, length));
    } else if (result == 0) {
        inode_set_mapped(inode);
        result = write_mapped(change, file, 0, slice_of(plain, length));
        if (result == 0)
            result = write_mapped(change, file, offset, bytes);
    }
    free(plain);
    return result;
}

/* An append compresses nothing while its bytes fit behind the frame. A first write is packed. */
static bool goes_inline_as_it_is(const struct volume *volume, const struct inode *inode,
                                 uint64_t offset, uint64_t end)
{
    return !inode->mapped && offset >= inode->packing.decoded &&
           inline_position(inode, end) <= contents_inline_max(volume, inode) &&
           !(pack_is_allowed(volume, inode) && offset == 0 && end >= inode->contents.length);
}

int contents_write(struct change *change, struct file *file, uint64_t offset, struct slice bytes)
{
    struct inode *inode = &file->inode;
    const uint64_t end = offset + bytes.length;
    const bool as_it_is = goes_inline_as_it_is(change->volume, inode, offset, end);
    int result = 0;
    if (as_it_is)
        slice_copy(edit_inline(file, inline_position(inode, end)) + inline_position(inode, offset),
                   bytes);
    else if (inode->mapped)
        result = write_mapped(change, file, offset, bytes);
    else
        result = write_anew(change, file, offset, bytes);
    inode->attr.size = max_u64(inode->attr.size, end);
    if (as_it_is || inode->mapped)
        note_if_fragmented(change, inode);
    return result;
}

/* Cuts from one segment what it has of [from, to). */
static int cut_segment(struct change *change, struct file *file, uint64_t index, uint64_t from,
                       uint64_t to)
{
    const uint64_t base = index * SEGMENT_BYTES;
    struct segment segment;
    int result = segment_load(change->volume, &file->inode, index, &segment);
    if (result < 0)
        return result;
    map_cut(&segment.map, (uint32_t)count_down(from, base),
            (uint32_t)min_u64(to - base, SEGMENT_BYTES), change->batch);
    result = map_consolidate(change, file->inode.attr.ino, &segment);
    if (result == 0)
        segment_save(change, file, &segment);
    return result;
}

static int cut_mapped(struct change *change, struct file *file, uint64_t from, uint64_t to)
{
    const uint64_t first = from / SEGMENT_BYTES;
    const uint64_t last = (to - 1) / SEGMENT_BYTES;
    const struct trim whole = {max_u64(divide_up(from, SEGMENT_BYTES), 1), to / SEGMENT_BYTES};
    int result = 0;
    if (!trim_covers(&whole, first))
        result = cut_segment(change, file, first, from, to);
    if (result == 0 && last != first && !trim_covers(&whole, last))
        result = cut_segment(change, file, last, from, to);
    return result < 0 ? result : trim_start(change, file, whole);
}

static int cut_packed(struct change *change, struct file *file, uint64_t from, uint64_t to)
{
    const size_t held = inode_inline_length(&file->inode);
    const size_t length = to >= held ? from : held;
    uint8_t *plain;
    int result = pack_load(change->volume, &file->inode, length, &plain);
    if (result == 0 && to >= held) {
        result = pack_shorten(change, file, slice_of(plain, length));
    } else if (result == 0) {
        memset(plain + from, 0, to - from);
        result = pack_store(change, file, slice_of(plain, length));
    }
    free(plain);
    return result;
}

static int cut_inline(struct change *change, struct file *file, uint64_t from, uint64_t to)
{
    struct inode *inode = &file->inode;
    if (from < inode->packing.decoded)
        return cut_packed(change, file, from, to);
    if (to >= inode_inline_length(inode))
        inode->contents.length = min_u64(inode->contents.length, inline_position(inode, from));
    else
        memset(edit_inline(file, 0) + inline_position(inode, from), 0, to - from);
    return 0;
}

/* Makes a hole of [from, to). */
static int cut(struct change *change, struct file *file, uint64_t from, uint64_t to)
{
    struct inode *inode = &file->inode;
    /* A hole amid packed bytes is a write of zeros, and may take more space. */
    const bool frees = from >= inode->packing.decoded || to >= inode_inline_length(inode);
    int result = 0;
    if (!inode->mapped)
        result = cut_inline(change, file, from, to);
    else if (from < inode->attr.size)
        result = cut_mapped(change, file, from,
                            to < inode->attr.size ? to : round_up(inode->attr.size, SEGMENT_BYTES));
    /* Last, so that the blobs that map_consolidate() would like never come out of the reserve. */
    if (frees)
        store_batch_use_reserve(change->batch);
    return result;
}

static int expect_regular(const struct inode *inode, int otherwise)
{
    if (S_ISREG(inode->attr.mode))
        return 0;
    return S_ISDIR(inode->attr.mode) ? -EISDIR : otherwise;
}

int contents_resize(struct change *change, struct file *file, uint64_t size)
{
    int result =
        first_error(expect_regular(&file->inode, -EINVAL), size > QUANTITY_MAX ? -EFBIG : 0);
    if (result == 0 && size <= file->inode.attr.size)
        result = cut(change, file, size, UINT64_MAX);
    file->inode.attr.size = size;
    if (file->inode.mapped)
        note_if_fragmented(change, &file->inode);
    return result;
}

/* Loads a regular file whose contents are about to change. */
static int load_for_writing(struct change *change, uint64_t ino, int wrong_type, struct file *file)
{
    int result = trim_finish(change, ino);
    if (result == 0)
        result = file_load(change->volume, ino, file);
    if (result != 0)
        return result;
    file->inode.attr.mtime = file->inode.attr.ctime = change->now;
    return expect_regular(&file->inode, wrong_type);
}

static int write_atomically(struct volume *volume, uint64_t ino, uint64_t offset,
                            struct slice bytes)
{
    struct change change;
    change_begin_on(&change, volume, ino);
    struct file file;
    int result = load_for_writing(&change, ino, -EINVAL, &file);
    if (result == 0) {
        ahead_note_write(volume->ahead, &file, offset, bytes.length);
        result = contents_write(&change, &file, offset, bytes);
    }
    if (result == 0)
        change_save(&change, &file);
    return change_end(&change, result);
}

int volume_write(struct volume *volume, uint64_t ino, uint64_t offset, struct slice bytes,
                 size_t *done)
{
    *done = 0;
    if (bytes.length > 0 && offset >= QUANTITY_MAX)
        return -EFBIG;
    const size_t length = min_u64(bytes.length, QUANTITY_MAX - offset);
    while (*done < length) {
        size_t part = length - *done;
        if (part > SEGMENT_BYTES)
            part = SEGMENT_BYTES - (offset + *done) % SEGMENT_BYTES;
        const int result =
            write_atomically(volume, ino, offset + *done, slice_of(bytes.data + *done, part));
        if (result < 0)
            return *done > 0 ? 0 : result;
        *done += part;
    }
    return 0;
}

/* Every write takes new space, so there is none to set aside: allocating only sets the size. */
int volume_fallocate(struct volume *volume, uint64_t ino, uint32_t mode, uint64_t offset,
                     uint64_t length)
{
    const uint32_t action = mode & ~(uint32_t)FALLOC_FL_KEEP_SIZE;
    if (length == 0 || length > QUANTITY_MAX || offset > QUANTITY_MAX)
        return -EINVAL;
    if (action != 0 && action != FALLOC_FL_ZERO_RANGE &&
        mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    if (offset + length > QUANTITY_MAX)
        return -EFBIG;

    struct change change;
    change_begin_on(&change, volume, ino);
    struct file file;
    int result = load_for_writing(&change, ino, -ENODEV, &file);
    if (result == 0 && action != 0)
        result = cut(&change, &file, offset, offset + length);
    if (result == 0) {
        if (!(mode & FALLOC_FL_KEEP_SIZE))
            file.inode.attr.size = max_u64(file.inode.attr.size, offset + length);
        change_save(&change, &file);
    }
    return change_end(&change, result);
}
