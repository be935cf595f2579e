/* Gets, scans and pins. */
#include <errno.h>
#include <stdlib.h>
#include <time.h>

#include "engine/group/page.h"
#include "engine/store/blob.h"
#include "engine/store/view.h"

uint32_t store_pin(struct store *store)
{
    for (;;) {
        const uint32_t epoch = store->epoch;
        store->pins[epoch % 2]++;
        if (store->epoch == epoch)
            return epoch;
        store->pins[epoch % 2]--;
    }
}

void store_unpin(struct store *store, uint32_t pin)
{
    store->pins[pin % 2]--;
}

/* Polling keeps the readers' side to two atomic additions. */
void store_drain(struct store *store)
{
    const uint32_t old = store->epoch++;
    while (store->pins[old % 2] > 0)
        (void)nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
}

static int copy_out(struct slice found, void *value, size_t capacity, size_t *length)
{
    *length = found.length;
    if (found.length > capacity)
        return -ERANGE;
    slice_copy(value, found);
    return 0;
}

static struct cache_key key_of(const struct store *store, const struct group *group, uint32_t index)
{
    return (struct cache_key){group_page_offset(&store->image, group, index), group->stamp};
}

static int load_page(struct store *store, const struct group *group, uint32_t index, uint64_t newer,
                     struct cached_page **out)
{
    const struct cache_key key = key_of(store, group, index);
    *out = cache_find(store->cache, key);
    if (*out != NULL)
        return 0;
    *out = cache_new_page(store->cache, key, store->image.io.device->ops->remote);
    if (*out == NULL)
        return -ENOMEM;
    const int error = group_read_page(&store->image, group, index, newer, cached_page_bytes(*out));
    if (error == 0)
        cache_insert(store->cache, *out);
    else if (error != -EINTR)
        store->counters.damage_met++;
    return error;
}

static int get_pinned(struct store *store, struct slice key, void *value, size_t capacity,
                      size_t *length)
{
    const struct key_hash hash = hasher_key(&store->image.hasher, key);
    struct pending_change change;
    pthread_rwlock_rdlock(&store->view_lock);
    if (pending_find(store->active, key, &change) || pending_find(store->frozen, key, &change)) {
        const int error =
            change.deleted ? -ENOENT : copy_out(change.value, value, capacity, length);
        pthread_rwlock_unlock(&store->view_lock);
        return error;
    }
    struct header_entry entry;
    header_find(store->catalog.header, key, &entry);
    const struct group group = entry.group;
    const uint32_t index = group_page_of(&store->image, &group, hash.integer);
    const uint64_t newer =
        catalog_patch_of(&store->catalog, group_page_offset(&store->image, &group, index));
    const int missing =
        stranded_may_hold(&store->catalog.stranded, &store->image, key) ? -EIO : -ENOENT;
    pthread_rwlock_unlock(&store->view_lock);

    struct cached_page *page = NULL;
    struct slice found;
    int error = load_page(store, &group, index, newer, &page);
    if (error == 0)
        error = page_find(cached_page_bytes(page), key, hash.fingerprint, &found)
                    ? copy_out(found, value, capacity, length)
                    : missing;
    cached_page_release(page);
    return error;
}

struct slice store_stored_key(const struct store *store, struct slice key,
                              uint8_t room[FORMAT_KEY_MAX + 1])
{
    const struct grid *grid = &store->image.grid;
    if (grid->buckets == 0 || key.length == 0)
        return key;
    /* One that is too long is cut to where it is still too long. */
    key.length = (size_t)min_u64(key.length, FORMAT_KEY_MAX + 1 - GRID_PREFIX);
    (void)grid_prefix(grid_position_of_hash(grid, store_hash(store, key)), room);
    return slice_of(room, GRID_PREFIX + slice_copy(room + GRID_PREFIX, key).length);
}

int store_get(struct store *store, struct slice key, void *value, size_t capacity, size_t *length)
{
    atomic_fetch_add_explicit(&store->counters.gets, 1, memory_order_relaxed);
    uint8_t room[FORMAT_KEY_MAX + 1];
    key = store_stored_key(store, key, room);
    if (key.length == 0 || key.length > store->image.key_max)
        return -ENOENT;
    const uint32_t pin = store_pin(store);
    const int error = get_pinned(store, key, value, capacity, length);
    store_unpin(store, pin);
    return error;
}

