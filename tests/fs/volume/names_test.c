/* Names, listings and races: what the model does not reach. */
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/support/volume_fixture.h"

static int move(struct volume *volume, const char *from, const char *to, uint32_t flags)
{
    return volume_rename(volume, &fixture_caller, VOLUME_ROOT, NAME(from), VOLUME_ROOT, NAME(to),
                         flags);
}

START_TEST(bad_names_and_parents_are_refused)
{
    struct fixture fixture = fixture_tiny();
    struct volume_attr attr;
    char name[VOLUME_NAME_MAX + 1];
    memset(name, 'x', sizeof name);
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    const uint64_t file = must_make(volume, VOLUME_ROOT, "f", S_IFREG);
    ck_assert_int_eq(volume_lookup(volume, VOLUME_ROOT, slice_of(name, sizeof name), &attr),
                     -ENAMETOOLONG);
    ck_assert_int_eq(volume_lookup(volume, file, NAME("a"), &attr), -ENOTDIR);
    ck_assert_int_eq(volume_lookup(volume, 99, NAME("a"), &attr), -ESTALE);
    ck_assert_int_eq(move(volume, "f", "a/b", 0), -EINVAL);
    ck_assert_int_eq(move(volume, "f", "..", 0), -EINVAL);
    ck_assert_int_eq(move(volume, "f", "", 0), -ENOENT);
    ck_assert_int_eq(move(volume, "f", "g", RENAME_EXCHANGE | RENAME_NOREPLACE), -EINVAL);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_whiteout_takes_the_old_name)
{
    struct fixture fixture = fixture_tiny();
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    const uint64_t ino = must_make(volume, VOLUME_ROOT, "a", S_IFDIR);
    ck_ok(move(volume, "a", "b", RENAME_WHITEOUT));
    ck_assert_uint_eq(must_find(volume, VOLUME_ROOT, "b"), ino);
    const struct volume_attr attr = must_stat(volume, must_find(volume, VOLUME_ROOT, "a"));
    ck_assert(attr.mode == S_IFCHR && attr.device_major == 0 && attr.device_minor == 0);
    ck_assert_uint_eq(attr.uid, fixture_caller.uid);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(forgotten_ancestors_still_prevent_a_cycle)
{
    struct fixture fixture = fixture_tiny();
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    const uint64_t a = must_make(volume, VOLUME_ROOT, "a", S_IFDIR);
    const uint64_t b = must_make(volume, a, "b", S_IFDIR);
    const uint64_t c = must_make(volume, b, "c", S_IFDIR);
    volume_forget(volume, a, 1);
    volume_forget(volume, b, 1);
    ck_assert_int_eq(
        volume_rename(volume, &fixture_caller, VOLUME_ROOT, NAME("a"), c, NAME("a"), 0), -EINVAL);
    volume_forget(volume, c, 1);
    ck_assert_uint_eq(fixture_stats(&fixture).referenced, 1);
    fixture_finish(&fixture);
}
END_TEST

enum {
    LISTED = 600
};

struct page {
    uint32_t capacity;
    uint32_t taken;
    uint32_t ties;
    uint64_t position;
    uint32_t seen[LISTED];
};

static bool take_what_fits(void *context, const struct volume_entry *entry)
{
    struct page *page = context;
    if (page->taken + 1 + entry->tied_entries > page->capacity)
        return false;
    page->taken++;
    page->ties += entry->tied_entries > 0;
    ck_assert(entry->next >= page->position && entry->next <= INT64_MAX);
    page->position = entry->next;
    if (entry->name.data[0] == 'k') {
        char text[8] = {0};
        slice_copy(text, entry->name);
        page->seen[strtoul(text + 1, NULL, 10)]++;
    }
    return true;
}

START_TEST(a_listing_survives_collisions_changes_and_reopening)
{
    struct fixture fixture = fixture_tiny();
    struct page page = {.capacity = 30};
    char name[16];
    fixture.format.name_hash_bits = _i == 0 ? 7 : 0;
    fixture_start(&fixture);
    for (uint32_t i = 0; i < 2 * LISTED; i++) {
        (void)snprintf(name, sizeof name, "%c%u", i % 2 == 0 ? 'k' : 'x', i / 2);
        must_make(fixture.volume, VOLUME_ROOT, name, S_IFREG);
    }
    for (uint32_t round = 0; round == 0 || page.taken > 0; round++) {
        (void)snprintf(name, sizeof name, "x%u", round);
        ck_ok(volume_unlink(fixture.volume, VOLUME_ROOT, NAME(name)));
        name[0] = 'y';
        must_make(fixture.volume, VOLUME_ROOT, name, S_IFREG);
        fixture_reopen(&fixture);
        page.taken = 0;
        ck_ok(volume_list(fixture.volume, VOLUME_ROOT, page.position, true, take_what_fits, &page));
        ck_assert_uint_eq(fixture_stats(&fixture).referenced,
                          1 + page.taken - (round == 0 ? 2 : 0));
    }
    for (uint32_t i = 0; i < LISTED; i++)
        ck_assert_uint_eq(page.seen[i], 1);
    ck_assert_int_eq(page.ties > 0, _i == 0);
    fixture_finish(&fixture);
}
END_TEST

struct name_race {
    struct volume *volume;
    uint64_t wanderer;
    atomic_bool over;
    atomic_int failures;
};

/* "target" always exists, and each of its versions is one byte repeated. */
static void *read_while_racing(void *context)
{
    struct name_race *race = context;
    while (!race->over) {
        struct volume_attr attr;
        uint8_t bytes[5000];
        size_t done = 0;
        race->failures += volume_getattr(race->volume, race->wanderer, &attr) != 0;
        if (volume_lookup(race->volume, VOLUME_ROOT, NAME("target"), &attr) != 0) {
            race->failures++;
            continue;
        }
        race->failures += volume_read(race->volume, attr.ino, 0, bytes, sizeof bytes, &done) != 0 ||
                          done != attr.size || done == 0 || memcmp(bytes, bytes + 1, done - 1) != 0;
        volume_forget(race->volume, attr.ino, 1);
    }
    return NULL;
}

static void replace_target(struct volume *volume, uint32_t version)
{
    uint8_t bytes[5000];
    struct volume_attr attr;
    memset(bytes, (int)version, sizeof bytes);
    const uint64_t ino = must_make(volume, VOLUME_ROOT, "new", S_IFREG);
    must_write(volume, ino, 0, bytes, version % 2 == 0 ? sizeof bytes : 10);
    ck_ok(move(volume, "new", "target", 0));
    if (version % 3 == 0) {
        ck_ok(volume_link(volume, ino, VOLUME_ROOT, NAME("second"), &attr));
        ck_ok(volume_unlink(volume, VOLUME_ROOT, NAME("second")));
    }
    volume_forget(volume, ino, version % 3 == 0 ? 2 : 1);
}

START_TEST(readers_never_miss_a_moving_record)
{
    struct fixture fixture = fixture_tiny();
    fixture.options.store.foreground = _i == 0;
    fixture_start(&fixture);
    struct name_race race = {.volume = fixture.volume,
                             .wanderer = must_make(fixture.volume, VOLUME_ROOT, "0", S_IFREG)};
    pthread_t readers[2];
    replace_target(race.volume, 0);
    for (uint32_t i = 0; i < 2; i++)
        ck_ok(pthread_create(&readers[i], NULL, read_while_racing, &race));
    for (uint32_t i = 0; i < 5000; i++) {
        replace_target(race.volume, i);
        ck_ok(move(race.volume, i % 2 == 0 ? "0" : "1", i % 2 == 0 ? "1" : "0", 0));
    }
    race.over = true;
    for (uint32_t i = 0; i < 2; i++)
        ck_ok(pthread_join(readers[i], NULL));
    ck_assert_int_eq(race.failures, 0);
    ck_assert_uint_eq(fixture_stats(&fixture).referenced, 2);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, bad_names_and_parents_are_refused);
    tcase_add_test(tests, a_whiteout_takes_the_old_name);
    tcase_add_test(tests, forgotten_ancestors_still_prevent_a_cycle);
    tcase_add_loop_test(tests, a_listing_survives_collisions_changes_and_reopening, 0, 2);
    tcase_add_loop_test(tests, readers_never_miss_a_moving_record, 0, 2);
}
