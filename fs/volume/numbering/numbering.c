/* Opens a numbering: which groups hold the subtree's files, and how many each page has. */
#include <stdlib.h>

#include "fs/volume/numbering/numbering_state.h"

enum {
    RECOUNT_PAGES = 1024 /* are read together */
};

struct group_walk {
    struct numbering *numbering;
    le16 *counts; /* of the next group */
};

static int add_group(void *context, struct slice low, struct slice high, uint32_t pages)
{
    struct group_walk *walk = context;
    struct numbering *self = walk->numbering;
    const enum subtree_share share = subtree_share(&self->subtree, low, high);
    le16 *counts = walk->counts;
    walk->counts += pages;
    if (share == SHARE_NONE)
        return 0;
    if (array_reserve(&self->groups, &self->group_capacity, self->group_count + 1,
                      sizeof *self->groups) < 0)
        return -ENOMEM;
    self->groups[self->group_count++] =
        (struct numbered_group){.counts = counts,
                                .fence_at = self->fences.length,
                                .fence_length = (uint16_t)low.length,
                                .pages = (uint8_t)pages,
                                .shared = share == SHARE_SOME};
    writer_bytes(&self->fences, low);
    return self->fences.failed ? -ENOMEM : 0;
}

struct recount {
    const struct numbering *numbering;
    size_t count;
    struct store_page pages[RECOUNT_PAGES];
    le16 *counts[RECOUNT_PAGES];
};

static void recount_record(void *context, size_t page, struct slice key, struct slice value)
{
    struct recount *self = context;
    if (record_is_numbered(self->numbering, true, key, value))
        le16_set(self->counts[page], le16_get(self->counts[page]) + 1);
}

static int recount_pages(struct recount *self)
{
    int error = store_read_pages(self->numbering->volume->store, self->pages, self->count, false,
                                 recount_record, self);
    for (size_t i = 0; error == 0 && i < self->count; i++)
        error = self->pages[i].error;
    self->count = 0;
    return error;
}

/* The counts are of all files, so a group that the subtree shares with others must be read. */
static int recount_shared_groups(struct numbering *numbering)
{
    struct recount self = {.numbering = numbering};
    for (size_t i = 0; i < numbering->group_count; i++) {
        const struct numbered_group *group = &numbering->groups[i];
        if (!group->shared)
            continue;
        const int error = self.count + group->pages > RECOUNT_PAGES ? recount_pages(&self) : 0;
        if (error < 0)
            return error;
        for (uint32_t page = 0; page < group->pages; page++) {
            le16_set(&group->counts[page], 0);
            self.counts[self.count] = &group->counts[page];
            self.pages[self.count++] = numbered_page(numbering, group, page);
        }
    }
    return recount_pages(&self);
}

int numbering_open(struct volume *volume, uint64_t root, struct numbering **out)
{
    ASSERT(volume->read_only);
    struct numbering *self = calloc(1, sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    self->volume = volume;
    int error = counts_load(volume, &self->counts);
    if (error == 0)
        error = subtree_find(self->counts, root, &self->subtree);
    if (error == 0)
        error = store_each_group(volume->store, add_group,
                                 &(struct group_walk){self, counts_pages(self->counts)});
    if (error == 0)
        error = recount_shared_groups(self);
    if (error < 0) {
        numbering_close(self);
        return error;
    }
    for (size_t i = 0; i < self->group_count; i++) {
        self->groups[i].first = self->count;
        for (uint32_t page = 0; page < self->groups[i].pages; page++)
            self->count += le16_get(&self->groups[i].counts[page]);
    }
    *out = self;
    return 0;
}

void numbering_close(struct numbering *numbering)
{
    if (numbering == NULL)
        return;
    counts_destroy(numbering->counts);
    subtree_release(&numbering->subtree);
    writer_release(&numbering->fences);
    free(numbering->groups);
    free(numbering);
}

uint64_t numbering_count(const struct numbering *numbering)
{
    return numbering->count;
}
