#include "tests/support/site.h"

#include <stdio.h>

#include "engine/maintain/repair.h"
#include "fs/volume/records/shelf.h"
#include "tests/support/inside.h"
#include "tests/support/regions.h"
#include "tests/support/store_model.h"

void site_build(struct site *site)
{
    uint8_t bytes[SITE_BYTES];
    struct volume_attr attr;
    site->fixture = fixture_tiny();
    fixture_start(&site->fixture);
    struct volume *volume = site->fixture.volume;
    must_make(volume, must_make(volume, VOLUME_ROOT, "a", S_IFDIR), "b", S_IFDIR);
    must_make(volume, INO_B, "file", S_IFREG);
    must_make(volume, VOLUME_ROOT, "twin", S_IFREG);
    ck_ok(volume_link(volume, INO_TWIN, INO_A, NAME("twin"), &attr));
    must_write(volume, INO_FILE, SITE_OFFSET, memset(bytes, 'D', sizeof bytes), sizeof bytes);
    must_write(volume, INO_TWIN, 0, memset(bytes, 'T', sizeof bytes), sizeof bytes);
    memset(bytes, 'X', sizeof bytes);
    ck_ok(volume_setxattr(volume, INO_FILE, NAME("user.x"), slice_of(bytes, sizeof bytes), 0));
    fixture_close(&site->fixture);
    fixture_check(&site->fixture);
    site->fixture.options.store.reporter.emit = NULL;
    site_open(site);
}

void site_open(struct site *site)
{
    ck_ok(layout_open_store(&site->fixture.memory->device, &site->fixture.options.store,
                            &site->store, &site->layout));
    ck_ok(store_batch_create(site->store, &site->batch));
}

void site_seal(struct site *site)
{
    if (site->store == NULL)
        return;
    ck_ok(store_apply(site->batch));
    store_batch_destroy(site->batch);
    ck_ok(store_close(site->store));
    site->store = NULL;
}

struct key site_entry(const struct site *site, uint64_t directory, const char *name)
{
    return key_of_name(directory, name_hash(site->store, NAME_HASH_BITS, NAME(name)), NAME(name));
}

void site_erase(struct site *site, struct key key)
{
    store_batch_delete(site->batch, key_slice(&key));
}

struct inode *site_take(struct site *site, struct key key)
{
    struct key_parts parts;
    size_t length;
    ck_ok(store_get(site->store, key_slice(&key), site->record, sizeof site->record, &length));
    ck_assert(key_parse(key_slice(&key), &parts));
    ck_assert(inode_decode(&site->layout, &parts, slice_of(site->record, length), &site->inode));
    site_erase(site, key);
    return &site->inode;
}

void site_put(struct site *site, struct key key)
{
    struct writer record = {0};
    inode_encode(&site->inode, &record);
    store_batch_put(site->batch, key_slice(&key), writer_slice(&record));
    writer_release(&record);
}

void flip_run_of(struct memory_device *memory, const char *run)
{
    uint32_t flips = 0;
    const uint8_t *end = memory->bytes + memory->size;
    for (uint8_t *at = memory->bytes; (at = memmem(at, (size_t)(end - at), run, strlen(run)));
         flips++)
        *at ^= 1;
    ck_assert_uint_gt(flips, 0);
}

static uint64_t offset_of(struct site *site, enum region_kind kind)
{
    static struct regions regions;
    regions_find(site->fixture.memory, &regions);
    return regions_pick(&regions, kind, 0).offset;
}

static void damage_region(struct site *site, enum region_kind kind)
{
    site_seal(site);
    site->fixture.memory->bytes[offset_of(site, kind) + 20] ^= 1;
}

/* Only the last change to one file is hit. */
static void damage_run(struct site *site)
{
    struct volume_attr attr = {.mode = 0600};
    site_seal(site);
    struct fixture staging = site->fixture;
    staging.options.store.policy = tiny_staging();
    fixture_open(&staging);
    const uint64_t a = must_find(staging.volume, VOLUME_ROOT, "a");
    const uint64_t file = must_find(staging.volume, must_find(staging.volume, a, "b"), "file");
    ck_ok(volume_setattr(staging.volume, file, VOLUME_SET_MODE, &attr, &attr));
    fixture_close(&staging);
    damage_region(site, REGION_RUN);
}

/* The first of several flushed batches is hit. */
static void damage_log(struct site *site)
{
    site_seal(site);
    fixture_open(&site->fixture);
    const char *const names[] = {"logged first", "second", "third"};
    for (uint32_t i = 0; i < 3; i++) {
        must_make(site->fixture.volume, VOLUME_ROOT, names[i], S_IFREG);
        ck_ok(volume_sync(site->fixture.volume));
    }
    volume_abandon(site->fixture.volume);
    flip_run_of(site->fixture.memory, names[0]);
}

