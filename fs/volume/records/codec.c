#include "fs/volume/records/codec.h"

#include <errno.h>
#include <stdlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "engine/base/bytes.h"

enum {
    FRAME_MAX = ZSTD_COMPRESSBOUND(CODEC_BLOCK)
};

struct encoder {
    uint32_t level;
    ZSTD_CCtx *context; /* NULL at level 0 */
    uint8_t frame[];
};

int encoder_create(uint32_t level, struct encoder **out)
{
    struct encoder *encoder = malloc(sizeof *encoder + (level > 0 ? FRAME_MAX : 0));
    if (encoder == NULL)
        return -ENOMEM;
    encoder->level = level;
    encoder->context = level > 0 ? ZSTD_createCCtx() : NULL;
    if (level > 0 && encoder->context == NULL) {
        free(encoder);
        return -ENOMEM;
    }
    *out = encoder;
    return 0;
}

void encoder_destroy(struct encoder *encoder)
{
    if (encoder != NULL)
        ZSTD_freeCCtx(encoder->context);
    free(encoder);
}

/* Sets `length` to that of the block's frame, or to 0 if the frame would save no space. */
static int compress_block(struct encoder *encoder, struct slice block, size_t *length)
{
    const uint64_t footprint = store_blob_footprint((uint32_t)block.length);
    *length = 0;
    if (encoder->level == 0 || footprint == BLOB_ALIGNMENT)
        return 0;
    const size_t made = ZSTD_compressCCtx(encoder->context, encoder->frame, FRAME_MAX, block.data,
                                          block.length, (int)encoder->level);
    if (ZSTD_isError(made))
        return -ENOMEM; /* with room for any frame, nothing else can fail */
    if (store_blob_footprint((uint32_t)made) < footprint)
        *length = made;
    return 0;
}

int encoder_next(struct encoder *encoder, uint32_t start, struct slice plain, struct encoded *out)
{
    size_t done = 0;
    while (done < plain.length) {
        const size_t block =
            min_u64(plain.length - done, CODEC_BLOCK - (start + done) % CODEC_BLOCK);
        size_t length;
        const int result = compress_block(encoder, slice_of(plain.data + done, block), &length);
        if (result < 0)
            return result;
        if (length > 0 && done == 0) {
            *out = (struct encoded){slice_of(encoder->frame, length), (uint32_t)block, CODEC_ZSTD};
            return 0;
        }
        if (length > 0)
            break;
        done += block;
    }
    *out = (struct encoded){slice_of(plain.data, done), (uint32_t)done, CODEC_PLAIN};
    return 0;
}

/* Decoding in one pass allocates nothing that the frame asks for. */
static int decompress(struct slice frame, uint8_t *out, uint32_t decoded)
{
    /* The library would also take its obsolete formats, and several frames in a row. */
    if (frame.length < sizeof(le32) || le32_get(frame.data) != ZSTD_MAGICNUMBER ||
        ZSTD_findFrameCompressedSize(frame.data, frame.length) != frame.length)
        return -EBADMSG;
    const size_t made = ZSTD_decompress(out, decoded, frame.data, frame.length);
    if (ZSTD_getErrorCode(made) == ZSTD_error_memory_allocation)
        return -ENOMEM;
    return made == decoded ? 0 : -EBADMSG;
}

static bool is_decodable(const struct file_extent *extent)
{
    return extent->codec == CODEC_ZSTD && extent->decoded <= CODEC_BLOCK;
}

int codec_decode(const struct file_extent *extent, const uint8_t *frame, uint8_t *out)
{
    const struct slice stored = slice_of(frame, extent->blob.length);
    if (!is_decodable(extent))
        return -EBADMSG;
    if (extent->length == extent->decoded)
        return decompress(stored, out, extent->decoded);
    uint8_t *block = malloc(extent->decoded);
    const int result = block != NULL ? decompress(stored, block, extent->decoded) : -ENOMEM;
    if (result == 0)
        memcpy(out, block + extent->skip, extent->length);
    free(block);
    return result;
}

int codec_read_block(struct store *store, const struct file_extent *extent, uint8_t **out)
{
    const struct store_blob *blob = &extent->blob;
    *out = NULL;
    if (!is_decodable(extent))
        return -EBADMSG;
    uint8_t *frame = malloc(blob->length);
    uint8_t *block = malloc(extent->decoded);
    int result = frame != NULL && block != NULL ? 0 : -ENOMEM;
    if (result == 0)
        result = store_read_blob(store, blob, 0, blob->length, frame);
    if (result == 0)
        result = decompress(slice_of(frame, blob->length), block, extent->decoded);
    if (result == 0)
        *out = block;
    else
        free(block);
    free(frame);
    return result;
}

int codec_read(struct store *store, const struct file_extent *extent, uint32_t from, uint32_t to,
               uint8_t *out)
{
    const uint32_t skip = extent->skip + (from - extent->start);
    if (extent->codec == CODEC_PLAIN)
        return store_read_blob(store, &extent->blob, skip, to - from, out);
    uint8_t *block;
    const int result = codec_read_block(store, extent, &block);
    if (result == 0)
        memcpy(out, block + skip, to - from);
    free(block);
    return result;
}
