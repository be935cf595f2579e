#include "tests/support/store_model.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

enum {
    KEY_CAPACITY = 64,
    VALUE_CAPACITY = 128,
    BLOB_CAPACITY = 10000,
    CHANGES_MAX = 24,
};

struct store_format tiny_format(void)
{
    return (struct store_format){.page_size = 512, .group_pages = 6, .seed = 1};
}

struct store_options tiny_options(void)
{
    return (struct store_options){.foreground = true, .cache_bytes = 8192, .pending_bytes = 32768};
}

struct store_policy tiny_staging(void)
{
    return (struct store_policy){.staging_from = 1, .paid_bytes = 100};
}

/* Runs of keys share a long prefix, so that fences of every length occur. */
static struct slice key_of(uint32_t key, char *buffer)
{
    const size_t padding = key / 100 % 3 == 0 ? key / 100 * 4 : 0;
    memset(buffer, '-', 1 + padding);
    buffer[0] = (char)('A' + key / 100);
    buffer[1 + padding] = (char)('0' + key / 10 % 10);
    buffer[2 + padding] = (char)('0' + key % 10);
    return slice_of(buffer, 3 + padding);
}

static struct rng rng_of(uint32_t key, uint32_t version)
{
    struct rng rng = {(uint64_t)key << 32 | version};
    rng_next(&rng);
    return rng;
}

/* The bytes that a version stands for, and whether they lie in a blob. */
static size_t contents_of(uint32_t key, uint32_t version, uint8_t *buffer, bool *in_blob)
{
    struct rng rng = rng_of(key, version);
    *in_blob = rng_below(&rng, 16) == 0;
    const size_t length = *in_blob ? rng_between(&rng, 1, BLOB_CAPACITY) : rng_below(&rng, 64);
    rng_fill(&rng, buffer, length);
    return length;
}

size_t store_model_blobs(void *context, struct slice key, struct slice value,
                         struct store_blob out[STORE_RECORD_BLOBS_MAX])
{
    (void)context;
    (void)key;
    if (value.length != 1 + sizeof *out || value.data[0] != 'B')
        return 0;
    memcpy(out, value.data + 1, sizeof *out);
    return 1;
}

static void rename_blob(void *context, struct slice key, struct slice value,
                        const struct store_blob *from, const struct store_blob *to,
                        struct writer *out)
{
    (void)context;
    (void)key;
    (void)value;
    (void)from;
    writer_u8(out, 'B');
    writer_bytes(out, slice_of(to, sizeof *to));
}

int store_model_compact(struct store *store)
{
    return store_compact(
        store, &(struct store_compactor){.blobs = store_model_blobs, .rename_blob = rename_blob});
}

static int free_old_blob(struct store *store, struct store_batch *batch, struct slice key)
{
    uint8_t value[VALUE_CAPACITY];
    size_t length = 0;
    struct store_blob blobs[STORE_RECORD_BLOBS_MAX];
    const int error = store_get(store, key, value, sizeof value, &length);
    if (error == 0 && store_model_blobs(NULL, key, slice_of(value, length), blobs) > 0)
        store_batch_free_blob(batch, blobs);
    return error == -ENOENT ? 0 : error;
}

static int add_change(struct store *store, struct store_batch *batch, uint32_t key,
                      uint32_t version)
{
    char buffer[KEY_CAPACITY];
    const struct slice name = key_of(key, buffer);
    int error = free_old_blob(store, batch, name);
    if (error < 0 || version == 0) {
        store_batch_delete(batch, name);
        return error;
    }
    uint8_t value[1 + BLOB_CAPACITY];
    bool in_blob = false;
    size_t length = contents_of(key, version, value + 1, &in_blob);
    value[0] = in_blob ? 'B' : 'I';
    if (in_blob) {
        struct store_blob blob = {0};
        error = store_batch_write_blob(batch, slice_of(value + 1, length), &blob);
        memcpy(value + 1, &blob, length = sizeof blob);
    }
    store_batch_put(batch, name, slice_of(value, 1 + length));
    return error;
}

