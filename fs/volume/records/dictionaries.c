#include "fs/volume/records/dictionaries.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

enum {
    IDLE_CONTEXTS = 16,
    FRAME_ON_STACK = 4096,
};

/* What makes a bare frame whole: the magic number, no options, and a window of 128 KiB. */
static const uint8_t frame_header[] = {0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x38};

struct dictionary {
    ZSTD_DDict *for_reading;
    ZSTD_CDict *for_writing; /* NULL at level 0 */
    size_t length;
    uint8_t bytes[];
};

struct dictionaries {
    uint32_t level;
    _Atomic uint8_t current;
    _Atomic(struct dictionary *) by_number[DICTIONARY_NUMBERS];
    /* Making a context takes longer than decoding a small file. */
    _Atomic(ZSTD_DCtx *) idle[IDLE_CONTEXTS];
};

int dictionaries_create(uint32_t level, struct dictionaries **out)
{
    *out = calloc(1, sizeof **out);
    if (*out == NULL)
        return -ENOMEM;
    (*out)->level = level;
    return 0;
}

void dictionaries_remove(struct dictionaries *all, uint8_t number)
{
    struct dictionary *dictionary = atomic_exchange(&all->by_number[number], NULL);
    if (dictionary != NULL) {
        ZSTD_freeDDict(dictionary->for_reading);
        ZSTD_freeCDict(dictionary->for_writing);
    }
    free(dictionary);
}

void dictionaries_destroy(struct dictionaries *all)
{
    for (uint32_t i = 0; all != NULL && i < DICTIONARY_NUMBERS; i++)
        dictionaries_remove(all, (uint8_t)i);
    for (uint32_t i = 0; all != NULL && i < IDLE_CONTEXTS; i++)
        ZSTD_freeDCtx(all->idle[i]);
    free(all);
}

uint8_t dictionaries_free_number(const struct dictionaries *all)
{
    for (uint32_t i = 1; i < DICTIONARY_NUMBERS; i++) {
        const uint32_t number = (all->current + i) % DICTIONARY_NUMBERS;
        if (number != 0 && all->by_number[number] == NULL)
            return (uint8_t)number;
    }
    return 0;
}

int dictionaries_add(struct dictionaries *all, uint8_t number, struct slice bytes)
{
    if (number == 0 || number >= DICTIONARY_NUMBERS || all->by_number[number] != NULL ||
        bytes.length < DICTIONARY_BYTES_MIN || bytes.length > DICTIONARY_BYTES_MAX)
        return -EINVAL;
    struct dictionary *dictionary = calloc(1, sizeof *dictionary + bytes.length);
    if (dictionary == NULL)
        return -ENOMEM;
    dictionary->length = slice_copy(dictionary->bytes, bytes).length;
    errno = 0;
    dictionary->for_reading = ZSTD_createDDict(bytes.data, bytes.length);
    if (all->level > 0)
        dictionary->for_writing = ZSTD_createCDict(bytes.data, bytes.length, (int)all->level);
    all->by_number[number] = dictionary;
    if (dictionary->for_reading != NULL && (all->level == 0 || dictionary->for_writing != NULL))
        return 0;
    /* The library gives no reason, but its malloc() does. */
    const int error = errno == ENOMEM ? -ENOMEM : -EINVAL;
    dictionaries_remove(all, number);
    return error;
}

void dictionaries_set_current(struct dictionaries *all, uint8_t number)
{
    ASSERT(number < DICTIONARY_NUMBERS && all->by_number[number] != NULL);
    all->current = number;
}

/* Only the current dictionary and later ones ever compress again. */
int dictionaries_set_level(struct dictionaries *all, uint32_t level)
{
    ASSERT(level > 0);
    struct dictionary *current = all->by_number[all->current];
    if (current != NULL) {
        ZSTD_CDict *digested = ZSTD_createCDict(current->bytes, current->length, (int)level);
        if (digested == NULL)
            return -ENOMEM;
        ZSTD_freeCDict(current->for_writing);
        current->for_writing = digested;
    }
    all->level = level;
    return 0;
}

uint8_t dictionaries_current(const struct dictionaries *all)
{
    return all->current;
}

