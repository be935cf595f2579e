/* Times, owners, xattr rules and ACLs. */
#include <stdio.h>
#include <sys/xattr.h>

#include "tests/support/volume_fixture.h"

#define ACCESS NAME("system.posix_acl_access")
#define DEFAULT NAME("system.posix_acl_default")

struct acl {
    uint8_t version[4];
    uint8_t entries[5][8];
};

/* User 7 may do all that the mask, which is the mode's group bits, allows. */
static struct acl acl_of(uint32_t mode)
{
    return (struct acl){{2},
                        {{0x01, 0, mode >> 6 & 7},
                         {0x02, 0, 7, 0, 7},
                         {0x04, 0, 5},
                         {0x10, 0, mode >> 3 & 7},
                         {0x20, 0, mode & 7}}};
}

static void must_have_acl(struct volume *volume, uint64_t ino, struct slice name, uint32_t mode)
{
    const struct acl expected = acl_of(mode);
    struct acl found;
    size_t length;
    ck_ok(volume_getxattr(volume, ino, name, &found, sizeof found, &length));
    ck_assert_mem_eq(&found, &expected, sizeof found);
}

START_TEST(the_largest_inode_survives_a_rename_to_the_longest_name)
{
    struct fixture fixture = fixture_tiny();
    const uint8_t bytes[1] = {1};
    char name[VOLUME_NAME_MAX + 1] = {0};
    memset(name, 'n', VOLUME_NAME_MAX);
    fixture_start(&fixture);
    const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    const struct volume_attr extreme = {.uid = UINT32_MAX,
                                        .gid = UINT32_MAX,
                                        .atime = {-1, 1},
                                        .mtime = {INT64_MIN, 999999999},
                                        .ctime = {INT64_MAX / 2, 0}};
    const uint32_t all =
        VOLUME_SET_UID | VOLUME_SET_GID | VOLUME_SET_ATIME | VOLUME_SET_MTIME | VOLUME_SET_CTIME;
    struct volume_attr attr;
    ck_ok(volume_setxattr(fixture.volume, ino, NAME("user.a"), slice_of(name, 140), 0));
    must_truncate(fixture.volume, ino, INT64_MAX);
    for (uint64_t at = 0; at < 1100; at++) {
        must_write(fixture.volume, ino, at, bytes, 1);
        ck_ok(volume_setattr(fixture.volume, ino, all, &extreme, &attr));
        ck_ok(volume_rename(fixture.volume, &fixture_caller, VOLUME_ROOT, NAME(at % 2 ? name : "f"),
                            VOLUME_ROOT, NAME(at % 2 ? "f" : name), 0));
    }
    fixture_reopen(&fixture);
    attr = must_stat(fixture.volume, must_find(fixture.volume, VOLUME_ROOT, "f"));
    ck_assert(attr.mtime.seconds == INT64_MIN && attr.mtime.nanoseconds == 999999999);
    ck_assert(attr.atime.seconds == -1 && attr.atime.nanoseconds == 1 && attr.gid == UINT32_MAX);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(reads_set_atime_as_asked)
{
    struct fixture fixture = {.options.atime = (enum volume_atime)_i};
    struct volume_attr attr = {.atime = {5, 0}};
    fixture_start(&fixture);
    const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, "f", S_IFREG);
    must_write(fixture.volume, ino, 0, "x", 1);
    ck_ok(volume_setattr(fixture.volume, ino, VOLUME_SET_ATIME, &attr, &attr));
    must_contain(fixture.volume, ino, 0, "x", 1);
    const struct volume_time first = must_stat(fixture.volume, ino).atime;
    ck_assert_int_eq(first.seconds == 5, _i == VOLUME_NOATIME);
    must_contain(fixture.volume, ino, 0, "x", 1);
    ck_assert_int_eq(must_stat(fixture.volume, ino).atime.nanoseconds != first.nanoseconds,
                     _i == VOLUME_STRICTATIME);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_setgid_directory_passes_on_its_group)
{
    struct fixture fixture = {0};
    struct volume_attr attr = {.mode = S_ISGID | 0775, .gid = 50};
    const struct volume_new device = {
        .mode = S_IFBLK | 0666, .device_major = 8, .device_minor = 300};
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    ck_ok(volume_setattr(volume, VOLUME_ROOT, VOLUME_SET_MODE | VOLUME_SET_GID, &attr, &attr));
    attr = must_stat(volume, must_make(volume, VOLUME_ROOT, "d", S_IFDIR | 0777));
    ck_assert(attr.gid == 50 && attr.mode == (S_IFDIR | S_ISGID | 0755));
    ck_ok(volume_make(volume, &fixture_caller, VOLUME_ROOT, NAME("b"), &device, &attr));
    attr = must_stat(volume, attr.ino);
    ck_assert(attr.gid == 50 && attr.mode == (S_IFBLK | 0644));
    ck_assert(attr.device_major == 8 && attr.device_minor == 300);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(xattr_calls_fail_as_on_ext4)
{
    struct fixture fixture = {0};
    char buffer[8];
    size_t length;
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    const struct slice name = NAME("user.a");
    const struct slice value = NAME("value");
    ck_assert_int_eq(volume_setxattr(volume, VOLUME_ROOT, name, value, XATTR_REPLACE), -ENODATA);
    ck_ok(volume_setxattr(volume, VOLUME_ROOT, name, value, XATTR_CREATE));
    ck_assert_int_eq(volume_setxattr(volume, VOLUME_ROOT, name, value, XATTR_CREATE), -EEXIST);
    ck_assert_int_eq(volume_setxattr(volume, VOLUME_ROOT, NAME("odd.a"), value, 0), -EOPNOTSUPP);
    ck_assert_int_eq(volume_setxattr(volume, VOLUME_ROOT, NAME("user."), value, 0), -EINVAL);
    ck_assert_int_eq(volume_setxattr(volume, VOLUME_ROOT, ACCESS, value, 0), -EINVAL);
    ck_assert_int_eq(volume_getxattr(volume, VOLUME_ROOT, name, buffer, 4, &length), -ERANGE);
    ck_ok(volume_listxattr(volume, VOLUME_ROOT, buffer, sizeof buffer, &length));
    ck_assert_uint_eq(length, 7);
    ck_assert_str_eq(buffer, "user.a");
    fixture_finish(&fixture);
}
END_TEST

START_TEST(mode_and_acl_stay_in_step)
{
    struct fixture fixture = fixture_tiny();
    const struct acl acl = acl_of(0670);
    const uint8_t plain[] = {
        2, 0, 0, 0, 0x01, 0, 6, [12] = 0x04, 0, 4, [20] = 0x20, 0, 0, [27] = 0};
    struct volume_attr attr = {.mode = 0541};
    size_t length;
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    const uint64_t ino = must_make(volume, VOLUME_ROOT, "f", S_IFREG | 0600);
    ck_assert_int_eq(volume_setxattr(volume, ino, DEFAULT, slice_of(&acl, sizeof acl), 0), -EACCES);
    ck_ok(volume_setxattr(volume, ino, ACCESS, slice_of(&acl, sizeof acl), 0));
    ck_assert_uint_eq(must_stat(volume, ino).mode, S_IFREG | 0670);
    ck_ok(volume_setattr(volume, ino, VOLUME_SET_MODE, &attr, &attr));
    must_have_acl(volume, ino, ACCESS, 0541);
    ck_ok(volume_setxattr(volume, ino, ACCESS, slice_of(plain, sizeof plain), 0));
    ck_assert_uint_eq(must_stat(volume, ino).mode, S_IFREG | 0640);
    ck_assert_int_eq(volume_getxattr(volume, ino, ACCESS, NULL, 0, &length), -ENODATA);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_default_acl_replaces_the_umask)
{
    struct fixture fixture = fixture_tiny();
    const struct acl acl = acl_of(0770);
    size_t length;
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    ck_ok(volume_setxattr(volume, VOLUME_ROOT, DEFAULT, slice_of(&acl, sizeof acl), 0));
    const uint64_t directory = must_make(volume, VOLUME_ROOT, "d", S_IFDIR | 0777);
    must_have_acl(volume, directory, DEFAULT, 0770);
    must_have_acl(volume, directory, ACCESS, 0770);
    const uint64_t file = must_make(volume, directory, "f", S_IFREG | 0666);
    ck_assert_uint_eq(must_stat(volume, file).mode, S_IFREG | 0660);
    must_have_acl(volume, file, ACCESS, 0660);
    ck_assert_int_eq(volume_getxattr(volume, file, DEFAULT, NULL, 0, &length), -ENODATA);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_largest_inode_survives_a_rename_to_the_longest_name);
    tcase_add_loop_test(tests, reads_set_atime_as_asked, VOLUME_NOATIME, VOLUME_STRICTATIME + 1);
    tcase_add_test(tests, a_setgid_directory_passes_on_its_group);
    tcase_add_test(tests, xattr_calls_fail_as_on_ext4);
    tcase_add_test(tests, mode_and_acl_stay_in_step);
    tcase_add_test(tests, a_default_acl_replaces_the_umask);
}