/* The keys are distinct. */
static int apply(struct store_model *model, struct store *store, const uint32_t *keys,
                 const bool *puts, uint32_t count)
{
    const uint32_t version = (uint32_t)model->batches + 1;
    struct store_batch *batch = NULL;
    int error = store_batch_create(store, &batch);
    if (error == 0 && memchr(puts, true, count) == NULL)
        store_batch_use_reserve(batch);
    for (uint32_t i = 0; error == 0 && i < count; i++)
        error = add_change(store, batch, keys[i], puts[i] ? version : 0);
    if (error == 0) {
        store_batch_set_register(batch, 0, version);
        error = store_apply(batch);
    }
    store_batch_destroy(batch);
    for (uint32_t i = 0; error == 0 && i < count; i++)
        model->versions[keys[i]] = puts[i] ? version : 0;
    model->batches += error == 0;
    return error;
}

int store_model_change(struct store_model *model, struct store *store, uint32_t key, bool put)
{
    return apply(model, store, &key, &put, 1);
}

int store_model_drain(struct store_model *model, struct store *store)
{
    uint32_t keys[CHANGES_MAX];
    uint32_t count = 0;
    for (uint32_t key = 0; key < MODEL_KEYS && count < CHANGES_MAX; key++)
        if (model->versions[key] != 0)
            keys[count++] = key;
    return apply(model, store, keys, (const bool[CHANGES_MAX]){false}, count);
}

int store_model_ballast(struct store *store, uint32_t bytes)
{
    static const uint8_t zeros[STORE_BLOB_MAX];
    uint8_t value[1 + sizeof(struct store_blob)] = {'B'};
    struct store_blob blob = {0};
    struct store_batch *batch = NULL;
    int error = store_batch_create(store, &batch);
    if (error == 0)
        error = store_batch_write_blob(batch, slice_of(zeros, bytes), &blob);
    if (error == 0) {
        memcpy(value + 1, &blob, sizeof blob);
        store_batch_put(batch, slice_of_string("~"), slice_of(value, sizeof value));
        error = store_apply(batch);
    }
    store_batch_destroy(batch);
    return error;
}

int store_model_step(struct store_model *model, struct store *store, struct rng *rng)
{
    const uint64_t phase = model->batches / 40;
    const bool scattered = rng_below(rng, 4) == 0;
    const uint32_t base = (uint32_t)(phase / 2 * 170 % (MODEL_KEYS - 300));
    const uint32_t count = (uint32_t)rng_between(rng, 1, scattered ? 2 : CHANGES_MAX);
    uint32_t keys[CHANGES_MAX];
    bool puts[CHANGES_MAX];
    uint32_t key = (uint32_t)(scattered ? rng_below(rng, MODEL_KEYS) : base + rng_below(rng, 250));
    for (uint32_t i = 0; i < count; i++) {
        keys[i] = key % MODEL_KEYS;
        puts[i] = scattered || rng_below(rng, 100) < (phase % 2 == 0 || phase % 6 == 1 ? 90 : 3);
        key += (uint32_t)rng_between(rng, 1, 2);
    }
    return apply(model, store, keys, puts, count);
}

__attribute__((format(printf, 1, 2))) static int wrong(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    return MODEL_WRONG;
}

static int check_value(struct store *store, uint32_t key, uint32_t version, struct slice value)
{
    uint8_t expected[BLOB_CAPACITY];
    uint8_t found[BLOB_CAPACITY];
    bool in_blob = false;
    const size_t length = contents_of(key, version, expected, &in_blob);
    if (value.length == 0 || value.data[0] != (in_blob ? 'B' : 'I'))
        return wrong("key %u has the wrong kind of value", key);
    value = slice_of(value.data + 1, value.length - 1);
    if (in_blob) {
        struct store_blob blob;
        memcpy(&blob, value.data, sizeof blob);
        if (blob.length != length)
            return wrong("key %u has the wrong blob", key);
        const int error = store_read_blob(store, &blob, 0, blob.length, found);
        if (error < 0)
            return error;
        value = slice_of(found, length);
    }
    if (!slice_equal(value, slice_of(expected, length)))
        return wrong("key %u has the wrong bytes", key);
    return 0;
}

