#include "fs/volume/records/codec.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/bytes.h"

enum {
    FRAME_MAX = ZSTD_COMPRESSBOUND(CODEC_BLOCK),
    PACKED_MIN = 16,   /* no frame gains on fewer bytes */
    PACKED_SHARE = 16, /* what fits its inode anyway is packed only to save this share */
};

struct encoder {
    uint32_t level;
    const struct dictionaries *dictionaries;
    ZSTD_CCtx *context; /* NULL at level 0 */
    uint8_t frame[];
};

void inode_set_inline(struct inode *inode, const struct encoded *encoded)
{
    inode->mapped = false;
    inode->contents = encoded->stored;
    inode->packing = encoded->codec == CODEC_PLAIN
                         ? (struct packing){0}
                         : (struct packing){(uint32_t)encoded->stored.length, encoded->decoded,
                                            encoded->codec, 0};
}

bool codec_is_outdated(const struct dictionaries *dictionaries, uint8_t codec)
{
    const uint8_t number = codec_dictionary(codec);
    return number != 0 && number != dictionaries_current(dictionaries);
}

static bool takes_less_space(size_t length, size_t other)
{
    return store_blob_footprint((uint32_t)length) < store_blob_footprint((uint32_t)other);
}

bool encoded_improves(const struct dictionaries *dictionaries, const struct encoded *encoded,
                      const struct file_extent *extent)
{
    return codec_is_outdated(dictionaries, extent->codec) ||
           (extent->length == extent->decoded &&
            takes_less_space(encoded->stored.length, extent->blob.length));
}

