/*
 * Images that earlier versions wrote still open, whole. The kept images never change; a new format
 * version or feature adds one, made by running this program with PHFS_SPECIMEN=NAME. That writes
 * the plain specimen as NAME, the compressed one as NAME-zstd and the damaged one as NAME-stranded.
 */
#include <stdlib.h>

#include "fs/check/repair.h"
#include "fs/volume/contents/dictionary.h"
#include "fs/volume/numbering/numbering.h"
#include "tests/support/regions.h"
#include "tests/support/runner.h"
#include "tests/support/specimen.h"

static const struct {
    const char *name;
    uint32_t compression;
} kept[] = {{"version-1", 0}, {"version-1-zstd", 3}, {"version-1-packed", 3}};

/* The build unpacks the kept files into the working directory. */
static struct memory_device *read_file(const char *name, const char *suffix)
{
    char path[64];
    snprintf(path, sizeof path, "%s%s", name, suffix);
    FILE *in = fopen(path, "rb");
    ck_assert_msg(in != NULL && fseek(in, 0, SEEK_END) == 0, "cannot read %s", path);
    struct memory_device *device = memory_device_create();
    ck_ok(device->device.ops->resize(&device->device, (uint64_t)ftell(in)));
    rewind(in);
    ck_assert_uint_eq(fread(device->bytes, 1, device->size, in), device->size);
    ck_ok(fclose(in));
    return device;
}

static void write_file(const char *name, const char *suffix, struct slice bytes)
{
    char path[4096];
    snprintf(path, sizeof path, "%s%s", name, suffix);
    FILE *out = fopen(path, "wb");
    ck_assert(out != NULL && fwrite(bytes.data, 1, bytes.length, out) == bytes.length);
    ck_ok(fclose(out));
}

static int note_kind(void *context, struct slice key, struct slice value)
{
    (void)value;
    *(uint32_t *)context |= 1U << (key.data[0] >> 4);
    return 0;
}

static void assert_every_kind(struct memory_device *device, uint32_t compression)
{
    static struct regions regions;
    regions_find(device, &regions);
    for (uint32_t kind = 0; kind < REGION_STRANDED; kind++)
        ck_assert_msg(regions.counts[kind] >= (kind == REGION_LOG ? 2 : 1), "no region %u", kind);
    struct volume *volume = NULL;
    uint32_t kinds = 0;
    ck_ok(specimen_open(device, true, &volume));
    ck_ok(store_scan(volume_store(volume), slice_empty(), slice_empty(), note_kind, &kinds));
    ck_assert_uint_eq(kinds, (2U << KEY_XATTR) - (1U << KEY_TRIM));
    struct volume_stats stats;
    volume_stats(volume, &stats);
    ck_assert_uint_eq(stats.compression, compression);
    const bool has_frame = memmem(device->bytes, device->size, "\x28\xb5\x2f\xfd", 4) != NULL;
    ck_assert(has_frame == (compression > 0));
    ck_ok(volume_close(volume));
}

START_TEST(a_kept_image_opens_whole)
{
    struct memory_device *device = read_file(kept[_i].name, ".phfs");
    struct memory_device *expected = read_file(kept[_i].name, ".txt");
    assert_every_kind(device, kept[_i].compression);
    /* As it was left, while it is recovered, and once it is clean. */
    for (uint32_t round = 0; round < 3; round++) {
        struct check_summary summary;
        ck_ok(check_volume(&device->device, &(struct check_options){0}, &summary));
        ck_assert(summary.problems == 0 && summary.orphans == (round < 2 ? 2 : 0));
        char *text = specimen_listing(device, round != 1);
        ck_assert(slice_equal(slice_of_string(text), slice_of(expected->bytes, expected->size)));
        free(text);
    }
    device_close(&device->device);
    device_close(&expected->device);
}
END_TEST

static uint32_t features_of(struct volume *volume)
{
    struct volume_stats stats;
    volume_stats(volume, &stats);
    return stats.store.features.refuse;
}

static int recompress(void *volume, struct slice key, struct slice value)
{
    (void)value;
    return dictionary_recompress(volume, key);
}

static void expect_sound(struct memory_device *device, const struct memory_device *listing)
{
    struct check_summary summary;
    ck_ok(check_volume(&device->device, &(struct check_options){0}, &summary));
    ck_assert_uint_eq(summary.problems, 0);
    char *text = specimen_listing(device, true);
    ck_assert(slice_equal(slice_of_string(text), slice_of(listing->bytes, listing->size)));
    free(text);
}

START_TEST(a_kept_image_keeps_its_features_until_it_is_upgraded)
{
    struct memory_device *device = read_file("version-1-zstd", ".phfs");
    struct memory_device *expected = read_file("version-1-zstd", ".txt");
    for (uint32_t upgraded = 0; upgraded < 2; upgraded++) {
        struct volume *volume = NULL;
        ck_ok(specimen_open(device, false, &volume));
        if (upgraded)
            ck_ok(dictionary_install(volume, slice_of_string("abcdefghijklmnop")));
        ck_ok(store_scan(volume_store(volume), slice_empty(), slice_empty(), recompress, volume));
        ck_assert_uint_eq(features_of(volume),
                          FEATURE_ZSTD | (upgraded ? FEATURE_PACKED | FEATURE_DICTIONARY : 0));
        ck_ok(volume_close(volume));
        expect_sound(device, expected);
    }
    device_close(&device->device);
    device_close(&expected->device);
}
END_TEST