int store_model_check_key(const struct store_model *model, struct store *store, uint32_t key)
{
    char buffer[KEY_CAPACITY];
    uint8_t value[VALUE_CAPACITY];
    size_t length = 0;
    const int error = store_get(store, key_of(key, buffer), value, sizeof value, &length);
    if (error < 0 && error != -ENOENT)
        return error;
    if ((error == 0) != (model->versions[key] != 0))
        return wrong("key %u is %s", key, error == 0 ? "back from the dead" : "lost");
    return error == 0 ? check_value(store, key, model->versions[key], slice_of(value, length)) : 0;
}

struct comparison {
    const struct store_model *model;
    struct store *store;
    uint32_t next;
    uint32_t end;
};

static void skip_absent(struct comparison *self)
{
    while (self->next < self->end && self->model->versions[self->next] == 0)
        self->next++;
}

static int compare_record(void *context, struct slice key, struct slice value)
{
    struct comparison *self = context;
    char buffer[KEY_CAPACITY];
    skip_absent(self);
    if (self->next == self->end || !slice_equal(key, key_of(self->next, buffer)))
        return wrong("the scan gave %.*s where key %u was due", (int)key.length, key.data,
                     self->next);
    self->next++;
    return check_value(self->store, self->next - 1, self->model->versions[self->next - 1], value);
}

static int count_record(void *context, struct slice key, struct slice value)
{
    (void)value;
    *(uint32_t *)context += key.data[0] >= 'A' && key.data[0] < 'A' + MODEL_KEYS / 100;
    return 0;
}

/* A hashed store has no ranges, so each key is got; a whole scan must give just as many. */
static int check_unordered(const struct store_model *model, struct store *store, uint32_t first,
                           uint32_t end)
{
    uint32_t expected = 0;
    uint32_t found = 0;
    int error = 0;
    for (uint32_t key = first; error == 0 && key < end; key++) {
        expected += model->versions[key] != 0;
        error = store_model_check_key(model, store, key);
    }
    if (error != 0 || end - first < MODEL_KEYS)
        return error;
    error = store_scan(store, slice_empty(), slice_empty(), count_record, &found);
    return error == 0 && found != expected ? wrong("the scan gave %u keys of %u", found, expected)
                                           : error;
}

int store_model_check_range(const struct store_model *model, struct store *store, uint32_t first,
                            uint32_t end)
{
    char from[KEY_CAPACITY];
    char to[KEY_CAPACITY];
    struct comparison self = {model, store, first, end};
    const int error = store_scan(store, first > 0 ? key_of(first, from) : slice_empty(),
                                 key_of(end, to), compare_record, &self);
    if (error == -EOPNOTSUPP)
        return check_unordered(model, store, first, end);
    skip_absent(&self);
    if (error == 0 && self.next != end)
        return wrong("the scan left out key %u", self.next);
    return error;
}

static void note_problem(void *context, const struct store_finding *finding)
{
    *(int *)context |= 1 << finding->problem;
}

int store_model_problems(struct store *store)
{
    int problems = 0;
    const struct store_verifier verifier = {NULL, store_model_blobs, note_problem, &problems};
    const int error = store_verify(store, &verifier);
    return error < 0 ? error : problems;
}

int store_model_compare(const struct store_model *model, struct store *store)
{
    if (store_register(store, 0) != model->batches)
        return wrong("the register is wrong");
    int result = store_model_check_range(model, store, 0, MODEL_KEYS);
    if (result == 0)
        result = store_model_problems(store);
    return result > 0 ? wrong("the store has the problems %#x", result) : result;
}