/* The twin names the blob of the file's first segment, as well as its own. */
static void share_space(struct site *site)
{
    const struct key file = site_entry(site, INO_B, "file");
    struct map borrowed;
    struct map map;
    ck_assert(map_decode(site_take(site, file)->contents, MAP_CAPACITY, &borrowed));
    site_put(site, file);
    struct inode *twin = site_take(site, key_of(KEY_INODE, INO_TWIN));
    ck_assert(map_decode(twin->contents, MAP_CAPACITY, &map));
    map.extents[map.count++] = borrowed.extents[0];
    struct writer extents = {0};
    map_encode(&map, &extents);
    twin->contents = writer_slice(&extents);
    twin->stored = map_bytes(&map);
    twin->attr.size = SEGMENT_BYTES;
    site_put(site, key_of(KEY_INODE, INO_TWIN));
    writer_release(&extents);
}

/* The file is deleted while it is open, and its data is hit before a mount removes it. */
static void damage_orphan(struct site *site)
{
    site_seal(site);
    fixture_open(&site->fixture);
    struct volume *volume = site->fixture.volume;
    must_find(volume, must_find(volume, must_find(volume, VOLUME_ROOT, "a"), "b"), "file");
    ck_ok(volume_unlink(volume, INO_B, NAME("file")));
    ck_ok(volume_sync(volume));
    volume_abandon(volume);
    flip_run_of(site->fixture.memory, "DDDDDDDD");
}

static void damage_counts(struct site *site, enum check_problem problem)
{
    const bool of_file = problem == CHECK_STORED_BYTES || problem == CHECK_STRAY_RECORD;
    const struct key key = problem == CHECK_LINK_COUNT ? key_of(KEY_INODE, INO_TWIN)
                           : of_file                   ? site_entry(site, INO_B, "file")
                                                       : site_entry(site, INO_A, "b");
    struct inode *inode = site_take(site, key);
    inode->attr.links += problem == CHECK_LINK_COUNT;
    inode->entries -= problem == CHECK_ENTRY_COUNT;
    inode->subdirectories += problem == CHECK_SUBDIRECTORY_COUNT;
    inode->stored += problem == CHECK_STORED_BYTES;
    inode->outside_xattrs -= problem == CHECK_STRAY_RECORD;
    site_put(site, key);
}

static void damage_records(struct site *site, enum check_problem problem)
{
    const struct key file = site_entry(site, INO_B, "file");
    switch (problem) {
    case CHECK_MALFORMED_RECORD:
        return store_batch_put(site->batch, key_slice(&file), NAME("\x02nonsense"));
    case CHECK_NAME_HASH:
        site_take(site, file);
        return site_put(site, key_of_name(INO_B, 77, NAME("file")));
    case CHECK_NO_ROOT:
        return site_erase(site, key_of(KEY_INODE, VOLUME_ROOT));
    case CHECK_LOST_DIRECTORY:
        return site_erase(site, site_entry(site, VOLUME_ROOT, "a"));
    case CHECK_CYCLE:
        site_take(site, site_entry(site, VOLUME_ROOT, "a"));
        return site_put(site, site_entry(site, INO_A, "a"));
    case CHECK_SHARED_NUMBER:
        site_take(site, file)->attr.ino = INO_A;
        return site_put(site, file);
    case CHECK_DANGLING_LINK:
        return site_erase(site, key_of(KEY_INODE, INO_TWIN));
    case CHECK_MISSING_DATA:
        return site_erase(site, key_of_segment(INO_FILE, 1));
    case CHECK_XATTR_COUNT:
        return site_erase(site, key_of_xattr(INO_FILE, NAME("user.x")));
    case CHECK_LOST_ENTRIES:
    case CHECK_LOST_INODE:
        return site_erase(site, file);
    case CHECK_BAD_ORPHAN:
        site_take(site, key_of(KEY_INODE, INO_TWIN));
        return site_put(site, key_of(KEY_ORPHAN, INO_TWIN));
    case CHECK_TOTALS:
        store_batch_set_register(site->batch, REGISTER_NAME_HASH_BITS, 0);
        return store_batch_set_register(site->batch, REGISTER_NEXT_INO, INO_TWIN);
    default:
        return damage_counts(site, problem);
    }
}

static size_t list_blobs(void *layout, struct slice key, struct slice value,
                         struct store_blob out[STORE_RECORD_BLOBS_MAX])
{
    return record_owned_blobs(layout, key, value, out);
}

static void mark_as_under_repair(struct site *site)
{
    struct device *device = &site->fixture.memory->device;
    struct volume_layout layout = layout_of(site->store, NAME_HASH_BITS);
    struct volume *volume = NULL;
    site_seal(site);
    ck_ok(store_repair(
        device, &(struct store_options){.application = VOLUME_APPLICATION, .repairing = true},
        list_blobs, &layout));
    ck_assert_int_eq(volume_open(device, &site->fixture.options, &volume), -EUCLEAN);
}

