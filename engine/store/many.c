#include "engine/store/many.h"

#include <stdlib.h>

#include "engine/base/cancellation.h"
#include "engine/device/read_many.h"
#include "engine/disk/blob.h"
#include "engine/group/page.h"
#include "engine/store/outline.h"

enum {
    GETS_TOGETHER = 64,         /* whose waits for memory overlap */
    STEP_LAG = 3,               /* gets, between one step of an outline and the next */
    CANCELLATION_STRIDE = 1024, /* gets */
    PROBE_STRIDE = 64,          /* gets, of which the first shows whether the host is cold */
};

/* As locator_find(), with the value of a pending change in `record`. */
static int locate(struct store *store, struct page_get *get, uint8_t record[STORE_RECORD_MAX],
                  struct slice *value)
{
    if (get->key.length == 0 || get->key.length > store->core.image.key_max)
        return -ENOENT;
    get->hash = hasher_key(&store->core.image.hasher, get->key);
    *value = slice_of(record, 0);
    return locator_find(store->core.locator, get->key, get->hash.integer, UINT64_MAX,
                        &(struct value_buffer){record, STORE_RECORD_MAX, &value->length},
                        &get->place);
}

/* The value lies in the page, or in the rare case that another page has to be read, in `record`. */
static int search(struct store *store, const struct page_get *get, const uint8_t *page,
                  uint8_t record[STORE_RECORD_MAX], struct slice *value)
{
    const int result = store_search_page(&get->place, page, get->key, get->hash.fingerprint, value);
    if (result != LOCATOR_ON_PAGE)
        return result;
    *value = slice_of(record, 0);
    return store_get_pinned(store, get->key,
                            &(struct value_buffer){record, STORE_RECORD_MAX, &value->length});
}

/* An outline cannot tell a deletion, so a run page gets none. */
static bool add_outline(struct store *store, const struct page_get *get, const uint8_t *page)
{
    return get->place.run.offset == 0 && outline_add(store, page_get_address(store, get), page);
}

int store_map(struct store *store)
{
    return store->options.read_only ? mapping_open(&store->mapping, store->core.image.io.device)
                                    : -EOPNOTSUPP;
}

/* ---- One get ---- */

static int get_located(struct store *store, struct page_get *get, uint8_t record[STORE_RECORD_MAX],
                       struct slice *value)
{
    outline_prefetch(store, get);
    outline_aim(store, get);
    int result = outline_get(store, get, true, record, value);
    if (result <= 0)
        return result == 0 ? 0 : page_place_absence(&get->place);
    struct cached_page *page = NULL;
    result = store_load_page(store, &get->place, &page);
    if (result == 0) {
        (void)add_outline(store, get, cached_page_bytes(page));
        result = search(store, get, cached_page_bytes(page), record, value);
    }
    if (result == 0 && value->data != record)
        *value = slice_copy(record, *value);
    cached_page_release(page);
    return result;
}

int store_get_outlined(struct store *store, struct slice key, uint8_t record[STORE_RECORD_MAX],
                       struct slice *value)
{
    ASSERT(store->core.image.bucket_map.buckets == 0);
    atomic_fetch_add_explicit(&store->core.counters.gets, 1, memory_order_relaxed);
    struct page_get get = {.key = key};
    const uint32_t pin = store_pin(store);
    int result = locate(store, &get, record, value);
    if (result == LOCATOR_ON_PAGE)
        result = get_located(store, &get, record, value);
    store_unpin(store, pin);
    return result;
}

/* ---- Many gets ---- */

struct waiting_get {
    struct page_get get;
    uint64_t address;
    size_t index;
};

struct many_gets {
    struct store *store;
    bool keep;
    store_receiver receive;
    void *context;
    uint32_t until_probe;
    bool host_is_cold;
    struct waiting_get *waiting; /* for their pages */
    size_t waiting_count;
    size_t waiting_capacity;
    size_t *firsts; /* for each page, its first get in `waiting`; and then the end */
};

/* Records that the host has dropped would be read one after the other, so some gets test for that.
 */
static int get_by_outline(struct many_gets *many, const struct page_get *get,
                          uint8_t record[STORE_RECORD_MAX], struct slice *value)
{
    if (get->outline == NULL)
        return OUTLINE_UNKNOWN;
    const bool probes = many->until_probe == 0 && get->has_candidate;
    many->until_probe = probes ? PROBE_STRIDE : many->until_probe - (many->until_probe > 0);
    if (many->host_is_cold && !probes)
        return OUTLINE_COLD;
    const int result = outline_get(many->store, get, !probes, record, value);
    many->host_is_cold = result == OUTLINE_COLD;
    return result == -ENOENT ? page_place_absence(&get->place) : result;
}

