/* Resolving paths, and listing for a caller that uses the volume meanwhile. */
#include <stdio.h>
#include <stdlib.h>

#include "fs/volume/names/each.h"
#include "fs/volume/names/path.h"
#include "tests/support/volume_fixture.h"

enum {
    DIRECTORY_A = 2,
    DIRECTORY_B,
    FILE_F,
    LINK_UP,
};

static void add_symlink(struct volume *volume, uint64_t parent, const char *name,
                        const char *target)
{
    struct volume_attr attr;
    ck_ok(volume_make(volume, &fixture_caller, parent, NAME(name),
                      &(struct volume_new){.mode = S_IFLNK, .target = NAME(target)}, &attr));
}

static void build_tree(struct fixture *fixture)
{
    fixture_start(fixture);
    struct volume *volume = fixture->volume;
    must_make(volume, VOLUME_ROOT, "a", S_IFDIR);
    must_make(volume, DIRECTORY_A, "b", S_IFDIR);
    must_make(volume, DIRECTORY_B, "f", S_IFREG);
    add_symlink(volume, DIRECTORY_B, "up", "..");
    add_symlink(volume, DIRECTORY_B, "absolute", "/a/b/f");
    add_symlink(volume, DIRECTORY_A, "out", "../../../a");
    add_symlink(volume, VOLUME_ROOT, "deep", "a/b");
    add_symlink(volume, VOLUME_ROOT, "host", "/etc");
    add_symlink(volume, VOLUME_ROOT, "slash", "a/b/f/");
    add_symlink(volume, VOLUME_ROOT, "loop", "loop/x");
    for (uint32_t i = 1; i <= PATH_SYMLINKS_MAX + 1; i++) {
        char names[2][16];
        snprintf(names[0], sizeof names[0], "chain%u", i);
        snprintf(names[1], sizeof names[1], "chain%u", i - 1);
        add_symlink(volume, VOLUME_ROOT, names[0], i > 1 ? names[1] : "a");
    }
    fixture_reopen(fixture);
}

START_TEST(paths_resolve_as_in_a_chroot)
{
    static const struct {
        const char *path;
        bool follow;
        int64_t expected;
    } cases[] = {
        {"/", true, VOLUME_ROOT},
        {"../..", true, VOLUME_ROOT},
        {"", true, -ENOENT},
        {"//a/./b//f", true, FILE_F},
        {"a/b/..", true, DIRECTORY_A},
        {"a/b/f/", true, -ENOTDIR},
        {"a/b/f/..", true, -ENOTDIR},
        {"a/x/..", true, -ENOENT},
        {"...", true, -ENOENT},
        {"a/b/up", false, LINK_UP},
        {"a/b/up", true, DIRECTORY_A},
        {"a/b/up/", false, DIRECTORY_A},
        {"a/b/absolute", true, FILE_F},
        {"a/out/b", false, DIRECTORY_B},
        {"deep/..", true, DIRECTORY_A},
        {"host", true, -ENOENT},
        {"slash", true, -ENOTDIR},
        {"loop", true, -ELOOP},
        {"chain40", true, DIRECTORY_A},
        {"chain41", true, -ELOOP},
    };
    struct fixture fixture = {0};
    build_tree(&fixture);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct volume_attr attr;
        const int result =
            path_resolve(fixture.volume, NAME(cases[i].path), cases[i].follow, &attr);
        ck_assert_msg((result < 0 ? result : (int64_t)attr.ino) == cases[i].expected, "%s",
                      cases[i].path);
        if (result == 0)
            volume_forget(fixture.volume, must_stat(fixture.volume, attr.ino).ino, 1);
        ck_assert_uint_eq(fixture_stats(&fixture).referenced, 1);
    }
    fixture_finish(&fixture);
}
END_TEST

enum {
    ENTRIES = 40000 /* several turns */
};

struct visit_census {
    struct fixture *fixture;
    uint64_t most_referenced;
    uint32_t visits;
    uint32_t stop_at;
    bool seen[ENTRIES];
};

static int count_entry(void *context, const char *name, const struct volume_attr *attr)
{
    struct visit_census *census = context;
    const unsigned long index = strtoul(name, NULL, 10);
    if (index >= ENTRIES || census->seen[index] || attr->uid != fixture_caller.uid)
        return -EINVAL;
    census->seen[index] = true;
    if (census->visits % 1000 == 0 &&
        fixture_stats(census->fixture).referenced > census->most_referenced)
        census->most_referenced = fixture_stats(census->fixture).referenced;
    return ++census->visits == census->stop_at ? 7 : 0;
}

/* In the second run nearly every name shares its position with others. */
START_TEST(each_entry_comes_once_and_few_are_referenced)
{
    struct fixture fixture = {.format.name_hash_bits = _i == 0 ? 0 : 8};
    char name[16];
    fixture_start(&fixture);
    for (uint32_t i = 0; i < ENTRIES; i++) {
        snprintf(name, sizeof name, "%u", i);
        volume_forget(fixture.volume, must_make(fixture.volume, VOLUME_ROOT, name, S_IFREG), 1);
    }
    fixture_reopen(&fixture);
    struct visit_census census = {.fixture = &fixture};
    const struct store_stats before = fixture_stats(&fixture).store;
    ck_ok(volume_each(fixture.volume, VOLUME_ROOT, true, count_entry, &census));
    ck_assert_uint_eq(census.visits, ENTRIES);
    ck_assert_uint_lt(census.most_referenced, ENTRIES / 2);
    ck_assert_uint_le(fixture_stats(&fixture).store.device_reads - before.device_reads,
                      before.groups + 4);
    census = (struct visit_census){.fixture = &fixture, .stop_at = 3};
    ck_assert_int_eq(volume_each(fixture.volume, VOLUME_ROOT, true, count_entry, &census), 7);
    ck_assert_uint_eq(census.visits, 3);
    ck_assert_uint_eq(fixture_stats(&fixture).referenced, 1);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, paths_resolve_as_in_a_chroot);
    tcase_add_loop_test(tests, each_entry_comes_once_and_few_are_referenced, 0, 2);
}
