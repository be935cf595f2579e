/*
 * The current groups cover all keys without overlapping, and each is newer than any stale group
 * whose keys it has. So groups are taken newest first, and skipped if they overlap one taken.
 * Whole groups go first, since one with pages missing may be a write that a crash cut short.
 */
#include "engine/disk/rediscover.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/disk/rediscover_stage.h"
#include "engine/group/page.h"

enum {
    READ_BYTES = 1 << 20
};

/* A run of pages of one group, and later all of them. */
struct candidate {
    struct group group;
    uint64_t birth;
    uint64_t revision; /* the latest of its pages' */
    uint32_t found;
    bool taken;
    size_t fences; /* where they start in the finder's */
    uint16_t low_length;
    uint16_t high_length;
};

/* Looks like a page, but not of this place: it may be a newer image of one. */
struct possible_patch {
    uint64_t offset;
    uint64_t birth;
    uint64_t revision;
    uint32_t index;
};

struct finder {
    struct catalog *catalog;
    struct image *image;
    uint64_t generation;
    uint8_t *buffer;
    struct candidate *candidates;
    size_t count;
    size_t capacity;
    struct writer fences;
    struct writer possible_patches;
    struct writer run_pages;
    struct extents taken;
};

static const struct group nowhere = {.pages = 1};

static bool same_group(const struct candidate *a, const struct candidate *b)
{
    return a->birth == b->birth && a->group.offset == b->group.offset;
}

static void absorb(struct candidate *whole, const struct candidate *part)
{
    whole->revision = max_u64(whole->revision, part->revision);
    whole->found += part->found;
    whole->group.bytes += part->group.bytes;
}

static bool is_position(const struct finder *self, struct slice fence)
{
    uint8_t buffer[POSITION_BYTES];
    return slice_equal(fence,
                       bucket_map_fence(&self->image->bucket_map, key_position(fence), buffer));
}

static int note_page(struct finder *self, const uint8_t *page, uint64_t address)
{
    const struct page_identity found = page_identity(page);
    const uint64_t before = (uint64_t)found.index * self->image->page_size;
    if (found.revision > self->generation)
        return 0; /* never committed */
    if (!page_is_sound(self->image, page, address)) {
        const struct possible_patch possible_patch = {address, found.birth, found.revision,
                                                      found.index};
        if (found.revision > found.birth)
            writer_bytes(&self->possible_patches, slice_of(&possible_patch, sizeof possible_patch));
        return self->possible_patches.failed ? -ENOMEM : 0;
    }
    if (self->image->bucket_map.buckets > 0 &&
        (!is_position(self, found.low) || !is_position(self, found.high)))
        return 0;
    if (address < before + FORMAT_SUPERBLOCK_SPAN || !slice_below(found.low, found.high))
        return 0;
    const struct candidate candidate = {
        .group = {address - before, (uint32_t)found.birth, 0, page_bytes(page),
                  (uint8_t)found.pages, (uint8_t)found.function},
        .birth = found.birth,
        .revision = found.revision,
        .found = 1,
        .fences = self->fences.length,
        .low_length = (uint16_t)found.low.length,
        .high_length = (uint16_t)found.high.length,
    };
    if (self->count > 0 && same_group(&self->candidates[self->count - 1], &candidate)) {
        absorb(&self->candidates[self->count - 1], &candidate);
        return 0;
    }
    writer_bytes(&self->fences, found.low);
    writer_bytes(&self->fences, found.high);
    if (self->fences.failed ||
        array_reserve(&self->candidates, &self->capacity, self->count + 1, sizeof candidate) < 0)
        return -ENOMEM;
    self->candidates[self->count++] = candidate;
    return 0;
}

