/* Nothing that a load writes is named by the image until its one commit. */
#include "engine/maintain/load.h"

#include <stdlib.h>

#include "engine/base/thread_pool.h"
#include "engine/checkpoint/checkpoint.h"
#include "engine/disk/blob.h"
#include "engine/group/redistribute.h"
#include "engine/sort/sorter.h"
#include "engine/store/maintenance.h"

enum {
    DEFAULT_MEMORY = 64 << 20,
    /* A thread takes records for this many groups at a time, so that they can be cut evenly. */
    PORTION_GROUPS = 7,
    PORTION_BYTES_MAX = 1 << 23,
};

struct store_load {
    struct core *core;
    struct sorter *sorter;
    uint32_t threads;
    bool repeatable; /* portions get their space in the order in which they were taken */

    struct mutex output_lock;
    struct header *header GUARDED_BY(output_lock);
    struct extents used GUARDED_BY(
        output_lock); /* by groups and blobs; they lie side by side, so this stays small */
    uint64_t records GUARDED_BY(output_lock);
    uint64_t portions_placed GUARDED_BY(output_lock);
    pthread_cond_t turn_passed;
    _Atomic uint64_t generation;
    _Atomic uint64_t keep_pages;

    struct mutex input_lock;
    _Atomic int error;
    uint64_t portions_taken GUARDED_BY(input_lock);
    bool exhausted GUARDED_BY(input_lock);
    bool has_next
        GUARDED_BY(input_lock); /* the sorter's present record belongs to the next portion */
    struct slice next_key GUARDED_BY(input_lock);
    struct slice next_value GUARDED_BY(input_lock);
    struct slice fence GUARDED_BY(input_lock); /* where the next portion starts */
    uint8_t fence_bytes[FORMAT_KEY_MAX] GUARDED_BY(input_lock);
};

/* A run of sorted records, and the means to make groups of them. */
struct portion {
    uint64_t number;
    struct writer bytes; /* its capacity is set once, since `records` points into it */
    struct records records;
    struct layout layout;
    struct slice low;
    struct slice high;
    uint8_t fences[2][FORMAT_KEY_MAX];
    uint8_t *buffers;
};

static void destroy(struct store_load *load) UNSHARED
{
    journal_end_job(load->core->journal);
    sorter_destroy(load->sorter);
    header_destroy(load->header);
    extents_clear(&load->used);
    pthread_cond_destroy(&load->turn_passed);
    mutex_destroy(&load->input_lock);
    mutex_destroy(&load->output_lock);
    free(load);
}

int store_load_begin(struct store *store, const struct store_load_options *options,
                     struct store_load **out) UNSHARED
{
    struct core *core = store_core(store);
    if (core->image.bucket_map.buckets > 0)
        return -EOPNOTSUPP;
    struct store_load *load = malloc(sizeof *load);
    if (load == NULL)
        return -ENOMEM;
    if (journal_begin_job(core->journal, JOB_LOAD) < 0) {
        free(load);
        return -EBUSY;
    }
    *load = (struct store_load){
        .core = core,
        .threads = options->threads != 0 ? options->threads : usable_cores(),
        .repeatable = options->repeatable,
        .turn_passed = PTHREAD_COND_INITIALIZER,
        .output_lock = MUTEX_INITIALIZER,
        .input_lock = MUTEX_INITIALIZER,
        .used.granule = 1,
        .fence = slice_empty(),
    };
    int error = checkpoint(core, CHECKPOINT_FOLD);
    if (error == 0)
        error = committer_totals(core->committer).records > 0 ||
                        locator_totals(core->locator).run_pages > 0
                    ? -ENOTEMPTY
                    : header_create(&core->image.bucket_map, &load->header);
    if (error == 0)
        error = sorter_create(options->memory_bytes != 0 ? options->memory_bytes : DEFAULT_MEMORY,
                              options->directory, &core->image.io.reporter, &load->sorter);
    /* An empty group, so that the others can be entered in any order. The first replaces it. */
    if (error == 0)
        error = header_set(load->header, slice_empty(), &(struct group){0});
    load->keep_pages = reserve_needed(&core->reserve, RESERVE_NONE);
    if (error < 0)
        destroy(load);
    else
        *out = load;
    return error;
}

