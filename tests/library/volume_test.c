/* The promises of <phfs/volume.h>. */
#include <pthread.h>
#include <sys/stat.h>

#include <phfs/volume.h>

#include "fs/volume/volume.h"
#include "tests/library/scratch.h"

enum {
    CREATE = PHFS_VOLUME_CREATE,
    NEW = PHFS_VOLUME_CREATE | PHFS_VOLUME_EXCLUSIVE,
};

static int put(struct phfs_volume *volume, const char *path, uint32_t flags, const char *text)
{
    return phfs_volume_write(volume, path, flags, 0666, 0, text, strlen(text));
}

static void must_hold(struct phfs_volume *volume, const char *path, const char *text)
{
    char found[64] = "";
    size_t done;
    ck_ok(phfs_volume_read(volume, path, 0, found, sizeof found - 1, &done));
    ck_assert_uint_eq(done, strlen(text));
    ck_assert_str_eq(found, text);
}

static int create_tree(const char *image)
{
    struct phfs_volume *volume;
    return phfs_volume_create(image, NULL, &volume) || phfs_volume_mkdir(volume, "d", 0750) ||
           put(volume, "d/f", NEW, "first");
}

/* The library makes no symlinks, so this uses the internal interface, linked beside it. */
static void add_symlinks(const char *image)
{
    static const char *const links[][2] = {{"to-d", "d"}, {"to-f", "/d/f"}, {"dangling", "none"}};
    struct device *device;
    struct volume *volume;
    struct volume_attr attr;
    ck_ok(device_open(image, &(struct device_options){.mode = DEVICE_WRITE}, &device));
    ck_ok(volume_open(device, &(struct volume_options){0}, &volume));
    for (uint32_t i = 0; i < 3; i++)
        ck_ok(volume_make(
            volume, &(struct volume_caller){0}, VOLUME_ROOT, slice_of_string(links[i][0]),
            &(struct volume_new){.mode = S_IFLNK, .target = slice_of_string(links[i][1])}, &attr));
    ck_ok(volume_close(volume));
    ck_ok(device_close(device));
}

/* The tree comes from a process that never closed it. */
static struct phfs_volume *open_tree(uint32_t flags)
{
    const struct scratch image = scratch_file();
    const struct phfs_volume_options options = {.size = sizeof options, .flags = flags};
    struct phfs_volume *volume;
    die_after(create_tree, image.path);
    add_symlinks(image.path);
    ck_fails(phfs_volume_create(image.path, NULL, &volume), EEXIST);
    ck_ok(phfs_volume_open(image.path, &options, &volume));
    return volume;
}

START_TEST(stat_and_read_follow_paths)
{
    struct phfs_volume *volume = open_tree(PHFS_VOLUME_READ_ONLY);
    struct phfs_volume_attr attr = {0};
    size_t done;
    ck_fails(phfs_volume_stat(volume, "d", 0, &attr), EINVAL);
    attr.size = sizeof attr;
    ck_fails(phfs_volume_stat(volume, "d", CREATE, &attr), EINVAL);
    ck_ok(phfs_volume_stat(volume, "to-f", 0, &attr));
    ck_assert(attr.mode == (S_IFREG | 0666) && attr.length == 5 && attr.links == 1);
    ck_assert(attr.uid == geteuid() && attr.gid == getegid() && attr.mtime.seconds > 0);
    ck_ok(phfs_volume_stat(volume, "to-f", PHFS_VOLUME_NO_FOLLOW, &attr));
    ck_assert(S_ISLNK(attr.mode));
    must_hold(volume, "to-d/f", "first");
    ck_fails(phfs_volume_read(volume, "d", 0, NULL, 0, &done), EISDIR);
    ck_fails(put(volume, "d/f", 0, "x"), EROFS);
    ck_fails(phfs_volume_remove(volume, "d/f"), EROFS);
    ck_ok(phfs_volume_sync(volume));
    ck_ok(phfs_volume_close(volume));
}
END_TEST

START_TEST(write_obeys_its_flags)
{
    struct phfs_volume *volume = open_tree(0);
    ck_fails(put(volume, "g", 0, "x"), ENOENT);
    ck_fails(put(volume, "none/g", CREATE, "x"), ENOENT);
    ck_fails(put(volume, "dangling", CREATE, "x"), ENOENT);
    ck_fails(put(volume, "dangling", NEW, "x"), EEXIST);
    ck_fails(put(volume, "g/", CREATE, "x"), EISDIR);
    ck_fails(put(volume, "d", CREATE, ""), EISDIR);
    ck_fails(put(volume, "g", PHFS_VOLUME_EXCLUSIVE, "x"), EINVAL);
    ck_fails(put(volume, "g", CREATE | 1U << 20, "x"), EINVAL);
    ck_fails(phfs_volume_write(volume, "g", CREATE, S_IFDIR, 0, NULL, 0), EINVAL);
    ck_fails(phfs_volume_write(volume, "d/f", 0, 0, UINT64_MAX, "xy", 2), EFBIG);
    ck_ok(phfs_volume_write(volume, "to-f", CREATE, 0, 3, "eworks", 6));
    must_hold(volume, "d/f", "fireworks");
    ck_ok(put(volume, "d/f", PHFS_VOLUME_TRUNCATE, "new"));
    must_hold(volume, "d/f", "new");
    ck_ok(phfs_volume_close(volume));
}
END_TEST

