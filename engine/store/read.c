/* Gets, scans and pins. */
#include <errno.h>
#include <stdlib.h>

#include "engine/disk/blob.h"
#include "engine/disk/run_page.h"
#include "engine/store/state.h"

uint32_t store_pin(struct store *store)
{
    return pins_take(&store->core.pins);
}

void store_unpin(struct store *store, uint32_t pin)
{
    pins_release(&store->core.pins, pin);
}

static struct cache_key key_of(const struct image *image, const struct group *group, uint32_t index)
{
    return (struct cache_key){group_page_offset(image, group, index), group->stamp};
}

struct cache_key store_cache_key(const struct store *store, const struct page_place *place)
{
    return place->run.offset != 0 ? run_page_key(&place->run)
                                  : key_of(&store->core.image, &place->group, place->index);
}

int store_check_page(struct store *store, const struct page_place *place, const uint8_t *page)
{
    struct image *image = &store->core.image;
    if (place->run.offset == 0)
        return group_check_page(image, &place->group, place->index, place->patch, page);
    if (run_page_check(image, place->run.offset, place->run.generation, page) == 0)
        return 0;
    report_damaged_page(image, place->run.offset);
    return -EIO;
}

int store_load_page(struct store *store, const struct page_place *place, struct cached_page **out)
{
    struct image *image = &store->core.image;
    const struct cache_key key = store_cache_key(store, place);
    *out = cache_find(store->core.cache, key);
    if (*out != NULL)
        return 0;
    *out = cache_new_page(store->core.cache, key, image->io.device->ops->remote);
    if (*out == NULL)
        return -ENOMEM;
    uint8_t *page = cached_page_bytes(*out);
    int error = io_read(&image->io, page, image->page_size, page_place_address(image, place));
    if (error == 0)
        error = store_check_page(store, place, page);
    if (error == 0)
        cache_insert(store->core.cache, *out);
    else if (error == -EIO)
        store->core.counters.damage_met++;
    return error;
}

int store_search_page(const struct page_place *place, const uint8_t *page, struct slice key,
                      uint8_t fingerprint, struct slice *value)
{
    if (place->run.offset == 0)
        return page_find(page, key, fingerprint, value) ? 0 : page_place_absence(place);
    const uint32_t slot = page_seek(page, key);
    if (slot == page_count(page) || !slice_equal(page_record(page, slot).key, key))
        return LOCATOR_ON_PAGE;
    const struct page_record record = page_record(page, slot);
    *value = record.value;
    return run_record_is_deletion(&record) ? -ENOENT : 0;
}

int store_get_pinned(struct store *store, struct slice key, const struct value_buffer *value)
{
    const struct key_hash hash = hasher_key(&store->core.image.hasher, key);
    struct page_place place = {.run.generation = UINT64_MAX};
    int result = LOCATOR_ON_PAGE;
    while (result == LOCATOR_ON_PAGE &&
           (result = locator_find(store->core.locator, key, hash.integer, place.run.generation,
                                  value, &place)) == LOCATOR_ON_PAGE) {
        struct cached_page *page = NULL;
        struct slice found;
        result = store_load_page(store, &place, &page);
        if (result == 0)
            result =
                store_search_page(&place, cached_page_bytes(page), key, hash.fingerprint, &found);
        if (result == 0)
            result = value_buffer_fill(value, found);
        cached_page_release(page);
    }
    return result;
}

struct slice stored_key(const struct image *image, struct slice key,
                        uint8_t buffer[FORMAT_KEY_MAX + 1])
{
    const struct bucket_map *bucket_map = &image->bucket_map;
    if (bucket_map->buckets == 0 || key.length == 0)
        return key;
    /* One that is too long is cut to where it is still too long. */
    key.length = (size_t)min_u64(key.length, FORMAT_KEY_MAX + 1 - POSITION_BYTES);
    (void)position_prefix(bucket_map_position(bucket_map, hasher_application(&image->hasher, key)),
                          buffer);
    return slice_of(buffer, POSITION_BYTES + slice_copy(buffer + POSITION_BYTES, key).length);
}

int store_get(struct store *store, struct slice key, void *value, size_t capacity, size_t *length)
{
    atomic_fetch_add_explicit(&store->core.counters.gets, 1, memory_order_relaxed);
    uint8_t buffer[FORMAT_KEY_MAX + 1];
    key = stored_key(&store->core.image, key, buffer);
    if (key.length == 0 || key.length > store->core.image.key_max)
        return -ENOENT;
    const uint32_t pin = store_pin(store);
    const int error = store_get_pinned(store, key, &(struct value_buffer){value, capacity, length});
    store_unpin(store, pin);
    return error;
}

/* Reads the group in one request, and caches the pages that `held` lacks and that are not bad. */
static int load_missing(struct store *store, const struct group_view *view,
                        struct cached_page **held)
{
    const size_t page_size = store->core.image.page_size;
    uint8_t *bytes = malloc(view->group.pages * page_size);
    enum page_health health[FORMAT_GROUP_MAX] = {PAGE_GOOD};
    int error = bytes == NULL ? -ENOMEM
                : store->options.salvage
                    ? group_salvage(&store->core.image, view, bytes, health)
                    : group_read_around_damage(&store->core.image, view, bytes, health);
    for (uint32_t i = 0; error == 0 && i < view->group.pages; i++) {
        if (held[i] != NULL || health[i] == PAGE_BAD)
            continue;
        held[i] =
            cache_new_page(store->core.cache, key_of(&store->core.image, &view->group, i), true);
        if (held[i] == NULL) {
            error = -ENOMEM;
            break;
        }
        memcpy(cached_page_bytes(held[i]), bytes + i * page_size, page_size);
        cache_insert(store->core.cache, held[i]);
    }
    free(bytes);
    return error;
}

/* Scans within the group of `*from`, and moves that on to the next group's fence. */
static int scan_group(struct store *store, struct slice *from, uint8_t *fence, struct slice to,
                      store_visitor visit, void *context, bool *incomplete)
{
    struct view view;
    struct cached_page *held[FORMAT_GROUP_MAX];
    const uint32_t pin = store_pin(store);
    locator_view(store->core.locator, *from, to, &view);
    const uint32_t pages = view.group.group.pages;
    bool all = true;
    for (uint32_t i = 0; i < pages; i++) {
        held[i] = cache_find(store->core.cache, key_of(&store->core.image, &view.group.group, i));
        all = all && held[i] != NULL;
    }
    int result = all ? 0 : load_missing(store, &view.group, held);
    if (result == 0)
        result = run_view_load(&view.runs, &store->core.image, store->core.cache,
                               store->options.salvage);
    store_unpin(store, pin);

    for (uint32_t i = 0; result == 0 && i < pages; i++) {
        view.pages[i] = held[i] != NULL ? cached_page_bytes(held[i]) : NULL;
        if (held[i] == NULL) {
            store->core.counters.damage_met++;
            *incomplete = true;
        }
    }
    store->core.counters.damage_met += view.runs.damaged;
    *incomplete = *incomplete || view.runs.damaged > 0 ||
                  locator_meets_stranded(store->core.locator, *from, view_limit(&view, to));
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
    if (store->core.image.bucket_map.buckets > 0 && (from.length > 0 || to.length > 0))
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
    return store->core.counters.damage_met;
}

int store_read_blob(struct store *store, const struct store_blob *blob, uint32_t from,
                    uint32_t length, void *out)
{
    return blob_read(&store->core.image, blob, from, length, out);
}

uint64_t store_register(struct store *store, uint32_t index)
{
    return index < FORMAT_REGISTERS ? journal_register(store->core.journal, index) : 0;
}
