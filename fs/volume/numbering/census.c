/* Makes the counts from a scan of the names. */
#include <stdlib.h>

#include "engine/maintain/annex.h"
#include "engine/sort/sorter.h"
#include "engine/store/pages.h"
#include "fs/volume/numbering/counts.h"

enum {
    STEP_GROUPS = 64, /* are read together */
    WRITER_SORT_BYTES = 8 << 20,
    /* A reader holds the whole result anyway, and may have nowhere to put a temporary file. */
    READER_SORT_BYTES = 256 << 20,
    ROW_BYTES_MAX = 2 * VARINT_MAX + 2 + VOLUME_NAME_MAX,
};

struct census {
    struct volume *volume;
    bool (*go_on)(void *context);
    void *context;
    bool stores;
    int error;
    struct writer page_counts; /* le16 each */
    struct sorter *rows;       /* of the directories, by number */

    /* The pages that wait to be read. They are the last in `page_counts`. */
    struct store_page *step;
    size_t step_pages;
    size_t step_capacity;
    uint32_t step_groups;
    uint8_t fences[STEP_GROUPS][STORE_KEY_MAX];

    /* The table of directories. A sorter keeps its blocks in order, and out of memory. */
    struct sorter *blocks;
    struct writer firsts; /* each block's first number, an le64 */
    struct writer tail;   /* all that follows the blocks */
    uint64_t blocks_left;
    struct slice unsent;
};

uint32_t record_name_type(struct slice key, struct slice value)
{
    return key.length > 0 && key.data[0] >> 4 == KEY_NAME ? inode_peek(value).mode & S_IFMT : 0;
}

static int add_directory(struct census *self, struct slice key, struct slice value)
{
    struct key_parts parts;
    struct inode inode;
    if (!key_parse(key, &parts) || !inode_decode(&self->volume->layout, &parts, value, &inode))
        return volume_damage(self->volume, parts.number, "entry in this directory");
    const uint64_t ino = inode.attr.ino;
    uint8_t memory[ROW_BYTES_MAX];
    struct writer row = writer_fixed(memory, sizeof memory);
    writer_varint(&row, ino);
    writer_varint(&row, parts.number);
    writer_string(&row, parts.name);
    const uint64_t order = htobe64(ino);
    return sorter_add(self->rows, slice_of(&order, sizeof order), writer_slice(&row));
}

static void count_record(void *context, size_t page, struct slice key, struct slice value)
{
    struct census *self = context;
    const uint32_t type = record_name_type(key, value);
    if (type == S_IFREG) {
        uint8_t *count = self->page_counts.data + self->page_counts.length -
                         (self->step_pages - page) * sizeof(le16);
        le16_set(count, le16_get(count) + 1);
    } else if (type == S_IFDIR && self->error == 0) {
        self->error = add_directory(self, key, value);
    }
}

static int take_step(struct census *self)
{
    int error = self->go_on == NULL || self->go_on(self->context) ? 0 : -EINTR;
    if (error == 0)
        error = store_read_pages(self->volume->store, self->step, self->step_pages, false,
                                 count_record, self);
    for (size_t i = 0; error == 0 && i < self->step_pages; i++)
        error = self->step[i].error;
    self->step_pages = self->step_groups = 0;
    return first_error(error, self->error);
}

static int add_group(void *context, struct slice low, struct slice high, uint32_t pages)
{
    struct census *self = context;
    const bool has_names = (low.length == 0 || low.data[0] >> 4 <= KEY_NAME) &&
                           (high.length == 0 || high.data[0] >> 4 >= KEY_NAME);
    const int error = !has_names || self->step_groups == STEP_GROUPS ? take_step(self) : 0;
    if (error < 0)
        return error;
    void *counts = writer_extend(&self->page_counts, pages * sizeof(le16));
    if (counts == NULL || array_reserve(&self->step, &self->step_capacity, self->step_pages + pages,
                                        sizeof *self->step) < 0)
        return -ENOMEM;
    memset(counts, 0, pages * sizeof(le16));
    if (!has_names)
        return 0;
    const struct slice fence = slice_copy(self->fences[self->step_groups++], low);
    for (uint32_t i = 0; i < pages; i++)
        self->step[self->step_pages++] = (struct store_page){.fence = fence, .index = i};
    return 0;
}