/* Reads the group in one request, and caches the pages that `held` lacks and that are not bad. */
static int load_missing(struct store *store, const struct group_view *view,
                        struct cached_page **held)
{
    const size_t page_size = store->image.page_size;
    uint8_t *bytes = malloc(view->group.pages * page_size);
    enum page_health health[FORMAT_GROUP_MAX] = {PAGE_GOOD};
    int error = bytes == NULL ? -ENOMEM
                : store->options.salvage
                    ? group_salvage(&store->image, view, bytes, health)
                    : group_read_around_damage(&store->image, view, bytes, health);
    for (uint32_t i = 0; error == 0 && i < view->group.pages; i++) {
        if (held[i] != NULL || health[i] == PAGE_BAD)
            continue;
        held[i] = cache_new_page(store->cache, key_of(store, &view->group, i), true);
        if (held[i] == NULL) {
            error = -ENOMEM;
            break;
        }
        memcpy(cached_page_bytes(held[i]), bytes + i * page_size, page_size);
        cache_insert(store->cache, held[i]);
    }
    free(bytes);
    return error;
}

static bool meets_stranded(struct store *store, struct slice from, struct slice to)
{
    pthread_rwlock_rdlock(&store->view_lock);
    const bool meets = stranded_overlaps(&store->catalog.stranded, from, to);
    pthread_rwlock_unlock(&store->view_lock);
    return meets;
}

/* Scans within the group of `*from`, and moves that on to the next group's fence. */
static int scan_group(struct store *store, struct slice *from, uint8_t *fence, struct slice to,
                      store_visitor visit, void *context, bool *incomplete)
{
    struct view view;
    struct cached_page *held[FORMAT_GROUP_MAX];
    const uint32_t pin = store_pin(store);
    view_take(store, *from, &view);
    const uint32_t pages = view.group.group.pages;
    bool all = true;
    for (uint32_t i = 0; i < pages; i++) {
        held[i] = cache_find(store->cache, key_of(store, &view.group.group, i));
        all = all && held[i] != NULL;
    }
    int result = all ? 0 : load_missing(store, &view.group, held);
    store_unpin(store, pin);

    for (uint32_t i = 0; result == 0 && i < pages; i++) {
        view.pages[i] = held[i] != NULL ? cached_page_bytes(held[i]) : NULL;
        if (held[i] == NULL) {
            store->counters.damage_met++;
            *incomplete = true;
        }
    }
    *incomplete = *incomplete || meets_stranded(store, *from, view_limit(&view, to));
    if (result == 0)
        result = view_scan(&view, *from, to, visit, context);
    for (uint32_t i = 0; i < pages; i++)
        cached_page_release(held[i]);
    *from = slice_copy(fence, view.group.high);
    view_release(&view);
    return result;
}

int store_scan_readable(struct store *store, struct slice from, struct slice to,
                        store_visitor visit, void *context, bool *incomplete)
{
    uint8_t fence[FORMAT_KEY_MAX];
    int result = 0;
    *incomplete = false;
    if (store->image.grid.buckets > 0 && (from.length > 0 || to.length > 0))
        return -EOPNOTSUPP;
    for (bool more = true; more && slice_below(from, to); more = result == 0 && from.length > 0)
        result = scan_group(store, &from, fence, to, visit, context, incomplete);
    return result;
}

int store_scan(struct store *store, struct slice from, struct slice to, store_visitor visit,
               void *context)
{
    bool incomplete = false;
    const int result = store_scan_readable(store, from, to, visit, context, &incomplete);
    return incomplete && !store->options.salvage ? -EIO : result;
}

uint64_t store_damage_met(const struct store *store)
{
    return store->counters.damage_met;
}

int store_read_blob(struct store *store, const struct store_blob *blob, uint32_t from,
                    uint32_t length, void *out)
{
    return blob_read(&store->image, blob, from, length, out);
}

uint64_t store_register(struct store *store, uint32_t index)
{
    return index < FORMAT_REGISTERS ? store->registers[index] : 0;
}
