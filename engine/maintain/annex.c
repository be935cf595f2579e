#include "engine/maintain/annex.h"

#include <stdlib.h>

#include "engine/store/maintenance.h"
#include "engine/store/pages.h"

uint64_t store_annex_length(struct store *store)
{
    return store_pages_hold_all(store) ? store_opening(store)->super.annex.length : 0;
}

struct store_blob_read store_annex_plan_read(struct store *store, uint64_t position, size_t length,
                                             void *out)
{
    const struct annex *annex = &store_opening(store)->super.annex;
    ASSERT(position < annex->length && length <= annex->length - position);
    const struct store_blob part = annex_part(annex, position);
    const uint32_t from = (uint32_t)(position % ANNEX_PART);
    return (struct store_blob_read){.blob = part,
                                    .from = from,
                                    .length = (uint32_t)min_u64(length, part.length - from),
                                    .out = out};
}

int store_annex_read(struct store *store, uint64_t position, size_t length, void *out)
{
    int error = 0;
    for (size_t done = 0; error == 0 && done < length;) {
        const struct store_blob_read read =
            store_annex_plan_read(store, position + done, length - done, (uint8_t *)out + done);
        error = store_read_blob(store, &read.blob, read.from, read.length, read.out);
        done += read.length;
    }
    return error;
}

uint64_t store_annex_mark(struct store *store)
{
    struct committer *committer = store_core(store)->committer;
    committer_lock(committer);
    const uint64_t mark = committer_superblock(committer)->commit;
    committer_unlock(committer);
    return mark;
}

static int write_parts(struct image *image, const struct annex *annex, annex_source source,
                       void *context)
{
    uint8_t *bytes = malloc(ANNEX_PART);
    int error = bytes != NULL ? 0 : -ENOMEM;
    for (uint64_t position = 0; error == 0 && position < annex->length; position += ANNEX_PART) {
        const struct store_blob part = annex_part(annex, position);
        error = source(context, bytes, part.length);
        if (error == 0)
            error = blob_write(image, &part, bytes, 0);
    }
    free(bytes);
    return error;
}

static int replace(struct core *core, uint64_t length, annex_source source, void *context)
    REQUIRES(core->committer)
{
    struct superblock *super = committer_superblock(core->committer);
    struct annex annex = {.length = length, .generation = super->generation};
    int error = space_allocate(&core->space, annex_extent(&annex).length,
                               reserve_needed(&core->reserve, RESERVE_NONE), &annex.offset);
    if (error < 0)
        return error;
    error = write_parts(&core->image, &annex, source, context);
    if (error == 0)
        error = committer_drop_annex(core->committer);
    if (error < 0) {
        space_release(&core->space, annex_extent(&annex));
        return error;
    }
    super->annex = annex;
    error = commit(core->committer);
    return error < 0 ? journal_fail(core->journal, error, "a commit failed") : 0;
}

int store_annex_write(struct store *store, uint64_t mark, uint64_t length, annex_source source,
                      void *context)
{
    struct core *core = store_core(store);
    committer_lock(core->committer);
    int error = journal_writable(core->journal);
    if (error == 0 &&
        (committer_superblock(core->committer)->commit != mark || !store_pages_hold_all(store)))
        error = -ESTALE;
    if (error == 0)
        error = replace(core, length, source, context);
    committer_unlock(core->committer);
    return error;
}

int store_annex_drop(struct store *store)
{
    struct committer *committer = store_core(store)->committer;
    committer_lock(committer);
    const int error = committer_drop_annex(committer);
    committer_unlock(committer);
    return error;
}
