/* One run fills while a second thread sorts and writes out the other. */
#include "engine/sort/sorter.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/huge_block.h"
#include "engine/base/mutex.h"
#include "engine/sort/merge.h"
#include "engine/sort/run.h"

enum {
    RUN_MIN = 4096,
    BUFFER_MIN = 1 << 14, /* for each run of a merge */
};

struct sorter {
    struct mutex lock;
    const struct reporter *reporter;
    const char *directory;
    size_t run_bytes;
    uint64_t room GUARDED_BY(lock); /* for more records, as run_bytes_for() counts them */
    struct run filling GUARDED_BY(lock);
    int error GUARDED_BY(lock);

    /* These belong to the second thread while it runs. */
    struct run spilling;
    struct run_file file;
    int spill_error;
    pthread_t thread;
    bool thread_runs;

    bool reading;
    size_t next; /* in `filling`, if all fitted there */
    struct merge *merge;
};

const char *sorter_directory(const char *directory)
{
    const char *usual = secure_getenv("TMPDIR");
    return directory != NULL ? directory : usual != NULL && usual[0] != '\0' ? usual : "/var/tmp";
}

int sorter_create(uint64_t memory, const char *directory, const struct reporter *reporter,
                  struct sorter **out)
{
    *out = malloc(sizeof **out);
    if (*out == NULL)
        return -ENOMEM;
    **out = (struct sorter){
        .lock = MUTEX_INITIALIZER,
        .reporter = reporter,
        .directory = sorter_directory(directory),
        /* Two runs, and qsort()'s copy of an index. */
        .run_bytes = (size_t)max_u64(min_u64(memory, SIZE_MAX) / 5 * 2, RUN_MIN),
        .room = UINT64_MAX,
        .file.fd = -1,
    };
    return 0;
}

int sorter_create_modest(uint64_t memory, bool use_file, struct sorter **out) UNSHARED
{
    static const struct reporter silent;
    const int error = sorter_create(memory, NULL, &silent, out);
    if (error < 0)
        return error;
    struct sorter *sorter = *out;
    sorter->room = use_file ? run_file_room(sorter->directory) : 0;
    /* With no file there is no second run, so the first has all the memory. */
    if (sorter->room <= memory)
        sorter->room = sorter->run_bytes = (size_t)max_u64(min_u64(memory, SIZE_MAX), RUN_MIN);
    return 0;
}

static int map_run(struct run *run, size_t capacity)
{
    uint8_t *block = huge_block_map(capacity, capacity >= 8 * HUGE_PAGE ? HUGE_PAGE : capacity);
    *run = (struct run){.block = block, .capacity = block != NULL ? capacity : 0};
    return block != NULL ? 0 : -ENOMEM;
}

static void unmap_run(struct run *run)
{
    huge_block_unmap(run->block, run->capacity);
    *run = (struct run){0};
}

static int explain(const struct sorter *sorter, int error)
{
    if (error >= 0 || error == -ENOMEM)
        return error;
    report(sorter->reporter, "cannot sort in a temporary file in %s: %s; choose another directory",
           sorter->directory, error_text(error));
    return -EIO;
}

static void *spill(void *context)
{
    struct sorter *sorter = context;
    struct run *run = &sorter->spilling;
    int error = sorter->file.fd < 0 ? run_file_open(&sorter->file, sorter->directory) : 0;
    run_sort(run);
    for (size_t i = 0; error == 0 && i < run->count; i++)
        error = run_file_append(&sorter->file, run_record(run, i));
    sorter->spill_error = explain(sorter, error < 0 ? error : run_file_end_run(&sorter->file));
    run->used = run->count = 0;
    return NULL;
}

static int finish_spill(struct sorter *sorter)
{
    if (sorter->thread_runs)
        pthread_join(sorter->thread, NULL);
    sorter->thread_runs = false;
    return sorter->spill_error;
}

static int start_spill(struct sorter *sorter) REQUIRES(sorter->lock)
{
    const int error = finish_spill(sorter);
    if (error < 0 || sorter->filling.count == 0)
        return error;
    const struct run emptied = sorter->spilling;
    sorter->spilling = sorter->filling;
    sorter->filling = emptied;
    sorter->thread_runs = pthread_create(&sorter->thread, NULL, spill, sorter) == 0;
    if (!sorter->thread_runs)
        spill(sorter);
    return 0;
}