int encoder_create(uint32_t level, const struct dictionaries *dictionaries, struct encoder **out)
{
    struct encoder *encoder = malloc(sizeof *encoder + (level > 0 ? FRAME_MAX : 0));
    if (encoder == NULL)
        return -ENOMEM;
    encoder->level = level;
    encoder->dictionaries = dictionaries;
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

static int compress_bare(struct encoder *encoder, uint8_t dictionary, struct slice plain,
                         struct encoded *out)
{
    *out = (struct encoded){.decoded = (uint32_t)plain.length,
                            .codec = (uint8_t)(CODEC_BARE + dictionary)};
    return frame_compress(encoder->dictionaries, dictionary, encoder->context, plain,
                          encoder->frame, &out->stored);
}

/* A dictionary helps only where little comes before: at the start of a file. */
static int compress_block(struct encoder *encoder, uint64_t start, struct slice block,
                          struct encoded *out)
{
    const uint8_t dictionary = dictionaries_current(encoder->dictionaries);
    if (dictionary != 0 && start + block.length < CODEC_BLOCK)
        return compress_bare(encoder, dictionary, block, out);
    const size_t made = ZSTD_compressCCtx(encoder->context, encoder->frame, FRAME_MAX, block.data,
                                          block.length, (int)encoder->level);
    *out = (struct encoded){slice_of(encoder->frame, made), (uint32_t)block.length, CODEC_ZSTD};
    return ZSTD_isError(made) ? -ENOMEM : 0; /* with room for any frame, nothing else can fail */
}

int encoder_next(struct encoder *encoder, uint64_t start, struct slice plain, struct encoded *out)
{
    size_t done = encoder->level > 0 ? 0 : plain.length;
    while (done < plain.length) {
        const struct slice block =
            slice_of(plain.data + done,
                     min_u64(plain.length - done, CODEC_BLOCK - (start + done) % CODEC_BLOCK));
        if (takes_less_space(1, block.length)) {
            const int result = compress_block(encoder, start + done, block, out);
            const bool shrinks = result == 0 && takes_less_space(out->stored.length, block.length);
            if (result < 0 || (shrinks && done == 0))
                return result;
            if (shrinks)
                break;
        }
        done += block.length;
    }
    *out = (struct encoded){slice_of(plain.data, done), (uint32_t)done, CODEC_PLAIN};
    return 0;
}

/* Two random bytes are equal once in 256 times, and two of a text ten times as often. */
bool codec_looks_random(struct slice bytes)
{
    uint16_t seen[UINT8_MAX + 1] = {0};
    uint64_t equal_pairs = 0;
    for (size_t i = 0; i < bytes.length; i++)
        equal_pairs += seen[bytes.data[i]]++;
    const uint64_t pairs = bytes.length * (bytes.length - 1) / 2;
    return equal_pairs * (UINT8_MAX + 1) < 2 * pairs;
}

int encoder_pack(struct encoder *encoder, struct slice plain, size_t room, struct encoded *out)
{
    ASSERT(plain.length <= PACKED_MAX);
    const bool fits = plain.length <= room;
    *out = (struct encoded){plain, (uint32_t)plain.length, CODEC_PLAIN};
    if (encoder->level == 0 || plain.length < PACKED_MIN || (fits && codec_looks_random(plain)))
        return 0;
    struct encoded packed;
    const int result =
        compress_bare(encoder, dictionaries_current(encoder->dictionaries), plain, &packed);
    const size_t made = packed.stored.length;
    if (result == 0 && (fits ? made + plain.length / PACKED_SHARE < plain.length
                             : made <= room || takes_less_space(made, plain.length)))
        *out = packed;
    return result;
}

static bool is_decodable(const struct file_extent *extent)
{
    return (extent->codec == CODEC_ZSTD || extent->codec >= CODEC_BARE) &&
           extent->decoded <= CODEC_BLOCK;
}

/* Bytes [skip, skip + length) of what a frame decodes to. */
static int decode_part(struct dictionaries *dictionaries, const struct encoded *frame, size_t skip,
                       size_t length, uint8_t *out)
{
    uint8_t *block = length == frame->decoded ? out : malloc(frame->decoded);
    if (block == NULL)
        return -ENOMEM;
    const int result =
        frame_decompress(dictionaries, frame->codec, frame->stored, block, frame->decoded);
    if (block != out) {
        if (result == 0)
            memcpy(out, block + skip, length);
        free(block);
    }
    return result;
}

int codec_decode(struct dictionaries *dictionaries, const struct file_extent *extent,
                 const uint8_t *frame, uint8_t *out)
{
    const struct encoded encoded = {slice_of(frame, extent->blob.length), extent->decoded,
                                    extent->codec};
    return is_decodable(extent)
               ? decode_part(dictionaries, &encoded, extent->skip, extent->length, out)
               : -EBADMSG;
}

int codec_read_inline(struct dictionaries *dictionaries, const struct inode *inode, uint64_t offset,
                      uint8_t *out, size_t length)
{
    const struct packing *packing = &inode->packing;
    const size_t packed = (size_t)min_u64(count_down(packing->decoded, offset), length);
    const uint64_t from = packing->frame + count_down(offset, packing->decoded);
    const size_t plain = (size_t)min_u64(count_down(inode->contents.length, from), length - packed);
    if (plain > 0)
        memcpy(out + packed, inode->contents.data + from, plain);
    memset(out + packed + plain, 0, length - packed - plain);
    const struct encoded frame = {slice_of(inode->contents.data, packing->frame),
                                  packing->decoded + packing->cut, packing->codec};
    return packed > 0 ? decode_part(dictionaries, &frame, (size_t)offset, packed, out) : 0;
}

int codec_read_block(struct store *store, struct dictionaries *dictionaries,
                     const struct file_extent *extent, uint8_t **out)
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
        result = frame_decompress(dictionaries, extent->codec, slice_of(frame, blob->length), block,
                                  extent->decoded);
    if (result == 0)
        *out = block;
    else
        free(block);
    free(frame);
    return result;
}

int codec_read(struct store *store, struct dictionaries *dictionaries,
               const struct file_extent *extent, uint32_t from, uint32_t to, uint8_t *out)
{
    const uint32_t skip = extent->skip + (from - extent->start);
    if (extent->codec == CODEC_PLAIN)
        return store_read_blob(store, &extent->blob, skip, to - from, out);
    uint8_t *block;
    const int result = codec_read_block(store, dictionaries, extent, &block);
    if (result == 0)
        memcpy(out, block + skip, to - from);
    free(block);
    return result;
}