int store_load_put(struct store_load *load, struct slice key, struct slice value)
{
    const int error = operation_check(
        &load->core->image, &(struct operation){.code = BATCH_PUT, .key = key, .value = value});
    return error < 0 ? error : sorter_add(load->sorter, key, value);
}

static int allocate(struct store_load *load, struct extent *extent)
{
    mutex_lock(&load->output_lock);
    int error =
        space_allocate(&load->core->space, extent->length, load->keep_pages, &extent->offset);
    if (error == 0)
        error = extents_add(&load->used, *extent);
    mutex_unlock(&load->output_lock);
    return error;
}

int store_load_write_blob(struct store_load *load, struct slice bytes, struct store_blob *out)
{
    if (bytes.length == 0 || bytes.length > STORE_BLOB_MAX)
        return bytes.length == 0 ? -EINVAL : -E2BIG;
    struct extent extent = {.length = store_blob_footprint((uint32_t)bytes.length)};
    int error = allocate(load, &extent);
    *out = (struct store_blob){extent.offset, (uint32_t)bytes.length,
                               journal_next_tag(load->core->journal)};
    if (error == 0 && (error = blob_write(&load->core->image, out, bytes.data, 0)) < 0)
        load->error = error; /* its space would leak */
    return error;
}

size_t store_load_portion_bytes(uint64_t group_bytes)
{
    return (size_t)min_u64(PORTION_GROUPS * group_bytes, PORTION_BYTES_MAX);
}

static size_t portion_bytes(const struct image *image)
{
    return store_load_portion_bytes((uint64_t)image->group_pages * image->page_size);
}

/* Copies records until the portion is full and the key changes. */
static int take_records(struct store_load *load, struct portion *portion) REQUIRES(load->input_lock)
{
    const struct image *image = &load->core->image;
    struct records *records = &portion->records;
    for (size_t size = 0;; load->has_next = false) {
        const int result =
            load->has_next ? 1 : sorter_next(load->sorter, &load->next_key, &load->next_value);
        load->has_next = result > 0;
        if (result <= 0)
            return result;
        const struct record *last = records->count > 0 ? &records->items[records->count - 1] : NULL;
        if (last != NULL && slice_equal(last->key, load->next_key)) {
            portion->bytes.length -= last->key.length + last->value.length;
            size -= record_size(last);
            records->count--;
        } else if (size >= portion_bytes(image)) {
            return 0;
        }
        uint8_t *copy =
            writer_extend(&portion->bytes, load->next_key.length + load->next_value.length);
        const struct slice value = slice_copy(copy + load->next_key.length, load->next_value);
        if (records_add(records, image, slice_copy(copy, load->next_key), &value) < 0)
            return -ENOMEM;
        size += record_size(&records->items[records->count - 1]);
    }
}

/* 1 if there was nothing left. */
static int take_portion(struct store_load *load, struct portion *portion)
{
    portion->bytes.length = 0;
    records_clear(&portion->records);
    mutex_lock(&load->input_lock);
    const int result = load->exhausted || load->error < 0 ? 1 : take_records(load, portion);
    if (result == 0) {
        const struct records *records = &portion->records;
        const struct slice high =
            load->has_next ? shortest_fence(records->items[records->count - 1].key, load->next_key)
                           : slice_empty();
        portion->number = load->portions_taken++;
        portion->low = slice_copy(portion->fences[0], load->fence);
        portion->high = slice_copy(portion->fences[1], high);
        load->fence = slice_copy(load->fence_bytes, high);
    }
    load->exhausted = result != 0 || !load->has_next;
    mutex_unlock(&load->input_lock);
    return result;
}

static void await_turn(struct store_load *load, const struct portion *portion)
{
    mutex_lock(&load->output_lock);
    while (load->repeatable && load->portions_placed != portion->number)
        mutex_wait(&load->output_lock, &load->turn_passed);
    mutex_unlock(&load->output_lock);
}

