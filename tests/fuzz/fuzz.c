/*
 * libFuzzer targets. Each puts its input into a copy of the specimen, and then reads, checks,
 * recovers, changes and repairs that image. PHFS_FUZZ_TARGET chooses one, and PHFS_FUZZ_SEEDS names
 * a directory that gets its first inputs.
 *
 * The program is linked so that every checksum is zero, so the fuzzer's bytes always pass.
 */
#include <stdlib.h>
#include <sys/stat.h>

#include "engine/base/bytes.h"
#include "engine/maintain/annex.h"
#include "fs/check/repair.h"
#include "fs/volume/numbering/counts.h"
#include "fs/volume/numbering/numbering.h"
#include "fs/volume/records/codec.h"
#include "fs/volume/records/keys.h"
#include "tests/support/regions.h"
#include "tests/support/specimen.h"

struct hasher;

uint64_t __real_hasher_checksum(const struct hasher *hasher, int domain, uint64_t address,
                                uint64_t extra, struct slice bytes);

uint64_t __wrap_hasher_checksum(const struct hasher *hasher, int domain, uint64_t address,
                                uint64_t extra, struct slice bytes)
{
    /* With no bytes it serves as a hash. */
    return bytes.length == 0 ? __real_hasher_checksum(hasher, domain, address, extra, bytes) : 0;
}

uint64_t __wrap_plain_checksum(struct slice bytes)
{
    (void)bytes;
    return 0;
}

struct target {
    const char *name;
    void (*plant)(const struct target *target, struct reader input);
    void (*sow)(const struct target *target);
    uint32_t kinds; /* a bit for each kind of region that it changes */
    uint32_t compression;
    void (*prepare)(struct memory_device *specimen); /* may be NULL */
};

static const struct target *chosen;
static struct memory_device *original;
static struct memory_device *image;
static struct regions regions;
static FILE *nowhere;

static void write_seed(struct slice head, struct slice rest)
{
    static uint32_t count;
    char path[4096];
    snprintf(path, sizeof path, "%s/seed-%u", getenv("PHFS_FUZZ_SEEDS"), count++);
    FILE *out = fopen(path, "wb");
    if (out == NULL || fwrite(head.data, 1, head.length, out) != head.length ||
        fwrite(rest.data, 1, rest.length, out) != rest.length || fclose(out) != 0)
        abort();
}

/* A byte that picks a region, then what is to lie there. Both superblocks get the same. */
static void plant_region(const struct target *target, struct reader input)
{
    uint32_t index = reader_u8(&input) % regions.count;
    while ((target->kinds & 1U << regions.items[index].kind) == 0)
        index = (index + 1) % regions.count;
    const struct region region = regions.items[index];
    const struct slice bytes = reader_bytes(&input, min_u64(input.rest.length, region.length));
    slice_copy(image->bytes + region.offset, bytes);
    for (uint32_t twin = 0; region.kind == REGION_SUPERBLOCK && twin < 2; twin++)
        slice_copy(image->bytes + regions_pick(&regions, region.kind, twin).offset, bytes);
}

static void sow_regions(const struct target *target)
{
    for (uint32_t index = 0; index < regions.count; index++) {
        const struct region region = regions.items[index];
        if (target->kinds & 1U << region.kind)
            write_seed(slice_of(&(uint8_t){(uint8_t)index}, 1),
                       slice_of(original->bytes + region.offset, region.length));
    }
}

/* Pairs of strings, key and value, which are stored as they are. */
static void plant_records(const struct target *target, struct reader input)
{
    struct volume *volume = NULL;
    struct store_batch *batch = NULL;
    (void)target;
    if (specimen_open(image, false, &volume) < 0 ||
        store_batch_create(volume_store(volume), &batch) < 0)
        abort();
    for (uint32_t i = 0; i < 8 && reader_more(&input); i++) {
        const struct slice key = reader_string(&input);
        store_batch_put(batch, key, reader_string(&input));
        (void)store_apply(batch);
    }
    store_batch_destroy(batch);
    volume_abandon(volume);
}

static int sow_record(void *context, struct slice key, struct slice value)
{
    struct writer seed = {0};
    (void)context;
    writer_string(&seed, key);
    writer_string(&seed, value);
    write_seed(writer_slice(&seed), slice_empty());
    writer_release(&seed);
    return 0;
}

static void sow_records(const struct target *target)
{
    struct volume *volume = NULL;
    (void)target;
    if (specimen_open(original, true, &volume) < 0 ||
        store_scan(volume_store(volume), slice_empty(), slice_empty(), sow_record, NULL) < 0)
        abort();
    volume_abandon(volume);
}

