/* How a volume comes by its dictionary: in a load, as files are written, and by recompression. */
#include <stdio.h>
#include <stdlib.h>

#include "engine/base/format.h"
#include "fs/transfer/image/bulk_sink.h"
#include "fs/volume/contents/dictionary.h"
#include "fs/volume/training/trainer.h"
#include "tests/support/fault.h"
#include "tests/support/volume_fixture.h"

enum {
    PHRASES = 60,
    PHRASE_BYTES = 40,
    FILE_PHRASES = 16,
    FILE_BYTES = FILE_PHRASES * PHRASE_BYTES,
    LARGE_BYTES = (2 << 20) + 5000,
    NOISE = 0, /* the language of files that have nothing in common */
};

/* A file is phrases of its language. They are random letters, so only a dictionary shrinks it. */
static struct slice contents_of(uint64_t language, uint64_t index, size_t length)
{
    static uint8_t bytes[LARGE_BYTES + PHRASE_BYTES];
    struct rng choice = {index << 8 | language};
    for (size_t at = 0; at < length; at += PHRASE_BYTES) {
        struct rng phrase = {language == NOISE ? rng_next(&choice)
                                               : language << 32 | rng_below(&choice, PHRASES)};
        phrase.state = rng_next(&phrase);
        rng_fill(&phrase, bytes + at, PHRASE_BYTES);
    }
    for (size_t at = 0; language != NOISE && at < length; at++)
        bytes[at] = '0' + bytes[at] % 64;
    return slice_of(bytes, length);
}

/* Every 50th is too long for its inode unless it shrinks. */
static struct slice file_of(uint64_t language, uint32_t index)
{
    return contents_of(language, index, index % 50 == 0 ? 8 * FILE_BYTES : FILE_BYTES);
}

static const char *name_of(uint32_t index)
{
    static char name[16];
    snprintf(name, sizeof name, "%u", index);
    return name;
}

static struct fixture start(uint32_t compression, bool foreground)
{
    struct fixture fixture = {.format.compression = compression,
                              .options.store.foreground = foreground};
    fixture_start(&fixture);
    return fixture;
}

static void write_files(struct volume *volume, uint64_t language, uint32_t from, uint32_t to)
{
    for (uint32_t i = from; i < to; i++) {
        const uint64_t ino = must_make(volume, VOLUME_ROOT, name_of(i), S_IFREG | 0644);
        const struct slice bytes = file_of(language, i);
        must_write(volume, ino, 0, bytes.data, bytes.length);
        volume_forget(volume, ino, 1);
    }
}

static void must_have_files(struct volume *volume, uint64_t language, uint32_t from, uint32_t to)
{
    for (uint32_t i = from; i < to; i++) {
        const uint64_t ino = must_find(volume, VOLUME_ROOT, name_of(i));
        const struct slice bytes = file_of(language, i);
        must_contain(volume, ino, 0, bytes.data, bytes.length);
        volume_forget(volume, ino, 1);
    }
}

/* Without a dictionary, a file's record takes over three quarters of FILE_BYTES. */
static void must_be_shrunk(struct fixture *fixture)
{
    fixture_reopen(fixture);
    const struct volume_stats stats = fixture_stats(fixture);
    ck_assert_uint_eq(stats.dictionaries, 1);
    ck_assert_uint_lt(stats.store.record_bytes / stats.files, FILE_BYTES / 3);
}

/* The files before `turn` are in one language, and the rest in another. */
struct corpus {
    uint64_t languages[2];
    uint32_t turn;
    uint32_t count;
    bool backward;
};

static int load(struct volume *volume, const struct corpus *corpus, uint32_t threads)
{
    const struct store_load_options options = {.memory_bytes = 1 << 20, .threads = threads};
    struct sink *sink = NULL;
    int error = bulk_sink_create(volume, &options, NULL, &(struct transfer_listener){0}, &sink);
    for (uint32_t n = 0; error == 0 && n < corpus->count; n++) {
        const uint32_t i = corpus->backward ? corpus->count - 1 - n : n;
        const struct slice bytes = file_of(corpus->languages[i >= corpus->turn], i);
        const struct transfer_entry entry = {
            .path = NAME(name_of(i)),
            .hard_link = slice_empty(),
            .attr = {.mode = S_IFREG | 0644, .size = bytes.length}};
        error = sink->ops->begin(sink, &entry);
        if (error == 0)
            error = sink->ops->data(sink, 0, bytes);
        if (error == 0)
            error = sink->ops->end(sink, true);
    }
    if (error == 0)
        error = sink->ops->finish(sink);
    sink_destroy(sink);
    return error;
}

