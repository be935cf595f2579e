#include "tests/support/inside.h"

#include "engine/commit/checkpoint.h"
#include "engine/group/page.h"
#include "engine/store/state.h"

void inside_visit_page(const uint8_t *page, store_visitor visit, void *context)
{
    for (uint32_t slot = 0; slot < page_count(page); slot++) {
        const struct page_record record = page_record(page, slot);
        (void)visit(context, record.key, record.value);
    }
}

void inside_misplace_record(const struct store *store, uint8_t *image, uint64_t address)
{
    uint8_t old[FORMAT_PAGE_MAX];
    memcpy(old, image + address, store->image.page_size);
    const struct page_identity identity = page_identity(old);
    struct page_builder builder = page_begin(image + address, &identity, page_count(old));
    for (uint32_t slot = 0; slot < page_count(old); slot++) {
        struct page_record record = page_record(old, slot);
        record.fingerprint ^= slot + 1 == page_count(old);
        page_add(&builder, &record);
    }
    page_finish(&store->image, &builder, address);
}

int inside_checkpoint_once(struct store *store)
{
    return checkpoint(store, CHECKPOINT_ROUTINE);
}

void inside_miscount(struct store *store)
{
    store->records++;
}
