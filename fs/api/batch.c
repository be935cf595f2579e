/* Whole files by path, for the library's users. */
#include "fs/api/phfs/batch.h"

#include <stdlib.h>

#include "engine/store/many.h"
#include "fs/api/handle.h"
#include "fs/volume/names/fetch.h"

/* The caller's entries, which may be longer than ours. */
struct public_reads {
    struct phfs_read *first;
    phfs_supplier supply;
    void *context;
};

static struct phfs_read *entry_at(struct phfs_read *first, size_t index)
{
    return (struct phfs_read *)((uint8_t *)first + index * first->size);
}

static int take_entries(struct phfs_read *reads, struct fetch *files, size_t count)
{
    if (reads->size % _Alignof(struct phfs_read) != 0)
        return -EINVAL;
    for (size_t i = 0; i < count; i++) {
        struct phfs_read own;
        struct phfs_read *read = entry_at(reads, i);
        const int error =
            sized_read(&own, sizeof own, SIZE_THROUGH(struct phfs_read, buffer), read);
        if (error < 0 || read->size != reads->size || own.path == NULL)
            return first_error(error, -EINVAL);
        files[i] = (struct fetch){.path = slice_of_string(own.path)};
        read->buffer = NULL;
    }
    return 0;
}

static void give_results(struct phfs_read *reads, const struct fetch *files, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        entry_at(reads, i)->error = files[i].error;
        entry_at(reads, i)->length = files[i].length;
    }
}

static int supply_buffers(void *context, struct fetch *files, size_t count)
{
    const struct public_reads *reads = context;
    give_results(reads->first, files, count);
    const int result = reads->supply(reads->context, reads->first, count);
    for (size_t i = 0; i < count; i++)
        files[i].out = entry_at(reads->first, i)->buffer;
    return result;
}

int phfs_volume_read_many(struct phfs_volume *volume, struct phfs_read *reads, size_t count,
                          uint32_t flags, phfs_supplier supply, void *context)
{
    int result = supply != NULL ? check_flags(flags, 0) : -EINVAL;
    if (result != 0 || count == 0)
        return result;
    struct fetch *files = calloc(count, sizeof *files);
    result = files != NULL ? take_entries(reads, files, count) : -ENOMEM;
    if (result == 0) {
        result = fetch_many(volume->volume, files, count, supply_buffers,
                            &(struct public_reads){reads, supply, context});
        give_results(reads, files, count);
    }
    free(files);
    return result;
}

int phfs_volume_read_file(struct phfs_volume *volume, struct phfs_read *read, uint32_t flags,
                          phfs_supplier supply, void *context)
{
    struct fetch file;
    int result = supply != NULL ? check_flags(flags, 0) : -EINVAL;
    if (result == 0)
        result = take_entries(read, &file, 1);
    if (result != 0)
        return result;
    result = fetch_one(volume->volume, &file, supply_buffers,
                       &(struct public_reads){read, supply, context});
    give_results(read, &file, 1);
    return result;
}

int phfs_volume_map(struct phfs_volume *volume)
{
    return store_map(volume_store(volume->volume));
}