/* Answers a located get from memory, or else lets it wait for its page. */
static int answer_or_queue(struct many_gets *many, const struct page_get *get, size_t index)
{
    struct store *store = many->store;
    uint8_t record[STORE_RECORD_MAX];
    struct slice value = slice_empty();
    struct cached_page *page = NULL;
    int result = get_by_outline(many, get, record, &value);
    if (result > 0 &&
        (page = cache_find(store->core.cache, store_cache_key(store, &get->place))) != NULL)
        result = search(store, get, cached_page_bytes(page), record, &value);
    if (result <= 0) {
        many->receive(many->context, index, result, value);
        cached_page_release(page);
        return 0;
    }
    const int error = array_reserve(&many->waiting, &many->waiting_capacity,
                                    many->waiting_count + 1, sizeof *many->waiting);
    if (error == 0)
        many->waiting[many->waiting_count++] =
            (struct waiting_get){*get, page_get_address(store, get), index};
    return error;
}

static int begin_gets(struct many_gets *many, const struct slice *keys, size_t from, size_t to)
{
    uint8_t record[STORE_RECORD_MAX];
    struct page_get gets[GETS_TOGETHER];
    size_t indices[GETS_TOGETHER];
    uint32_t count = 0;
    for (size_t i = from; i < to; i++) {
        struct slice value = slice_empty();
        gets[count].key = keys[i];
        const int result = locate(many->store, &gets[count], record, &value);
        if (result == LOCATOR_ON_PAGE)
            indices[count++] = i;
        else
            many->receive(many->context, i, result, value);
    }
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < count + 2 * STEP_LAG; i++) {
        if (i < count)
            outline_prefetch(many->store, &gets[i]);
        if (i >= STEP_LAG && i - STEP_LAG < count)
            outline_aim(many->store, &gets[i - STEP_LAG]);
        if (i >= 2 * STEP_LAG)
            error = answer_or_queue(many, &gets[i - 2 * STEP_LAG], indices[i - 2 * STEP_LAG]);
    }
    return error;
}

static void keep_page(struct store *store, const struct page_place *place, bool lasting,
                      const uint8_t *bytes)
{
    struct cached_page *page =
        cache_new_page(store->core.cache, store_cache_key(store, place), lasting);
    if (page == NULL)
        return;
    memcpy(cached_page_bytes(page), bytes, store->core.image.page_size);
    cache_insert(store->core.cache, page);
    cached_page_release(page);
}

static void receive_page(void *context, size_t index, int error, const uint8_t *bytes)
{
    const struct many_gets *many = context;
    struct store *store = many->store;
    struct image *image = &store->core.image;
    const struct waiting_get *first = &many->waiting[many->firsts[index]];
    const struct page_place *place = &first->get.place;
    if (error == 0)
        error = store_check_page(store, place, bytes);
    if (error == -EIO)
        store->core.counters.damage_met++;
    if (error == 0 && (!add_outline(store, &first->get, bytes) || many->keep))
        keep_page(store, place, many->keep || image->io.device->ops->remote, bytes);
    for (const struct waiting_get *it = first; it < many->waiting + many->firsts[index + 1]; it++) {
        uint8_t record[STORE_RECORD_MAX];
        struct slice value = slice_empty();
        const int result = error < 0 ? error : search(store, &it->get, bytes, record, &value);
        many->receive(many->context, it->index, result, value);
    }
}

/* A checkpoint may patch a page between two gets, so the group's stamp tells pages apart too. */
static int compare_pages(const void *left, const void *right)
{
    const struct waiting_get *a = left;
    const struct waiting_get *b = right;
    if (a->address != b->address)
        return a->address < b->address ? -1 : 1;
    return (a->get.place.group.stamp > b->get.place.group.stamp) -
           (a->get.place.group.stamp < b->get.place.group.stamp);
}

static int read_pages(struct many_gets *many)
{
    struct image *image = &many->store->core.image;
    const size_t count = many->waiting_count;
    struct io_range *ranges = calloc(count, sizeof *ranges);
    many->firsts = calloc(count + 1, sizeof *many->firsts);
    int error = -ENOMEM;
    if (ranges != NULL && many->firsts != NULL) {
        qsort(many->waiting, count, sizeof *many->waiting, compare_pages);
        size_t pages = 0;
        for (size_t i = 0; i < count; i++) {
            if (i > 0 && compare_pages(&many->waiting[i - 1], &many->waiting[i]) == 0)
                continue;
            ranges[pages] = (struct io_range){many->waiting[i].address, image->page_size};
            many->firsts[pages++] = i;
        }
        many->firsts[pages] = count;
        error = io_read_many(&image->io, ranges, pages, receive_page, many);
    }
    free(many->firsts);
    free(ranges);
    return error;
}