static int note_run_page(struct finder *self, const uint8_t *page, uint64_t address)
{
    const struct run_page found = {
        .offset = address, .generation = le64_get(&((const struct disk_page *)page)->birth)};
    if (found.generation <= self->generation && self->image->bucket_map.buckets == 0)
        writer_bytes(&self->run_pages, slice_of(&found, sizeof found));
    return self->run_pages.failed ? -ENOMEM : 0;
}

static int read_device(struct finder *self)
{
    struct io *io = &self->image->io;
    const uint32_t page_size = self->image->page_size;
    const uint64_t size = io_size(io);
    int error = 0;
    for (uint64_t start = 0; error == 0 && start + page_size <= size; start += READ_BYTES) {
        const size_t length = (size_t)min_u64(READ_BYTES + page_size - FORMAT_UNIT, size - start);
        error = io_read_around_errors(io, self->buffer, length, start);
        for (size_t at = 0; error == 0 && at + page_size <= length; at += FORMAT_UNIT)
            if (page_has_magic(self->buffer + at))
                error = note_page(self, self->buffer + at, start + at);
            else if (page_has_run_magic(self->buffer + at))
                error = note_run_page(self, self->buffer + at, start + at);
    }
    return error;
}

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_birth(const void *a, const void *b)
{
    return compare(((const struct candidate *)a)->birth, ((const struct candidate *)b)->birth);
}

static int by_offset(const void *a, const void *b)
{
    return compare(((const struct candidate *)a)->group.offset,
                   ((const struct candidate *)b)->group.offset);
}

static int by_rank(const void *a, const void *b)
{
    const struct candidate *first = a;
    const struct candidate *second = b;
    const int order =
        compare(second->found == second->group.pages, first->found == first->group.pages);
    return order != 0 ? order : compare(second->revision, first->revision);
}

static void join_candidates(struct finder *self)
{
    size_t kept = 0;
    qsort(self->candidates, self->count, sizeof *self->candidates, by_birth);
    for (size_t i = 0; i < self->count; i++) {
        if (kept > 0 && same_group(&self->candidates[kept - 1], &self->candidates[i]))
            absorb(&self->candidates[kept - 1], &self->candidates[i]);
        else
            self->candidates[kept++] = self->candidates[i];
    }
    self->count = kept;
}

/*
 * 1 unless the group's first or last page, even a damaged one, still starts as its own. A stale
 * group has had both starts zeroed, whatever has been written there since.
 */
static int is_erased(struct finder *self, const struct candidate *candidate)
{
    const struct group *group = &candidate->group;
    struct io *io = &self->image->io;
    for (uint32_t end = 0; end < 2; end++) {
        struct disk_page head;
        const uint64_t offset = group_page_offset(self->image, group, end * (group->pages - 1U));
        if (offset + sizeof head > io_size(io))
            break;
        const int error = io_read_around_errors(io, &head, sizeof head, offset);
        if (error < 0 ||
            (page_has_magic((const uint8_t *)&head) && le64_get(&head.birth) == candidate->birth))
            return error;
    }
    return 1;
}

static int consider(struct finder *self, struct candidate *candidate)
{
    struct header *header = self->catalog->header;
    const struct slice low = slice_of(self->fences.data + candidate->fences, candidate->low_length);
    const struct slice high = slice_of(low.data + low.length, candidate->high_length);
    struct header_entry gap;
    header_find(header, low, &gap);
    const bool fills_gap = slice_equal(high, gap.high);
    if (gap.group.offset != 0 || !(fills_gap || (high.length > 0 && slice_below(high, gap.high))))
        return 0;
    int result = candidate->found != candidate->group.pages ? is_erased(self, candidate) : 0;
    if (result == 0)
        result = extents_add(&self->taken, group_extent(self->image, &candidate->group));
    if (result != 0)
        return result == -ENOMEM ? result : 0;
    candidate->taken = true;
    result = fills_gap ? 0 : header_set(header, high, &nowhere);
    return result < 0 ? result : header_set(header, low, &candidate->group);
}

