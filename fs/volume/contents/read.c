/* read(), readlink() and the lseek() that finds data and holes. */
#include "fs/volume/contents/ahead.h"
#include "fs/volume/contents/contents.h"

int map_read(struct volume *volume, uint64_t ino, const struct map *map, uint32_t from, uint32_t to,
             uint8_t *out)
{
    ASSERT(from <= to && to <= SEGMENT_BYTES);
    uint32_t at = from;
    for (uint32_t i = 0; i < map->count; i++) {
        const struct file_extent *extent = &map->extents[i];
        const uint32_t start = (uint32_t)max_u64(extent->start, from);
        const uint32_t end = (uint32_t)min_u64(file_extent_end(extent), to);
        if (start >= end)
            continue;
        memset(out + (at - from), 0, start - at);
        const int result = blocks_read(&volume->blocks, volume->store, volume->dictionaries, extent,
                                       start, end, out + (start - from));
        if (result < 0)
            return result == -EBADMSG ? volume_damage(volume, ino, "compressed data") : result;
        at = end;
    }
    memset(out + (at - from), 0, to - at);
    return 0;
}

int contents_read_inline(struct volume *volume, const struct inode *inode, uint64_t offset,
                         uint8_t *out, size_t length)
{
    const int result = codec_read_inline(volume->dictionaries, inode, offset, out, length);
    return result == -EBADMSG ? volume_damage(volume, inode->attr.ino, "compressed data") : result;
}

static int read_mapped(struct volume *volume, const struct inode *inode, uint64_t offset,
                       uint8_t *out, size_t length)
{
    int result = 0;
    for (size_t done = 0; result == 0 && done < length;) {
        const uint32_t from = (uint32_t)((offset + done) % SEGMENT_BYTES);
        const uint32_t part = (uint32_t)min_u64(length - done, SEGMENT_BYTES - from);
        struct segment segment;
        result = segment_load(volume, inode, (offset + done) / SEGMENT_BYTES, &segment);
        if (result == 0)
            result = map_read(volume, inode->attr.ino, &segment.map, from, from + part, out + done);
        done += part;
    }
    return result;
}

static int expect_type(const struct inode *inode, uint32_t type)
{
    if ((inode->attr.mode & S_IFMT) == type)
        return 0;
    return type == S_IFREG && S_ISDIR(inode->attr.mode) ? -EISDIR : -EINVAL;
}

static int read_contents(struct volume *volume, uint64_t ino, uint32_t type, uint64_t offset,
                         uint8_t *out, size_t *length)
{
    struct file file;
    const struct inode *inode = &file.inode;
    const uint32_t pin = store_pin(volume->store);
    int result = file_load(volume, ino, &file);
    if (result == 0)
        result = expect_type(inode, type);
    *length = result == 0 ? (size_t)min_u64(*length, count_down(inode->attr.size, offset)) : 0;
    if (*length > 0)
        ahead_note_read(volume->ahead, &file, offset, *length);
    if (*length > 0 && inode->mapped)
        result = read_mapped(volume, inode, offset, out, *length);
    else if (*length > 0)
        result = contents_read_inline(volume, inode, offset, out, *length);
    store_unpin(volume->store, pin);
    if (result == 0)
        file_note_access(volume, inode);
    return result;
}

int volume_read(struct volume *volume, uint64_t ino, uint64_t offset, void *buffer, size_t length,
                size_t *done)
{
    const int result = read_contents(volume, ino, S_IFREG, offset, buffer, &length);
    *done = result == 0 ? length : 0;
    return result;
}

int volume_readlink(struct volume *volume, uint64_t ino, char target[VOLUME_SYMLINK_MAX + 1])
{
    size_t length = VOLUME_SYMLINK_MAX;
    const int result = read_contents(volume, ino, S_IFLNK, 0, (uint8_t *)target, &length);
    target[result == 0 ? length : 0] = '\0';
    return result;
}

enum {
    SEEK_FOUND = 1
};

struct seek {
    bool data;
    uint64_t position;
};

/* Takes the next run of data into account. */
static int seek_over(struct seek *seek, uint64_t start, uint64_t end)
{
    if (end <= seek->position)
        return 0;
    if (seek->data)
        seek->position = max_u64(seek->position, start);
    if (seek->data || start > seek->position)
        return SEEK_FOUND;
    seek->position = end;
    return 0;
}

static int seek_in_map(void *context, uint64_t index, const struct map *map)
{
    const uint64_t base = index * SEGMENT_BYTES;
    int result = 0;
    for (uint32_t i = 0; result == 0 && i < map->count; i++)
        result = seek_over(context, base + map->extents[i].start,
                           base + file_extent_end(&map->extents[i]));
    return result;
}

static int seek_in_file(struct volume *volume, const struct inode *inode, struct seek *seek)
{
    if (!inode->mapped)
        return seek_over(seek, 0, inode_inline_length(inode));
    struct segment first;
    int result = segment_load(volume, inode, 0, &first);
    if (result == 0)
        result = seek_in_map(seek, 0, &first.map);
    if (result == 0)
        result = segment_scan(volume, inode, seek->position / SEGMENT_BYTES, SEGMENT_INDEX_END,
                              seek_in_map, seek);
    return result;
}

int volume_seek(struct volume *volume, uint64_t ino, uint64_t offset, bool data, uint64_t *found)
{
    struct file file;
    struct seek seek = {.data = data, .position = offset};
    int result = file_load(volume, ino, &file);
    if (result == 0)
        result = expect_type(&file.inode, S_IFREG);
    if (result == 0)
        result = offset < file.inode.attr.size ? seek_in_file(volume, &file.inode, &seek) : -ENXIO;
    if (result < 0)
        return result;
    if (data && (result != SEEK_FOUND || seek.position >= file.inode.attr.size))
        return -ENXIO;
    *found = min_u64(seek.position, file.inode.attr.size);
    return 0;
}
