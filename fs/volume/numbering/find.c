/* Leads from numbers to records and paths. */
#include <stdlib.h>

#include "fs/volume/numbering/numbering_state.h"

struct wanted {
    uint64_t number;
    struct pick *pick;
};

/* A page, and the wanted files on it: first <= i < end. */
struct page_search {
    size_t first;
    size_t next;
    size_t end;
    uint64_t number; /* of the page's next file */
    uint64_t number_end;
    bool shared;
};

struct finding {
    struct numbering *numbering;
    struct picks *picks;
    struct wanted *wanted; /* by number */
    size_t wanted_count;
    struct store_page *pages;
    struct page_search *searches;
    size_t page_count;

    /* The path of the last directory, with a slash unless it is the root. */
    struct writer path;
    uint64_t directory;
    uint64_t parent; /* of that directory, whose path is so long: */
    size_t parent_length;
};

int picks_resize(struct picks *picks, size_t count)
{
    const int error = array_reserve(&picks->items, &picks->capacity, count, sizeof *picks->items);
    picks->count = error == 0 ? count : 0;
    return error;
}

void picks_release(struct picks *picks)
{
    free(picks->items);
    writer_release(&picks->records);
    writer_release(&picks->paths);
    *picks = (struct picks){0};
}

/* By one byte of the numbers at a time. `wanted` has room for twice as many. */
static void radix_sort(struct wanted *wanted, size_t count, uint64_t limit)
{
    struct wanted *const spare = wanted + count;
    for (uint32_t shift = 0; shift < 64 && limit >> shift > 0; shift += 8) {
        size_t starts[256 + 1] = {0};
        for (size_t i = 0; i < count; i++)
            starts[(uint8_t)(wanted[i].number >> shift) + 1]++;
        for (uint32_t digit = 0; digit < 256; digit++)
            starts[digit + 1] += starts[digit];
        for (size_t i = 0; i < count; i++)
            spare[starts[(uint8_t)(wanted[i].number >> shift)]++] = wanted[i];
        memcpy(wanted, spare, count * sizeof *wanted);
    }
}

static void sort_wanted(struct finding *self)
{
    bool sorted = true;
    for (size_t i = 0; i < self->picks->count; i++) {
        struct pick *pick = &self->picks->items[i];
        *pick = (struct pick){.number = pick->number};
        sorted = sorted && (i == 0 || pick[-1].number <= pick->number);
        if (pick->number < self->numbering->count)
            self->wanted[self->wanted_count++] = (struct wanted){pick->number, pick};
        else
            pick->error = -ERANGE;
    }
    if (!sorted)
        radix_sort(self->wanted, self->wanted_count, self->numbering->count);
}

/* Adds the page of a wanted file, and returns the first wanted file past that page. */
static size_t add_page(struct finding *self, size_t first)
{
    const struct numbering *numbering = self->numbering;
    const uint64_t number = self->wanted[first].number;
    size_t after = 0;
    for (size_t high = numbering->group_count; after < high;) {
        const size_t middle = after + (high - after) / 2;
        if (numbering->groups[middle].first <= number)
            after = middle + 1;
        else
            high = middle;
    }
    const struct numbered_group *group = &numbering->groups[after - 1];
    struct page_search search = {first, first, first, 0, group->first, group->shared};
    uint32_t pages = 0;
    while (search.number_end <= number) {
        search.number = search.number_end;
        search.number_end += le16_get(&group->counts[pages++]);
    }
    while (search.end < self->wanted_count && self->wanted[search.end].number < search.number_end)
        search.end++;
    self->pages[self->page_count] = numbered_page(numbering, group, pages - 1);
    self->searches[self->page_count++] = search;
    return search.end;
}

static void pick_record(void *context, size_t page, struct slice key, struct slice value)
{
    struct finding *self = context;
    struct page_search *search = &self->searches[page];
    if (!record_is_numbered(self->numbering, search->shared, key, value))
        return;
    for (; search->next < search->end && self->wanted[search->next].number == search->number;
         search->next++) {
        struct pick *pick = self->wanted[search->next].pick;
        pick->record_at = self->picks->records.length;
        pick->key_length = (uint16_t)key.length;
        pick->value_length = (uint16_t)value.length;
        writer_bytes(&self->picks->records, key);
        writer_bytes(&self->picks->records, value);
    }
    search->number++;
}

static void reverse(uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length / 2; i++) {
        const uint8_t byte = bytes[i];
        bytes[i] = bytes[length - 1 - i];
        bytes[length - 1 - i] = byte;
    }
}

