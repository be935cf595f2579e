/* Work on a volume with a damaged page: it costs the records on that page, and no others. */
#include <stdio.h>

#include "fs/volume/names/each.h"
#include "tests/support/inside.h"
#include "tests/support/regions.h"
#include "tests/support/site.h"

enum {
    FILES = 600,
    SEGMENTS = 400,
    DIRECTORY = VOLUME_ROOT + 1,
};

struct page_census {
    enum key_kind kind;
    uint64_t owner;
    uint32_t owned;
    uint32_t others;
};

static int count_on_page(void *context, struct slice key, struct slice value)
{
    struct page_census *census = context;
    struct key_parts parts;
    (void)value;
    ck_assert(key_parse(key, &parts));
    ++*(parts.kind == census->kind && parts.number == census->owner ? &census->owned
                                                                    : &census->others);
    return 0;
}

/* Damages the last page that holds only such records, and returns how many it has. */
static uint32_t damage_page_of(struct fixture *fixture, enum key_kind kind, uint64_t owner)
{
    static struct regions regions;
    fixture_close(fixture);
    fixture->options.store.reporter.emit = NULL;
    regions_find(fixture->memory, &regions);
    for (uint32_t i = regions.counts[REGION_PAGE]; i-- > 0;) {
        uint8_t *page = fixture->memory->bytes + regions_pick(&regions, REGION_PAGE, i).offset;
        struct page_census census = {.kind = kind, .owner = owner};
        inside_visit_page(page, count_on_page, &census);
        if (census.owned > 0 && census.others == 0) {
            page[60] ^= 1;
            fixture_open(fixture);
            return census.owned;
        }
    }
    ck_abort_msg("no page has only such records");
}

static int count_entry(void *context, const char *name, const struct volume_attr *attr)
{
    (void)name;
    (void)attr;
    ++*(uint32_t *)context;
    return 0;
}

static void expect_listing(const struct fixture *fixture, uint64_t directory, uint32_t names,
                           int result)
{
    uint32_t listed = 0;
    ck_assert_int_eq(volume_each(fixture->volume, directory, true, count_entry, &listed), result);
    ck_assert_uint_eq(listed, names);
}

static void repair(struct fixture *fixture)
{
    static struct transcript transcript;
    fixture_close(fixture);
    ck_assert_int_eq(run_fsck(fixture, REPAIR_ALL, &transcript), REPAIR_DONE);
    fixture_open(fixture);
}

START_TEST(names_beside_a_damaged_page_can_be_listed_and_made)
{
    const struct volume_new file = {.mode = S_IFREG | 0644};
    struct fixture fixture = fixture_tiny();
    struct volume_attr attr;
    fixture.format.store.group_pages = 8;
    fixture_start(&fixture);
    must_make(fixture.volume, VOLUME_ROOT, "old", S_IFDIR);
    for (uint32_t i = 0; i < FILES; i++)
        must_make(fixture.volume, DIRECTORY, number_name(i).text, S_IFREG);
    const uint32_t lost = damage_page_of(&fixture, KEY_NAME, DIRECTORY);
    must_find(fixture.volume, VOLUME_ROOT, "old");
    expect_listing(&fixture, DIRECTORY, FILES - lost, -EIO);

    /* Its keys lie in the damaged group, but its count shows that it has lost nothing. */
    const uint64_t fresh = must_make(fixture.volume, VOLUME_ROOT, "new", S_IFDIR);
    uint32_t made = 0;
    for (uint32_t i = 0; i < FILES; i++) {
        must_make(fixture.volume, fresh, number_name(i).text, S_IFREG);
        const int result = volume_make(fixture.volume, &fixture_caller, DIRECTORY,
                                       NAME(number_name(FILES + i).text), &file, &attr);
        ck_assert(result == 0 || result == -EIO);
        made += result == 0;
    }
    ck_assert_uint_gt(made, FILES / 2);
    fixture_reopen(&fixture);
    must_find(fixture.volume, VOLUME_ROOT, "old");
    must_find(fixture.volume, VOLUME_ROOT, "new");
    ck_assert_uint_eq(fixture_stats(&fixture).store.stranded_pages, 1);
    uint32_t failed = 0;
    for (uint32_t i = 0; i < FILES; i++) {
        const int result =
            volume_lookup(fixture.volume, DIRECTORY, NAME(number_name(i).text), &attr);
        ck_assert(result == 0 || result == -EIO);
        failed += result == -EIO;
    }
    ck_assert_uint_eq(failed, lost);
    expect_listing(&fixture, DIRECTORY, FILES - lost + made, -EIO);
    expect_listing(&fixture, fresh, FILES, 0);

    repair(&fixture);
    expect_listing(&fixture, must_find(fixture.volume, VOLUME_ROOT, "old"), FILES - lost + made, 0);
    expect_listing(&fixture, must_find(fixture.volume, VOLUME_ROOT, "new"), FILES, 0);
    fixture_finish(&fixture);
}
END_TEST

