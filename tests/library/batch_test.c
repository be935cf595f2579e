/* The promises of <phfs/batch.h>. What the reads cost is tested in tests/fs/volume/fetch_test.c. */
#include <phfs/batch.h>

#include "tests/library/scratch.h"

/* An entry as a later version of the header may have it. */
struct longer_read {
    struct phfs_read read;
    uint64_t later;
};

static struct phfs_volume *open_tree(void)
{
    const struct scratch image = scratch_file();
    const struct phfs_volume_options options = {.size = sizeof options,
                                                .flags = PHFS_VOLUME_READ_ONLY};
    struct phfs_volume *volume;
    ck_ok(phfs_volume_create(image.path, NULL, &volume));
    ck_ok(phfs_volume_write(volume, "a", PHFS_VOLUME_CREATE, 0644, 0, "first", 5));
    ck_ok(phfs_volume_write(volume, "b", PHFS_VOLUME_CREATE, 0644, 0, "second", 6));
    ck_ok(phfs_volume_write(volume, "empty", PHFS_VOLUME_CREATE, 0644, 0, NULL, 0));
    ck_fails(phfs_volume_map(volume), EOPNOTSUPP);
    ck_ok(phfs_volume_close(volume));
    ck_ok(phfs_volume_open(image.path, &options, &volume));
    ck_ok(phfs_volume_map(volume));
    return volume;
}

static struct phfs_read read_of(const char *path)
{
    return (struct phfs_read){.size = sizeof(struct phfs_read), .path = path};
}

static int supply_first(void *context, struct phfs_read *reads, size_t count)
{
    (void)count;
    reads->buffer = context;
    return 0;
}

static int refuse(void *context, struct phfs_read *reads, size_t count)
{
    (void)context;
    (void)reads;
    (void)count;
    return 42;
}

START_TEST(each_entry_has_its_own_result)
{
    struct phfs_volume *volume = open_tree();
    struct phfs_read reads[] = {read_of("a"), read_of("none"), read_of("/"), read_of("b"),
                                read_of("empty")};
    char text[8] = "";
    ck_ok(phfs_volume_read_many(volume, reads, 5, 0, supply_first, text));
    ck_assert(reads[0].error == 0 && reads[0].length == 5);
    ck_assert_str_eq(text, "first");
    ck_fails(reads[1].error, ENOENT);
    ck_fails(reads[2].error, EISDIR);
    ck_fails(reads[3].error, ENOMEM);
    ck_assert(reads[4].error == 0 && reads[4].length == 0);
    ck_ok(phfs_volume_read_file(volume, &reads[3], 0, supply_first, text));
    ck_assert_str_eq(text, "second");
    ck_ok(phfs_volume_close(volume));
}
END_TEST

START_TEST(a_supplier_can_end_the_call)
{
    struct phfs_volume *volume = open_tree();
    struct phfs_read reads[] = {read_of("a"), read_of("none")};
    ck_assert_int_eq(phfs_volume_read_many(volume, reads, 2, 0, refuse, NULL), 42);
    ck_assert_int_eq(phfs_volume_read_file(volume, &reads[0], 0, refuse, NULL), 42);
    ck_fails(phfs_volume_read_file(volume, &reads[1], 0, refuse, NULL), ENOENT);
    ck_ok(phfs_volume_read_many(volume, NULL, 0, 0, refuse, NULL));
    ck_ok(phfs_volume_close(volume));
}
END_TEST

START_TEST(entries_may_grow_and_are_checked)
{
    struct phfs_volume *volume = open_tree();
    struct longer_read reads[] = {{read_of("a"), 0}, {read_of("none"), 0}};
    char text[8];
    reads[0].read.size = reads[1].read.size = sizeof reads[0];
    ck_ok(phfs_volume_read_many(volume, &reads->read, 2, 0, supply_first, text));
    ck_fails(reads[1].read.error, ENOENT);
    ck_fails(phfs_volume_read_many(volume, &reads->read, 2, 1, refuse, NULL), EINVAL);
    ck_fails(phfs_volume_read_many(volume, &reads->read, 2, 0, NULL, NULL), EINVAL);
    reads[1].later = 1;
    ck_fails(phfs_volume_read_many(volume, &reads->read, 2, 0, refuse, NULL), E2BIG);
    reads[1].read = read_of("b");
    ck_fails(phfs_volume_read_many(volume, &reads->read, 2, 0, refuse, NULL), EINVAL);
    reads[1].read.path = NULL;
    ck_fails(phfs_volume_read_file(volume, &reads[1].read, 0, refuse, NULL), EINVAL);
    reads[0].read.size = 0;
    ck_fails(phfs_volume_read_file(volume, &reads->read, 0, refuse, NULL), EINVAL);
    ck_ok(phfs_volume_close(volume));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, each_entry_has_its_own_result);
    tcase_add_test(tests, a_supplier_can_end_the_call);
    tcase_add_test(tests, entries_may_grow_and_are_checked);
}