START_TEST(a_sample_is_bounded_and_ignores_the_order)
{
    enum {
        OFFERS = 5000,
        LIMIT = 50000
    };
    static const uint32_t strides[] = {1, OFFERS - 1, 1237};
    struct sample *samples[3];
    struct drawn drawn[3];
    for (size_t s = 0; s < 3; s++) {
        ck_ok(sample_create(LIMIT, &samples[s]));
        for (uint32_t n = 0; n < OFFERS; n++) {
            const uint32_t i = n * strides[s] % OFFERS;
            const uint64_t rank = rng_next(&(struct rng){i / 2});
            const struct slice piece = contents_of(NOISE, i, 1 + i % 900);
            if (sample_offer(samples[s], rank, 10))
                ck_ok(sample_add(samples[s], rank, piece));
        }
        ck_ok(sample_draw(samples[s], &drawn[s]));
        ck_assert_uint_eq(drawn[s].offered_bytes, (uint64_t)10 * OFFERS);
        ck_assert(drawn[s].bytes.length > LIMIT / 2 && drawn[s].bytes.length <= LIMIT);
        ck_assert(slice_equal(drawn[s].bytes, drawn[0].bytes));
    }
    for (size_t s = 0; s < 3; s++)
        sample_destroy(samples[s]);
}
END_TEST

/* The first part alone would fill the sample. */
START_TEST(a_load_learns_from_all_of_its_source_in_any_order)
{
    const uint32_t turn = TRAINER_SAMPLE_BYTES / FILE_BYTES;
    struct fixture fixtures[2];
    for (uint32_t i = 0; i < 2; i++) {
        const struct corpus corpus = {{1, 2}, turn, 2 * turn, i == 1};
        fixtures[i] = start(3, false);
        ck_ok(load(fixtures[i].volume, &corpus, 1 + 2 * i));
        must_be_shrunk(&fixtures[i]);
        must_have_files(fixtures[i].volume, 1, 0, turn);
        must_have_files(fixtures[i].volume, 2, turn, corpus.count);
    }
    ck_assert(slice_equal(dictionary_current(fixtures[0].volume),
                          dictionary_current(fixtures[1].volume)));
    fixture_finish(&fixtures[0]);
    fixture_finish(&fixtures[1]);
}
END_TEST

/* They would cost a remote reader one more request. Only a long header gets any. */
START_TEST(a_load_leaves_no_changes_to_the_header)
{
    const uint32_t count = 2 * TRAINER_SAMPLE_BYTES / FILE_BYTES;
    struct fixture fixture = {
        .format = {.compression = 3, .store = {.page_size = 4096, .group_pages = 2}}};
    fixture_start(&fixture);
    ck_ok(load(fixture.volume, &(struct corpus){{1, 1}, count, count, false}, 1));
    ck_assert_uint_gt(dictionary_current(fixture.volume).length, 0);
    fixture_close(&fixture);
    const struct disk_superblock *super = (const void *)fixture.memory->bytes;
    ck_assert_mem_eq(&super->deltas.length, &(uint64_t){0}, sizeof super->deltas.length);
    device_close(&fixture.memory->device);
}
END_TEST

