/* Random entries give the same tree through a load as through a merge. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/transfer/image/bulk_sink.h"
#include "fs/transfer/image/volume_source.h"
#include "tests/support/fault.h"
#include "tests/support/volume_fixture.h"

enum {
    ENTRY_TIME_MAX = 1000000, /* later times are the clock's, of directories that no entry named */
    PATHS_MAX = 3000,
};

/* A sink that writes down what it gets. */
struct scribe {
    struct sink sink;
    FILE *out;
    uint64_t sum;
};

static int scribe_begin(struct sink *sink, const struct transfer_entry *entry)
{
    const struct volume_attr *attr = &entry->attr;
    ck_assert(!S_ISLNK(attr->mode) || attr->mode == (S_IFLNK | ACCESSPERMS));
    const bool dated = attr->mtime.seconds < ENTRY_TIME_MAX;
    fprintf(((struct scribe *)sink)->out, "%.*s %o %u %" PRIu64 " %" PRId64 " >%.*s =%.*s",
            (int)entry->path.length, entry->path.data, attr->mode, attr->uid, attr->size,
            dated ? attr->mtime.seconds : -1, (int)entry->symlink.length,
            entry->symlink.length > 0 ? (const char *)entry->symlink.data : "",
            (int)entry->hard_link.length,
            entry->hard_link.length > 0 ? (const char *)entry->hard_link.data : "");
    return 0;
}

/* Zeros count as holes do. */
static int scribe_data(struct sink *sink, uint64_t offset, struct slice bytes)
{
    for (size_t i = 0; i < bytes.length; i++)
        ((struct scribe *)sink)->sum += bytes.data[i] * ((offset + i + 1) * (offset + i + 7));
    return 0;
}

static int scribe_xattr(struct sink *sink, struct slice name, struct slice value)
{
    return scribe_data(sink, (uint64_t)name.data[name.length - 1] << 40, value);
}

static int scribe_end(struct sink *sink, bool whole)
{
    struct scribe *self = (struct scribe *)sink;
    fprintf(self->out, " %" PRIx64 " %d\n", self->sum, whole);
    self->sum = 0;
    return 0;
}

static void count_problem(void *context, struct slice path, const char *cause)
{
    (void)path;
    (void)cause;
    ++*(uint32_t *)context;
}

static int send_contents(struct sink *sink, struct rng *rng, uint64_t size)
{
    static uint8_t bytes[VOLUME_XATTR_MAX];
    memset(bytes, (int)rng_next(rng), 8000);
    int error = 0;
    for (uint64_t offset = 0; error == 0 && offset < size;) {
        const size_t length =
            min_u64(size - offset, 1 + rng_below(rng, sizeof bytes >> rng_below(rng, 8)));
        const bool hole = rng_below(rng, 3) == 0;
        memset(bytes, (int)rng_next(rng), length);
        rng_fill(rng, bytes, length >> rng_below(rng, 4));
        error = hole ? 0 : sink->ops->data(sink, offset, slice_of(bytes, length));
        offset += length;
    }
    for (char name[] = "user.a"; error == 0 && rng_below(rng, 5) == 0;
         name[5] = (char)('a' + rng_below(rng, 3)))
        error = sink->ops->xattr(sink, NAME(name),
                                 slice_of(bytes, rng_below(rng, 8000 >> rng_below(rng, 9))));
    return error;
}

/*
 * Directories are d0 to d2 and files have other names, which may sort between a directory and its
 * children. Paths repeat, parents come late or never, and links lead to files that came before.
 */
