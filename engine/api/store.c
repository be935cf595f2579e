/* The public face of the store. */
#include "engine/api/phfs/store.h"

#include <stdlib.h>

#include "engine/api/boundary.h"
#include "engine/maintain/load.h"

struct phfs_store {
    struct device *device;
    struct store *store;
    bool read_only;
};

struct phfs_store_batch {
    struct store_batch *batch;
    bool has_puts;
};

static int take_options(const struct phfs_store_options *given, uint32_t known_flags,
                        struct phfs_store_options *own, struct store_options *out)
{
    const int result = sized_read(own, sizeof *own,
                                  SIZE_THROUGH(struct phfs_store_options, report_context), given);
    *out = (struct store_options){.read_only = own->flags & PHFS_STORE_READ_ONLY,
                                  .cache_bytes = own->cache_bytes,
                                  .reporter = {own->report, own->report_context}};
    return first_error(result, check_flags(own->flags, known_flags));
}

/* Leaves the device to the caller on failure. */
static int attach(struct device *device, const struct store_options *options,
                  struct phfs_store **out)
{
    struct phfs_store *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct phfs_store){.device = device, .read_only = options->read_only};
    const int result = store_open(device, options, &self->store);
    if (result == 0)
        *out = self;
    else
        free(self);
    return result;
}

int phfs_store_create(const char *image, const struct phfs_store_options *options,
                      struct phfs_store **out)
{
    UNCANCELLED;
    struct phfs_store_options own;
    struct store_options inner;
    struct device *device;
    struct store *store;
    *out = NULL;
    int result = take_options(options, PHFS_STORE_OVERWRITE | PHFS_STORE_HASHED | PHFS_STORE_FIXED,
                              &own, &inner);
    const bool overwrite = own.flags & PHFS_STORE_OVERWRITE;
    if (!(own.flags & PHFS_STORE_HASHED) && (own.buckets != 0 || own.flags & PHFS_STORE_FIXED))
        result = first_error(result, -EINVAL);
    if (result == 0)
        result = device_open_new(image, overwrite, inner.reporter, &device);
    if (result != 0)
        return result;
    const struct store_format format = {.page_size = own.page_size,
                                        .size_limit = own.size_limit,
                                        .hashed = own.flags & PHFS_STORE_HASHED,
                                        .fixed = own.flags & PHFS_STORE_FIXED,
                                        .buckets = own.buckets};
    result = store_create(device, &format, &inner, &store);
    /* Until it has been closed once, an image is unfinished and would not survive a crash. */
    if (result == 0)
        result = store_close(store);
    if (result == 0)
        result = attach(device, &inner, out);
    if (result != 0)
        device_give_up(device, !overwrite);
    return result;
}

int phfs_store_open(const char *image, const struct phfs_store_options *options,
                    struct phfs_store **out)
{
    UNCANCELLED;
    struct phfs_store_options own;
    struct store_options inner;
    struct device *device = NULL;
    *out = NULL;
    int result = take_options(options, PHFS_STORE_READ_ONLY, &own, &inner);
    if (result == 0)
        result = device_open_existing(image, &inner, &device);
    if (result == 0)
        result = attach(device, &inner, out);
    if (result != 0)
        (void)device_close(device);
    return result;
}

int phfs_store_close(struct phfs_store *store)
{
    UNCANCELLED;
    if (store == NULL)
        return 0;
    int result = store_close(store->store);
    result = first_error(result, device_close(store->device));
    free(store);
    return result;
}

int phfs_store_sync(struct phfs_store *store)
{
    UNCANCELLED;
    return store->read_only ? 0 : store_sync(store->store);
}

int phfs_store_limits(struct phfs_store *store, struct phfs_store_limits *out)
{
    const struct store_limits limits = store_limits(store->store);
    const struct phfs_store_limits own = {.key_max = limits.key_max,
                                          .record_max = limits.record_max};
    return sized_write(out, SIZE_THROUGH(struct phfs_store_limits, record_max), &own, sizeof own);
}

