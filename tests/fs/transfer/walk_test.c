/* A tree of the host that changes during its walk: each entry that is hit must be named. */
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/transfer/common.h"
#include "fs/transfer/host/walk.h"
#include "tests/support/volume_fixture.h"

/* A sink that calls `meddle` when an entry begins, and writes down how each one ends. */
struct meddler {
    struct sink sink;
    void (*meddle)(const char *path);
    char path[128];
    bool is_link;
    char said[1 << 14];
};

static void say(struct meddler *self, struct slice path, const char *what)
{
    const size_t used = strlen(self->said);
    snprintf(self->said + used, sizeof self->said - used, "%.*s: %s\n", (int)path.length,
             (const char *)path.data, what);
}

static int begin_entry(struct sink *sink, const struct transfer_entry *entry)
{
    struct meddler *self = (struct meddler *)sink;
    self->path[slice_copy(self->path, entry->path).length] = '\0';
    self->is_link = entry->hard_link.length > 0;
    self->meddle(self->path);
    return 0;
}

static int ignore_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    (void)sink;
    (void)offset;
    (void)bytes;
    return 0;
}

static int ignore_xattr(struct sink *sink, struct slice name, struct slice value)
{
    return ignore_data(sink, name.length, value);
}

static int end_entry(struct sink *sink, bool whole)
{
    struct meddler *self = (struct meddler *)sink;
    say(self, NAME(self->path), self->is_link ? "link" : whole ? "whole" : "broken");
    return whole ? 0 : ENTRY_MISSING;
}

static void on_problem(void *context, struct slice path, const char *cause)
{
    say(context, path, cause);
}

static char top[PATH_MAX];

static void enter_new_tree(void)
{
    char name[] = "phfs-walk.XXXXXX";
    const char *directory = getenv("TMPDIR");
    ck_ok(chdir(directory != NULL && directory[0] != '\0' ? directory : "/tmp"));
    ck_assert(mkdtemp(name) != NULL && realpath(name, top) != NULL);
    ck_ok(chdir(top));
}

static int remove_node(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

/* Removes the tree afterwards. */
static const char *walk_with(void (*meddle)(const char *path))
{
    static const struct sink_ops ops = {
        .begin = begin_entry, .data = ignore_data, .xattr = ignore_xattr, .end = end_entry};
    static struct meddler self;
    self = (struct meddler){.sink.ops = &ops, .meddle = meddle};
    const struct transfer_listener listener = {.problem = on_problem, .context = &self};
    const int result = walk_directory(top, &(struct walk_options){0}, &listener, &self.sink);
    ck_ok(nftw(top, remove_node, 16, FTW_DEPTH | FTW_PHYS));
    ck_ok(result);
    return self.said;
}

static void make_file(const char *path)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    ck_ok(write_all(fd, NAME("contents")));
    ck_ok(close(fd));
}

static void resize(const char *path)
{
    if (path[0] != '\0')
        ck_ok(truncate(path, strcmp(path, "grows") == 0 ? 100 : 1));
}

START_TEST(a_file_that_changes_is_never_whole)
{
    enter_new_tree();
    make_file("grows");
    make_file("shrinks");
    const char *said = walk_with(resize);
    ck_contains(said, "grows: changed while");
    ck_contains(said, "grows: broken");
    ck_contains(said, "shrinks: changed while");
    ck_contains(said, "shrinks: broken");
}
END_TEST

static void shrink_once(const char *path)
{
    struct stat status;
    if (stat(path, &status) == 0 && status.st_size > 1)
        ck_ok(truncate(path, 1));
}

/* The sink may have an older file under the name that did not arrive. */
START_TEST(no_link_leads_to_a_name_that_did_not_arrive)
{
    enter_new_tree();
    make_file("a");
    ck_ok(link("a", "b"));
    ck_ok(link("a", "c"));
    const char *said = walk_with(shrink_once);
    ck_contains(said, ": broken");
    ck_contains(strstr(said, ": broken"), ": whole");
    ck_contains(strstr(said, ": broken"), ": link");
}
END_TEST

/* Linked files come last, so this falls between their finding and their reading. */
static void swap_linked_file(const char *path)
{
    if (strcmp(path, "d/last") != 0)
        return;
    ck_ok(rename("d/a", "kept"));
    make_file("d/a");
}

START_TEST(a_swapped_name_does_not_stand_for_its_old_links)
{
    enter_new_tree();
    ck_ok(mkdir("d", 0700));
    ck_ok(mkdir("d/last", 0700));
    ck_ok(mkdir("d/last/below", 0700));
    make_file("d/a");
    ck_ok(link("d/a", "d/last/below/b"));
    const char *said = walk_with(swap_linked_file);
    ck_contains(said, "d/a: changed while");
    ck_contains(said, "d/last/below/b: whole");
}
END_TEST

static void move_the_way_back(const char *path)
{
    if (strstr(path, "bottom") != NULL)
        ck_ok(rename("d/d", "moved"));
}

/* So deep that the upper levels are closed, and found again through "..". */
START_TEST(a_walk_that_loses_its_way_back_says_so)
{
    char path[128] = "d";
    enter_new_tree();
    for (uint32_t depth = 0; depth < 40; depth++) {
        ck_ok(mkdir(path, 0700));
        strcat(path, depth < 39 ? "/d" : "/bottom");
    }
    make_file(path);
    ck_contains(walk_with(move_the_way_back), "\nd/d: was moved");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_file_that_changes_is_never_whole);
    tcase_add_test(tests, no_link_leads_to_a_name_that_did_not_arrive);
    tcase_add_test(tests, a_swapped_name_does_not_stand_for_its_old_links);
    tcase_add_test(tests, a_walk_that_loses_its_way_back_says_so);
}