static int send_entries(struct sink *sink, struct rng rng, uint32_t count)
{
    static char files[PATHS_MAX][32];
    uint32_t known = 0;
    int error = 0;
    for (uint32_t i = 0; error == 0 && i < count; i++) {
        char *path = files[known];
        size_t length = 0;
        for (uint64_t depth = rng_below(&rng, 5); depth > 0; depth--)
            length += (size_t)sprintf(path + length, "d%u/", (unsigned)rng_below(&rng, 3));
        static const uint32_t types[] = {S_IFDIR, S_IFREG, S_IFREG, S_IFREG, S_IFLNK, S_IFIFO};
        const uint32_t type = types[rng_below(&rng, 6)];
        if (type == S_IFDIR)
            length -= length > 0;
        else
            length += (size_t)sprintf(path + length, "d1%c%u", "\001-0"[rng_below(&rng, 3)],
                                      (unsigned)rng_below(&rng, 6));
        struct transfer_entry entry = {
            .path = slice_of(path, length),
            .symlink = NAME(type == S_IFLNK ? "target" : ""),
            .hard_link = NAME(type == S_IFIFO && known > 0 ? files[rng_below(&rng, known)] : ""),
            .attr = {.mode = type | 0700 | (i & 07077), .uid = i, .mtime = {i, i}},
        };
        if (type == S_IFREG)
            entry.attr.size = rng_below(&rng, rng_below(&rng, 200) == 0 ? 3 << 20 : 5000);
        error = sink->ops->begin(sink, &entry);
        if (error == 0 && (type == S_IFREG || type == S_IFDIR))
            error = send_contents(sink, &rng, entry.attr.size);
        if (error == 0)
            error = sink->ops->end(sink, true);
        known += type == S_IFREG;
    }
    return error < 0 ? error : sink->ops->finish(sink);
}

/* With no threads, it imports. */
static int fill(struct volume *volume, uint32_t threads, struct rng rng, uint32_t count)
{
    uint32_t problems = 0;
    const struct transfer_listener listener = {.problem = count_problem, .context = &problems};
    struct sink *sink = NULL;
    int error =
        threads > 0
            ? bulk_sink_create(
                  volume, &(struct store_load_options){.memory_bytes = 1 << 18, .threads = threads},
                  NULL, &listener, &sink)
            : bulk_sink_create_merging(
                  volume, &(struct store_load_options){.memory_bytes = 1 << 18}, &listener, &sink);
    if (error == 0)
        error = send_entries(sink, rng, count);
    sink_destroy(sink);
    return error == 0 && problems > 0 ? -EIO : error;
}

static struct fixture start(uint32_t compression)
{
    struct fixture fixture = fixture_tiny();
    fixture.format.compression = compression;
    fixture.format.store.group_pages = 6;
    fixture_start(&fixture);
    return fixture;
}

static char *describe_and_finish(struct fixture *fixture)
{
    static const struct sink_ops ops = {
        .begin = scribe_begin, .data = scribe_data, .xattr = scribe_xattr, .end = scribe_end};
    char *text = NULL;
    size_t length = 0;
    uint32_t problems = 0;
    struct scribe scribe = {{&ops}, open_memstream(&text, &length), 0};
    fixture_reopen(fixture);
    ck_ok(volume_send_tree(
        fixture->volume, VOLUME_ROOT,
        &(struct transfer_listener){.problem = count_problem, .context = &problems}, &scribe.sink));
    ck_assert(fclose(scribe.out) == 0 && problems == 0);
    fixture_finish(fixture);
    return text;
}

START_TEST(both_sinks_make_one_tree)
{
    const struct rng rng = rng_start(__func__, _i);
    const uint32_t count = _i < 4 ? 3 * _i : _i < 8 ? 100 : PATHS_MAX;
    char *texts[2];
    for (uint32_t in_bulk = 0; in_bulk < 2; in_bulk++) {
        struct fixture fixture = start(_i % 2);
        ck_ok(fill(fixture.volume, in_bulk * (1 + _i / 2 % 2), rng, count));
        texts[in_bulk] = describe_and_finish(&fixture);
    }
    size_t same = 0;
    while (texts[0][same] != '\0' && texts[0][same] == texts[1][same])
        same++;
    const size_t from = same - min_u64(same, 60);
    ck_assert_msg(texts[0][same] == texts[1][same], "imported:\n%.120s\nloaded:\n%.120s",
                  texts[0] + from, texts[1] + from);
    free(texts[0]);
    free(texts[1]);
}
END_TEST

static void note_problem(void *context, struct slice path, const char *cause)
{
    fprintf(context, "%.*s: %s\n", (int)path.length, path.data, cause);
}

/* Mostly files in a few directories, so that rounds grow. The rest meet them in every way. */
static void random_path(struct rng *rng, bool plain, char *path)
{
    size_t length = 0;
    for (uint64_t depth = rng_below(rng, 3); depth > 0; depth--)
        length += (size_t)sprintf(path + length, "%u/", (unsigned)rng_below(rng, plain ? 2 : 12));
    sprintf(path + length, "%u", (unsigned)(2 + rng_below(rng, plain ? 400 : 10)));
}

