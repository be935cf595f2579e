/* What compression saves and costs, and what becomes of frames that are damaged or forged. */
#include <stdio.h>
#include <stdlib.h>

#include "fs/volume/contents/contents.h"
#include "tests/support/site.h"

enum {
    BLOCK = CODEC_BLOCK,
    MIB = SEGMENT_BYTES,
};

/* Shrinks to about half. */
static uint8_t *text_bytes(size_t length)
{
    struct rng rng = {length};
    uint8_t *bytes = random_bytes(&rng, length);
    for (size_t i = 0; i < length; i++)
        bytes[i] = 'a' + bytes[i] % 16;
    return bytes;
}

/* Leaves /f written, cold and not referenced. */
static void start_with(struct fixture *fixture, const uint8_t *bytes, size_t length)
{
    fixture->format.compression = 3;
    fixture_start(fixture);
    must_write(fixture->volume, must_make(fixture->volume, VOLUME_ROOT, "f", S_IFREG | 0644), 0,
               bytes, length);
    fixture_reopen(fixture);
}

static uint64_t find_f(struct fixture *fixture)
{
    return must_find(fixture->volume, VOLUME_ROOT, "f");
}

static struct map first_map(struct volume *volume, uint64_t ino)
{
    struct file file;
    struct segment segment;
    ck_ok(file_load(volume, ino, &file));
    ck_ok(segment_load(volume, &file.inode, 0, &segment));
    return segment.map;
}

static uint64_t reads(const struct fixture *fixture)
{
    return fixture->memory->counts[MEMORY_READ];
}