START_TEST(no_dictionary_is_kept_unless_it_pays)
{
    const struct corpus corpus = _i == 0 ? (struct corpus){{NOISE, NOISE}, 0, 3000, false}
                                         : (struct corpus){{1, 1}, 0, 5, false};
    struct fixture fixture = start(3, true);
    ck_ok(load(fixture.volume, &corpus, 1));
    fixture_reopen(&fixture);
    write_files(fixture.volume, corpus.languages[0], corpus.count, corpus.count * 3 / 2);
    ck_ok(volume_recompress(fixture.volume, 0, NULL, NULL));
    ck_assert_uint_eq(fixture_stats(&fixture).dictionaries, 0);
    must_have_files(fixture.volume, corpus.languages[0], 0, corpus.count * 3 / 2);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(an_empty_volume_learns_by_itself)
{
    struct fixture fixture = start(3, _i == 0);
    write_files(fixture.volume, 1, 0, 1000);
    fixture_reopen(&fixture);
    ck_assert_uint_eq(fixture_stats(&fixture).dictionaries, 0);
    write_files(fixture.volume, 1, 1000, 2500);
    must_be_shrunk(&fixture);
    must_have_files(fixture.volume, 1, 0, 2500);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_volume_can_be_abandoned_while_it_learns)
{
    struct fixture fixture = start(3, false);
    write_files(fixture.volume, 1, 0, 1030 + 400 * (uint32_t)_i);
    volume_abandon(fixture.volume);
    fixture_check(&fixture);
    fixture_open(&fixture);
    must_have_files(fixture.volume, 1, 0, 1030 + 400 * (uint32_t)_i);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(recompression_follows_the_files_and_drops_the_old_dictionary)
{
    struct fixture fixture = start(3, true);
    ck_ok(load(fixture.volume, &(struct corpus){{1, 1}, 0, 300, false}, 1));
    must_be_shrunk(&fixture);
    write_files(fixture.volume, 2, 300, 1000);
    ck_ok(volume_recompress(fixture.volume, 0, NULL, NULL));
    must_be_shrunk(&fixture);
    must_have_files(fixture.volume, 1, 0, 300);
    must_have_files(fixture.volume, 2, 300, 1000);

    const struct slice second = dictionary_current(fixture.volume);
    ck_ok(volume_recompress(fixture.volume, 0, NULL, NULL));
    ck_assert_ptr_eq(dictionary_current(fixture.volume).data, second.data);
    fixture_finish(&fixture);
}
END_TEST

static bool count_down_to_stop(void *context)
{
    return --*(uint32_t *)context > 0;
}

START_TEST(a_plain_volume_takes_a_level_even_if_interrupted)
{
    struct fixture fixture = start(0, true);
    write_files(fixture.volume, 1, 0, 600);
    uint64_t large = must_make(fixture.volume, VOLUME_ROOT, "large", S_IFREG | 0644);
    must_write(fixture.volume, large, 100, contents_of(1, 0, LARGE_BYTES).data, LARGE_BYTES);
    const struct volume_attr before = must_stat(fixture.volume, large);
    ck_assert_int_eq(volume_recompress(fixture.volume, 0, NULL, NULL), -EINVAL);
    ck_assert_int_eq(volume_recompress(fixture.volume, VOLUME_COMPRESSION_MAX + 1, NULL, NULL),
                     -EINVAL);
    for (uint32_t calls = 300; calls < 1200; calls += 300) {
        uint32_t left = calls;
        ck_assert_int_eq(volume_recompress(fixture.volume, 5, count_down_to_stop, &left), -EINTR);
        volume_abandon(fixture.volume);
        fixture_check(&fixture);
        fixture_open(&fixture);
    }
    ck_ok(volume_recompress(fixture.volume, 5, NULL, NULL));
    must_be_shrunk(&fixture);
    const struct volume_stats stats = fixture_stats(&fixture);
    ck_assert_uint_eq(stats.compression, 5);
    ck_assert_uint_lt(stats.store.image_bytes - stats.store.free_bytes, LARGE_BYTES / 2);
    must_have_files(fixture.volume, 1, 0, 600);
    large = must_find(fixture.volume, VOLUME_ROOT, "large");
    must_contain(fixture.volume, large, 100, contents_of(1, 0, LARGE_BYTES).data, LARGE_BYTES);
    const struct volume_attr after = must_stat(fixture.volume, large);
    ck_assert(after.ctime.nanoseconds == before.ctime.nanoseconds && after.blocks == before.blocks);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_lack_of_memory_loses_no_file)
{
    const struct corpus corpus = {{1, 1}, 0, 120, false};
    for (uint64_t n = 1, fired = true; fired; n += _i == 0 ? 1 + n / 100 : 7) {
        struct fault fault = {.kind = FAULT_ALLOCATION, .countdown = n};
        struct fixture fixture = start(_i == 0 ? 3 : 0, true);
        if (_i == 1)
            write_files(fixture.volume, 1, 0, corpus.count);
        fault_arm(&fault, fixture.memory);
        const int error = _i == 0 ? load(fixture.volume, &corpus, 1)
                                  : volume_recompress(fixture.volume, 3, NULL, NULL);
        fired = fault_disarm(&fault, fixture.memory);
        ck_assert(fault_explains(error));
        if (error < 0)
            volume_abandon(fixture.volume);
        if (error < 0 && _i == 0) {
            device_close(&fixture.memory->device);
            continue;
        }
        if (error < 0)
            fixture_open(&fixture);
        must_have_files(fixture.volume, 1, 0, corpus.count);
        ck_assert(fired || fixture_stats(&fixture).dictionaries == 1);
        fixture_finish(&fixture);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_sample_is_bounded_and_ignores_the_order);
    tcase_add_test(tests, a_load_learns_from_all_of_its_source_in_any_order);
    tcase_add_test(tests, a_load_leaves_no_changes_to_the_header);
    tcase_add_loop_test(tests, no_dictionary_is_kept_unless_it_pays, 0, 2);
    tcase_add_loop_test(tests, an_empty_volume_learns_by_itself, 0, 2);
    tcase_add_loop_test(tests, a_volume_can_be_abandoned_while_it_learns, 0, 3);
    tcase_add_test(tests, recompression_follows_the_files_and_drops_the_old_dictionary);
    tcase_add_test(tests, a_plain_volume_takes_a_level_even_if_interrupted);
    tcase_add_loop_test(tests, a_lack_of_memory_loses_no_file, 0, 2);
}
