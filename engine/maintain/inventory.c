#include "engine/maintain/inventory.h"

#include "engine/sort/sorter.h"
#include "engine/store/maintenance.h"

enum {
    ITEM_HEAD = sizeof(le32) + 1, /* the length and the kind, which the key follows */
    WINDOW_TOO_WIDE = 1,
};

struct blob_scan {
    const struct store_compactor *compactor;
    uint64_t from;
    int (*visit)(void *context, const struct item *item);
    void *context;
    uint64_t records;
    struct store_blob blobs[STORE_RECORD_BLOBS_MAX];
};

struct inventory {
    struct store *store;
    const struct store_compactor *compactor;
    struct sorter *sorter;
    bool use_file;
    struct extent window;
    uint64_t listed; /* items, in this window */
    bool met_damage;
};

static int visit_blobs(void *context, struct slice key, struct slice value)
{
    struct blob_scan *scan = context;
    const struct store_compactor *compactor = scan->compactor;
    const size_t count = compactor->blobs(compactor->context, key, value, scan->blobs);
    int result = ++scan->records % 1024 == 0 && compactor->go_on != NULL &&
                         !compactor->go_on(compactor->context)
                     ? -EINTR
                     : 0;
    for (size_t i = 0; result == 0 && i < count; i++) {
        if (!blob_is_valid(&scan->blobs[i]) || scan->blobs[i].offset < scan->from)
            continue;
        const struct extent extent = blob_extent(&scan->blobs[i]);
        result = scan->visit(scan->context,
                             &(struct item){extent.offset, (uint32_t)extent.length, false, key});
    }
    return result;
}

static int scan_blobs(struct store *store, struct blob_scan *scan, bool *incomplete)
{
    return scan->compactor->blobs == NULL ? 0
                                          : store_scan_readable(store, slice_empty(), slice_empty(),
                                                                visit_blobs, scan, incomplete);
}

int inventory_each_by_key(struct store *store, const struct store_compactor *compactor,
                          uint64_t from, int (*visit)(void *context, const struct item *item),
                          void *context)
{
    bool incomplete = false;
    struct blob_scan scan = {
        .compactor = compactor, .from = from, .visit = visit, .context = context};
    return scan_blobs(store, &scan, &incomplete);
}

/* A temporary file that has failed is not tried again. */
static int judge_sort(struct inventory *self, int result)
{
    if (result == -EIO)
        self->use_file = false;
    return result == -EIO || result == -ENOSPC ? WINDOW_TOO_WIDE : result;
}

static int add(void *context, const struct item *item)
{
    struct inventory *self = context;
    if (item->offset < self->window.offset || item->offset >= extent_end(self->window))
        return 0;
    const uint64_t order = htobe64(item->offset);
    uint8_t value[ITEM_HEAD + FORMAT_KEY_MAX];
    le32_set(value, item->length);
    value[sizeof(le32)] = item->is_group;
    slice_copy(value + ITEM_HEAD, item->key);
    self->listed++;
    const int error = sorter_add(self->sorter, slice_of(&order, sizeof order),
                                 slice_of(value, ITEM_HEAD + item->key.length));
    /* Only in a damaged image do many items start in one unit. */
    return error == -ENOSPC && self->window.length == FORMAT_UNIT ? 0 : judge_sort(self, error);
}

static int add_groups(struct inventory *self)
{
    struct core *core = store_core(self->store);
    uint8_t fences[2][FORMAT_KEY_MAX];
    struct slice low = slice_empty();
    int result = 0;
    uint32_t turn = 0;
    do {
        struct group group;
        const struct slice high = locator_group(core->locator, low, &group, fences[turn ^= 1]);
        const struct extent extent = group_extent(&core->image, &group);
        result = add(self, &(struct item){extent.offset, (uint32_t)extent.length, true, low});
        low = high;
    } while (result == 0 && low.length > 0);
    return result;
}

static int list_window(struct inventory *self)
{
    bool incomplete = false;
    self->listed = 0;
    int result = sorter_create_modest(store_core(self->store)->options.pending_bytes / 2,
                                      self->use_file, &self->sorter);
    if (result == 0)
        result = add_groups(self);
    struct blob_scan scan = {.compactor = self->compactor, .visit = add, .context = self};
    if (result == 0)
        result = scan_blobs(self->store, &scan, &incomplete);
    self->met_damage = self->met_damage || incomplete;
    return result;
}

/* Moves the window's start past each item, so that none comes twice if the sort fails midway. */
static int visit_window(struct inventory *self, int (*visit)(void *, const struct item *),
                        void *context)
{
    const uint64_t end = extent_end(self->window);
    struct slice key, value;
    int more = 0;
    while ((more = sorter_next(self->sorter, &key, &value)) == 1) {
        const struct item item = {slice_word(key), le32_get(value.data), value.data[sizeof(le32)],
                                  slice_of(value.data + ITEM_HEAD, value.length - ITEM_HEAD)};
        const int error = visit(context, &item);
        if (error < 0)
            return error;
        self->window.offset = item.offset + FORMAT_UNIT;
    }
    if (more == 0)
        self->window.offset = end;
    return judge_sort(self, more);
}

int inventory_each(struct store *store, const struct store_compactor *compactor, uint64_t from,
                   int (*visit)(void *context, const struct item *item), void *context,
                   bool *met_damage)
{
    const uint64_t size = space_size(&store_core(store)->space);
    struct inventory self = {.store = store,
                             .compactor = compactor,
                             .use_file = true,
                             .window = {from, round_up(size - min_u64(size, from), FORMAT_UNIT)}};
    uint64_t too_many = 0;
    int result = 0;
    while (result >= 0 && self.window.offset < size) {
        result = list_window(&self);
        if (result == 0)
            result = visit_window(&self, visit, context);
        sorter_destroy(self.sorter);
        if (result == WINDOW_TOO_WIDE) {
            too_many = self.listed;
            self.window.length = round_up(self.window.length / 2, FORMAT_UNIT);
        } else if (self.listed < too_many / 3) {
            self.window.length *= 2;
        }
    }
    *met_damage = self.met_damage;
    return result < 0 ? result : 0;
}
