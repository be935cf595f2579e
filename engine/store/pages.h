/*
 * The records of an ordered store, page by page. A record belongs to the page to which its key
 * hashes, even while it is only a pending or staged change.
 */
#ifndef ENGINE_STORE_PAGES_H
#define ENGINE_STORE_PAGES_H

#include "engine/store/store.h"

/* False while some record or deletion is pending or staged, or lies on a stranded page. */
bool store_pages_hold_all(struct store *store);

/* Returns 0 to go on. The group has the keys with low <= key < high; an empty `high` is no limit.
 */
typedef int (*store_group_visitor)(void *context, struct slice low, struct slice high,
                                   uint32_t pages);

/* Visits the groups in order, and reads nothing. */
int store_each_group(struct store *store, store_group_visitor visit, void *context);

struct store_page {
    struct slice fence; /* its group's `low` */
    uint32_t index;     /* in that group */
    int error;          /* the result; a page that fails may have had some records visited */
};

/* `page` is a position in the caller's array. It must neither change the store nor read pages. */
typedef void (*store_page_visitor)(void *context, size_t page, struct slice key,
                                   struct slice value);

/*
 * Visits each page's records in key order, and the pages in any order. Neighbours in the array that
 * are neighbours in a group take one read, and all reads are in flight together. With `keep` the
 * pages stay in the cache. The call as a whole gives -ENOMEM or -EINTR.
 */
int store_read_pages(struct store *store, struct store_page *pages, size_t count, bool keep,
                     store_page_visitor visit, void *context);

#endif
