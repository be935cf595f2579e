/*
 * Redistribution and partitioning, on random groups and changes. The buffers end at a page that
 * faults, so one byte past the bound ends the test.
 */
#include <stdlib.h>
#include <sys/mman.h>

#include "engine/group/partition.h"
#include "engine/group/redistribute.h"
#include "tests/support/memory_device.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

enum {
    PAGE = 1024,
    KEYS = 4000,
    GUARD = 65536,
    NEW_OFFSET = 1 << 20,
};

struct trial {
    struct image image;
    struct memory_device *device;
    uint8_t keys[KEYS][2];
    uint8_t noise[KEYS + PAGE];
    int32_t lengths[KEYS]; /* of each key's value, or -1 */
    struct group_view old;
    struct records records;
    struct layout layout;
};

static struct slice value_of(const struct trial *self, uint32_t key)
{
    return slice_of(self->noise + key, (size_t)self->lengths[key]);
}

static uint8_t *guarded_buffers(size_t count)
{
    const size_t mapped = round_up(count * PAGE, GUARD);
    uint8_t *memory = mmap(NULL, mapped + GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_ok(mprotect(memory, mapped, PROT_READ | PROT_WRITE));
    return memory + mapped - count * PAGE;
}

static void free_buffers(uint8_t *buffers, size_t count)
{
    const size_t mapped = round_up(count * PAGE, GUARD);
    ck_ok(munmap(buffers + count * PAGE - mapped, mapped + GUARD));
}

/* Changes each key with chances in a thousand of a put and of a delete. */
static void change(struct trial *self, struct rng *rng, uint32_t puts, uint32_t deletes,
                   uint32_t longest, struct records *changes)
{
    for (uint32_t key = 0; key < KEYS; key++) {
        const bool put = rng_below(rng, 1000) < puts;
        if (!put && rng_below(rng, 1000) >= deletes)
            continue;
        self->lengths[key] = put ? (int32_t)rng_below(rng, longest + 1) : -1;
        const struct slice value = put ? value_of(self, key) : slice_empty();
        if (records_add(changes, &self->image, slice_of(self->keys[key], 2), put ? &value : NULL))
            ck_abort();
    }
}

static void plan(struct trial *self, uint32_t page_limit, uint64_t offset)
{
    ck_ok(layout_plan(&self->layout, &self->image, &self->records, slice_empty(), slice_empty(),
                      &(struct layout_rules){.page_limit = page_limit}));
    for (size_t i = 0; i < self->layout.count; i++) {
        self->layout.parts[i].group.offset = offset;
        offset += (uint64_t)self->layout.parts[i].group.pages * PAGE;
    }
}

static void write_old_group(struct trial *self, struct rng *rng, uint32_t longest)
{
    change(self, rng, (uint32_t)rng_below(rng, 3000 / (longest + 12)), 0, longest, &self->records);
    plan(self, FORMAT_GROUP_MAX, 0);
    ck_assert_uint_eq(self->layout.count, 1);
    const uint32_t count = redistribution_buffers(0, &self->layout);
    uint8_t *buffers = guarded_buffers(count);
    ck_ok(redistribute(&self->image, buffers, 0, &self->records, &self->layout));
    free_buffers(buffers, count);
    self->old.group = self->layout.parts[0].group;
}

static int read_source(void *context, uint32_t source, uint8_t *page)
{
    struct trial *self = context;
    return group_read_page(&self->image, &self->old.group, source, 0, page);
}

static void collect(struct trial *self, uint8_t *buffers, enum record_place place,
                    const struct records *changes)
{
    records_clear(&self->records);
    for (uint32_t i = 0; i < self->old.group.pages; i++) {
        uint8_t *page = buffers + (place == RECORD_BUFFERED ? (size_t)i * PAGE : 0);
        ck_ok(read_source(self, i, page));
        ck_ok(records_add_page(&self->records, &self->image, page, i, place));
    }
    ck_ok(records_sort(&self->records, slice_empty(), slice_empty()));
    ck_ok(records_apply(&self->records, changes->items, changes->count));
}

/* Each key is where its group's function says, with its value, and nothing else is there. */
static void check_new_groups(struct trial *self)
{
    static uint8_t pages[FORMAT_GROUP_MAX * PAGE];
    uint32_t key = 0;
    for (size_t i = 0; i < self->layout.count; i++) {
        const struct part *part = &self->layout.parts[i];
        int64_t unexplained = 0;
        ck_ok(group_read(&self->image, &(struct group_view){.group = part->group}, pages));
        for (size_t index = 0; index < part->group.pages; index++)
            unexplained += page_count(pages + index * PAGE);
        for (; key < KEYS && slice_below(slice_of(self->keys[key], 2), part->high); key++) {
            const struct slice name = slice_of(self->keys[key], 2);
            const struct key_hash hash = hasher_key(&self->image.hasher, name);
            const size_t index = group_page_of(&self->image, &part->group, hash.integer);
            struct slice value;
            const bool found = page_find(pages + index * PAGE, name, hash.fingerprint, &value);
            if (found != (self->lengths[key] >= 0) ||
                (found && !slice_equal(value, value_of(self, key))))
                ck_abort_msg("key %u is wrong", key);
            unexplained -= found;
        }
        ck_assert_int_eq(unexplained, 0);
    }
    ck_assert_uint_eq(key, KEYS);
}

static void in_place(struct trial *self, const struct records *changes)
{
    const uint32_t old_pages = self->old.group.pages;
    const uint32_t count = redistribution_buffers(old_pages, &self->layout);
    ck_assert_uint_le(count, max_u64(old_pages, self->layout.pages) + 1);
    uint8_t *buffers = guarded_buffers(count);
    collect(self, buffers, RECORD_BUFFERED, changes);
    layout_assign(&self->layout, &self->image, &self->records);
    const uint64_t reads = self->image.io.reads;
    const uint64_t writes = self->image.io.writes;
    ck_ok(redistribute(&self->image, buffers, old_pages, &self->records, &self->layout));
    ck_assert_uint_eq(self->image.io.reads, reads);
    ck_assert_uint_eq(self->image.io.writes, writes + self->layout.count);
    free_buffers(buffers, count);
}

static void through_buffers(struct trial *self, uint32_t k)
{
    uint8_t *buffers = guarded_buffers(k + 1);
    const uint32_t old_pages = self->old.group.pages;
    const uint64_t read = self->image.io.bytes_read;
    const uint64_t written = self->image.io.bytes_written;
    ck_ok(partition(&(struct partition){&self->image, buffers, k + 1, read_source, self, old_pages},
                    &self->records, &self->layout));
    /* Two stages: each new page is written at most twice, and with k^2 >= m each read once. */
    const uint64_t pages = self->layout.pages;
    ck_assert_uint_le(self->image.io.bytes_written - written, 2 * pages * PAGE);
    if (self->layout.count == 1 && (uint64_t)k * k >= pages)
        ck_assert_uint_le(self->image.io.bytes_read - read, (old_pages + pages) * PAGE);
    free_buffers(buffers, k + 1);
}

static void run_trial(struct rng *rng, bool partitioned)
{
    struct trial *self = calloc(1, sizeof *self);
    self->device = memory_device_create_fixed(16 << 20);
    io_init(&self->image.io, &self->device->device, &(struct reporter){0});
    rng_fill(rng, self->noise, sizeof self->noise);
    hasher_init(&self->image.hasher, self->noise);
    ck_assert(image_set_geometry(&self->image, PAGE, FORMAT_GROUP_TARGET_MAX));
    for (uint32_t key = 0; key < KEYS; key++) {
        self->keys[key][0] = (uint8_t)(key >> 8);
        self->keys[key][1] = (uint8_t)key;
        self->lengths[key] = -1;
    }
    const uint32_t longest = (uint32_t)rng_between(rng, 1, self->image.record_max - 2);
    write_old_group(self, rng, longest);

    struct records changes = {0};
    uint8_t page[PAGE];
    const uint32_t puts = (uint32_t)rng_below(rng, rng_below(rng, 4) == 0 ? 100 : 3);
    change(self, rng, puts, rng_below(rng, 2) ? 0 : (uint32_t)rng_below(rng, 1100), longest,
           &changes);
    collect(self, page, RECORD_ON_DISK, &changes);
    plan(self, (uint32_t)rng_between(rng, 1, 24), NEW_OFFSET);
    if (partitioned)
        through_buffers(self, (uint32_t)rng_between(rng, 2, 6));
    else
        in_place(self, &changes);
    check_new_groups(self);

    records_release(&changes);
    records_release(&self->records);
    layout_release(&self->layout);
    io_destroy(&self->image.io);
    device_close(&self->device->device);
    free(self);
}

START_TEST(every_record_reaches_its_page_within_the_buffer_bound)
{
    struct rng rng = rng_start(__func__, _i);
    for (uint32_t round = 0; round < (long_mode() ? 50000U : 800U); round++)
        run_trial(&rng, _i == 1);
}
END_TEST

/* No function of the H-table tells equal integers apart, so only splitting can end the search. */
START_TEST(keys_that_hash_alike_are_parted_by_splitting)
{
    static uint8_t bytes[256 + 100];
    struct image image = {0};
    struct records records = {0};
    struct layout layout = {0};
    hasher_init(&image.hasher, bytes);
    ck_assert(image_set_geometry(&image, PAGE, 16));
    for (uint32_t i = 0; i < 256; i++) {
        bytes[i] = (uint8_t)i;
        ck_ok(records_add(&records, &image, slice_of(bytes + i, 1), &(struct slice){bytes, 100}));
        records.items[i].hash.integer = 7;
    }
    ck_ok(layout_plan(&layout, &image, &records, slice_empty(), slice_empty(),
                      &(struct layout_rules){.page_limit = 24}));
    size_t placed = 0;
    for (size_t i = 0; i < layout.count; i++) {
        ck_assert_uint_le(layout.parts[i].group.bytes, page_capacity(&image, 0, 0));
        placed += layout.parts[i].count;
    }
    ck_assert_uint_eq(placed, 256);
    records_release(&records);
    layout_release(&layout);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_record_reaches_its_page_within_the_buffer_bound, 0, 2);
    tcase_add_test(tests, keys_that_hash_alike_are_parted_by_splitting);
}
