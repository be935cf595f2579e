/* The promises of <phfs/volume.h>. */
#include <pthread.h>
#include <sys/stat.h>

#include "tests/library/contents.h"

enum {
    CREATE = PHFS_VOLUME_CREATE,
    NEW = PHFS_VOLUME_CREATE | PHFS_VOLUME_EXCLUSIVE,
};

static int put(struct phfs_volume *volume, const char *path, uint32_t flags, const char *text)
{
    return phfs_volume_write(volume, path, flags, 0666, 0, text, strlen(text));
}

static int create_tree(const char *image)
{
    struct phfs_volume *volume;
    return phfs_volume_create(image, NULL, &volume) || phfs_volume_mkdir(volume, "d", 0750) ||
           put(volume, "d/f", NEW, "first") || phfs_volume_symlink(volume, "d", "to-d") ||
           phfs_volume_symlink(volume, "/d/f", "to-f") ||
           phfs_volume_symlink(volume, "none", "dangling");
}

/* The tree comes from a process that never closed it. */
static struct phfs_volume *open_tree(uint32_t flags)
{
    const struct scratch image = scratch_file();
    const struct phfs_volume_options options = {.size = sizeof options, .flags = flags};
    struct phfs_volume *volume;
    die_after(create_tree, image.path);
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
    ck_fails(phfs_volume_replace(volume, "f", 0, 0, bytes, sizeof bytes), ENOSPC);
    ck_assert_uint_eq(attr_of(volume, "f").length, 2 << 20);
    ck_fails(phfs_volume_remove(volume, ".phfs-partial-0"), ENOENT);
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

START_TEST(replace_makes_parents_and_spares_open_files)
{
    struct phfs_volume *volume = open_tree(0);
    struct phfs_volume_file *file;
    struct phfs_volume_attr attr = {.size = sizeof attr};
    char piece[8] = "";
    size_t done;
    ck_fails(phfs_volume_file_open(volume, "d", &file), EISDIR);
    ck_ok(phfs_volume_file_open(volume, "to-f", &file));
    ck_ok(phfs_volume_replace(volume, "to-d/f", 0, 0600, "second", 6));
    must_hold(volume, "d/f", "second");
    ck_assert_uint_eq(attr_of(volume, "d/f").mode, S_IFREG | 0666);
    ck_ok(phfs_volume_file_read(file, 2, piece, sizeof piece, &done));
    ck_assert(done == 3 && strcmp(piece, "rst") == 0);
    ck_ok(phfs_volume_file_stat(file, &attr));
    ck_assert(attr.length == 5 && attr.links == 0);
    phfs_volume_file_close(file);

    const uint32_t parents = PHFS_VOLUME_PARENTS;
    ck_fails(phfs_volume_replace(volume, "a/b", 0, 0, NULL, 0), ENOENT);
    ck_fails(phfs_volume_replace(volume, "d", parents, 0, NULL, 0), EISDIR);
    ck_fails(phfs_volume_replace(volume, "a/", parents, 0, NULL, 0), EISDIR);
    ck_fails(phfs_volume_replace(volume, "d/f/x", parents, 0, NULL, 0), ENOTDIR);
    ck_fails(phfs_volume_replace(volume, "dangling/x", parents, 0, NULL, 0), ENOENT);
    ck_ok(phfs_volume_replace(volume, "/to-d/a//b/c", parents, 0640, "deep", 4));
    must_hold(volume, "d/a/b/c", "deep");
    ck_assert_uint_eq(attr_of(volume, "d/a/b/c").mode, S_IFREG | 0640);
    ck_assert_uint_eq(attr_of(volume, "d/a").mode, S_IFDIR | 0755);
    ck_ok(phfs_volume_replace(volume, ".phfs-partial-0", 0, 0600, "odd", 3));
    must_hold(volume, ".phfs-partial-0", "odd");
    ck_ok(phfs_volume_close(volume));
}
END_TEST

START_TEST(symlinks_and_attributes)
{
    struct phfs_volume *volume = open_tree(0);
    const struct phfs_volume_attr values = {.size = sizeof values,
                                            .mode = 0400,
                                            .length = 3,
                                            .uid = 7,
                                            .gid = 8,
                                            .atime = {-1, 2},
                                            .mtime = {3, 4}};
    char target[5];
    ck_fails(phfs_volume_symlink(volume, "x", "to-f"), EEXIST);
    ck_fails(phfs_volume_symlink(volume, "", "empty"), ENOENT);
    ck_fails(phfs_volume_readlink(volume, "d/f", target, sizeof target), EINVAL);
    ck_fails(phfs_volume_readlink(volume, "to-f", target, 4), ERANGE);
    ck_ok(phfs_volume_readlink(volume, "to-f", target, sizeof target));
    ck_assert_str_eq(target, "/d/f");
    ck_fails(phfs_volume_set_attr(volume, "d/f", 0, 0x40, &values), EINVAL);
    ck_fails(phfs_volume_set_attr(volume, "d", 0, PHFS_VOLUME_SET_LENGTH, &values), EISDIR);
    ck_ok(
        phfs_volume_set_attr(volume, "to-f", PHFS_VOLUME_NO_FOLLOW, PHFS_VOLUME_SET_UID, &values));
    ck_assert(attr_of(volume, "to-f").uid == 7 && attr_of(volume, "d/f").uid == geteuid());
    ck_ok(phfs_volume_set_attr(volume, "to-f", 0, 0x3f, &values));
    const struct phfs_volume_attr set = attr_of(volume, "d/f");
    ck_assert(set.mode == (S_IFREG | 0400) && set.uid == 7 && set.gid == 8);
    ck_assert(set.atime.seconds == -1 && set.mtime.seconds == 3 && set.mtime.nanoseconds == 4);
    must_hold(volume, "d/f", "fir");
    ck_ok(phfs_volume_close(volume));
}
END_TEST

START_TEST(xattrs_come_and_go)
{
    struct phfs_volume *volume = open_tree(0);
    char found[16] = "";
    size_t length;
    ck_ok(phfs_volume_set_xattr(volume, "to-f", 0, "user.a", "one", 3));
    ck_fails(phfs_volume_set_xattr(volume, "d/f", PHFS_VOLUME_EXCLUSIVE, "user.a", "", 0), EEXIST);
    ck_fails(phfs_volume_get_xattr(volume, "d/f", 0, "user.a", found, 2, &length), ERANGE);
    ck_ok(phfs_volume_get_xattr(volume, "d/f", 0, "user.a", found, sizeof found, &length));
    ck_assert(length == 3 && strcmp(found, "one") == 0);
    ck_ok(phfs_volume_list_xattrs(volume, "to-f", 0, found, sizeof found, &length));
    ck_assert(length == 7 && strcmp(found, "user.a") == 0);
    ck_ok(phfs_volume_list_xattrs(volume, "to-f", PHFS_VOLUME_NO_FOLLOW, NULL, 0, &length));
    ck_assert_uint_eq(length, 0);
    ck_ok(phfs_volume_remove_xattr(volume, "d/f", 0, "user.a"));
    ck_fails(phfs_volume_get_xattr(volume, "d/f", 0, "user.a", NULL, 0, &length), ENODATA);
    ck_ok(phfs_volume_close(volume));
}
END_TEST

static void identify(const char *image, uint8_t out[PHFS_VOLUME_IDENTITY_BYTES])
{
    const struct phfs_volume_options options = {.size = sizeof options,
                                                .flags = PHFS_VOLUME_READ_ONLY};
    struct phfs_volume *volume;
    ck_ok(phfs_volume_open(image, &options, &volume));
    ck_ok(phfs_volume_identity(volume, out));
    ck_ok(phfs_volume_close(volume));
}

static int change_a_byte(const char *image)
{
    struct phfs_volume *volume;
    uint8_t identity[PHFS_VOLUME_IDENTITY_BYTES];
    return phfs_volume_open(image, NULL, &volume) || put(volume, "d/f", 0, "F") ||
           phfs_volume_identity(volume, identity) != -EINVAL;
}

START_TEST(identity_tells_images_and_changes_apart)
{
    const struct scratch images[] = {scratch_file(), scratch_file()};
    uint8_t first[PHFS_VOLUME_IDENTITY_BYTES];
    uint8_t second[PHFS_VOLUME_IDENTITY_BYTES];
    die_after(create_tree, images[0].path);
    die_after(create_tree, images[1].path);
    identify(images[0].path, first);
    identify(images[0].path, second);
    ck_assert_mem_eq(first, second, sizeof first);
    identify(images[1].path, second);
    ck_assert_mem_ne(first, second, sizeof first);
    die_after(change_a_byte, images[0].path);
    identify(images[0].path, second);
    ck_assert_mem_ne(first, second, sizeof first);
}
END_TEST

START_TEST(closing_frees_the_image_while_a_child_lives)
{
    const struct scratch image = scratch_file();
    struct phfs_volume *volume;
    int ends[2];
    char byte;
    ck_ok(phfs_volume_create(image.path, NULL, &volume));
    ck_ok(pipe(ends));
    const pid_t child = fork();
    if (child == 0)
        _exit(close(ends[1]) != 0 || read(ends[0], &byte, 1) != 0);
    ck_ok(phfs_volume_close(volume));
    ck_ok(phfs_volume_open(image.path, NULL, &volume));
    ck_ok(phfs_volume_close(volume));
    ck_ok(close(ends[1]));
    ck_assert_int_eq(waitpid(child, NULL, 0), child);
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
    tcase_add_test(tests, replace_makes_parents_and_spares_open_files);
    tcase_add_test(tests, symlinks_and_attributes);
    tcase_add_test(tests, xattrs_come_and_go);
    tcase_add_test(tests, identity_tells_images_and_changes_apart);
    tcase_add_test(tests, closing_frees_the_image_while_a_child_lives);
    tcase_add_test(tests, threads_share_a_volume);
}