static uint64_t make_sparse_file(const struct fixture *fixture, const char *name)
{
    const uint64_t ino = must_make(fixture->volume, VOLUME_ROOT, name, S_IFREG);
    for (uint64_t i = 0; i < SEGMENTS; i++)
        must_write(fixture->volume, ino, 2 * i * SEGMENT_BYTES, "x", 1);
    return ino;
}

/* Lost data is never taken for a hole, and a hole in another file never for lost data. */
static uint32_t unreadable_segments(const struct fixture *fixture, uint64_t ino)
{
    uint32_t failed = 0;
    for (uint64_t i = 0; i < 2 * SEGMENTS - 1; i++) {
        char byte = 1;
        size_t done;
        const int result = volume_read(fixture->volume, ino, i * SEGMENT_BYTES, &byte, 1, &done);
        ck_assert(result == -EIO || (result == 0 && byte == (i % 2 == 0 ? 'x' : 0)));
        failed += result == -EIO;
    }
    return failed;
}

START_TEST(files_beside_a_damaged_page_of_segments_work)
{
    struct fixture fixture = fixture_tiny();
    uint64_t found;
    fixture.format.store.group_pages = 2;
    fixture_start(&fixture);
    const uint64_t victim = make_sparse_file(&fixture, "victim");
    const uint32_t lost = damage_page_of(&fixture, KEY_SEGMENT, victim);
    const uint64_t bystander = make_sparse_file(&fixture, "bystander");
    ck_ok(store_checkpoint(volume_store(fixture.volume)));
    ck_assert_uint_eq(fixture_stats(&fixture).store.stranded_pages, 1);
    must_find(fixture.volume, VOLUME_ROOT, "victim");
    ck_assert_uint_ge(unreadable_segments(&fixture, victim), lost);
    ck_assert_uint_eq(unreadable_segments(&fixture, bystander), 0);
    ck_ok(volume_seek(fixture.volume, bystander, 1, true, &found));
    ck_assert_uint_eq(found, 2 * SEGMENT_BYTES);

    must_truncate(fixture.volume, bystander, 3 * SEGMENT_BYTES);
    must_write(fixture.volume, bystander, 9 * SEGMENT_BYTES, "y", 1);
    must_contain(fixture.volume, bystander, 4 * SEGMENT_BYTES, "", 1);
    ck_ok(volume_unlink(fixture.volume, VOLUME_ROOT, NAME("bystander")));
    volume_forget(fixture.volume, bystander, 1);
    ck_assert_uint_eq(store_register(volume_store(fixture.volume), REGISTER_ORPHANS), 0);
    repair(&fixture);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, names_beside_a_damaged_page_can_be_listed_and_made);
    tcase_add_test(tests, files_beside_a_damaged_page_of_segments_work);
}
