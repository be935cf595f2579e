/* Where the catalog's snapshot and deltas lie in the image. */
#include <errno.h>
#include <stdlib.h>

#include "engine/disk/catalog_codec.h"

enum {
    PIECE_HEADER = sizeof(struct disk_pointer)
};

static uint64_t checksum_of(const struct catalog *catalog, uint64_t address, uint64_t previous,
                            struct slice bytes)
{
    return hasher_checksum(&catalog->image->hasher, DOMAIN_CATALOG, address, previous, bytes);
}

/* Appends what `pointer` covers to `out`. */
static int fetch(struct catalog *catalog, const struct pointer *pointer, struct writer *out)
{
    struct io *io = &catalog->image->io;
    const uint64_t size = io_size(io);
    if (pointer->length > size - min_u64(size, out->length) ||
        pointer->offset > size - pointer->length || pointer->offset % FORMAT_UNIT != 0)
        return -EUCLEAN;
    uint8_t *added = writer_extend(out, (size_t)pointer->length);
    if (added == NULL)
        return -ENOMEM;
    return io_read(io, added, (size_t)pointer->length, pointer->offset);
}

/* A snapshot is one piece, or a chain of them where free space was in fragments. */
static int load_snapshot(struct catalog *catalog, struct pointer next, struct writer *bytes)
{
    while (next.length > 0) {
        const size_t start = bytes->length;
        int error = next.length > PIECE_HEADER ? fetch(catalog, &next, bytes) : -EUCLEAN;
        if (error == 0)
            error = extent_list_push(
                &catalog->pieces, (struct extent){next.offset, round_up(next.length, FORMAT_UNIT)});
        if (error < 0)
            return error;
        uint8_t *piece = bytes->data + start;
        const size_t length = (size_t)next.length;
        if (next.checksum != checksum_of(catalog, next.offset, 0, slice_of(piece, length)) ||
            catalog->pieces.count > io_size(&catalog->image->io) / FORMAT_UNIT)
            return -EUCLEAN;
        next = pointer_decode((const struct disk_pointer *)piece);
        memmove(piece, piece + PIECE_HEADER, length - PIECE_HEADER);
        bytes->length -= PIECE_HEADER;
    }
    return catalog_decode(catalog, writer_slice(bytes));
}

/* Each delta is an le32 length and a section, padded to a unit. Their checksums form a chain. */
static int load_deltas(struct catalog *catalog, const struct superblock *super,
                       struct writer *bytes)
{
    int error = fetch(catalog, &super->deltas, bytes);
    uint64_t checksum = super->snapshot.checksum;
    for (size_t at = 0; error == 0 && at < bytes->length;) {
        struct reader reader = reader_of(slice_of(bytes->data + at, bytes->length - at));
        const struct slice section = reader_bytes(&reader, reader_u32(&reader));
        const size_t length = (size_t)round_up(sizeof(le32) + section.length, FORMAT_UNIT);
        if (reader.failed || length > bytes->length - at)
            return -EUCLEAN;
        checksum = checksum_of(catalog, super->deltas.offset + at, checksum,
                               slice_of(bytes->data + at, length));
        error = catalog_decode(catalog, section);
        at += length;
    }
    return error == 0 && checksum != super->deltas.checksum ? -EUCLEAN : error;
}

int catalog_load(struct catalog *catalog, const struct superblock *super)
{
    struct writer bytes = {0};
    int error = load_snapshot(catalog, super->snapshot, &bytes);
    bytes.length = 0;
    if (error == 0 && super->deltas.length > 0)
        error = load_deltas(catalog, super, &bytes);
    writer_release(&bytes);
    if (error < 0)
        return error;
    const struct header_totals totals = header_totals(catalog->header);
    const bool plausible = totals.groups > 0 && super->deltas.length <= super->delta_capacity &&
                           totals.pages <= super->image_size / super->page_size &&
                           extent_end(extents_last(&catalog->free)) == FORMAT_END;
    return plausible && catalog_stage_is_whole(catalog) ? 0 : -EUCLEAN;
}

static int allocate_pieces(struct catalog *catalog, struct space *space, uint64_t bytes)
{
    while (bytes > 0) {
        struct extent piece = {0};
        int error = extent_list_reserve(&catalog->pieces);
        if (error == 0)
            error = space_allocate_some(space, round_up(bytes + PIECE_HEADER, FORMAT_UNIT), &piece);
        if (error < 0)
            return error;
        (void)extent_list_push(&catalog->pieces, piece);
        bytes -= min_u64(bytes, piece.length - PIECE_HEADER);
    }
    return 0;
}

