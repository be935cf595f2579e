/* Nothing that a load writes is named by the image until its one commit. */
#include "engine/store/load.h"

#include <stdlib.h>

#include "engine/base/crew.h"
#include "engine/commit/checkpoint.h"
#include "engine/commit/commit.h"
#include "engine/group/redistribute.h"
#include "engine/sort/sorter.h"
#include "engine/store/blob.h"
#include "engine/store/room.h"

enum {
    DEFAULT_MEMORY = 64 << 20,
    /* A thread takes records for this many groups at a time, so that they can be cut evenly. */
    BITE_GROUPS = 7,
    BITE_BYTES_MAX = 1 << 23,
};

struct store_load {
    struct store *store;
    struct sorter *sorter;
    uint32_t threads;

    pthread_mutex_t output_lock;
    struct header *header;
    struct extents used; /* by groups and blobs; they lie side by side, so this stays small */
    uint64_t records;
    _Atomic uint64_t generation;
    _Atomic uint64_t keep_pages;

    pthread_mutex_t input_lock;
    _Atomic int error;
    bool exhausted;
    bool has_next; /* the sorter's present record belongs to the next bite */
    struct slice next_key;
    struct slice next_value;
    struct slice fence; /* where the next bite starts */
    uint8_t fence_bytes[FORMAT_KEY_MAX];
};

/* A run of sorted records, and the means to make groups of them. */
struct bite {
    struct writer bytes; /* its capacity is set once, since `records` points into it */
    struct records records;
    struct layout layout;
    struct slice low;
    struct slice high;
    uint8_t fences[2][FORMAT_KEY_MAX];
    uint8_t *buffers;
};

static void destroy(struct store_load *load)
{
    load->store->loading = false;
    sorter_destroy(load->sorter);
    header_destroy(load->header);
    extents_clear(&load->used);
    pthread_mutex_destroy(&load->input_lock);
    pthread_mutex_destroy(&load->output_lock);
    free(load);
}

int store_load_begin(struct store *store, const struct store_load_options *options,
                     struct store_load **out)
{
    if (store->image.grid.buckets > 0)
        return -EOPNOTSUPP;
    struct store_load *load = malloc(sizeof *load);
    if (load == NULL)
        return -ENOMEM;
    if (store->compacting || atomic_exchange(&store->loading, true)) {
        free(load);
        return -EBUSY;
    }
    *load = (struct store_load){
        .store = store,
        .threads = options->threads != 0 ? options->threads : crew_cores(),
        .output_lock = PTHREAD_MUTEX_INITIALIZER,
        .input_lock = PTHREAD_MUTEX_INITIALIZER,
        .used.granule = 1,
        .fence = slice_empty(),
    };
    int error = checkpoint(store, CHECKPOINT_RECLAIM);
    if (error == 0)
        error = store->records > 0 ? -ENOTEMPTY : header_create(&store->image.grid, &load->header);
    if (error == 0)
        error = sorter_create(options->memory_bytes != 0 ? options->memory_bytes : DEFAULT_MEMORY,
                              options->directory, &store->image.io.reporter, &load->sorter);
    /* An empty group, so that the others can be entered in any order. The first replaces it. */
    if (error == 0)
        error = header_set(load->header, slice_empty(), &(struct group){0});
    load->keep_pages = room_needed(store, false);
    if (error < 0)
        destroy(load);
    else
        *out = load;
    return error;
}

int store_load_put(struct store_load *load, struct slice key, struct slice value)
{
    const int error = operation_check(
        &load->store->image, &(struct operation){.code = BATCH_PUT, .key = key, .value = value});
    return error < 0 ? error : sorter_add(load->sorter, key, value);
}

static int allocate(struct store_load *load, struct extent *extent)
{
    pthread_mutex_lock(&load->output_lock);
    int error =
        space_allocate(&load->store->space, extent->length, load->keep_pages, &extent->offset);
    if (error == 0)
        error = extents_add(&load->used, *extent);
    pthread_mutex_unlock(&load->output_lock);
    return error;
}

int store_load_write_blob(struct store_load *load, struct slice bytes, struct store_blob *out)
{
    if (bytes.length == 0 || bytes.length > STORE_BLOB_MAX)
        return bytes.length == 0 ? -EINVAL : -E2BIG;
    struct extent extent = {.length = store_blob_footprint((uint32_t)bytes.length)};
    int error = allocate(load, &extent);
    *out = (struct store_blob){extent.offset, (uint32_t)bytes.length, load->store->next_tag++};
    if (error == 0 && (error = blob_write(&load->store->image, out, bytes.data, 0)) < 0)
        load->error = error; /* its space would leak */
    return error;
}

size_t store_load_bite_bytes(uint64_t group_bytes)
{
    return (size_t)min_u64(BITE_GROUPS * group_bytes, BITE_BYTES_MAX);
}

static size_t bite_bytes(const struct image *image)
{
    return store_load_bite_bytes((uint64_t)image->group_pages * image->page_size);
}