/* Rows fill a block from its end, and their offsets follow the count at its start. */
static int pack_blocks(struct census *self)
{
    struct slice key, row;
    int more = sorter_next(self->rows, &key, &row);
    while (more == 1) {
        uint8_t block[COUNTS_BLOCK] = {0};
        const uint64_t first = htole64(slice_word(key));
        writer_bytes(&self->firsts, slice_of(&first, sizeof first));
        size_t count = 0;
        for (size_t start = sizeof block;
             more == 1 && (count + 2) * sizeof(le16) + row.length <= start;
             more = sorter_next(self->rows, &key, &row)) {
            start -= row.length;
            slice_copy(block + start, row);
            le16_set(block + ++count * sizeof(le16), (uint16_t)start);
        }
        le16_set(block, (uint16_t)count);
        const uint64_t order = htobe64(self->blocks_left++);
        const int error =
            sorter_add(self->blocks, slice_of(&order, sizeof order), slice_of(block, sizeof block));
        if (error < 0)
            return error;
    }
    return more;
}

/* A writer may be a daemon, and can do without the counts. */
static int start_sorting(const struct census *self, struct sorter **out)
{
    return self->stores ? sorter_create_modest(WRITER_SORT_BYTES, true, out)
                        : sorter_create(READER_SORT_BYTES, NULL, &self->volume->reporter, out);
}

static int finish(struct census *self, uint64_t *length)
{
    int error = start_sorting(self, &self->blocks);
    if (error == 0)
        error = pack_blocks(self);
    struct counts_trailer trailer;
    le64_set(&trailer.blocks, self->blocks_left);
    le64_set(&trailer.pages, self->page_counts.length / sizeof(le16));
    writer_bytes(&self->tail, writer_slice(&self->firsts));
    writer_bytes(&self->tail, writer_slice(&self->page_counts));
    writer_bytes(&self->tail, slice_of(&trailer, sizeof trailer));
    *length = self->blocks_left * COUNTS_BLOCK + self->tail.length;
    return first_error(error, self->firsts.failed || self->tail.failed ? -ENOMEM : 0);
}

static int scan(struct census *self, uint64_t *length)
{
    int error = start_sorting(self, &self->rows);
    if (error == 0)
        error = store_each_group(self->volume->store, add_group, self);
    if (error == 0)
        error = take_step(self);
    return error < 0 ? error : finish(self, length);
}

static int next_bytes(void *context, uint8_t *out, size_t length)
{
    struct census *self = context;
    while (length > 0) {
        struct slice key;
        if (self->unsent.length == 0 && self->blocks_left == 0) {
            self->unsent = writer_slice(&self->tail);
        } else if (self->unsent.length == 0) {
            const int more = sorter_next(self->blocks, &key, &self->unsent);
            if (more != 1)
                return more < 0 ? more : -EIO;
            self->blocks_left--;
        }
        const size_t part = min_u64(length, self->unsent.length);
        memcpy(out, self->unsent.data, part);
        self->unsent = slice_of(self->unsent.data + part, self->unsent.length - part);
        out += part;
        length -= part;
    }
    return 0;
}

static void census_destroy(struct census *self)
{
    sorter_destroy(self->rows);
    sorter_destroy(self->blocks);
    writer_release(&self->page_counts);
    writer_release(&self->firsts);
    writer_release(&self->tail);
    free(self->step);
}

int census_take(struct volume *volume, struct writer *out)
{
    struct census self = {.volume = volume};
    uint64_t length = 0;
    int error = scan(&self, &length);
    if (error == 0) {
        uint8_t *bytes = writer_extend(out, length);
        error = bytes != NULL ? next_bytes(&self, bytes, length) : -ENOMEM;
    }
    census_destroy(&self);
    return error;
}

int census_store(struct volume *volume, bool (*go_on)(void *context), void *context)
{
    struct store_stats stats;
    int error = store_checkpoint(volume->store);
    store_stats(volume->store, &stats);
    /* Scanning one group costs no more than reading its counts would. */
    if (error < 0 || stats.groups == 1)
        return error;
    struct census self = {.volume = volume, .go_on = go_on, .context = context, .stores = true};
    const uint64_t mark = store_annex_mark(volume->store);
    uint64_t length = 0;
    error = scan(&self, &length);
    if (error == 0)
        error = store_annex_write(volume->store, mark, length, next_bytes, &self);
    census_destroy(&self);
    /* A failed commit has made the store read-only, which the next change or the close tells. */
    return error == -EINTR ? error : 0;
}