/* Names come from the bottom up, so the path is built backwards and then turned round. */
static int climb(struct finding *self, uint64_t directory)
{
    struct counts *counts = self->numbering->counts;
    struct writer *path = &self->path;
    struct directory_row row = {.parent = directory};
    path->length = 0;
    for (struct ascent ascent = {0}; row.parent != VOLUME_ROOT;) {
        uint8_t name[VOLUME_NAME_MAX];
        const int error = counts_ascend(counts, &ascent, name, &row);
        if (error < 0)
            return error;
        reverse(name, row.name.length);
        writer_u8(path, '/');
        writer_bytes(path, row.name);
    }
    reverse(path->data, path->length);
    return 0;
}

/* Neighbours by number are mostly in one directory, or in directories with one parent. */
static int enter_directory(struct finding *self, uint64_t directory)
{
    if (directory == self->directory)
        return 0;
    uint8_t name[VOLUME_NAME_MAX];
    struct directory_row row = {.parent = VOLUME_ROOT};
    self->directory = 0;
    int error = directory != VOLUME_ROOT
                    ? counts_find_directory(self->numbering->counts, directory, name, &row)
                    : 0;
    if (error == 0 && row.parent != self->parent) {
        error = climb(self, row.parent);
        self->parent = error == 0 ? row.parent : UINT64_MAX;
        self->parent_length = self->path.length;
    }
    if (error < 0)
        return error;
    self->path.length = self->parent_length;
    if (directory != VOLUME_ROOT) {
        writer_bytes(&self->path, row.name);
        writer_u8(&self->path, '/');
    }
    self->directory = directory;
    return self->path.failed ? -ENOMEM : 0;
}

static int find_path(struct finding *self, struct pick *pick)
{
    struct key_parts key;
    struct writer *paths = &self->picks->paths;
    const int error =
        key_parse(pick_key(self->picks, pick), &key)
            ? enter_directory(self, key.number)
            : volume_damage(self->numbering->volume, key.number, "entry in this directory");
    if (error < 0)
        return error;
    pick->path_at = paths->length;
    pick->path_length = self->path.length + key.name.length;
    writer_bytes(paths, writer_slice(&self->path));
    writer_bytes(paths, key.name);
    return paths->failed ? -ENOMEM : 0;
}

static int finish_page(struct finding *self, size_t page)
{
    const struct page_search *search = &self->searches[page];
    int error = self->pages[page].error;
    if (error == 0 && search->number != search->number_end) {
        report(&self->numbering->volume->reporter,
               "a page does not match the stored counts of files; run fsck, then compact");
        error = -EIO;
    }
    for (size_t i = search->first; i < search->end; i++) {
        struct pick *pick = self->wanted[i].pick;
        pick->error = error < 0 ? error : find_path(self, pick);
        if (pick->error == -ENOMEM || pick->error == -EINTR)
            return pick->error;
    }
    return 0;
}

static uint64_t directory_of(void *context, size_t index)
{
    const struct finding *self = context;
    const struct pick *pick = self->wanted[index].pick;
    return pick->key_length > 0 ? key_directory(pick_key(self->picks, pick)) : 0;
}

static int find_all(struct finding *self)
{
    sort_wanted(self);
    for (size_t first = 0; first < self->wanted_count;)
        first = add_page(self, first);
    int error = store_read_pages(self->numbering->volume->store, self->pages, self->page_count,
                                 true, pick_record, self);
    if (error == 0 && self->picks->records.failed)
        error = -ENOMEM;
    if (error == 0)
        error = counts_prefetch(self->numbering->counts, self->wanted_count, directory_of, self);
    for (size_t page = 0; error == 0 && page < self->page_count; page++)
        error = finish_page(self, page);
    return error;
}

int numbering_find(struct numbering *numbering, struct picks *picks)
{
    if (picks->count == 0)
        return 0;
    picks->records.length = picks->paths.length = 0;
    picks->records.failed = picks->paths.failed = false;
    struct finding self = {.numbering = numbering,
                           .picks = picks,
                           .wanted = reallocarray(NULL, picks->count, 2 * sizeof *self.wanted),
                           .pages = reallocarray(NULL, picks->count, sizeof *self.pages),
                           .searches = reallocarray(NULL, picks->count, sizeof *self.searches),
                           .directory = VOLUME_ROOT,
                           .parent = VOLUME_ROOT};
    const int error = self.wanted != NULL && self.pages != NULL && self.searches != NULL
                          ? find_all(&self)
                          : -ENOMEM;
    writer_release(&self.path);
    free(self.wanted);
    free(self.pages);
    free(self.searches);
    return error;
}