START_TEST(a_new_specimen_uses_every_kind)
{
    struct memory_device *device = specimen_create_compressed(_i == 0 ? 0 : 3);
    const char *name = getenv("PHFS_SPECIMEN");
    char *text = specimen_listing(device, true);
    if (name != NULL) {
        write_file(name, _i == 0 ? ".phfs" : "-zstd.phfs", slice_of(device->bytes, device->size));
        write_file(name, _i == 0 ? ".txt" : "-zstd.txt", slice_of_string(text));
    }
    assert_every_kind(device, _i == 0 ? 0 : 3);
    free(text);
    device_close(&device->device);
}
END_TEST

/* Once the flipped bit is put right, the repair finds all that the page held. */
static void expect_repair_to_rescue(struct memory_device *device, struct slice listing)
{
    static struct regions regions;
    struct repair_outcome outcome;
    regions_find(device, &regions);
    ck_assert_uint_eq(regions.counts[REGION_STRANDED], 1);
    device->bytes[regions_pick(&regions, REGION_STRANDED, 0).offset + SPECIMEN_DAMAGE_AT] ^= 1;
    ck_ok(repair_volume(&device->device, &(struct repair_options){.mode = REPAIR_ALL}, &outcome));
    ck_assert_int_eq(outcome.status, REPAIR_DONE);
    char *text = specimen_listing(device, true);
    ck_assert(slice_equal(slice_of_string(text), listing));
    free(text);
}

START_TEST(a_kept_image_with_a_stranded_page_is_repaired_whole)
{
    struct memory_device *device = read_file("stranded", ".phfs");
    struct memory_device *expected = read_file("version-1", ".txt");
    expect_repair_to_rescue(device, slice_of(expected->bytes, expected->size));
    device_close(&device->device);
    device_close(&expected->device);
}
END_TEST

START_TEST(a_kept_image_can_get_a_stranded_page)
{
    struct memory_device *device = read_file("version-1", ".phfs");
    struct memory_device *expected = read_file("version-1", ".txt");
    const char *name = getenv("PHFS_SPECIMEN");
    specimen_strand_a_page(device);
    if (name != NULL)
        write_file(name, "-stranded.phfs", slice_of(device->bytes, device->size));
    expect_repair_to_rescue(device, slice_of(expected->bytes, expected->size));
    device_close(&device->device);
    device_close(&expected->device);
}
END_TEST

/* It was made by `phfs mkfs --from`, and its listing has the files' paths by number. */
START_TEST(a_kept_image_with_counts_numbers_its_files_as_it_did)
{
    struct memory_device *device = read_file("counts", ".phfs");
    struct memory_device *expected = read_file("counts", ".txt");
    struct volume *volume = NULL;
    struct volume_stats stats;
    struct numbering *numbering = NULL;
    struct picks picks = {0};
    struct writer listing = {0};
    ck_ok(specimen_open(device, true, &volume));
    volume_stats(volume, &stats);
    ck_ok(numbering_open(volume, VOLUME_ROOT, &numbering));
    ck_assert_uint_eq(device->counts[MEMORY_READ], stats.store.device_reads + 1);
    ck_ok(picks_resize(&picks, numbering_count(numbering)));
    for (size_t i = 0; i < picks.count; i++)
        picks.items[i].number = i;
    ck_ok(numbering_find(numbering, &picks));
    for (size_t i = 0; i < picks.count; i++) {
        writer_bytes(&listing, pick_path(&picks, &picks.items[i]));
        writer_u8(&listing, '\n');
    }
    ck_assert(slice_equal(writer_slice(&listing), slice_of(expected->bytes, expected->size)));
    writer_release(&listing);
    picks_release(&picks);
    numbering_close(numbering);
    ck_ok(volume_close(volume));
    device_close(&device->device);
    device_close(&expected->device);
}
END_TEST

/* The kept one, and one that is made now. */
START_TEST(an_image_with_staged_records_opens_whole)
{
    static struct regions regions;
    struct memory_device *device = read_file(_i == 0 ? "staged" : "version-1", ".phfs");
    struct memory_device *expected = read_file("version-1", ".txt");
    const char *name = getenv("PHFS_SPECIMEN");
    if (_i == 1)
        specimen_stage_changes(device);
    if (_i == 1 && name != NULL)
        write_file(name, "-staged.phfs", slice_of(device->bytes, device->size));
    regions_find(device, &regions);
    ck_assert_uint_gt(regions.counts[REGION_RUN], 3);
    expect_sound(device, expected);
    device_close(&device->device);
    device_close(&expected->device);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_kept_image_opens_whole, 0, sizeof kept / sizeof *kept);
    tcase_add_test(tests, a_kept_image_keeps_its_features_until_it_is_upgraded);
    tcase_add_loop_test(tests, a_new_specimen_uses_every_kind, 0, 2);
    tcase_add_test(tests, a_kept_image_with_a_stranded_page_is_repaired_whole);
    tcase_add_test(tests, a_kept_image_with_counts_numbers_its_files_as_it_did);
    tcase_add_test(tests, a_kept_image_can_get_a_stranded_page);
    tcase_add_loop_test(tests, an_image_with_staged_records_opens_whole, 0, 2);
}