/* Copies records until the bite is full and the key changes. Needs input_lock. */
static int take_records(struct store_load *load, struct bite *bite)
{
    const struct image *image = &load->store->image;
    struct records *records = &bite->records;
    for (size_t size = 0;; load->has_next = false) {
        const int result =
            load->has_next ? 1 : sorter_next(load->sorter, &load->next_key, &load->next_value);
        load->has_next = result > 0;
        if (result <= 0)
            return result;
        const struct record *last = records->count > 0 ? &records->items[records->count - 1] : NULL;
        if (last != NULL && slice_equal(last->key, load->next_key)) {
            bite->bytes.length -= last->key.length + last->value.length;
            size -= record_size(last);
            records->count--;
        } else if (size >= bite_bytes(image)) {
            return 0;
        }
        uint8_t *room =
            writer_extend(&bite->bytes, load->next_key.length + load->next_value.length);
        const struct slice value = slice_copy(room + load->next_key.length, load->next_value);
        if (records_add(records, image, slice_copy(room, load->next_key), &value) < 0)
            return -ENOMEM;
        size += record_size(&records->items[records->count - 1]);
    }
}

/* 1 if there was nothing left. */
static int take_bite(struct store_load *load, struct bite *bite)
{
    bite->bytes.length = 0;
    records_clear(&bite->records);
    pthread_mutex_lock(&load->input_lock);
    const int result = load->exhausted || load->error < 0 ? 1 : take_records(load, bite);
    if (result == 0) {
        const struct records *records = &bite->records;
        const struct slice high =
            load->has_next ? shortest_fence(records->items[records->count - 1].key, load->next_key)
                           : slice_empty();
        bite->low = slice_copy(bite->fences[0], load->fence);
        bite->high = slice_copy(bite->fences[1], high);
        load->fence = slice_copy(load->fence_bytes, high);
    }
    load->exhausted = result != 0 || !load->has_next;
    pthread_mutex_unlock(&load->input_lock);
    return result;
}

static int write_bite(struct store_load *load, struct bite *bite)
{
    struct image *image = &load->store->image;
    struct layout *layout = &bite->layout;
    int error = layout_plan(layout, image, &bite->records, bite->low, bite->high,
                            &(struct layout_rules){.page_limit = image_group_max(image)});
    for (size_t i = 0; error == 0 && i < layout->count; i++) {
        struct part *part = &layout->parts[i];
        struct extent extent = group_extent(image, &part->group);
        error = allocate(load, &extent);
        part->birth = ++load->generation;
        part->group.offset = extent.offset;
        part->group.birth = part->group.stamp = (uint32_t)part->birth;
    }
    if (error == 0)
        error = redistribute(image, bite->buffers, 0, &bite->records, layout);
    pthread_mutex_lock(&load->output_lock);
    for (size_t i = 0; error == 0 && i < layout->count; i++)
        error = header_set(load->header, layout->parts[i].low, &layout->parts[i].group);
    load->records += bite->records.count;
    pthread_mutex_unlock(&load->output_lock);
    return error;
}

static void *build_groups(void *context)
{
    struct store_load *load = context;
    const struct image *image = &load->store->image;
    const size_t capacity = bite_bytes(image) + image->record_max;
    const size_t buffer_bytes = (image_group_max(image) + (size_t)1) * image->page_size;
    struct bite bite = {.buffers = malloc(buffer_bytes + capacity)};
    int result = -ENOMEM;
    if (bite.buffers != NULL) {
        bite.bytes = writer_fixed(bite.buffers + buffer_bytes, capacity);
        while ((result = take_bite(load, &bite)) == 0 && (result = write_bite(load, &bite)) == 0)
            continue;
    }
    if (result < 0)
        load->error = result;
    records_release(&bite.records);
    layout_release(&bite.layout);
    free(bite.buffers);
    return NULL;
}

/* Puts the new header in the old one's place. Needs checkpoint_lock. */
static int install(struct store_load *load)
{
    struct store *store = load->store;
    struct catalog *catalog = &store->catalog;
    int error = 0;
    struct header_entry entry = {.high = slice_empty()};
    do {
        header_find(catalog->header, entry.high, &entry);
        error = commit_retire(store, group_extent(&store->image, &entry.group));
    } while (error == 0 && entry.high.length > 0);
    for (struct extent run = {0};
         error == 0 && (run = extents_next(&load->used, extent_end(run))).length > 0;)
        error = catalog_use(catalog, run);
    if (error < 0)
        return error;

    struct header *old = catalog->header;
    pthread_rwlock_wrlock(&store->view_lock);
    catalog->header = load->header;
    pthread_rwlock_unlock(&store->view_lock);
    load->header = old;
    store->records = load->records;
    store->super.generation = load->generation;
    store->super.snapshot.length = 0;
    room_measure(store);
    error = space_ensure(&store->space, room_needed(store, false));
    return error < 0 ? error : commit(store);
}

int store_load_finish(struct store_load *load)
{
    struct store *store = load->store;
    struct crew crew;
    pthread_mutex_lock(&store->checkpoint_lock);
    load->generation = store->super.generation;
    crew_start(&crew, load->threads - 1, build_groups, load);
    build_groups(load);
    crew_join(&crew);
    int error = first_error(load->error, store_writable(store));
    if (error == 0)
        error = install(load);
    pthread_mutex_unlock(&store->checkpoint_lock);
    if (error < 0)
        store->failed = true;
    destroy(load);
    return error;
}

void store_load_abort(struct store_load *load)
{
    if (load == NULL)
        return;
    load->store->failed = true;
    destroy(load);
}