static void damage_shelf(struct site *site, uint32_t copies)
{
    struct shelf shelf = {0};
    const struct slice bytes = slice_of("\x01\x0c\0\0\0a dictionary", 17);
    for (uint32_t i = 0; i < SHELF_COPIES; i++)
        ck_ok(shelf_write_copy(&shelf, i, bytes, 0, site->batch));
    site_seal(site);
    for (uint32_t i = 0; i < copies; i++)
        site->fixture.memory->bytes[shelf.copies[i].offset] ^= 1;
}

static void damage(struct site *site, enum check_problem problem)
{
    struct memory_device *memory = site->fixture.memory;
    switch (problem) {
    case CHECK_BAD_SUPERBLOCK:
        return damage_region(site, REGION_SUPERBLOCK);
    case CHECK_BAD_CATALOG:
        return damage_region(site, REGION_SNAPSHOT);
    case CHECK_TRUNCATED:
        site_seal(site);
        ck_ok(memory->device.ops->resize(&memory->device, memory->size - 512));
        return;
    case CHECK_UNFINISHED_REPAIR:
        return mark_as_under_repair(site);
    case CHECK_BAD_LOG:
        return damage_log(site);
    case CHECK_BAD_PAGE:
        return flip_run_of(memory, "twin");
    case CHECK_BAD_RUN:
    case CHECK_LOST_CHANGE:
        return damage_run(site);
    case CHECK_MISPLACED_RECORD:
        return inside_misplace_record(site->store, memory->bytes, offset_of(site, REGION_PAGE));
    case CHECK_STORE_COUNT:
        inside_miscount(site->store);
        return store_batch_set_register(site->batch, REGISTER_COMPRESSION, 0);
    case CHECK_LEAKED_SPACE:
        ck_ok(store_batch_write_blob(site->batch, NAME("nobody's"), &(struct store_blob){0}));
        return;
    case CHECK_BAD_DICTIONARY_COPY:
        return damage_shelf(site, 1);
    case CHECK_LOST_DICTIONARIES:
        return damage_shelf(site, SHELF_COPIES);
    case CHECK_SHARED_SPACE:
        return share_space(site);
    case CHECK_DAMAGED_ORPHAN:
        return damage_orphan(site);
    case CHECK_BAD_DATA:
        return flip_run_of(memory, "DDDDDDDD");
    case CHECK_BAD_XATTR:
        return flip_run_of(memory, "XXXXXXXX");
    case CHECK_DAMAGED_LINK:
        return flip_run_of(memory, "TTTTTTTT");
    default:
        return damage_records(site, problem);
    }
}

void site_build_damaged(struct site *site, enum check_problem problem)
{
    site_build(site);
    damage(site, problem);
    site_seal(site);
}

static void write_finding(void *context, const struct check_finding *finding)
{
    struct transcript *transcript = context;
    const size_t used = strlen(transcript->text);
    (void)snprintf(transcript->text + used, sizeof transcript->text - used, "%s %.*s: %s%.*s\n",
                   check_describe(finding->problem)->name, (int)finding->path.length,
                   (const char *)finding->path.data, finding->detail, (int)finding->xattr.length,
                   (const char *)finding->xattr.data);
}

static void write_move(void *context, const struct repair_move *move)
{
    struct transcript *transcript = context;
    const size_t used = strlen(transcript->text);
    (void)snprintf(transcript->text + used, sizeof transcript->text - used, "moved %.*s %.*s\n",
                   (int)move->from.length, (const char *)move->from.data, (int)move->to.length,
                   (const char *)move->to.data);
}

static bool answer(void *context, bool loses_data)
{
    struct transcript *transcript = context;
    ck_assert(transcript->answers[0] != '\0' && loses_data == transcript->outcome.loses_data);
    return *transcript->answers++ == 'y';
}

enum repair_status run_fsck(struct fixture *fixture, enum repair_mode mode, struct transcript *out)
{
    const struct repair_options options = {.check = {.store = fixture->options.store,
                                                     .number_window = out->number_window,
                                                     .found = write_finding,
                                                     .context = out},
                                           .mode = mode,
                                           .ask = answer,
                                           .moved = write_move};
    const uint64_t *counts = fixture->memory->counts;
    const uint64_t changes = counts[MEMORY_WRITE] + counts[MEMORY_RESIZE] + counts[MEMORY_DISCARD];
    out->text[0] = '\0';
    const int result = repair_volume(&fixture->memory->device, &options, &out->outcome);
    ck_assert_msg(result == 0, "%s after\n%.2000s", error_text(result), out->text);
    ck_assert_msg(out->outcome.status == REPAIR_DONE || changes == counts[MEMORY_WRITE] +
                                                                       counts[MEMORY_RESIZE] +
                                                                       counts[MEMORY_DISCARD],
                  "it wrote, and left damage:\n%.2000s", out->text);
    return out->outcome.status;
}