int phfs_store_get(struct phfs_store *store, const void *key, size_t key_length, void *value,
                   size_t capacity, size_t *length)
{
    uint8_t found[STORE_RECORD_MAX];
    const int result =
        store_get(store->store, slice_of_nullable(key, key_length), found, sizeof found, length);
    if (result < 0 || *length > capacity)
        return first_error(result, -ERANGE);
    slice_copy(value, slice_of(found, *length));
    return 0;
}

struct scan {
    phfs_store_visitor visit;
    void *context;
};

static int visit_record(void *context, struct slice key, struct slice value)
{
    const struct scan *scan = context;
    return scan->visit(scan->context, key.data, key.length, value.data, value.length);
}

int phfs_store_scan(struct phfs_store *store, const void *from, size_t from_length, const void *to,
                    size_t to_length, phfs_store_visitor visit, void *context)
{
    return store_scan(store->store, slice_of_nullable(from, from_length),
                      slice_of_nullable(to, to_length), visit_record,
                      &(struct scan){visit, context});
}

int phfs_store_batch_create(struct phfs_store *store, struct phfs_store_batch **out)
{
    struct phfs_store_batch *batch = calloc(1, sizeof *batch);
    const int result = batch != NULL ? store_batch_create(store->store, &batch->batch) : -ENOMEM;
    *out = result == 0 ? batch : NULL;
    if (result != 0)
        free(batch);
    return result;
}

void phfs_store_batch_destroy(struct phfs_store_batch *batch)
{
    if (batch != NULL)
        store_batch_destroy(batch->batch);
    free(batch);
}

void phfs_store_batch_put(struct phfs_store_batch *batch, const void *key, size_t key_length,
                          const void *value, size_t value_length)
{
    batch->has_puts = true;
    store_batch_put(batch->batch, slice_of_nullable(key, key_length),
                    slice_of_nullable(value, value_length));
}

void phfs_store_batch_delete(struct phfs_store_batch *batch, const void *key, size_t key_length)
{
    store_batch_delete(batch->batch, slice_of_nullable(key, key_length));
}

int phfs_store_batch_apply(struct phfs_store_batch *batch)
{
    UNCANCELLED;
    if (!batch->has_puts)
        store_batch_use_reserve(batch->batch);
    batch->has_puts = false;
    return store_apply(batch->batch);
}

/* The public handle of a load is the engine's own, under another name. */
static struct store_load *load_of(struct phfs_store_load *load)
{
    return (struct store_load *)load;
}

int phfs_store_load_begin(struct phfs_store *store, const struct phfs_store_load_options *options,
                          struct phfs_store_load **out)
{
    UNCANCELLED;
    struct phfs_store_load_options own;
    struct store_load *load = NULL;
    int result = sized_read(&own, sizeof own,
                            SIZE_THROUGH(struct phfs_store_load_options, directory), options);
    if (result == 0 && (own.flags != 0 || own.reserved != 0))
        result = -EINVAL;
    const struct store_load_options inner = {
        .memory_bytes = own.memory_bytes, .threads = own.threads, .directory = own.directory};
    if (result == 0)
        result = store_load_begin(store->store, &inner, &load);
    *out = result == 0 ? (struct phfs_store_load *)load : NULL;
    return result;
}

int phfs_store_load_put(struct phfs_store_load *load, const void *key, size_t key_length,
                        const void *value, size_t value_length)
{
    UNCANCELLED;
    return store_load_put(load_of(load), slice_of_nullable(key, key_length),
                          slice_of_nullable(value, value_length));
}

int phfs_store_load_finish(struct phfs_store_load *load)
{
    UNCANCELLED;
    return store_load_finish(load_of(load));
}

void phfs_store_load_abort(struct phfs_store_load *load)
{
    store_load_abort(load_of(load));
}