int store_get_many(struct store *store, const struct slice *keys, size_t count, bool keep,
                   store_receiver receive, void *context)
{
    ASSERT(store->core.image.bucket_map.buckets == 0);
    atomic_fetch_add_explicit(&store->core.counters.gets, count, memory_order_relaxed);
    struct many_gets many = {.store = store, .keep = keep, .receive = receive, .context = context};
    const uint32_t pin = store_pin(store);
    int error = 0;
    for (size_t i = 0; error == 0 && i < count; i += GETS_TOGETHER) {
        error = begin_gets(&many, keys, i, (size_t)min_u64(count, i + GETS_TOGETHER));
        if (error == 0 && i % CANCELLATION_STRIDE == 0)
            error = cancellation_check();
    }
    if (error == 0 && many.waiting_count > 0)
        error = read_pages(&many);
    store_unpin(store, pin);
    free(many.waiting);
    return error;
}

/* ---- Many blobs ---- */

struct many_blobs {
    struct image *image;
    struct store_blob_read **reads; /* for each range */
};

/* The usual read explains what is wrong with a blob. */
static void read_blob_alone(struct image *image, struct store_blob_read *read)
{
    read->error = blob_read(image, &read->blob, read->from, read->length, read->out);
}

static void receive_blob(void *context, size_t index, int error, const uint8_t *bytes)
{
    const struct many_blobs *many = context;
    struct store_blob_read *read = many->reads[index];
    read->error = error;
    if (error == 0 &&
        blob_unpack(many->image, &read->blob, read->from, read->length, bytes, read->out) != 0)
        read_blob_alone(many->image, read);
}

int store_read_blobs(struct store *store, struct store_blob_read *reads, size_t count)
{
    struct image *image = &store->core.image;
    if (count <= 1) {
        if (count == 1)
            read_blob_alone(image, reads);
        return count == 1 && reads->error == -EINTR ? -EINTR : 0;
    }
    struct io_range *ranges = calloc(count, sizeof *ranges);
    struct many_blobs many = {image, calloc(count, sizeof(struct store_blob_read *))};
    int error = ranges != NULL && many.reads != NULL ? 0 : -ENOMEM;
    size_t wanted = 0;
    for (struct store_blob_read *read = reads; error == 0 && read < reads + count; read++) {
        if (read->length == 0 || !blob_has_range(&read->blob, read->from, read->length)) {
            read_blob_alone(image, read);
            continue;
        }
        const struct extent span = blob_span(&read->blob, read->from, read->length);
        ranges[wanted] = (struct io_range){span.offset, (size_t)span.length};
        many.reads[wanted++] = read;
    }
    if (error == 0)
        error = io_read_many(&image->io, ranges, wanted, receive_blob, &many);
    free(many.reads);
    free(ranges);
    return error;
}

/* ---- Hints ---- */

bool store_takes_advice(const struct store *store)
{
    return store->core.image.io.device->ops->advise != NULL;
}

static int compare_blobs(const void *left, const void *right)
{
    const struct store_blob_read *a = left;
    const struct store_blob_read *b = right;
    if (a->blob.offset != b->blob.offset)
        return a->blob.offset < b->blob.offset ? -1 : 1;
    return (a->from > b->from) - (a->from < b->from);
}

void store_advise(struct store *store, enum device_advice advice, struct store_blob_read *reads,
                  size_t count)
{
    struct device *device = store->core.image.io.device;
    if (count == 0 || !store_takes_advice(store))
        return;
    qsort(reads, count, sizeof *reads, compare_blobs);
    uint64_t start = 0;
    uint64_t end = 0;
    for (const struct store_blob_read *read = reads; read < reads + count; read++) {
        if (!blob_has_range(&read->blob, read->from, read->length))
            continue;
        const struct extent span = blob_span(&read->blob, read->from, read->length);
        if (end > start && span.offset > end + DEVICE_BLOCK)
            device->ops->advise(device, advice, start, end - start);
        if (end == start || span.offset > end + DEVICE_BLOCK)
            start = span.offset;
        end = max_u64(end, span.offset + span.length);
    }
    if (end > start)
        device->ops->advise(device, advice, start, end - start);
}