/* A codec, a decoded length, then a frame, which becomes the second MiB of /contents/sparse. */
static void plant_frame(const struct target *target, struct reader input)
{
    struct volume *volume = NULL;
    struct store_batch *batch = NULL;
    struct volume_attr attr;
    (void)target;
    if (specimen_open(image, false, &volume) < 0 ||
        volume_lookup(volume, VOLUME_ROOT, slice_of_string("contents"), &attr) < 0 ||
        volume_lookup(volume, attr.ino, slice_of_string("sparse"), &attr) < 0 ||
        store_batch_create(volume_store(volume), &batch) < 0)
        abort();
    const uint8_t codec = reader_u8(&input);
    const uint32_t decoded = (uint32_t)reader_varint_max(&input, SEGMENT_BYTES);
    struct map map = {1, {{.length = decoded, .decoded = decoded, .codec = codec}}};
    if (input.rest.length > 0 &&
        store_batch_write_blob(batch, input.rest, &map.extents[0].blob) == 0) {
        const struct key key = key_of_segment(attr.ino, 1);
        struct writer value = {0};
        map_encode(&map, &value);
        store_batch_put(batch, key_slice(&key), writer_slice(&value));
        (void)store_apply(batch);
        writer_release(&value);
    }
    store_batch_destroy(batch);
    volume_abandon(volume);
}

static void sow_frames(const struct target *target)
{
    static uint8_t plain[CODEC_BLOCK];
    struct volume *volume = NULL;
    (void)target;
    if (specimen_open(image, false, &volume) < 0)
        abort();
    for (size_t i = 0; i < sizeof plain; i++)
        plain[i] = (uint8_t)('a' + i * i % 701 % 13);
    const struct tools tools = toolbox_borrow(&volume->toolbox);
    for (size_t length = 1024; length <= sizeof plain; length *= 2) {
        struct encoded encoded;
        struct writer head = {0};
        if (encoder_next(tools.encoder, 0, slice_of(plain, length), &encoded) < 0)
            abort();
        writer_u8(&head, encoded.codec);
        writer_varint(&head, length);
        write_seed(writer_slice(&head), encoded.stored);
        writer_release(&head);
    }
    toolbox_return(&volume->toolbox, tools);
    volume_abandon(volume);
}

/* The input becomes both copies of the shelf. */
static void plant_shelf(const struct target *target, struct reader input)
{
    struct volume *volume = NULL;
    struct shelf shelf = {0};
    (void)target;
    if (specimen_open(image, false, &volume) < 0)
        abort();
    const struct tools tools = toolbox_borrow(&volume->toolbox);
    for (uint32_t i = 0; i < SHELF_COPIES; i++) {
        store_batch_free_blob(tools.batch, &volume->shelf.copies[i]);
        (void)shelf_write_copy(&shelf, i, input.rest, 0, tools.batch);
    }
    (void)store_apply(tools.batch);
    toolbox_return(&volume->toolbox, tools);
    volume_abandon(volume);
}

static void sow_shelf(const struct target *target)
{
    struct volume *volume = NULL;
    struct writer seed = {0};
    (void)target;
    if (specimen_open(image, true, &volume) < 0 ||
        shelf_encode(&volume->shelf, volume->dictionaries, &seed) < 0)
        abort();
    write_seed(writer_slice(&seed), slice_empty());
    writer_release(&seed);
    volume_abandon(volume);
}

static int take_input(void *context, uint8_t *out, size_t length)
{
    slice_copy(out, reader_bytes(context, length));
    return 0;
}

/* The input becomes the annex. */
static void plant_counts(const struct target *target, struct reader input)
{
    struct volume *volume = NULL;
    (void)target;
    if (input.rest.length == 0)
        return;
    if (specimen_open(image, false, &volume) < 0 || store_checkpoint(volume->store) < 0)
        abort();
    (void)store_annex_write(volume->store, store_annex_mark(volume->store), input.rest.length,
                            take_input, &input);
    volume_abandon(volume);
}

static void sow_counts(const struct target *target)
{
    struct volume *volume = NULL;
    struct writer seed = {0};
    (void)target;
    if (specimen_open(image, false, &volume) < 0 || store_checkpoint(volume->store) < 0 ||
        census_take(volume, &seed) < 0)
        abort();
    write_seed(writer_slice(&seed), slice_empty());
    writer_release(&seed);
    volume_abandon(volume);
}

/* Any number of small edits anywhere: a region, a place in it, and a string. */
static void plant_edits(const struct target *target, struct reader input)
{
    (void)target;
    while (reader_more(&input)) {
        const struct region region = regions.items[reader_u8(&input) % regions.count];
        const uint64_t at = reader_varint(&input) % region.length;
        struct slice bytes = reader_bytes(&input, reader_u8(&input) % 8 + 1U);
        bytes.length = min_u64(bytes.length, region.length - at);
        slice_copy(image->bytes + region.offset + at, bytes);
    }
}

static void sow_edits(const struct target *target)
{
    (void)target;
    for (uint32_t index = 0; index < regions.count; index++)
        write_seed(slice_of(&(uint8_t){(uint8_t)index}, 1), slice_of("\x30\0\x01", 3));
}