/* The revision of the page for `home` that lies at `offset`, or 0 if there is none. */
static int revision_at(struct finder *self, uint64_t offset, uint64_t home, uint64_t *revision)
{
    struct image *image = self->image;
    *revision = 0;
    if (offset + image->page_size > io_size(&image->io))
        return 0;
    const int error = io_read_around_errors(&image->io, self->buffer, image->page_size, offset);
    if (error == 0 && page_is_sound(image, self->buffer, home))
        *revision = page_identity(self->buffer).revision;
    return error;
}

/* An image newer than its good home is a patch that had not landed. Beside a bad one, it may be
 * stale. */
static int adopt(struct finder *self, const struct possible_patch *possible_patch)
{
    struct candidate *owner = bsearch(&(struct candidate){.birth = possible_patch->birth},
                                      self->candidates, self->count, sizeof *owner, by_birth);
    if (owner == NULL || !owner->taken || possible_patch->index >= owner->group.pages)
        return 0;
    const uint64_t home = group_page_offset(self->image, &owner->group, possible_patch->index);
    const uint64_t earlier = catalog_patch_of(self->catalog, home);
    uint64_t old = 0;
    uint64_t fresh = 0;
    int error = revision_at(self, earlier != 0 ? earlier : home, home, &old);
    if (error == 0 && old > 0 && old < possible_patch->revision)
        error = revision_at(self, possible_patch->offset, home, &fresh);
    if (error < 0 || fresh == 0)
        return error;
    owner->revision = max_u64(owner->revision, fresh);
    catalog_drop_patches(self->catalog, (struct extent){home, 1});
    return catalog_add_patches(self->catalog, &(struct patch){home, possible_patch->offset}, 1);
}

static uint64_t revision_of(const void *context, const struct group *group)
{
    const struct finder *self = context;
    const struct candidate *found = bsearch(&(struct candidate){.group = *group}, self->candidates,
                                            self->count, sizeof *found, by_offset);
    return found != NULL ? found->revision : UINT64_MAX;
}

static int find_stage(struct finder *self)
{
    size_t kept = 0;
    for (size_t i = 0; i < self->count; i++)
        if (self->candidates[i].taken)
            self->candidates[kept++] = self->candidates[i];
    self->count = kept;
    qsort(self->candidates, self->count, sizeof *self->candidates, by_offset);
    return rediscover_stage(self->catalog, (struct run_page *)self->run_pages.data,
                            self->run_pages.length / sizeof(struct run_page), revision_of, self);
}

static int choose(struct finder *self)
{
    int error = 0;
    join_candidates(self);
    qsort(self->candidates, self->count, sizeof *self->candidates, by_rank);
    for (size_t i = 0; error == 0 && i < self->count; i++)
        error = consider(self, &self->candidates[i]);
    qsort(self->candidates, self->count, sizeof *self->candidates, by_birth);
    for (size_t at = 0; error == 0 && at < self->possible_patches.length;
         at += sizeof(struct possible_patch))
        error = adopt(self, (const struct possible_patch *)(self->possible_patches.data + at));
    return error < 0 ? error : find_stage(self);
}

int rediscover(struct catalog *catalog, const struct superblock *super)
{
    struct finder self = {
        .catalog = catalog,
        .image = catalog->image,
        .generation = super->generation,
        .buffer = malloc(READ_BYTES + super->page_size),
        .taken.granule = 1,
    };
    catalog_destroy(catalog);
    int error = catalog_init(catalog, self.image);
    if (error == 0)
        error =
            self.buffer != NULL ? header_set(catalog->header, slice_empty(), &nowhere) : -ENOMEM;
    if (error == 0)
        error = read_device(&self);
    if (error == 0 && self.count > 0)
        error = choose(&self);
    free(self.buffer);
    free(self.candidates);
    writer_release(&self.fences);
    writer_release(&self.possible_patches);
    writer_release(&self.run_pages);
    extents_clear(&self.taken);
    return error;
}
