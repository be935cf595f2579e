/*
 * Usage: plain_store IMAGE BUCKETS COUNT. Makes a store of the smallest pages, with a hashed header
 * unless BUCKETS is 0. Its keys are the numbers below COUNT, and each value is its key again.
 */
#include <stdio.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "engine/store/store.h"

static int fill(struct store *store, uint64_t count)
{
    struct store_batch *batch = NULL;
    int error = store_batch_create(store, &batch);
    if (error < 0)
        return error;
    for (uint64_t i = 0; i < count; i++) {
        char key[24];
        snprintf(key, sizeof key, "%ju", (uintmax_t)i);
        store_batch_put(batch, slice_of_string(key), slice_of_string(key));
    }
    error = store_apply(batch);
    store_batch_destroy(batch);
    return error;
}

int main(int argc, char **argv)
{
    if (argc != 4)
        return EXIT_FAILURE;
    const uint32_t buckets = (uint32_t)strtoul(argv[2], NULL, 10);
    const struct store_format format = {
        .page_size = 512, .seed = 1, .hashed = buckets > 0, .buckets = buckets};
    struct device *device = NULL;
    struct store *store = NULL;
    int error = device_open(argv[1], &(struct device_options){.mode = DEVICE_CREATE}, &device);
    if (error == 0)
        error = store_create(device, &format, &(struct store_options){0}, &store);
    if (error == 0) {
        error = fill(store, strtoull(argv[3], NULL, 10));
        error = first_error(error, store_close(store));
    }
    error = first_error(error, device_close(device));
    if (error < 0)
        fprintf(stderr, "%s: %s\n", argv[1], error_text(error));
    return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