static int write_portion(struct store_load *load, struct portion *portion)
{
    struct image *image = &load->core->image;
    struct layout *layout = &portion->layout;
    int error = layout_plan(layout, image, &portion->records, portion->low, portion->high,
                            &(struct layout_rules){.page_limit = image_group_max(image)});
    await_turn(load, portion);
    for (size_t i = 0; error == 0 && i < layout->count; i++) {
        struct part *part = &layout->parts[i];
        struct extent extent = group_extent(image, &part->group);
        error = allocate(load, &extent);
        part->birth = ++load->generation;
        part->group.offset = extent.offset;
        part->group.birth = part->group.stamp = (uint32_t)part->birth;
    }
    mutex_lock(&load->output_lock);
    for (size_t i = 0; error == 0 && i < layout->count; i++)
        error = header_set(load->header, layout->parts[i].low, &layout->parts[i].group);
    load->records += portion->records.count;
    load->portions_placed++;
    pthread_cond_broadcast(&load->turn_passed);
    mutex_unlock(&load->output_lock);
    return error < 0 ? error : redistribute(image, portion->buffers, 0, &portion->records, layout);
}

static void *build_groups(void *context)
{
    struct store_load *load = context;
    const struct image *image = &load->core->image;
    const size_t capacity = portion_bytes(image) + image->record_max;
    const size_t buffer_bytes = (image_group_max(image) + (size_t)1) * image->page_size;
    struct portion portion = {.buffers = malloc(buffer_bytes + capacity)};
    int result = -ENOMEM;
    if (portion.buffers != NULL) {
        portion.bytes = writer_fixed(portion.buffers + buffer_bytes, capacity);
        while ((result = take_portion(load, &portion)) == 0 &&
               (result = write_portion(load, &portion)) == 0)
            continue;
    }
    if (result < 0)
        load->error = result;
    records_release(&portion.records);
    layout_release(&portion.layout);
    free(portion.buffers);
    return NULL;
}

/* Puts the new header in the old one's place. The threads have ended. */
static int install(struct store_load *load, struct core *core) REQUIRES(core->committer) UNSHARED
{
    struct catalog *catalog = committer_catalog(core->committer);
    int error = 0;
    struct header_entry entry = {.high = slice_empty()};
    do {
        header_find(catalog->header, entry.high, &entry);
        error = committer_retire(core->committer, group_extent(&core->image, &entry.group));
    } while (error == 0 && entry.high.length > 0);
    for (struct extent run = {0};
         error == 0 && (run = extents_next(&load->used, extent_end(run))).length > 0;)
        error = catalog_use(catalog, run);
    if (error < 0)
        return error;

    struct header *old = catalog->header;
    locator_lock(core->locator);
    catalog->header = load->header;
    locator_unlock(core->locator);
    load->header = old;
    committer_set_totals(core->committer, (struct record_totals){.records = load->records});
    committer_superblock(core->committer)->generation = load->generation;
    committer_request_snapshot(core->committer);
    reserve_measure(&core->reserve, committer_catalog(core->committer));
    error = space_ensure(&core->space, reserve_needed(&core->reserve, RESERVE_NONE));
    return error < 0 ? error : commit(core->committer);
}

int store_load_save_header(struct store *store)
{
    struct core *core = store_core(store);
    int error = store_checkpoint(store);
    if (error < 0)
        return error;
    committer_lock(core->committer);
    committer_request_snapshot(core->committer);
    error = commit(core->committer);
    committer_unlock(core->committer);
    return error < 0 ? journal_fail(core->journal, error, "a commit failed") : 0;
}

int store_load_finish(struct store_load *load)
{
    struct core *core = load->core;
    struct thread_pool pool;
    committer_lock(core->committer);
    load->generation = committer_superblock(core->committer)->generation;
    thread_pool_start(&pool, load->threads - 1, build_groups, load);
    build_groups(load);
    thread_pool_join(&pool);
    int error = first_error(load->error, journal_writable(core->journal));
    if (error == 0)
        error = install(load, core);
    committer_unlock(core->committer);
    if (error < 0)
        journal_abandon(core->journal);
    destroy(load);
    return error;
}

void store_load_abort(struct store_load *load)
{
    if (load == NULL)
        return;
    journal_abandon(load->core->journal);
    destroy(load);
}