START_TEST(a_write_that_does_not_fit_fails)
{
    static const char bytes[16 << 20];
    const struct phfs_volume_options options = {.size = sizeof options, .size_limit = 8 << 20};
    struct phfs_volume *volume;
    ck_ok(phfs_volume_create(scratch_file().path, &options, &volume));
    ck_fails(phfs_volume_write(volume, "f", NEW, 0, 0, bytes, sizeof bytes), ENOSPC);
    ck_ok(phfs_volume_remove(volume, "f"));
    ck_ok(phfs_volume_write(volume, "f", NEW, 0, 0, bytes, 2 << 20));
    ck_ok(phfs_volume_close(volume));
}
END_TEST

static int remove_entry(void *volume, const char *name, const struct phfs_volume_attr *attr)
{
    return attr->size == sizeof *attr ? phfs_volume_remove(volume, name) : 1;
}

START_TEST(names_change_as_on_ext4)
{
    struct phfs_volume *volume = open_tree(0);
    ck_fails(phfs_volume_mkdir(volume, "/", 0), EEXIST);
    ck_fails(phfs_volume_mkdir(volume, "dangling", 0), EEXIST);
    ck_fails(phfs_volume_mkdir(volume, "d/f/x", 0), ENOTDIR);
    ck_fails(phfs_volume_remove(volume, "d/."), EBUSY);
    ck_fails(phfs_volume_remove(volume, "d"), ENOTEMPTY);
    ck_fails(phfs_volume_remove(volume, "to-d/"), ENOTDIR);
    ck_fails(phfs_volume_rename(volume, "d", "to-d/x", 0), EINVAL);
    ck_fails(phfs_volume_rename(volume, "d", "/", 0), EBUSY);
    ck_fails(phfs_volume_rename(volume, "d/f", "g/", 0), ENOTDIR);
    ck_fails(phfs_volume_rename(volume, "d/f", "to-f", PHFS_VOLUME_NO_REPLACE), EEXIST);
    ck_ok(phfs_volume_rename(volume, "d/f", "to-f", 0));
    ck_ok(phfs_volume_rename(volume, "d/", "e/", 0));
    must_hold(volume, "to-f", "first");
    ck_fails(phfs_volume_list(volume, "to-f", remove_entry, volume), ENOTDIR);
    ck_ok(phfs_volume_list(volume, "/", remove_entry, volume));
    ck_fails(phfs_volume_remove(volume, "e"), ENOENT);
    ck_ok(phfs_volume_close(volume));
}
END_TEST

/* Every thread makes, fills, reads, moves and removes the same file. */
static void *churn(void *volume)
{
    static const char bytes[20000] = "x";
    for (uint32_t i = 0; i < 200; i++) {
        char byte = 'x';
        size_t done;
        ck_ok(phfs_volume_write(volume, "d/../g", CREATE, 0600, 0, bytes, sizeof bytes));
        const int results[] = {phfs_volume_read(volume, "g", 0, &byte, 1, &done),
                               i % 2 == 0 ? phfs_volume_rename(volume, "g", "d/g", 0)
                                          : phfs_volume_remove(volume, "g")};
        ck_assert(byte == 'x' && (results[0] == 0 || results[0] == -ENOENT));
        ck_assert(results[1] == 0 || results[1] == -ENOENT);
    }
    return NULL;
}

START_TEST(threads_share_a_volume)
{
    const struct phfs_volume_options options = {.size = sizeof options, .compression = 1};
    struct phfs_volume *volume;
    pthread_t threads[4];
    pthread_attr_t small;
    ck_ok(phfs_volume_create(scratch_file().path, &options, &volume));
    ck_ok(phfs_volume_mkdir(volume, "d", 0700));
    ck_ok(pthread_attr_init(&small));
    ck_ok(pthread_attr_setstacksize(&small, 512 << 10));
    for (uint32_t i = 0; i < 4; i++)
        ck_ok(pthread_create(&threads[i], &small, churn, volume));
    for (uint32_t i = 0; i < 4; i++)
        ck_ok(pthread_join(threads[i], NULL));
    ck_ok(pthread_attr_destroy(&small));
    ck_ok(phfs_volume_close(volume));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, stat_and_read_follow_paths);
    tcase_add_test(tests, write_obeys_its_flags);
    tcase_add_test(tests, a_write_that_does_not_fit_fails);
    tcase_add_test(tests, names_change_as_on_ext4);
    tcase_add_test(tests, threads_share_a_volume);
}