static const struct target targets[] = {
    {"superblock", plant_region, sow_regions, 1 << REGION_SUPERBLOCK, 0, NULL},
    {"header", plant_region, sow_regions, 1 << REGION_SNAPSHOT | 1 << REGION_DELTAS, 0, NULL},
    {"stranded", plant_region, sow_regions,
     1 << REGION_SNAPSHOT | 1 << REGION_DELTAS | 1 << REGION_STRANDED, 0, specimen_strand_a_page},
    {"stage", plant_region, sow_regions,
     1 << REGION_SNAPSHOT | 1 << REGION_DELTAS | 1 << REGION_RUN, 0, specimen_stage_changes},
    {"log", plant_region, sow_regions, 1 << REGION_LOG, 0, NULL},
    {"page", plant_region, sow_regions, 1 << REGION_PAGE | 1 << REGION_PATCH, 0, NULL},
    {"record", plant_records, sow_records, 0, 1, NULL},
    {"frame", plant_frame, sow_frames, 0, 1, NULL},
    {"shelf", plant_shelf, sow_shelf, 0, 1, NULL},
    {"counts", plant_counts, sow_counts, 0, 0, NULL},
    {"volume", plant_edits, sow_edits, 0, 0, NULL},
};

static void number_files(struct volume *volume, uint64_t root)
{
    struct numbering *numbering = NULL;
    struct picks picks = {0};
    if (numbering_open(volume, root, &numbering) == 0 && picks_resize(&picks, 64) == 0) {
        for (size_t i = 0; i < picks.count; i++)
            picks.items[i].number = numbering_count(numbering) * i / picks.count;
        (void)numbering_find(numbering, &picks);
    }
    picks_release(&picks);
    numbering_close(numbering);
}

/* Whatever these return, they must return. */
static void change_files(struct volume *volume)
{
    static const char *const names[] = {"sparse", "xattrs", "one blob"};
    const struct volume_caller caller = {0};
    struct volume_attr directory;
    struct volume_attr attr;
    size_t done = 0;
    (void)volume_make(volume, &caller, VOLUME_ROOT, slice_of_string("new"),
                      &(struct volume_new){.mode = S_IFDIR}, &attr);
    (void)volume_unlink(volume, VOLUME_ROOT, slice_of_string("linked again"));
    if (volume_lookup(volume, VOLUME_ROOT, slice_of_string("contents"), &directory) < 0)
        return;
    for (uint32_t i = 0; i < 3; i++) {
        const struct slice name = slice_of_string(names[i]);
        if (volume_lookup(volume, directory.ino, name, &attr) < 0)
            continue;
        const uint64_t ino = attr.ino;
        (void)volume_write(volume, ino, i == 0 ? 205000 : 1000, name, &done);
        (void)volume_setxattr(volume, ino, slice_of_string("user.record"), name, 0);
        attr.size = 206000;
        (void)volume_setattr(volume, ino, VOLUME_SET_SIZE | VOLUME_SET_MODE, &attr, &attr);
        (void)volume_rename(volume, &caller, directory.ino, name, VOLUME_ROOT,
                            slice_of_string("busy"), 0);
        volume_forget(volume, ino, 1);
    }
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    const char *name = getenv("PHFS_FUZZ_TARGET");
    (void)argc;
    (void)argv;
    for (size_t i = 0; name != NULL && i < sizeof targets / sizeof *targets; i++)
        if (strcmp(name, targets[i].name) == 0)
            chosen = &targets[i];
    if (chosen == NULL) {
        fprintf(stderr, "PHFS_FUZZ_TARGET names no target\n");
        exit(EXIT_FAILURE);
    }
    nowhere = fopen("/dev/null", "w");
    original = specimen_create_compressed(chosen->compression);
    if (chosen->prepare != NULL)
        chosen->prepare(original);
    image = memory_device_clone(original);
    image->host_limit = 4 * original->size;
    regions_find(original, &regions);
    if (getenv("PHFS_FUZZ_SEEDS") != NULL)
        chosen->sow(chosen);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct volume *volume = NULL;
    struct check_summary summary;
    if (image->device.ops->resize(&image->device, original->size) < 0)
        abort();
    memcpy(image->bytes, original->bytes, original->size);
    chosen->plant(chosen, reader_of(slice_of(data, size)));

    (void)check_volume(&image->device, &(struct check_options){.store.cache_bytes = 1}, &summary);
    if (specimen_open(image, true, &volume) == 0) {
        (void)specimen_list(volume, nowhere);
        number_files(volume, VOLUME_ROOT);
        number_files(volume, VOLUME_ROOT + 1);
        (void)volume_close(volume);
    }
    if (specimen_open(image, false, &volume) == 0) {
        change_files(volume);
        (void)volume_close(volume);
    }
    const struct repair_options repair = {
        .check = {.store = {.cache_bytes = 1, .pending_bytes = 1 << 20}, .number_window = 1 << 16},
        .mode = REPAIR_ALL};
    (void)repair_volume(&image->device, &repair, &(struct repair_outcome){0});
    return 0;
}
