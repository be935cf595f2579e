/*
 * A path's key has NUL in place of each slash, so its descendants sort directly after it. The
 * sorted keys lie in blocks, and the last key of each block leads to it.
 */
#include "fs/transfer/path_set.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "engine/sort/sorter.h"
#include "fs/transfer/common.h"
#include "fs/transfer/spill.h"

enum {
    BLOCK_BYTES = 4 << 10
};

/* All three are where the block ends, and so where the next one starts. */
struct key_block {
    uint64_t bytes;
    uint64_t keys;
    size_t last_key; /* in `last_keys` */
};

struct path_set {
    uint64_t memory;
    const char *directory;
    struct sorter *sorter;
    struct writer key;  /* the last one that was added or stored */
    struct spill file;  /* the first blocks */
    struct writer tail; /* the others */
    struct writer last_keys;
    struct key_block *blocks; /* the first is empty */
    size_t block_count;
    size_t block_capacity;
    _Atomic uint8_t *met;
};

static struct slice recode(struct writer *out, struct slice bytes, uint8_t from, uint8_t to)
{
    out->length = 0;
    writer_bytes(out, bytes);
    for (size_t i = 0; i < out->length; i++)
        out->data[i] = out->data[i] != from ? out->data[i] : to;
    return writer_slice(out);
}

static bool is_ancestor(struct slice key, struct slice other)
{
    return other.length > key.length && other.data[key.length] == 0 &&
           slice_equal(key, slice_of(other.data, key.length));
}

int path_set_create(uint64_t memory, const char *directory, const struct reporter *reporter,
                    struct path_set **out)
{
    struct path_set *set = *out = malloc(sizeof *set);
    if (set == NULL)
        return -ENOMEM;
    *set = (struct path_set){.memory = memory, .directory = directory};
    return sorter_create(memory, directory, reporter, &set->sorter);
}

void path_set_destroy(struct path_set *set)
{
    if (set == NULL)
        return;
    sorter_destroy(set->sorter);
    writer_release(&set->key);
    spill_close(&set->file);
    writer_release(&set->tail);
    writer_release(&set->last_keys);
    free(set->blocks);
    free((void *)set->met);
    free(set);
}

int path_set_add(struct path_set *set, struct slice path)
{
    const struct slice key = recode(&set->key, path, '/', 0);
    return set->key.failed ? -ENOMEM : sorter_add(set->sorter, key, slice_empty());
}

static uint64_t stored_bytes(const struct path_set *set)
{
    return set->file.length + set->tail.length;
}

static int end_block(struct path_set *set, uint64_t keys)
{
    writer_bytes(&set->last_keys, writer_slice(&set->key));
    if (set->key.failed || set->tail.failed || set->last_keys.failed ||
        array_reserve(&set->blocks, &set->block_capacity, set->block_count + 1,
                      sizeof *set->blocks) < 0)
        return -ENOMEM;
    set->blocks[set->block_count++] =
        (struct key_block){stored_bytes(set), keys, set->last_keys.length};
    if (set->tail.length < set->memory / 2)
        return 0;
    const int error = spill_append(&set->file, set->directory, writer_slice(&set->tail));
    set->tail.length = 0;
    return error;
}

int path_set_seal(struct path_set *set)
{
    struct slice key;
    struct slice value;
    uint64_t keys = 0;
    set->key.length = 0;
    int result = end_block(set, 0);
    while (result == 0 && (result = sorter_next(set->sorter, &key, &value)) > 0) {
        if (!slice_equal(key, writer_slice(&set->key))) {
            set->key.length = 0;
            writer_bytes(&set->key, key);
            writer_string(&set->tail, key);
            keys++;
        }
        const uint64_t filled = stored_bytes(set) - set->blocks[set->block_count - 1].bytes;
        result = filled >= BLOCK_BYTES ? end_block(set, keys) : 0;
    }
    if (result == 0 && keys > set->blocks[set->block_count - 1].keys)
        result = end_block(set, keys);
    sorter_destroy(set->sorter);
    set->sorter = NULL;
    set->met = calloc((size_t)(keys / 8 + 1), sizeof *set->met);
    return first_error(result, set->met == NULL || set->tail.failed ? -ENOMEM : 0);
}

static int read_block(const struct path_set *set, size_t index, struct writer *buffer,
                      struct reader *out)
{
    const uint64_t start = set->blocks[index - 1].bytes;
    const size_t length = (size_t)(set->blocks[index].bytes - start);
    if (start >= set->file.length) {
        *out = reader_of(slice_of(set->tail.data + (start - set->file.length), length));
        return 0;
    }
    buffer->length = 0;
    if (writer_extend(buffer, length) == NULL)
        return -ENOMEM;
    *out = reader_of(writer_slice(buffer));
    return spill_read(&set->file, start, buffer->data, length);
}

/* The first block whose last key is not below this one; or the number of blocks. */
static size_t find_block(const struct path_set *set, struct slice key)
{
    size_t low = 1;
    for (size_t high = set->block_count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        const size_t start = set->blocks[middle - 1].last_key;
        if (slice_compare(
                slice_of(set->last_keys.data + start, set->blocks[middle].last_key - start), key) <
            0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int meet_key(struct path_set *set, struct slice key, struct writer *buffer)
{
    const size_t index = find_block(set, key);
    struct reader keys = {0};
    const int error = index < set->block_count ? read_block(set, index, buffer, &keys) : 0;
    for (uint64_t number = set->blocks[index - 1].keys; error == 0 && reader_more(&keys);
         number++) {
        const struct slice member = reader_string(&keys);
        const int order = slice_compare(member, key);
        if (order == 0)
            set->met[number / 8] |= (uint8_t)(1U << number % 8);
        if (order >= 0)
            return order == 0 || is_ancestor(key, member);
    }
    return error;
}

int path_set_meet(struct path_set *set, struct slice path)
{
    struct writer key = {0};
    struct writer buffer = {0};
    recode(&key, path, '/', 0);
    const int result = key.failed ? -ENOMEM : meet_key(set, writer_slice(&key), &buffer);
    writer_release(&key);
    writer_release(&buffer);
    return result;
}

int path_set_visit_unmet(const struct path_set *set,
                         void (*visit)(void *context, struct slice path), void *context)
{
    struct writer buffer = {0};
    struct writer unmet = {0}; /* a key that waits for the next one */
    struct writer path = {0};
    uint64_t number = 0;
    int error = 0;
    for (size_t index = 1; error == 0 && index < set->block_count; index++) {
        struct reader keys = {0};
        for (error = read_block(set, index, &buffer, &keys); error == 0 && reader_more(&keys);
             number++) {
            const struct slice key = reader_string(&keys);
            if (unmet.length > 0 && !is_ancestor(writer_slice(&unmet), key))
                visit(context, recode(&path, writer_slice(&unmet), 0, '/'));
            unmet.length = 0;
            if ((set->met[number / 8] >> number % 8 & 1) == 0)
                writer_bytes(&unmet, key);
        }
    }
    if (error == 0 && unmet.length > 0)
        visit(context, recode(&path, writer_slice(&unmet), 0, '/'));
    error = first_error(error, unmet.failed || path.failed ? -ENOMEM : 0);
    writer_release(&buffer);
    writer_release(&unmet);
    writer_release(&path);
    return error;
}