START_TEST(the_level_is_kept_and_older_readers_refuse)
{
    struct fixture fixture = {.format.compression = _i * VOLUME_COMPRESSION_MAX};
    fixture_start(&fixture);
    ck_assert_uint_eq(fixture_stats(&fixture).compression, fixture.format.compression);
    fixture_close(&fixture);
    struct store *store = NULL;
    const struct store_options older = {.application = VOLUME_APPLICATION, .read_only = true};
    ck_assert_int_eq(store_open(&fixture.memory->device, &older, &store),
                     _i ? -EPROTONOSUPPORT : 0);
    if (_i == 0)
        ck_ok(store_close(store));
    fixture.format.compression = VOLUME_COMPRESSION_MAX + 1;
    ck_assert_int_eq(
        volume_create(&fixture.memory->device, &fixture.format, &fixture.options, &fixture.volume),
        -EINVAL);
    fixture_open(&fixture);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(blocks_that_do_not_shrink_stay_one_plain_blob)
{
    struct fixture fixture = {0};
    uint8_t *bytes = text_bytes(5 * BLOCK + 300);
    rng_fill(&(struct rng){1}, bytes + BLOCK, 3 * BLOCK);
    start_with(&fixture, bytes, 5 * BLOCK + 300);
    const uint64_t ino = find_f(&fixture);
    const struct map map = first_map(fixture.volume, ino);
    static const uint32_t lengths[] = {BLOCK, 3 * BLOCK, BLOCK, 300};
    ck_assert_uint_eq(map.count, 4);
    for (uint32_t i = 0; i < map.count; i++) {
        ck_assert_uint_eq(map.extents[i].length, lengths[i]);
        ck_assert_uint_eq(map.extents[i].codec, i % 2 == 0 ? CODEC_ZSTD : CODEC_PLAIN);
    }
    ck_assert_uint_lt(map.extents[0].blob.length, BLOCK * 6 / 10);
    /* Programs take fewer blocks than bytes for a sign of holes. */
    ck_assert_uint_eq(must_stat(fixture.volume, ino).blocks, 5 * BLOCK / 512 + 1);
    must_contain(fixture.volume, ino, 0, bytes, 5 * BLOCK + 300);
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

/* Written and read in pieces of 4 KiB. */
START_TEST(read_counts_do_not_rise)
{
    const size_t size = _i == 0 ? 2000 : 100 << 10;
    struct fixture fixture = {.format = {.store.group_pages = 2, .compression = 3}};
    uint8_t *bytes = text_bytes(size);
    char name[16];
    fixture_start(&fixture);
    for (uint32_t i = 0; i < 3000; i++) {
        snprintf(name, sizeof name, "%u", i);
        const uint64_t ino = must_make(fixture.volume, VOLUME_ROOT, name, S_IFREG | 0644);
        for (size_t at = 0; i < 10 && at < size; at += 4096)
            must_write(fixture.volume, ino, at, bytes + at, min_u64(4096, size - at));
    }
    uint64_t most = 0;
    for (uint32_t i = 0; i < 10; i++) {
        snprintf(name, sizeof name, "%u", i);
        fixture_reopen(&fixture);
        const uint64_t before = reads(&fixture);
        const uint64_t ino = must_find(fixture.volume, VOLUME_ROOT, name);
        for (size_t at = 0; at < size; at += 4096)
            must_contain(fixture.volume, ino, at, bytes + at, min_u64(4096, size - at));
        most = max_u64(most, reads(&fixture) - before);
        ck_assert(_i == 0 || first_map(fixture.volume, ino).extents[0].codec == CODEC_ZSTD);
    }
    ck_assert_uint_eq(most, _i + 1);
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_random_read_costs_one_block_and_the_cache_is_bounded)
{
    struct fixture fixture = {0};
    const size_t count = BLOCKS_CACHED + 1;
    uint8_t *bytes = text_bytes(count * BLOCK);
    start_with(&fixture, bytes, count * BLOCK);
    const uint64_t ino = find_f(&fixture);
    for (uint64_t at = 0, hole; at < count * BLOCK; at += MIB)
        ck_ok(volume_seek(fixture.volume, ino, at, false, &hole));
    for (size_t i = 0; i < 2 * count; i++) {
        const size_t at = i * 7 % count * BLOCK + i * 1000;
        const struct store_stats before = fixture_stats(&fixture).store;
        must_contain(fixture.volume, ino, at, bytes + at, 4096);
        must_contain(fixture.volume, ino, at + 9000, bytes + at + 9000, 100);
        const struct store_stats after = fixture_stats(&fixture).store;
        ck_assert_uint_eq(after.device_reads - before.device_reads, 1);
        ck_assert_uint_lt(after.bytes_read - before.bytes_read, BLOCK * 6 / 10);
    }
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

struct reader_job {
    struct volume *volume;
    uint64_t ino;
    const uint8_t *bytes;
};

static void *read_in_pieces(void *context)
{
    const struct reader_job *job = context;
    for (size_t at = 0; at < MIB; at += 16384)
        must_contain(job->volume, job->ino, at, job->bytes + at, 16384);
    return NULL;
}

START_TEST(racing_readers_share_one_read_of_each_block)
{
    struct fixture fixture = {0};
    uint8_t *bytes = text_bytes(MIB);
    start_with(&fixture, bytes, MIB);
    struct reader_job job = {fixture.volume, find_f(&fixture), bytes};
    const uint64_t before = reads(&fixture);
    pthread_t threads[4];
    for (uint32_t i = 0; i < 4; i++)
        ck_ok(pthread_create(&threads[i], NULL, read_in_pieces, &job));
    for (uint32_t i = 0; i < 4; i++)
        ck_ok(pthread_join(threads[i], NULL));
    ck_assert_uint_eq(reads(&fixture) - before, MAP_BLOCKS);
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

/* With the fewest extents that a segment can have, and in the second run on a full image. */
START_TEST(overwriting_stays_right_and_compressed)
{
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    struct fixture fixture = fixture_tiny();
    uint8_t *bytes = text_bytes(MIB);
    uint8_t *other = text_bytes(MIB + 1);
    uint32_t refused = 0;
    size_t done;
    fixture.format.store.size_limit = _i == 1 ? 3 * MIB : 0;
    start_with(&fixture, bytes, MIB);
    const uint64_t ino = find_f(&fixture);
    const uint64_t filler = must_make(fixture.volume, VOLUME_ROOT, "filler", S_IFREG);
    uint64_t filled = 0;
    while (_i == 1 &&
           volume_write(fixture.volume, filler, filled, slice_of(other, BLOCK), &done) == 0)
        filled += done;
    must_truncate(fixture.volume, filler, count_down(filled, 2 * BLOCK));
    for (uint32_t i = 0; i < 400; i++) {
        const size_t length = rng_between(&rng, 1, MIB >> rng_between(&rng, i % 50 ? 5 : 0, 10));
        const size_t at = rng_below(&rng, MIB - length);
        const int result = volume_write(fixture.volume, ino, at, slice_of(other, length), &done);
        ck_assert(result == 0 || result == -ENOSPC);
        refused += result != 0;
        memcpy(bytes + at, other, done);
    }
    ck_assert(_i == 0 ? refused == 0 : refused > 0 && refused < 400);
    const struct map map = first_map(fixture.volume, ino);
    uint32_t plain = 0;
    for (uint32_t i = 0; i < map.count; i++)
        plain += map.extents[i].codec == CODEC_PLAIN ? map.extents[i].length : 0;
    ck_assert(_i == 1 || plain < MIB / 20);
    must_contain(fixture.volume, ino, 0, bytes, MIB);
    must_truncate(fixture.volume, filler, 0);
    ck_ok(volume_compact(fixture.volume, NULL, NULL));
    ck_assert_uint_gt(fixture_stats(&fixture).store.compacted_bytes, 0);
    fixture_reopen(&fixture);
    must_contain(fixture.volume, find_f(&fixture), 0, bytes, MIB);
    free(bytes);
    free(other);
    fixture_finish(&fixture);
}
END_TEST

enum block_harm {
    FLIPPED_BIT,
    NO_FRAME,
    CUT_SHORT,
    TRAILING_BYTE,
    DECODES_LONGER,
    DECODES_SHORTER,
    OVER_A_BLOCK,
    UNKNOWN_CODEC,
    HARMS,
};

/* Gives the second block of /f a blob whose checksums are right, but which is no good. */
static void forge(struct volume *volume, uint64_t ino, enum block_harm harm, const uint8_t *bytes)
{
    static uint8_t frame[BLOCK];
    struct file file;
    struct segment segment;
    struct encoded encoded;
    struct change change;
    change_begin_alone(&change, volume);
    ck_ok(file_load(volume, ino, &file));
    ck_ok(segment_load(volume, &file.inode, 0, &segment));
    ck_ok(encoder_next(change.encoder, 0, slice_of(bytes, BLOCK - (harm == DECODES_SHORTER)),
                       &encoded));
    size_t length = slice_copy(frame, encoded.stored).length;
    length = length - (harm == CUT_SHORT) + (harm == TRAILING_BYTE);
    frame[0] -= harm == NO_FRAME; /* which makes it an obsolete format's magic number */
    struct file_extent extent = segment.map.extents[1];
    extent.decoded = harm == OVER_A_BLOCK ? MIB : BLOCK - (harm == DECODES_LONGER);
    extent.length = (uint32_t)min_u64(extent.decoded, BLOCK);
    extent.codec += harm == UNKNOWN_CODEC;
    ck_ok(store_batch_write_blob(change.batch, slice_of(frame, length), &extent.blob));
    map_cut(&segment.map, BLOCK, 2 * BLOCK, change.batch);
    map_replace(&segment.map, &extent, change.batch);
    segment_save(&change, &file, &segment);
    change_save(&change, &file);
    ck_ok(change_end(&change, 0));
}

START_TEST(a_bad_frame_is_an_error_and_repair_drops_its_whole_block)
{
    struct fixture fixture = {0};
    struct transcript said = {0};
    uint8_t *bytes = text_bytes(3 * BLOCK);
    uint8_t byte;
    size_t done;
    start_with(&fixture, bytes, 3 * BLOCK);
    const uint64_t ino = find_f(&fixture);
    if (_i == FLIPPED_BIT)
        fixture.memory->bytes[first_map(fixture.volume, ino).extents[1].blob.offset + 30000] ^= 1;
    else
        forge(fixture.volume, ino, _i, bytes + BLOCK);
    for (uint32_t attempt = 0; attempt < 2; attempt++)
        ck_assert_int_eq(volume_read(fixture.volume, ino, BLOCK, &byte, 1, &done), -EIO);
    must_contain(fixture.volume, ino, 2 * BLOCK, bytes + 2 * BLOCK, BLOCK);
    fixture_close(&fixture);

    ck_assert_int_eq(run_fsck(&fixture, REPAIR_ALL, &said), REPAIR_DONE);
    ck_contains(said.text, "bad-data /f: bytes 131072 to 26214");
    fixture_open(&fixture);
    const uint64_t lost = must_find(fixture.volume, VOLUME_ROOT, "lost+found");
    memset(bytes + BLOCK, 0, BLOCK);
    must_contain(fixture.volume, must_find(fixture.volume, lost, "#2.damaged.f"), 0, bytes,
                 3 * BLOCK);
    ck_assert_uint_eq(fixture_stats(&fixture).compression, 3);
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(repair_copies_a_compressed_blob_that_two_files_share)
{
    struct fixture fixture = {0};
    struct transcript said = {0};
    uint8_t *bytes = text_bytes(BLOCK);
    start_with(&fixture, bytes, BLOCK);
    struct file file;
    const struct segment segment = {.map = first_map(fixture.volume, find_f(&fixture))};
    ck_ok(file_load(fixture.volume, must_make(fixture.volume, VOLUME_ROOT, "g", S_IFREG), &file));
    struct change change;
    change_begin_alone(&change, fixture.volume);
    file.inode.mapped = true;
    file.inode.attr.size = BLOCK;
    segment_save(&change, &file, &segment);
    change_save(&change, &file);
    ck_ok(change_end(&change, 0));
    fixture_close(&fixture);

    ck_assert_int_eq(run_fsck(&fixture, REPAIR_ALL, &said), REPAIR_DONE);
    ck_contains(said.text, "shared-space");
    fixture_open(&fixture);
    must_contain(fixture.volume, find_f(&fixture), 0, bytes, BLOCK);
    must_contain(fixture.volume, must_find(fixture.volume, VOLUME_ROOT, "g"), 0, bytes, BLOCK);
    free(bytes);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_level_is_kept_and_older_readers_refuse, 0, 2);
    tcase_add_test(tests, blocks_that_do_not_shrink_stay_one_plain_blob);
    tcase_add_loop_test(tests, read_counts_do_not_rise, 0, 2);
    tcase_add_test(tests, a_random_read_costs_one_block_and_the_cache_is_bounded);
    tcase_add_test(tests, racing_readers_share_one_read_of_each_block);
    tcase_add_loop_test(tests, overwriting_stays_right_and_compressed, 0, 2);
    tcase_add_loop_test(tests, a_bad_frame_is_an_error_and_repair_drops_its_whole_block, 0, HARMS);
    tcase_add_test(tests, repair_copies_a_compressed_blob_that_two_files_share);
}
