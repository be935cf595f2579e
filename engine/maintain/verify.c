#include "engine/maintain/verify.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/group/page.h"
#include "engine/space/audit.h"
#include "engine/store/maintenance.h"

struct verification {
    struct store *store;
    struct core *core;
    const struct store_opening *opening;
    const struct catalog *catalog;
    uint64_t cataloged; /* as in the superblock */
    const struct store_verifier *verifier;
    struct audit *audit;
    bool first_pass; /* the second only serves the audit */
    bool pages_lost;
    uint64_t last_bad_run;
    uint64_t records;
    uint64_t bytes;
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

static void audit_blobs(struct verification *self, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (blob_is_valid(&self->blobs[i]))
            audit_add(self->audit, blob_extent(&self->blobs[i]), 1);
}

static int visit_record(void *context, struct slice key, struct slice value)
{
    struct verification *self = context;
    const struct store_verifier *verifier = self->verifier;
    if (verifier->blobs != NULL)
        audit_blobs(self, verifier->blobs(verifier->context, key, value, self->blobs));
    return self->first_pass && verifier->record != NULL
               ? verifier->record(verifier->context, key, value)
               : 0;
}

static void check_pages(struct verification *self, const struct view *view,
                        const enum page_health *health)
{
    const struct image *image = &self->core->image;
    const struct group *group = &view->group.group;
    uint64_t bytes = 0;
    bool countable = !self->opening->damage.catalog;
    for (uint32_t i = 0; i < group->pages; i++) {
        const struct extent where = {group_page_offset(image, group, i), image->page_size};
        if (health[i] != PAGE_GOOD)
            find(self, health[i] == PAGE_BAD ? STORE_BAD_PAGE : STORE_BAD_RECORD, where,
                 &view->group);
        if (health[i] == PAGE_BAD) {
            countable = false;
        } else {
            bytes += page_bytes(view->pages[i]);
            self->records += page_count(view->pages[i]);
        }
    }
    self->pages_lost = self->pages_lost || !countable;
    self->bytes += bytes;
    if (countable && image->bucket_map.buckets == 0 && bytes != group->bytes)
        find(self, STORE_BAD_COUNT, group_extent(image, group), &view->group);
}

static int tell_if_lost(void *context, const struct pending_change *change, bool lost)
{
    const struct store_verifier *verifier = ((const struct verification *)context)->verifier;
    if (lost && !change->deleted)
        verifier->problem(verifier->context, &(struct store_finding){.problem = STORE_LOST_CHANGE,
                                                                     .low = change->key,
                                                                     .high = change->key});
    return 0;
}

static void check_runs(struct verification *self, const struct view *view)
{
    if (view->runs.damaged == 0)
        return;
    for (const struct viewed_run *run = view->runs.runs; run < view->runs.runs + view->runs.count;
         run++) {
        /* The groups that share a page are neighbours, so this tells of it once. */
        if (run->page == NULL && run->offset != self->last_bad_run)
            find(self, STORE_BAD_RUN, (struct extent){run->offset, self->core->image.page_size},
                 NULL);
        self->last_bad_run = run->page == NULL ? run->offset : self->last_bad_run;
    }
    (void)view_merge(view, view->group.low, slice_empty(), tell_if_lost, self);
}

static int verify_group(void *context, const struct view *view, const enum page_health *health)
{
    struct verification *self = context;
    if (self->first_pass) {
        check_pages(self, view, health);
        check_runs(self, view);
    }
    audit_add(self->audit, group_extent(&self->core->image, &view->group.group), 1);
    return view_scan(view, view->group.low, slice_empty(), visit_record, self);
}

/* Free space is the catalog's, as the pending batches change it. */
static void audit_free_space(struct verification *self)
{
    struct core *core = self->core;
    for (uint32_t twin = 0; twin < 2; twin++)
        audit_add(self->audit, (struct extent){superblock_offset(twin), FORMAT_SUPERBLOCK_SPAN}, 1);
    for (struct extent run = extents_next(&self->catalog->free, 0); run.length > 0;
         run = extents_next(&self->catalog->free, extent_end(run)))
        audit_add(self->audit, run, 1);
    for (const struct pending_batch *batch = pending_blob_batches(journal_active(core->journal));
         batch != NULL; batch = batch->next) {
        struct reader reader = reader_of(batch->operations);
        for (struct operation operation;
             batch->sequence >= self->cataloged && operation_next(&reader, &operation);)
            if (operation.code == BATCH_CLAIM || operation.code == BATCH_FREE)
                audit_add(self->audit, blob_extent(&operation.blob),
                          operation.code == BATCH_FREE ? 1 : -1);
    }
}

static void verify_stranded(struct verification *self)
{
    struct core *core = self->core;
    const struct store_verifier *verifier = self->verifier;
    for (size_t i = 0; i < self->catalog->stranded.count; i++) {
        const struct stranded_page *page = &self->catalog->stranded.pages[i];
        const struct extent where = stranded_page_extent(page, &core->image);
        const bool is_run = page->run_hashes.length > 0;
        if (!is_run)
            audit_add(self->audit, where, 1);
        audit_add(self->audit, stranded_patch_extent(page, &core->image), 1);
        self->pages_lost = self->pages_lost || !is_run;
        if (self->first_pass)
            verifier->problem(verifier->context,
                              &(struct store_finding){is_run ? STORE_BAD_RUN : STORE_BAD_PAGE,
                                                      where.offset, where.length, page->low,
                                                      page->high});
    }
}

static int verify_groups(struct verification *self)
{
    audit_free_space(self);
    audit_blobs(self, store_register_blobs(self->store, self->blobs));
    verify_stranded(self);
    const struct stage *stage = &self->catalog->stage;
    for (size_t i = 0; i < stage->page_count; i++)
        if (stage->pages[i].offset != 0)
            audit_add(self->audit,
                      (struct extent){stage->pages[i].offset, self->core->image.page_size}, 1);
    return locator_each_group(self->core->locator, &self->core->image, self->core->cache,
                              verify_group, self);
}

static void space_fault(void *context, struct extent run, int64_t times)
{
    find(context, times < 1 ? STORE_LEAKED_SPACE : STORE_SHARED_SPACE, run, NULL);
}

static void tell_what_opening_found(const struct verification *self)
{
    struct core *core = self->core;
    const struct superblock *super = &self->opening->super;
    struct superblock again;
    enum twin_state twins[2];
    (void)superblock_read(&core->image.io, true, &again, twins);
    for (uint32_t twin = 0; twin < 2; twin++)
        if (twins[twin] != TWIN_GOOD)
            find(self, STORE_BAD_SUPERBLOCK,
                 (struct extent){superblock_offset(twin), sizeof(struct disk_superblock)}, NULL);
    const struct damage *damage = &self->opening->damage;
    if (super->features.read_only & FEATURE_REPAIRING)
        find(self, STORE_UNFINISHED_REPAIR, (struct extent){0, sizeof(struct disk_superblock)},
             NULL);
    if (damage->missing_end.length > 0)
        find(self, STORE_TRUNCATED, damage->missing_end, NULL);
    if (damage->catalog)
        find(self, STORE_BAD_CATALOG,
             (struct extent){super->snapshot.offset, super->snapshot.length}, NULL);
    if (damage->catalog && self->catalog->stage.records < super->staged_records)
        find(self, STORE_BAD_RUN, (struct extent){0}, NULL);
    if (journal_log(core->journal).damaged_at != 0)
        find(self, STORE_BAD_LOG,
             (struct extent){journal_log(core->journal).damaged_at, LOG_HEADER}, NULL);
    if (damage->patch.length > 0)
        find(self, STORE_BAD_PAGE, damage->patch, NULL);
    if (damage->unfree.length > 0)
        find(self, STORE_SHARED_SPACE, damage->unfree, NULL);
}

/* A writer may have dropped the annex since it opened the store, and reused its space. */
static int verify_annex(const struct verification *self)
{
    const struct annex *annex = &self->opening->super.annex;
    for (uint64_t at = 0; self->core->options.read_only && at < annex->length; at += ANNEX_PART) {
        const struct store_blob part = annex_part(annex, at);
        bool whole = false;
        const int error = blob_probe(&self->core->image, &part, &whole);
        if (error < 0 && error != -EIO)
            return error;
        if (error < 0 || !whole)
            find(self, STORE_BAD_COUNT, blob_extent(&part), NULL);
    }
    return 0;
}

static int verify_all(struct verification *self)
{
    struct core *core = self->core;
    const struct record_totals totals = committer_totals(core->committer);
    tell_what_opening_found(self);
    int result = verify_annex(self);
    if (result == 0)
        result = verify_groups(self);
    if (result != 0)
        return result;
    if (!self->pages_lost && (self->records != totals.records ||
                              (core->image.bucket_map.buckets > 0 && self->bytes != totals.bytes)))
        find(self, STORE_BAD_COUNT, (struct extent){0, sizeof(struct disk_superblock)}, NULL);
    if (self->opening->damage.catalog || audit_balances(self->audit))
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
    struct core *core = self->core = store_core(store);
    self->store = store;
    self->opening = store_opening(store);
    self->verifier = verifier;
    self->first_pass = true;
    /* The lock keeps the store's own thread from starting a checkpoint. */
    committer_lock(core->committer);
    self->catalog = committer_catalog(core->committer);
    self->cataloged = committer_superblock(core->committer)->cataloged;
    int result = journal_has_frozen(core->journal) ? -EROFS : 0;
    if (result == 0)
        result = audit_create(&core->image.hasher, space_size(&core->space), &self->audit);
    if (result == 0)
        result = verify_all(self);
    committer_unlock(core->committer);
    audit_destroy(self->audit);
    free(self);
    return result;
}