/*
 * Pieces are written last first, as each holds the checksum of the next. Each one's header goes
 * over the end of the piece before, or the room at the front, and the bytes are then put back.
 */
static int write_pieces(struct catalog *catalog, struct writer *bytes, struct pointer *next)
{
    size_t start = 0;
    for (size_t i = 0; i < catalog->pieces.count; i++)
        start += (size_t)catalog->pieces.items[i].length - PIECE_HEADER;
    *next = (struct pointer){0};
    int error = 0;
    for (size_t i = catalog->pieces.count; error == 0 && i-- > 0;) {
        const struct extent extent = catalog->pieces.items[i];
        start -= (size_t)extent.length - PIECE_HEADER;
        const struct slice piece =
            slice_of(bytes->data + start, (size_t)min_u64(extent.length, bytes->length - start));
        struct disk_pointer *head = (struct disk_pointer *)(bytes->data + start);
        const struct disk_pointer covered = *head;
        pointer_encode(head, next);
        *next = (struct pointer){extent.offset, piece.length,
                                 checksum_of(catalog, extent.offset, 0, piece)};
        error = io_write(&catalog->image->io, piece.data, piece.length, extent.offset);
        *head = covered;
    }
    return error;
}

static int save_snapshot(struct catalog *catalog, struct space *space, struct superblock *super,
                         struct extent_list *freed)
{
    struct writer bytes = {0};
    writer_bytes(&bytes, slice_of(&(struct disk_pointer){0}, PIECE_HEADER));
    catalog_encode_all(catalog, &bytes);
    catalog_encode_patches(catalog, &bytes);
    int error = bytes.failed ? -ENOMEM : extent_list_take(freed, &catalog->pieces);
    if (error == 0 && super->delta_capacity > 0)
        error =
            extent_list_push(freed, (struct extent){super->deltas.offset, super->delta_capacity});
    if (error == 0)
        error = allocate_pieces(catalog, space, bytes.length - PIECE_HEADER);
    if (error == 0)
        error = write_pieces(catalog, &bytes, &super->snapshot);
    super->deltas = (struct pointer){0};
    super->delta_capacity = 0;
    writer_release(&bytes);
    return error;
}

/* -ENOSPC if a snapshot is due instead. */
static int make_delta_area(struct catalog *catalog, struct space *space, struct superblock *super,
                           uint64_t length)
{
    if (super->delta_capacity > 0)
        return length <= super->delta_capacity - super->deltas.length ? 0 : -ENOSPC;
    const uint64_t capacity = round_up(super->snapshot.length, FORMAT_UNIT);
    if (length >= capacity)
        return -ENOSPC;
    const uint64_t keep = divide_up(catalog_size_bound(catalog), catalog->image->page_size) + 1;
    const int error = space_allocate(space, capacity, keep, &super->deltas.offset);
    if (error == 0) {
        super->delta_capacity = capacity;
        super->deltas.checksum = super->snapshot.checksum;
    }
    return error;
}

static int save_delta(struct catalog *catalog, struct superblock *super, size_t length)
{
    uint8_t *bytes = calloc(1, length);
    if (bytes == NULL)
        return -ENOMEM;
    le32_set(bytes, (uint32_t)catalog->delta.length);
    slice_copy(bytes + sizeof(le32), writer_slice(&catalog->delta));
    const uint64_t address = super->deltas.offset + super->deltas.length;
    super->deltas.checksum =
        checksum_of(catalog, address, super->deltas.checksum, slice_of(bytes, length));
    super->deltas.length += length;
    const int error = io_write(&catalog->image->io, bytes, length, address);
    free(bytes);
    return error;
}

int catalog_save(struct catalog *catalog, struct space *space, struct superblock *super,
                 struct extent_list *freed)
{
    catalog_encode_patches(catalog, &catalog->delta);
    const uint64_t length = round_up(sizeof(le32) + catalog->delta.length, FORMAT_UNIT);
    int error = catalog->delta.failed || length > UINT32_MAX || super->snapshot.length == 0
                    ? -ENOSPC
                    : make_delta_area(catalog, space, super, length);
    if (error == 0)
        error = save_delta(catalog, super, (size_t)length);
    else if (error == -ENOSPC)
        error = save_snapshot(catalog, space, super, freed);
    writer_release(&catalog->delta);
    return error;
}