static int add(struct sorter *sorter, struct slice key, struct slice value) REQUIRES(sorter->lock)
{
    if (run_add(&sorter->filling, key, value))
        return 0;
    int error = key.length > INT32_MAX || value.length > INT32_MAX ? -E2BIG : start_spill(sorter);
    const size_t needed = (size_t)max_u64(sorter->run_bytes, run_bytes_for(key, value));
    if (error == 0 && sorter->filling.capacity < needed) {
        unmap_run(&sorter->filling);
        error = map_run(&sorter->filling, needed);
    }
    return error < 0 ? error : add(sorter, key, value);
}

int sorter_add(struct sorter *sorter, struct slice key, struct slice value)
{
    ASSERT(!sorter->reading);
    mutex_lock(&sorter->lock);
    const bool fits = run_bytes_for(key, value) <= sorter->room;
    if (sorter->error == 0 && fits) {
        sorter->room -= run_bytes_for(key, value);
        sorter->error = add(sorter, key, value);
    }
    const int error = first_error(sorter->error, fits ? 0 : -ENOSPC);
    mutex_unlock(&sorter->lock);
    return error;
}

static int merge_into_one(struct sorter *sorter, size_t first, size_t count)
{
    struct run_file *file = &sorter->file;
    struct merge *merge = NULL;
    const uint8_t *record = NULL;
    int error = merge_create(file, file->runs.items + first, count, sorter->run_bytes, &merge);
    while (error == 0 && (error = merge_next(merge, &record)) == 0 && record != NULL)
        error = run_file_append(file, slice_of(record, record_length(record)));
    merge_destroy(merge);
    return error < 0 ? error : run_file_end_run(file);
}

/* Each pass merges all runs, a few neighbours at a time, so that their order of age holds. */
static int start_merge(struct sorter *sorter) UNSHARED
{
    struct run_file *file = &sorter->file;
    const size_t width = (size_t)max_u64(sorter->run_bytes / BUFFER_MIN, 2);
    size_t first = 0;
    int error = 0;
    while (error == 0 && file->runs.count - first > width)
        for (const size_t end = file->runs.count; error == 0 && first < end;
             first = (size_t)min_u64(first + width, end))
            error = merge_into_one(sorter, first, (size_t)min_u64(width, end - first));
    return error < 0 ? error
                     : merge_create(file, file->runs.items + first, file->runs.count - first,
                                    sorter->run_bytes, &sorter->merge);
}

static int start_reading(struct sorter *sorter) UNSHARED
{
    if (sorter->spilling.block == NULL) {
        run_sort(&sorter->filling);
        return 0;
    }
    int error = start_spill(sorter);
    error = first_error(error, finish_spill(sorter));
    unmap_run(&sorter->filling);
    unmap_run(&sorter->spilling);
    return error < 0 ? error : explain(sorter, start_merge(sorter));
}

int sorter_next(struct sorter *sorter, struct slice *key, struct slice *value) UNSHARED
{
    const uint8_t *record = NULL;
    if (sorter->error == 0 && !sorter->reading)
        sorter->error = start_reading(sorter);
    sorter->reading = true;
    if (sorter->error == 0 && sorter->merge != NULL)
        sorter->error = explain(sorter, merge_next(sorter->merge, &record));
    else if (sorter->error == 0 && sorter->next < sorter->filling.count)
        record = run_record(&sorter->filling, sorter->next++).data;
    if (sorter->error < 0 || record == NULL)
        return sorter->error;
    *key = record_key(record);
    *value = record_value(record);
    return 1;
}

void sorter_destroy(struct sorter *sorter) UNSHARED
{
    if (sorter == NULL)
        return;
    (void)finish_spill(sorter);
    merge_destroy(sorter->merge);
    run_file_close(&sorter->file);
    unmap_run(&sorter->filling);
    unmap_run(&sorter->spilling);
    mutex_destroy(&sorter->lock);
    free(sorter);
}