struct slice dictionaries_bytes(const struct dictionaries *all, uint8_t number)
{
    const struct dictionary *dictionary = all->by_number[number];
    return dictionary != NULL ? slice_of(dictionary->bytes, dictionary->length) : slice_empty();
}

/* RFC 8878, section 3.1.1.1. */
static size_t header_length(const uint8_t *frame)
{
    static const uint8_t id_bytes[] = {0, 1, 2, 4};
    static const uint8_t size_bytes[] = {0, 2, 4, 8};
    const uint8_t descriptor = frame[sizeof(le32)];
    const bool single_segment = descriptor & 0x20;
    const size_t size = size_bytes[descriptor >> 6];
    return sizeof(le32) + 1 + id_bytes[descriptor & 3] +
           (single_segment ? max_u64(size, 1) : size + 1);
}

int frame_compress(const struct dictionaries *all, uint8_t number, ZSTD_CCtx *context,
                   struct slice plain, uint8_t *buffer, struct slice *frame)
{
    ASSERT(all->level > 0 && plain.length <= CODEC_BLOCK);
    const struct dictionary *dictionary = all->by_number[number];
    const size_t capacity = ZSTD_compressBound(plain.length);
    const size_t made = dictionary != NULL
                            ? ZSTD_compress_usingCDict(context, buffer, capacity, plain.data,
                                                       plain.length, dictionary->for_writing)
                            : ZSTD_compressCCtx(context, buffer, capacity, plain.data, plain.length,
                                                (int)all->level);
    if (ZSTD_isError(made))
        return -ENOMEM; /* with room for any frame, nothing else can fail */
    const size_t header = header_length(buffer);
    *frame = slice_of(buffer + header, made - header);
    return 0;
}

static ZSTD_DCtx *take_context(struct dictionaries *all)
{
    for (uint32_t i = 0; i < IDLE_CONTEXTS; i++) {
        ZSTD_DCtx *context = all->idle[i] != NULL ? atomic_exchange(&all->idle[i], NULL) : NULL;
        if (context != NULL)
            return context;
    }
    return ZSTD_createDCtx();
}

static void return_context(struct dictionaries *all, ZSTD_DCtx *context)
{
    for (uint32_t i = 0; i < IDLE_CONTEXTS; i++) {
        ZSTD_DCtx *none = NULL;
        if (atomic_compare_exchange_strong(&all->idle[i], &none, context))
            return;
    }
    ZSTD_freeDCtx(context);
}

static int decompress_whole(struct dictionaries *all, const struct dictionary *dictionary,
                            struct slice frame, uint8_t *out, uint32_t decoded)
{
    /* The library would also take its obsolete formats, and several frames in a row. */
    if (frame.length < sizeof(le32) || le32_get(frame.data) != ZSTD_MAGICNUMBER ||
        ZSTD_findFrameCompressedSize(frame.data, frame.length) != frame.length)
        return -EBADMSG;
    ZSTD_DCtx *context = take_context(all);
    if (context == NULL)
        return -ENOMEM;
    const size_t made =
        ZSTD_decompress_usingDDict(context, out, decoded, frame.data, frame.length,
                                   dictionary != NULL ? dictionary->for_reading : NULL);
    return_context(all, context);
    return made == decoded ? 0 : -EBADMSG;
}

int frame_decompress(struct dictionaries *all, uint8_t codec, struct slice frame, uint8_t *out,
                     uint32_t decoded)
{
    if (codec == CODEC_ZSTD)
        return decompress_whole(all, NULL, frame, out, decoded);
    const struct dictionary *dictionary = all->by_number[codec_dictionary(codec)];
    if (codec != CODEC_BARE && dictionary == NULL)
        return -EBADMSG;
    uint8_t small[FRAME_ON_STACK];
    const size_t length = sizeof frame_header + frame.length;
    uint8_t *whole = length <= sizeof small ? small : malloc(length);
    if (whole == NULL)
        return -ENOMEM;
    memcpy(whole, frame_header, sizeof frame_header);
    slice_copy(whole + sizeof frame_header, frame);
    const int result = decompress_whole(all, dictionary, slice_of(whole, length), out, decoded);
    if (whole != small)
        free(whole);
    return result;
}
