#include "engine/store/verify.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/group/page.h"
#include "engine/space/audit.h"
#include "engine/store/view.h"

struct verification {
    struct store *store;
    const struct store_verifier *verifier;
    struct audit *audit;
    bool first_pass; /* the second only serves the audit */
    bool pages_lost;
    uint64_t records;
    uint8_t *pages;
    struct view view;
    struct store_blob blobs[STORE_RECORD_BLOBS_MAX];
};

static void find(const struct verification *self, enum store_problem problem, struct extent where,
                 const struct group_view *group)
{
    const struct store_finding finding = {problem, where.offset, where.length,
                                          group != NULL ? group->low : slice_empty(),
                                          group != NULL ? group->high : slice_empty()};
    self->verifier->problem(self->verifier->context, &finding);
}

static int visit_record(void *context, struct slice key, struct slice value)
{
    struct verification *self = context;
    const struct store_verifier *verifier = self->verifier;
    const size_t count =
        verifier->blobs != NULL ? verifier->blobs(verifier->context, key, value, self->blobs) : 0;
    for (size_t i = 0; i < count; i++)
        if (blob_is_valid(&self->blobs[i]))
            audit_add(self->audit, blob_extent(&self->blobs[i]), 1);
    return self->first_pass && verifier->record != NULL
               ? verifier->record(verifier->context, key, value)
               : 0;
}

static bool records_are_placed(const struct image *image, const struct group_view *view,
                               uint32_t index, const uint8_t *page)
{
    const struct page_identity identity = page_identity(page);
    if (!slice_equal(identity.low, view->low) || !slice_equal(identity.high, view->high))
        return false;
    struct slice last = slice_empty();
    for (uint32_t slot = 0; slot < page_count(page); slot++) {
        const struct page_record record = page_record(page, slot);
        const struct key_hash hash = hasher_key(&image->hasher, record.key);
        if (slice_compare(record.key, last) <= 0 || hash.fingerprint != record.fingerprint ||
            group_page_of(image, &view->group, hash.integer) != index ||
            (slot == 0 && slice_compare(record.key, view->low) < 0))
            return false;
        last = record.key;
    }
    return last.length == 0 || slice_below(last, view->high);
}

static void check_pages(struct verification *self, const bool *bad)
{
    const struct image *image = &self->store->image;
    const struct group_view *view = &self->view.group;
    uint64_t bytes = 0;
    bool whole = true;
    for (uint32_t i = 0; i < view->group.pages; i++) {
        const uint8_t *page = self->view.pages[i];
        const struct extent where = {group_page_offset(image, &view->group, i), image->page_size};
        if (bad[i]) {
            find(self, STORE_BAD_PAGE, where, view);
            whole = false;
            continue;
        }
        if (!records_are_placed(image, view, i, page))
            find(self, STORE_BAD_RECORD, where, view);
        bytes += page_bytes(page);
        self->records += page_count(page);
    }
    self->pages_lost = self->pages_lost || !whole;
    if (whole && bytes != view->group.bytes)
        find(self, STORE_BAD_COUNT, group_extent(image, &view->group), view);
}

static int verify_group(struct verification *self)
{
    struct image *image = &self->store->image;
    struct view *view = &self->view;
    bool bad[FORMAT_GROUP_MAX];
    const int error = group_salvage(image, &view->group, self->pages, bad);
    if (error < 0)
        return error;
    for (uint32_t i = 0; i < view->group.group.pages; i++)
        view->pages[i] = bad[i] ? NULL : self->pages + (size_t)i * image->page_size;
    if (self->first_pass)
        check_pages(self, bad);
    audit_add(self->audit, group_extent(image, &view->group.group), 1);
    return view_scan(view, view->group.low, slice_empty(), visit_record, self);
}

/* Free space is the catalog's, as the pending batches change it. */
static void audit_free_space(struct verification *self)
{
    const struct store *store = self->store;
    for (uint32_t twin = 0; twin < 2; twin++)
        audit_add(self->audit, (struct extent){superblock_offset(twin), FORMAT_SUPERBLOCK_SPAN}, 1);
    for (struct extent run = extents_next(&store->catalog.free, 0); run.length > 0;
         run = extents_next(&store->catalog.free, extent_end(run)))
        audit_add(self->audit, run, 1);
    for (const struct pending_batch *batch = pending_blob_batches(store->active); batch != NULL;
         batch = batch->next) {
        struct reader reader = reader_of(batch->operations);
        for (struct operation operation;
             batch->sequence >= store->super.settled && operation_next(&reader, &operation);)
            if (operation.code == BATCH_CLAIM || operation.code == BATCH_FREE)
                audit_add(self->audit, blob_extent(&operation.blob),
                          operation.code == BATCH_FREE ? 1 : -1);
    }
}

static int verify_groups(struct verification *self)
{
    uint8_t fence[FORMAT_KEY_MAX];
    struct slice from = slice_empty();
    int result = 0;
    audit_free_space(self);
    do {
        view_take(self->store, from, &self->view);
        result = verify_group(self);
        from = slice_copy(fence, self->view.group.high);
        view_release(&self->view);
    } while (result == 0 && from.length > 0);
    return result;
}

static void space_fault(void *context, struct extent run, int64_t times)
{
    find(context, times < 1 ? STORE_LEAKED_SPACE : STORE_SHARED_SPACE, run, NULL);
}

static int verify_all(struct verification *self)
{
    struct store *store = self->store;
    struct superblock super;
    enum twin_state twins[2];
    (void)superblock_read(&store->image.io, true, &super, twins);
    for (uint32_t twin = 0; twin < 2; twin++)
        if (twins[twin] != TWIN_GOOD)
            find(self, STORE_BAD_SUPERBLOCK,
                 (struct extent){superblock_offset(twin), sizeof(struct disk_superblock)}, NULL);
    const struct log_position log = store->log.end;
    if (store->log_damaged)
        find(self, STORE_BAD_LOG,
             (struct extent){log.chunk.offset + log.used, log.chunk.length - log.used}, NULL);

    int result = verify_groups(self);
    if (result != 0)
        return result;
    if (!self->pages_lost && self->records != store->records)
        find(self, STORE_BAD_COUNT, (struct extent){0, sizeof(struct disk_superblock)}, NULL);
    if (audit_balances(self->audit))
        return 0;
    self->first_pass = false;
    result = verify_groups(self);
    return result != 0 ? result : audit_explain(self->audit, space_fault, self);
}

int store_verify(struct store *store, const struct store_verifier *verifier)
{
    struct verification *self = calloc(1, sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    self->store = store;
    self->verifier = verifier;
    self->first_pass = true;
    self->pages = malloc((size_t)image_group_max(&store->image) * store->image.page_size);
    /* The lock keeps the store's own thread from starting a checkpoint. */
    pthread_mutex_lock(&store->checkpoint_lock);
    int result = self->pages == NULL ? -ENOMEM : store->frozen != NULL ? -EROFS : 0;
    if (result == 0)
        result = audit_create(&store->image.hasher, space_size(&store->space), &self->audit);
    if (result == 0)
        result = verify_all(self);
    pthread_mutex_unlock(&store->checkpoint_lock);
    audit_destroy(self->audit);
    free(self->pages);
    free(self);
    return result;
}
