/* A dictionary is always judged on pieces that it was not made from. */
#include "fs/volume/training/trainer.h"

#include <errno.h>
#include <stdlib.h>
#include <zdict.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "engine/base/assertion.h"
#include "engine/store/store.h"

enum {
    JUDGING_LEVEL = 3,
    FRAME_SAVING = 9,   /* a frame is stored without its headers */
    HELD_OUT_SHARE = 8, /* one piece in so many is kept for judging */
    PIECES_MIN = 16,
    DICTIONARY_MIN = 2 << 10,
    DICTIONARY_SHARE = 32, /* a dictionary has at most a byte for so many that were offered */
    GAIN_SHARE = 32,       /* a gain of less than one part in so many may be chance */
};

/* Leaves the first `count` pieces in `front`, and returns the others. */
static struct drawn split(struct drawn *front, size_t count)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += front->lengths[i];
    const struct drawn back = {slice_of(front->bytes.data + bytes, front->bytes.length - bytes),
                               front->lengths + count, front->count - count, front->offered_bytes};
    front->bytes.length = bytes;
    front->count = count;
    return back;
}

/* The space that all of the offered bytes would take, to judge by these pieces. */
static int project(const struct drawn *pieces, struct slice dictionary, size_t room, uint64_t *out)
{
    const size_t capacity = ZSTD_compressBound(pieces->bytes.length);
    uint8_t *frame = malloc(capacity);
    ZSTD_CCtx *context = ZSTD_createCCtx();
    ZSTD_CDict *digested = ZSTD_createCDict(dictionary.data, dictionary.length, JUDGING_LEVEL);
    int error = frame != NULL && context != NULL && digested != NULL ? 0 : -ENOMEM;
    uint64_t total = 0;
    for (size_t i = 0, at = 0; error == 0 && i < pieces->count; at += pieces->lengths[i++]) {
        const size_t made = ZSTD_compress_usingCDict(
            context, frame, capacity, pieces->bytes.data + at, pieces->lengths[i], digested);
        const size_t stored = min_u64(made - min_u64(made, FRAME_SAVING), pieces->lengths[i]);
        error = ZSTD_isError(made) ? -ENOMEM : 0;
        total += stored <= room ? stored : store_blob_footprint((uint32_t)stored);
    }
    *out = (uint64_t)((double)total / (double)pieces->bytes.length * (double)pieces->offered_bytes);
    ZSTD_freeCDict(digested);
    ZSTD_freeCCtx(context);
    free(frame);
    return error;
}

/* Some of the pieces serve as a dictionary just as they are. */
int trainer_guess(const struct drawn *drawn, uint64_t *bytes)
{
    *bytes = drawn->offered_bytes;
    if (drawn->count == 0)
        return 0;
    const uint64_t most = min_u64(drawn->offered_bytes / DICTIONARY_SHARE, drawn->bytes.length / 2);
    size_t count = 0;
    for (size_t taken = drawn->lengths[0]; taken <= min_u64(most, TRAINER_DICTIONARY_BYTES);)
        taken += drawn->lengths[++count];
    struct drawn front = *drawn;
    struct drawn back = split(&front, count);
    if (back.bytes.length > TRAINER_GUESS_BYTES)
        (void)split(&back, divide_up(back.count, back.bytes.length / TRAINER_GUESS_BYTES));
    /* zstd would try to parse bytes that start as one of its own dictionaries does. */
    if (front.bytes.length > sizeof(le32) && le32_get(front.bytes.data) == ZSTD_MAGIC_DICTIONARY)
        front.bytes = slice_of(front.bytes.data + 1, front.bytes.length - 1);
    const int error = project(&back, front.bytes, SIZE_MAX, bytes);
    *bytes += front.bytes.length;
    return error;
}

static bool is_gain(uint64_t before, uint64_t after)
{
    return after + before / GAIN_SHARE < before;
}

size_t trainer_capacity(uint64_t offered_bytes)
{
    return min_u64(offered_bytes / DICTIONARY_SHARE, TRAINER_DICTIONARY_BYTES);
}

static int train(const struct drawn *pieces, struct writer *out)
{
    const size_t capacity = trainer_capacity(pieces->offered_bytes);
    uint8_t *dictionary = writer_extend(out, capacity);
    if (dictionary == NULL)
        return -ENOMEM;
    const size_t made = ZDICT_trainFromBuffer(dictionary, capacity, pieces->bytes.data,
                                              pieces->lengths, (unsigned)pieces->count);
    /* Its other errors mean that it found nothing to learn. */
    out->length = ZDICT_isError(made) ? 0 : made;
    return ZSTD_getErrorCode(made) == ZSTD_error_memory_allocation ? -ENOMEM : 0;
}

int trainer_train(const struct drawn *drawn, struct slice rival, size_t room, struct writer *out)
{
    ASSERT(out->length == 0);
    if (drawn->count < PIECES_MIN || drawn->offered_bytes / DICTIONARY_SHARE < DICTIONARY_MIN)
        return 0;
    uint64_t guessed = 0;
    int error = trainer_guess(drawn, &guessed);
    if (error < 0 || !is_gain(drawn->offered_bytes, guessed))
        return error;
    struct drawn taught = *drawn;
    const struct drawn held_out = split(&taught, drawn->count - drawn->count / HELD_OUT_SHARE);
    uint64_t before = 0;
    uint64_t after = 0;
    error = train(&taught, out);
    if (error == 0 && out->length > 0)
        error = first_error(project(&held_out, rival, room, &before),
                            project(&held_out, writer_slice(out), room, &after));
    if (error < 0 || !is_gain(before, after + 2 * out->length))
        out->length = 0;
    return error;
}
