/* Stores a small file as a whole: packed in its inode if it then fits, or else in one blob. */
#include <stdlib.h>

#include "fs/volume/contents/contents.h"

enum {
    /* A plain tail is packed once it has this many bytes, and this share of those before it. */
    TAIL_BYTES_MIN = 64,
    TAIL_SHARE = 8,
};

bool pack_is_allowed(const struct volume *volume, const struct inode *inode)
{
    return volume->packs && S_ISREG(inode->attr.mode);
}

bool pack_tail_is_due(const struct volume *volume, const struct inode *inode)
{
    const size_t tail = inode->contents.length - inode->packing.frame;
    return pack_is_allowed(volume, inode) && inode->attr.links > 0 &&
           tail >= max_u64(TAIL_BYTES_MIN, inode->packing.decoded / TAIL_SHARE) &&
           inode_inline_length(inode) <= PACKED_MAX;
}

static int encode(struct change *change, const struct inode *inode, struct slice plain,
                  struct encoded *out)
{
    struct volume *volume = change->volume;
    *out = (struct encoded){plain, (uint32_t)plain.length, CODEC_PLAIN};
    return pack_is_allowed(volume, inode) && plain.length <= PACKED_MAX
               ? encoder_pack(change->encoder, plain, contents_inline_max(volume, inode), out)
               : 0;
}

static int place(struct change *change, struct file *file, struct slice plain,
                 const struct encoded *encoded)
{
    struct inode *inode = &file->inode;
    if (encoded->stored.length <= contents_inline_max(change->volume, inode)) {
        inode_set_inline(inode, encoded);
        inode->contents = slice_copy(file->new_contents, inode->contents);
        return 0;
    }
    struct segment segment;
    segment.index = segment.loaded_bytes = segment.map.count = 0;
    int result =
        plain.length <= PACKED_MAX ? map_write_encoded(change, &segment.map, 0, encoded) : -ENOSPC;
    if (result == -ENOSPC)
        result = map_write(change, &segment, 0, plain);
    inode_set_mapped(inode);
    segment_save(change, file, &segment);
    return result;
}

int pack_store(struct change *change, struct file *file, struct slice plain)
{
    struct encoded encoded;
    const int result = encode(change, &file->inode, plain, &encoded);
    return result != 0 ? result : place(change, file, plain, &encoded);
}

/* A frame from a higher level or an older dictionary may be shorter than any that is made now. */
int pack_shorten(struct change *change, struct file *file, struct slice plain)
{
    struct packing *packing = &file->inode.packing;
    ASSERT(plain.length < packing->decoded);
    struct encoded encoded;
    const int result = encode(change, &file->inode, plain, &encoded);
    if (result != 0)
        return result;
    if (encoded.stored.length <= packing->frame)
        return place(change, file, plain, &encoded);
    packing->cut += packing->decoded - (uint32_t)plain.length;
    packing->decoded = (uint32_t)plain.length;
    file->inode.contents.length = packing->frame;
    return 0;
}

int pack_load(struct volume *volume, const struct inode *inode, size_t length, uint8_t **out)
{
    *out = malloc(max_u64(length, 1));
    return *out != NULL ? contents_read_inline(volume, inode, 0, *out, length) : -ENOMEM;
}

static int repack_inline(struct change *change, struct file *file, bool *changed)
{
    const struct inode *inode = &file->inode;
    struct encoded encoded;
    uint8_t *bytes;
    int result = pack_load(change->volume, inode, inode_inline_length(inode), &bytes);
    const struct slice plain = slice_of(bytes, inode_inline_length(inode));
    if (result == 0)
        result = encode(change, inode, plain, &encoded);
    *changed =
        result == 0 && (encoded.stored.length < inode->contents.length ||
                        codec_is_outdated(change->volume->dictionaries, inode->packing.codec));
    if (*changed)
        result = place(change, file, plain, &encoded);
    free(bytes);
    return result;
}

/* For a file whose holes, if it has any, may become zeros. */
static int repack_mapped(struct change *change, struct file *file, struct map *map, bool *changed)
{
    struct volume *volume = change->volume;
    const struct inode *inode = &file->inode;
    const uint32_t size = (uint32_t)inode->attr.size;
    struct encoded encoded;
    uint8_t *bytes = malloc(max_u64(size, 1));
    int result = bytes != NULL ? map_read(volume, inode->attr.ino, map, 0, size, bytes) : -ENOMEM;
    if (result == 0)
        result = encode(change, inode, slice_of(bytes, size), &encoded);
    *changed = result == 0 &&
               (encoded.stored.length <= contents_inline_max(volume, inode) || map->count != 1 ||
                encoded_improves(volume->dictionaries, &encoded, &map->extents[0]));
    if (*changed) {
        map_cut(map, 0, SEGMENT_BYTES, change->batch);
        result = place(change, file, slice_of(bytes, size), &encoded);
    }
    free(bytes);
    return result;
}

bool pack_takes_whole(const struct volume *volume, const struct inode *inode)
{
    const uint64_t size = inode->attr.size;
    return !inode->mapped || size <= contents_inline_max(volume, inode) ||
           (pack_is_allowed(volume, inode) && size <= PACKED_MAX && inode->stored == size);
}

int pack_again(struct change *change, struct file *file, bool *changed)
{
    ASSERT(pack_takes_whole(change->volume, &file->inode));
    if (!file->inode.mapped)
        return repack_inline(change, file, changed);
    struct segment segment;
    const int result = segment_load(change->volume, &file->inode, 0, &segment);
    return result < 0 ? result : repack_mapped(change, file, &segment.map, changed);
}