static void merge_clashing_entries(struct volume *volume, uint64_t memory, struct rng *rng,
                                   FILE *log)
{
    static const uint32_t types[] = {S_IFDIR, S_IFDIR, S_IFREG, S_IFLNK, S_IFIFO, S_IFSOCK};
    static const char *const targets[] = {"0", "../1", "3", "../4", "/0", ".."};
    const struct transfer_listener listener = {.problem = note_problem, .context = log};
    struct sink *sink = NULL;
    ck_ok(bulk_sink_create_merging(volume, &(struct store_load_options){.memory_bytes = memory},
                                   &listener, &sink));
    for (uint32_t i = 0; i < 700; i++) {
        char path[32];
        char link[32] = "";
        const bool plain = rng_below(rng, 8) > 0;
        const uint32_t type = plain ? S_IFREG : types[rng_below(rng, 6)];
        random_path(rng, plain, path);
        if (type == S_IFSOCK)
            random_path(rng, rng_below(rng, 4) > 0, link);
        const struct transfer_entry entry = {
            .path = NAME(path),
            .symlink = NAME(type == S_IFLNK ? targets[rng_below(rng, 6)] : ""),
            .hard_link = NAME(link),
            .attr = {.mode = type | 0700,
                     .uid = i,
                     .mtime = {i, i},
                     .size = type == S_IFREG || (type == S_IFSOCK && i % 2) ? rng_below(rng, 1200)
                                                                            : 0}};
        ck_ok(sink->ops->begin(sink, &entry));
        if (entry.attr.size > 0 || type == S_IFDIR)
            ck_ok(send_contents(sink, rng, entry.attr.size));
        const int outcome = sink->ops->end(sink, rng_below(rng, 30) > 0);
        ck_assert_int_ge(outcome, 0);
        fputc('0' + outcome, log);
    }
    ck_ok(sink->ops->finish(sink));
    sink_destroy(sink);
    struct volume_stats stats;
    volume_stats(volume, &stats);
    ck_assert_uint_eq(stats.referenced, 1);
}

START_TEST(names_that_wait_change_neither_the_tree_nor_the_messages)
{
    const struct rng first = rng_start(__func__, _i);
    char *texts[2];
    char *logs[2];
    for (uint32_t waits = 0; waits < 2; waits++) {
        struct fixture fixture = start(_i % 2);
        struct rng rng = first;
        size_t length = 0;
        FILE *log = open_memstream(&logs[waits], &length);
        for (uint32_t imports = 0; imports < 2; imports++)
            merge_clashing_entries(fixture.volume, waits << 18, &rng, log);
        ck_assert_int_eq(fclose(log), 0);
        texts[waits] = describe_and_finish(&fixture);
    }
    ck_assert(strcmp(texts[0], texts[1]) == 0);
    ck_assert(strcmp(logs[0], logs[1]) == 0);
    for (uint32_t i = 0; i < 2; i++) {
        free(texts[i]);
        free(logs[i]);
    }
}
END_TEST

START_TEST(a_lack_of_memory_is_an_error_or_harmless)
{
    const struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = start(0);
    ck_ok(fill(fixture.volume, 1, rng, 25));
    char *expected = describe_and_finish(&fixture);
    for (uint64_t n = 1, fired = true; fired; n++) {
        struct fault fault = {.kind = FAULT_ALLOCATION, .countdown = n};
        fixture = start(0);
        fault_arm(&fault, fixture.memory);
        const int error = fill(fixture.volume, 1, rng, 25);
        fired = fault_disarm(&fault, fixture.memory);
        ck_assert(fault_explains(error));
        if (error < 0) {
            volume_abandon(fixture.volume);
            device_close(&fixture.memory->device);
            continue;
        }
        char *found = describe_and_finish(&fixture);
        ck_assert_str_eq(found, expected);
        free(found);
    }
    free(expected);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, both_sinks_make_one_tree, 0, 12);
    tcase_add_loop_test(tests, names_that_wait_change_neither_the_tree_nor_the_messages, 0, 6);
    tcase_add_test(tests, a_lack_of_memory_is_an_error_or_harmless);
}
