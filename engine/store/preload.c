#include "engine/store/preload.h"

#include "engine/store/maintenance.h"

enum {
    DENSE_KEYS = 4 /* so many single pages take about as long as a group */
};

static int stop(void *context, struct slice key, struct slice value)
{
    (void)context;
    (void)key;
    (void)value;
    return 1;
}

void store_preload(struct store *store, struct store_preloader *preloader, struct slice key)
{
    bool follows_dense = false;
    if (preloader->keys == 0 ||
        !slice_below(key, slice_of(preloader->fence, preloader->fence_length))) {
        struct group group;
        follows_dense = preloader->keys >= DENSE_KEYS;
        preloader->fence_length =
            locator_group(store_core(store)->locator, key, &group, preloader->fence).length;
        preloader->keys = 0;
        preloader->loaded = false;
    }
    if ((++preloader->keys < DENSE_KEYS && !follows_dense) || preloader->loaded)
        return;
    preloader->loaded = true;
    (void)store_scan(store, key, slice_of(preloader->fence, preloader->fence_length), stop, NULL);
}
