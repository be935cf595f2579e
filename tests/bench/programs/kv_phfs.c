/* phfs's engine, in a file like its peers. Cold gets are direct; the rest uses the page cache. */
#include <err.h>
#include <stdlib.h>

#include "engine/maintain/load.h"
#include "tests/bench/programs/kv.h"

const bool kv_loads_sorted = false;

static struct device *device;
static struct store *store;
static struct store_batch *batch;
static struct store_load *load;

static void check(int error)
{
    if (error < 0)
        errx(EXIT_FAILURE, "%s", error_text(error));
}

void kv_open(enum kv_use use, uint64_t room)
{
    const bool reads = use == KV_COLD || use == KV_WARM;
    const struct device_options how = {.mode = reads ? DEVICE_READ : DEVICE_CREATE,
                                       .direct = use == KV_COLD};
    const struct store_options options = {.read_only = reads,
                                          .cache_bytes = use == KV_WARM ? room : 0};
    check(device_open("store", &how, &device));
    check(reads ? store_open(device, &options, &store)
                : store_create(device, &(struct store_format){0}, &options, &store));
    if (use == KV_INSERT)
        check(store_batch_create(store, &batch));
    if (use == KV_LOAD)
        check(store_load_begin(store, &(struct store_load_options){.directory = "."}, &load));
}

void kv_put(const struct record *record)
{
    const struct slice key = slice_of(record->key, NAME_BYTES);
    const struct slice value = slice_of(record->value, VALUE_BYTES);
    if (load != NULL)
        check(store_load_put(load, key, value));
    else
        store_batch_put(batch, key, value);
}

void kv_commit(void)
{
    check(store_apply(batch));
}

bool kv_holds(const struct record *record)
{
    char value[VALUE_BYTES];
    size_t length = 0;
    check(store_get(store, slice_of(record->key, NAME_BYTES), value, sizeof value, &length));
    return length == VALUE_BYTES && memcmp(value, record->value, VALUE_BYTES) == 0;
}

void kv_close(void)
{
    if (load != NULL)
        check(store_load_finish(load));
    if (batch != NULL)
        store_batch_destroy(batch);
    check(store_close(store));
    check(device_close(device));
}
