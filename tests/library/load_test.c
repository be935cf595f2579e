/* The promises of phfs_volume_load_begin() and its relatives. Each case has a directory of its own.
 */
#include <limits.h>
#include <sys/stat.h>

#include "tests/library/contents.h"

static char directory[PATH_MAX];
static char last_report[1024];

static void remember(void *context, const char *line)
{
    (void)context;
    snprintf(last_report, sizeof last_report, "%s", line);
}

static const struct phfs_volume_options overwrite = {
    .size = sizeof overwrite, .flags = PHFS_VOLUME_OVERWRITE, .report = remember};

static void enter_directory(void)
{
    const char *top = getenv("TMPDIR");
    snprintf(directory, sizeof directory, "%s/phfs-load-XXXXXX", top != NULL ? top : "/tmp");
    ck_assert_ptr_nonnull(mkdtemp(directory));
    ck_ok(chdir(directory));
}

/* It fails if a load has left anything but the image. */
static void leave_directory(void)
{
    ck_ok(unlink("image"));
    ck_ok(rmdir(directory));
}

static struct phfs_volume_load *begin(const char *image, const char *text)
{
    struct phfs_volume_load *load;
    ck_ok(phfs_volume_load_begin(image, &overwrite, NULL, &load));
    ck_ok(phfs_volume_load_add(load, "f", NULL, text, strlen(text)));
    return load;
}

static struct phfs_volume *open_image(void)
{
    const struct phfs_volume_options options = {.size = sizeof options,
                                                .flags = PHFS_VOLUME_READ_ONLY};
    struct phfs_volume *volume;
    ck_ok(phfs_volume_open("image", &options, &volume));
    return volume;
}

static void image_must_hold(const char *text)
{
    struct phfs_volume *volume = open_image();
    must_hold(volume, "f", text);
    ck_ok(phfs_volume_close(volume));
}

START_TEST(entries_come_in_any_order_and_spill)
{
    const struct phfs_volume_load_options small = {.size = sizeof small, .memory_bytes = 1 << 20};
    struct phfs_volume_attr attr = {.size = sizeof attr, .mode = S_IFLNK};
    struct phfs_volume_load *load;
    char path[32];
    ck_ok(phfs_volume_load_begin("image", NULL, &small, &load));
    ck_ok(chdir("/"));
    for (uint32_t i = 0; i < 20000; i++) {
        snprintf(path, sizeof path, "%u/%u", i % 7, i);
        ck_ok(phfs_volume_load_add(load, path, NULL, path, strlen(path)));
    }
    ck_ok(phfs_volume_load_add(load, "/./0//0", NULL, "later", 5));
    ck_fails(phfs_volume_load_add(load, "0/../x", NULL, NULL, 0), EINVAL);
    ck_fails(phfs_volume_load_add(load, "x/", NULL, NULL, 0), EISDIR);
    ck_fails(phfs_volume_load_add(load, "", NULL, NULL, 0), EISDIR);
    ck_fails(phfs_volume_load_add(load, "link", &attr, NULL, 0), EINVAL);
    ck_ok(phfs_volume_load_add(load, "link", &attr, "1/8", 3));
    attr = (struct phfs_volume_attr){.size = sizeof attr, .mode = S_IFDIR | 0700, .mtime = {5}};
    ck_fails(phfs_volume_load_add(load, "3", &attr, "x", 1), EINVAL);
    ck_ok(phfs_volume_load_add(load, "3/", &attr, NULL, 0));
    ck_ok(phfs_volume_load_finish(load));

    ck_ok(chdir(directory));
    struct phfs_volume *volume = open_image();
    for (uint32_t i = 0; i < 20000; i += 97) {
        snprintf(path, sizeof path, "%u/%u", i % 7, i);
        must_hold(volume, path, i == 0 ? "later" : path);
    }
    must_hold(volume, "link", "1/8");
    ck_assert_uint_eq(attr_of(volume, "1/8").mode, S_IFREG | 0644);
    attr = attr_of(volume, "3");
    ck_assert(attr.mode == (S_IFDIR | 0700) && attr.mtime.seconds == 5);
    ck_ok(phfs_volume_close(volume));
}
END_TEST

static int begin_only(const char *image)
{
    return begin(image, "killed") == NULL;
}

static int at_once(void *context)
{
    (void)context;
    return 1;
}

START_TEST(a_failed_load_leaves_the_old_image)
{
    static const char bytes[16 << 20] = "x";
    struct phfs_volume_options limited = overwrite;
    struct phfs_volume_load *load;
    phfs_volume_load_abort(begin("image", "aborted"));
    ck_assert_int_eq(access("image", F_OK), -1);
    ck_ok(phfs_volume_load_finish(begin("image", "old")));
    ck_fails(phfs_volume_load_begin("image", NULL, NULL, &load), EEXIST);
    ck_fails(phfs_volume_load_begin("none/image", NULL, NULL, &load), ENOENT);
    phfs_volume_load_abort(begin("image", "aborted"));
    die_after(begin_only, "image");

    load = begin("image", "contradicted");
    ck_ok(phfs_volume_load_add(load, "f/g", NULL, NULL, 0));
    ck_fails(phfs_volume_load_finish(load), EINVAL);
    ck_assert_ptr_eq(strstr(last_report, "f/g: "), last_report);

    limited.size_limit = 8 << 20;
    ck_ok(phfs_volume_load_begin("image", &limited, NULL, &load));
    ck_fails(phfs_volume_load_add(load, "f", NULL, bytes, sizeof bytes), ENOSPC);
    ck_fails(phfs_volume_load_finish(load), ENOSPC);

    /* The first load starts the time before which nobody is asked. */
    phfs_volume_cancel_when(at_once, NULL);
    const int first = phfs_volume_load_finish(begin("image", "old"));
    ck_assert(first == 0 || first == -EINTR);
    usleep(250000);
    ck_fails(phfs_volume_load_finish(begin("image", "cancelled")), EINTR);
    phfs_volume_cancel_when(NULL, NULL);
    image_must_hold("old");
}
END_TEST

START_TEST(replacing_spares_readers_and_respects_writers)
{
    struct phfs_volume_load *late;
    struct phfs_volume *volume;
    struct stat status;
    ck_ok(phfs_volume_load_begin("image", NULL, NULL, &late));
    ck_ok(phfs_volume_load_finish(begin("image", "old")));
    ck_fails(phfs_volume_load_finish(late), EEXIST);

    late = begin("image", "late");
    ck_ok(phfs_volume_open("image", NULL, &volume));
    ck_fails(phfs_volume_load_finish(late), EBUSY);
    ck_fails(phfs_volume_load_begin("image", &overwrite, NULL, &late), EBUSY);
    ck_ok(phfs_volume_close(volume));

    volume = open_image();
    ck_ok(chmod("image", 0600));
    ck_ok(symlink("image", "link"));
    ck_ok(phfs_volume_load_finish(begin("link", "new")));
    ck_ok(unlink("link"));
    must_hold(volume, "f", "old");
    ck_ok(phfs_volume_close(volume));
    image_must_hold("new");
    ck_assert(stat("image", &status) == 0 && status.st_mode == (S_IFREG | 0600));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, enter_directory, leave_directory);
    tcase_add_test(tests, entries_come_in_any_order_and_spill);
    tcase_add_test(tests, a_failed_load_leaves_the_old_image);
    tcase_add_test(tests, replacing_spares_readers_and_respects_writers);
}
