#include "engine/disk/blob.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

enum {
    STRIDE = FORMAT_PIECE + sizeof(le32),
    WRITE_PIECES = 256, /* at a time */
};

static uint64_t stored_length(uint32_t length)
{
    return length + divide_up(length, FORMAT_PIECE) * sizeof(le32);
}

uint64_t store_blob_footprint(uint32_t length)
{
    return round_up(stored_length(length), FORMAT_UNIT);
}

static uint32_t piece_length(const struct store_blob *blob, size_t piece)
{
    return (uint32_t)min_u64(FORMAT_PIECE, blob->length - piece * FORMAT_PIECE);
}

static uint32_t checksum_of(const struct image *image, const struct store_blob *blob, size_t piece,
                            const uint8_t *bytes)
{
    return (uint32_t)hasher_checksum(&image->hasher, DOMAIN_BLOB, blob->offset + piece * STRIDE,
                                     blob->tag, slice_of(bytes, piece_length(blob, piece)));
}

int blob_write(struct image *image, const struct store_blob *blob, const uint8_t *bytes,
               size_t padding)
{
    ASSERT(blob->length > 0 && blob->length <= FORMAT_BLOB_MAX);
    const size_t pieces = (size_t)divide_up(blob->length, FORMAT_PIECE);
    const size_t total = (size_t)store_blob_footprint(blob->length) + padding;
    uint8_t *buffer =
        malloc((size_t)min_u64(pieces, WRITE_PIECES) * STRIDE + FORMAT_UNIT + padding);
    int error = buffer != NULL ? 0 : -ENOMEM;
    for (size_t piece = 0; error == 0 && piece < pieces;) {
        const size_t start = piece * STRIDE;
        size_t used = 0;
        for (; piece < pieces && used < (size_t)WRITE_PIECES * STRIDE; piece++) {
            const uint32_t length = piece_length(blob, piece);
            memcpy(buffer + used, bytes + piece * FORMAT_PIECE, length);
            le32_set(buffer + used + length, checksum_of(image, blob, piece, buffer + used));
            used += length + sizeof(le32);
        }
        const size_t zeros = piece == pieces ? total - start - used : 0;
        memset(buffer + used, 0, zeros);
        error = io_write(&image->io, buffer, used + zeros, blob->offset + start);
    }
    free(buffer);
    return error;
}

struct extent blob_span(const struct store_blob *blob, uint32_t from, uint32_t length)
{
    const uint64_t start = (uint64_t)(from / FORMAT_PIECE) * STRIDE;
    const uint64_t end = divide_up((uint64_t)from + length, FORMAT_PIECE) * STRIDE;
    return (struct extent){blob->offset + start, min_u64(end, stored_length(blob->length)) - start};
}

uint64_t blob_unpack(const struct image *image, const struct store_blob *blob, uint32_t from,
                     uint32_t length, const uint8_t *span, uint8_t *out)
{
    const size_t first = from / FORMAT_PIECE;
    for (size_t piece = first; length > 0; piece++) {
        const uint8_t *bytes = span + (piece - first) * STRIDE;
        const size_t skip = piece == first ? from % FORMAT_PIECE : 0;
        const uint32_t wanted = (uint32_t)min_u64(length, FORMAT_PIECE - skip);
        if (le32_get(bytes + piece_length(blob, piece)) != checksum_of(image, blob, piece, bytes))
            return blob->offset + piece * STRIDE;
        if (out != NULL)
            out += slice_copy(out, slice_of(bytes + skip, wanted)).length;
        length -= wanted;
    }
    return 0;
}

/* `bad` gets the address of the first piece that is damaged, or 0. `out` may be NULL. */
static int fetch(struct image *image, const struct store_blob *blob, uint32_t from, uint32_t length,
                 uint8_t *out, uint64_t *bad)
{
    const struct extent span = blob_span(blob, from, length);
    *bad = span.offset;
    if (span.offset + span.length > io_size(&image->io))
        return 0;
    uint8_t *buffer = malloc((size_t)span.length);
    const int error =
        buffer != NULL ? io_read(&image->io, buffer, (size_t)span.length, span.offset) : -ENOMEM;
    *bad = error == 0 ? blob_unpack(image, blob, from, length, buffer, out) : 0;
    free(buffer);
    return error;
}

int blob_read(struct image *image, const struct store_blob *blob, uint32_t from, uint32_t length,
              uint8_t *out)
{
    uint64_t bad = blob->offset;
    if (blob_has_range(blob, from, length)) {
        if (length == 0)
            return 0;
        const int error = fetch(image, blob, from, length, out, &bad);
        if (error < 0 || bad == 0)
            return error;
        device_forget(image->io.device, bad, STRIDE);
    }
    report(&image->io.reporter, "the data at offset %" PRIu64 " is damaged; run fsck", bad);
    return -EIO;
}

int blob_probe(struct image *image, const struct store_blob *blob, bool *whole)
{
    uint64_t bad = 0;
    const int error = fetch(image, blob, 0, blob->length, NULL, &bad);
    *whole = bad == 0;
    return error;
}
