/* Pages keep their records sorted, so a scan merges them, and pays only for what it visits. */
#include "engine/core/view.h"

#include "engine/disk/run_page.h"

/* Ranks: the two pending tables, the run pages from the newest, and the pages of the group. */
enum {
    RANK_RUNS = 2,
    RANK_GROUP = RANK_RUNS + FORMAT_GROUP_RUN_PAGES_MAX,
};

/* Where the merge stands in one of those. */
struct cursor {
    struct pending_change now;
    uint32_t rank; /* of equal keys, the lowest is the newest */
    uint32_t slot;
    const uint8_t *page;
};

struct view_merge {
    struct pending_cursor tables[2];
    struct cursor cursors[RANK_GROUP + FORMAT_GROUP_MAX];
    struct cursor *heap[RANK_GROUP + FORMAT_GROUP_MAX];
    uint32_t count;
    struct slice limit;
};

void view_release(struct view *view)
{
    pending_release(view->tables[0]);
    pending_release(view->tables[1]);
    run_view_release(&view->runs);
}

/* Loads what the cursor is on. False once it is past the end. */
static bool load(const struct view_merge *merge, struct cursor *cursor)
{
    if (cursor->page == NULL) {
        if (merge->tables[cursor->rank].node == NULL)
            return false;
        cursor->now = merge->tables[cursor->rank].change;
    } else {
        if (cursor->slot >= page_count(cursor->page))
            return false;
        const struct page_record record = page_record(cursor->page, cursor->slot);
        cursor->now = (struct pending_change){
            record.key, record.value, cursor->rank < RANK_GROUP && run_record_is_deletion(&record)};
    }
    return slice_below(cursor->now.key, merge->limit);
}

static bool precedes(const struct cursor *a, const struct cursor *b)
{
    const int order = slice_compare(a->now.key, b->now.key);
    return order != 0 ? order < 0 : a->rank < b->rank;
}

static void sink(struct view_merge *merge, uint32_t at)
{
    struct cursor *const cursor = merge->heap[at];
    for (uint32_t child; (child = 2 * at + 1) < merge->count; at = child) {
        child += child + 1 < merge->count && precedes(merge->heap[child + 1], merge->heap[child]);
        if (!precedes(merge->heap[child], cursor))
            break;
        merge->heap[at] = merge->heap[child];
    }
    merge->heap[at] = cursor;
}

static void enlist(struct view_merge *merge, struct cursor cursor)
{
    struct cursor *slot = &merge->cursors[merge->count];
    *slot = cursor;
    if (load(merge, slot))
        merge->heap[merge->count++] = slot;
}

static void advance(struct view_merge *merge)
{
    struct cursor *first = merge->heap[0];
    if (first->page != NULL)
        first->slot++;
    else
        pending_next(&merge->tables[first->rank]);
    if (!load(merge, first))
        merge->heap[0] = merge->heap[--merge->count];
    sink(merge, 0);
}

int view_merge(const struct view *view, struct slice from, struct slice to, change_visitor visit,
               void *context)
{
    struct view_merge merge;
    merge.count = 0;
    merge.limit = view_limit(view, to);
    for (uint32_t i = 0; i < 2; i++) {
        merge.tables[i] = pending_seek(view->tables[i], view->visible[i], from);
        enlist(&merge, (struct cursor){.rank = i});
    }
    for (uint32_t i = 0; i < view->runs.count; i++) {
        struct cached_page *run = view->runs.runs[i].page;
        const uint8_t *page = run != NULL ? cached_page_bytes(run) : NULL;
        if (page != NULL)
            enlist(&merge, (struct cursor){.rank = RANK_GROUP - 1 - i,
                                           .slot = page_seek(page, from),
                                           .page = page});
    }
    for (uint32_t i = 0; i < view->group.group.pages; i++)
        if (view->pages[i] != NULL)
            enlist(&merge, (struct cursor){.rank = RANK_GROUP,
                                           .slot = page_seek(view->pages[i], from),
                                           .page = view->pages[i]});
    for (uint32_t i = merge.count / 2; i-- > 0;)
        sink(&merge, i);

    int result = 0;
    for (struct slice last = slice_empty(); result == 0 && merge.count > 0; advance(&merge)) {
        const struct pending_change next = merge.heap[0]->now;
        /* What is not above the last key is an older version of it, or damage. */
        if (slice_compare(next.key, last) <= 0 || slice_compare(next.key, from) < 0)
            continue;
        last = next.key;
        /* The run pages that are newer than its source start at this one. */
        result = visit(context, &next,
                       run_view_lost(&view->runs, RANK_GROUP - merge.heap[0]->rank, next.key));
    }
    return result;
}

struct record_scan {
    const struct bucket_map *bucket_map;
    store_visitor visit;
    void *context;
};

static int visit_if_present(void *context, const struct pending_change *change, bool lost)
{
    const struct record_scan *scan = context;
    return change->deleted || lost
               ? 0
               : scan->visit(scan->context, bucket_map_strip(scan->bucket_map, change->key),
                             change->value);
}

int view_scan(const struct view *view, struct slice from, struct slice to, store_visitor visit,
              void *context)
{
    return view_merge(view, from, to, visit_if_present,
                      &(struct record_scan){view->bucket_map, visit, context});
}
