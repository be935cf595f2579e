/*
 * Open addressing: a record lies in the first page of its probe sequence that had room. A page's
 * mark says that searches must go past it.
 */
#include <errno.h>

#include "tools/lab/rivals/rival.h"

static uint32_t probe_limit(const struct rival *self)
{
    return self->kind == &uniform_hashing ? RIVAL_FUNCTIONS : self->shape.pages;
}

static uint32_t probed_page(const struct rival *self, uint32_t key, uint32_t probe)
{
    const uint32_t pages = self->shape.pages;
    if (self->kind == &uniform_hashing)
        return h1_page(self->functions[probe], key, pages);
    if (self->kind == &double_hashing)
        return rival_double_probe(self, key, probe);
    return (rival_home(self, key, pages) + probe) % pages;
}

static bool locate(struct rival *self, uint32_t key, struct rival_spot *out)
{
    for (uint32_t probe = 0; probe < probe_limit(self); probe++) {
        const uint32_t page = probed_page(self, key, probe);
        if (rival_search(self, page, key, out))
            return true;
        if (!self->pages[page].mark)
            break;
    }
    return false;
}

static int add(struct rival *self, struct rival_record record)
{
    for (uint32_t probe = 0; probe < probe_limit(self); probe++) {
        const uint32_t page = probed_page(self, record.key, probe);
        self->reads++;
        if (rival_is_full(self, page))
            continue;
        rival_put(self, page, record);
        self->pages[page].mark |= rival_is_full(self, page);
        self->writes++;
        return 0;
    }
    return -ENOSPC;
}

/* Moves a record of `page` into the hole if its search passes there. */
static bool move_back(struct rival *self, uint32_t hole, uint32_t page)
{
    const uint32_t pages = self->shape.pages;
    for (uint32_t slot = 0; slot < self->pages[page].count; slot++) {
        const uint32_t home = rival_home(self, rival_at(self, page, slot)->key, pages);
        if ((page + pages - home) % pages >= (page + pages - hole) % pages) {
            rival_put(self, hole, rival_take(self, page, slot));
            self->writes++;
            return true;
        }
    }
    return false;
}

/* Keeps exactly the full pages marked, so that deletions leave no trace. */
static void close_hole(struct rival *self, uint32_t hole, uint32_t key)
{
    (void)key;
    for (uint32_t page = hole; self->pages[page].mark;) {
        page = (page + 1) % self->shape.pages;
        if (page == hole)
            break;
        self->reads++;
        if (move_back(self, hole, page))
            hole = page;
    }
    self->pages[hole].mark = false;
}

const struct rival_kind uniform_hashing = {"uniform hashing", rival_start_plain, locate, add, NULL};
const struct rival_kind double_hashing = {"double hashing", rival_start_plain, locate, add, NULL};
const struct rival_kind linear_probing = {"linear probing", rival_start_plain, locate, add,
                                          close_hole};
