#include "tests/support/inside.h"

#include "engine/checkpoint/checkpoint.h"
#include "engine/group/page.h"
#include "engine/store/maintenance.h"

void inside_visit_page(const uint8_t *page, store_visitor visit, void *context)
{
    for (uint32_t slot = 0; slot < page_count(page); slot++) {
        const struct page_record record = page_record(page, slot);
        (void)visit(context, record.key, record.value);
    }
}

void inside_misplace_record(struct store *store, uint8_t *image, uint64_t address)
{
    uint8_t old[FORMAT_PAGE_MAX];
    memcpy(old, image + address, store_core(store)->image.page_size);
    const struct page_identity identity = page_identity(old);
    struct page_builder builder = page_begin(image + address, &identity, page_count(old));
    for (uint32_t slot = 0; slot < page_count(old); slot++) {
        struct page_record record = page_record(old, slot);
        record.fingerprint ^= slot + 1 == page_count(old);
        page_add(&builder, &record);
    }
    page_finish(&store_core(store)->image, &builder, address);
}

int inside_checkpoint_once(struct store *store)
{
    return checkpoint(store_core(store), CHECKPOINT_ROUTINE);
}

void inside_miscount(struct store *store)
{
    struct committer *committer = store_core(store)->committer;
    committer_lock(committer);
    committer_add_totals(committer, (struct record_totals){.records = 1});
    committer_unlock(committer);
}
