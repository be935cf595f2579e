#include "fs/volume/records/shelf.h"

#include <errno.h>
#include <stdlib.h>

enum {
    SHELF_BYTES_MAX = DICTIONARIES_MAX * (1 + sizeof(le32) + DICTIONARY_BYTES_MAX),
    SHELF_DISTANCE = 1 << 20, /* as between the superblocks */
};

static_assert((int)SHELF_BYTES_MAX <= (int)STORE_BLOB_MAX, "a full shelf must fit a blob");

size_t shelf_copies(struct store *store, struct store_blob *out)
{
    const uint64_t length = store_register(store, REGISTER_SHELF_LENGTH);
    const uint64_t tags = store_register(store, REGISTER_SHELF_TAGS);
    for (uint32_t i = 0; i < SHELF_COPIES; i++)
        out[i] = (struct store_blob){.offset = store_register(store, REGISTER_SHELF_OFFSETS + i),
                                     .length = (uint32_t)min_u64(length, SHELF_BYTES_MAX),
                                     .tag = (uint32_t)(tags >> 32 * i)};
    return length > 0 ? SHELF_COPIES : 0;
}

void shelf_set_registers(const struct shelf *shelf, struct store_batch *batch)
{
    const struct store_blob *copies = shelf->copies;
    for (uint32_t i = 0; i < SHELF_COPIES; i++)
        store_batch_set_register(batch, REGISTER_SHELF_OFFSETS + i, copies[i].offset);
    store_batch_set_register(batch, REGISTER_SHELF_TAGS,
                             (uint64_t)copies[1].tag << 32 | copies[0].tag);
    store_batch_set_register(batch, REGISTER_SHELF_LENGTH, copies[0].length);
}

static int read_from_either(struct store *store, const struct shelf *shelf, uint32_t from,
                            uint32_t length, uint8_t *bytes)
{
    int result = -EIO;
    for (uint32_t i = 0; result == -EIO && i < SHELF_COPIES; i++)
        result = store_read_blob(store, &shelf->copies[i], from, length, bytes + from);
    return result;
}

/* Both copies may be damaged, as long as it is in different pieces. */
static int read_shelf(struct store *store, const struct shelf *shelf, uint8_t *bytes)
{
    const uint32_t length = shelf->copies[0].length;
    int result = read_from_either(store, shelf, 0, length, bytes);
    if (result != -EIO)
        return result;
    result = 0;
    for (uint32_t at = 0; result == 0 && at < length; at += BLOB_PIECE)
        result =
            read_from_either(store, shelf, at, (uint32_t)min_u64(BLOB_PIECE, length - at), bytes);
    return result;
}

static int decode(struct slice bytes, struct dictionaries *all, struct shelf *shelf)
{
    for (struct reader reader = reader_of(bytes); reader_more(&reader);) {
        const uint8_t number = reader_u8(&reader);
        const struct slice dictionary = reader_bytes(&reader, reader_u32(&reader));
        const int result = reader.failed || shelf->count == DICTIONARIES_MAX
                               ? -EINVAL
                               : dictionaries_add(all, number, dictionary);
        if (result < 0)
            return result == -EINVAL ? -EIO : result;
        shelf->numbers[shelf->count++] = number;
    }
    return 0;
}

int shelf_load(struct store *store, struct dictionaries *all, struct shelf *out)
{
    *out = (struct shelf){0};
    if (shelf_copies(store, out->copies) == 0)
        return 0;
    uint8_t *bytes = malloc(out->copies[0].length);
    int result = bytes != NULL ? read_shelf(store, out, bytes) : -ENOMEM;
    if (result == 0)
        result = decode(slice_of(bytes, out->copies[0].length), all, out);
    free(bytes);
    if (result == 0)
        dictionaries_set_current(all, out->numbers[out->count - 1]);
    while (result < 0 && out->count > 0)
        dictionaries_remove(all, out->numbers[--out->count]);
    return result == -EIO ? 0 : result;
}

int shelf_encode(const struct shelf *shelf, const struct dictionaries *all, struct writer *out)
{
    for (uint32_t i = 0; i < shelf->count; i++) {
        const struct slice bytes = dictionaries_bytes(all, shelf->numbers[i]);
        writer_u8(out, shelf->numbers[i]);
        writer_u32(out, (uint32_t)bytes.length);
        writer_bytes(out, bytes);
    }
    return out->failed ? -ENOMEM : 0;
}

int shelf_write_copy(struct shelf *shelf, uint32_t copy, struct slice bytes, uint64_t below,
                     struct store_batch *batch)
{
    const struct store_blob *other = &shelf->copies[SHELF_COPIES - 1 - copy];
    const int result = store_batch_write_blob_apart(batch, bytes, other, SHELF_DISTANCE, below,
                                                    &shelf->copies[copy]);
    if (result == 0)
        shelf_set_registers(shelf, batch);
    return result;
}
