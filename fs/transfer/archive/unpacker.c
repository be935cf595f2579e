#include "fs/transfer/archive/unpacker.h"

#include <errno.h>
#include <stdlib.h>
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

enum {
    GZIP_ONLY = 16 /* added to zlib's window bits */
};

struct unpacker {
    ZSTD_DCtx *zstd; /* NULL for gzip */
    z_stream gzip;
    bool in_member;
};

static struct unpack_failure run_gzip(struct unpacker *unpacker, struct slice *in,
                                      struct writer *out)
{
    z_stream *stream = &unpacker->gzip;
    stream->next_in = in->data;
    stream->avail_in = (uInt)in->length;
    stream->next_out = out->data + out->length;
    stream->avail_out = (uInt)(out->capacity - out->length);
    const int status = inflate(stream, Z_NO_FLUSH);
    *in = slice_of(stream->next_in, stream->avail_in);
    out->length = out->capacity - stream->avail_out;
    unpacker->in_member = status != Z_STREAM_END;
    if (status == Z_STREAM_END)
        inflateReset(stream);
    else if (status == Z_MEM_ERROR)
        return (struct unpack_failure){"cannot be read", error_text(-ENOMEM)};
    else if (status != Z_OK && status != Z_BUF_ERROR)
        return (struct unpack_failure){"is damaged in its gzip stream", stream->msg};
    return (struct unpack_failure){0};
}

static struct unpack_failure run_zstd(struct unpacker *unpacker, struct slice *in,
                                      struct writer *out)
{
    ZSTD_inBuffer from = {in->data, in->length, 0};
    ZSTD_outBuffer to = {out->data, out->capacity, out->length};
    const size_t result = ZSTD_decompressStream(unpacker->zstd, &to, &from);
    *in = slice_of(in->data + from.pos, in->length - from.pos);
    out->length = to.pos;
    unpacker->in_member = result != 0;
    const ZSTD_ErrorCode code = ZSTD_getErrorCode(result);
    if (code == ZSTD_error_memory_allocation || code == ZSTD_error_frameParameter_windowTooLarge)
        return (struct unpack_failure){"has a zstd window that does not fit in memory",
                                       "compress it with a smaller --long"};
    if (code == ZSTD_error_dictionary_wrong)
        return (struct unpack_failure){"needs a zstd dictionary",
                                       "pipe it through 'zstd -dc -D DICTIONARY'"};
    if (code != ZSTD_error_no_error)
        return (struct unpack_failure){"is damaged in its zstd stream", ZSTD_getErrorName(result)};
    return (struct unpack_failure){0};
}

struct unpack_failure unpacker_run(struct unpacker *unpacker, struct slice *in, struct writer *out)
{
    while (!unpacker->in_member && in->length > 0 && in->data[0] == 0)
        *in = slice_of(in->data + 1, in->length - 1);
    if (!unpacker->in_member && in->length == 0)
        return (struct unpack_failure){0};
    return unpacker->zstd != NULL ? run_zstd(unpacker, in, out) : run_gzip(unpacker, in, out);
}

bool unpacker_is_in_member(const struct unpacker *unpacker)
{
    return unpacker->in_member;
}

int unpacker_create(struct slice start, struct unpacker **out)
{
    const uint32_t magic = start.length >= sizeof magic ? le32_get(start.data) : 0;
    const bool zstd = magic == ZSTD_MAGICNUMBER || (magic & ~0xfU) == ZSTD_MAGIC_SKIPPABLE_START;
    *out = NULL;
    if (!zstd && !slice_starts(start, "\x1f\x8b\x08"))
        return 0;
    struct unpacker *unpacker = calloc(1, sizeof *unpacker);
    if (unpacker == NULL)
        return -ENOMEM;
    unpacker->zstd = zstd ? ZSTD_createDCtx() : NULL;
    if (zstd ? unpacker->zstd == NULL
             : inflateInit2(&unpacker->gzip, MAX_WBITS + GZIP_ONLY) != Z_OK) {
        free(unpacker);
        return -ENOMEM;
    }
    if (zstd)
        ZSTD_DCtx_setParameter(unpacker->zstd, ZSTD_d_windowLogMax,
                               ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
    *out = unpacker;
    return 0;
}

void unpacker_destroy(struct unpacker *unpacker)
{
    if (unpacker == NULL)
        return;
    ZSTD_freeDCtx(unpacker->zstd);
    inflateEnd(&unpacker->gzip);
    free(unpacker);
}
