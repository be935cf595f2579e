/* Damage made in code, and what the checker and the volume say about it. */
#include <stdlib.h>

#include "fs/volume/records.h"
#include "tests/support/volume_fixture.h"

/* The inodes of the tree that each test starts from, in the order of their making. */
enum {
    INO_A = 2, /* /a */
    INO_B,     /* /a/b */
    INO_FILE,  /* /a/b/file: two segments and a large xattr */
    INO_TWIN,  /* /twin and /a/twin */
};

struct site {
    struct fixture fixture;
    struct store *store;
    struct store_batch *batch;
    struct volume_layout layout;
    struct inode inode;
    uint8_t record[STORE_RECORD_MAX];
};

static void build(struct site *site)
{
    uint8_t bytes[5000];
    struct volume_attr attr;
    site->fixture = fixture_tiny();
    fixture_start(&site->fixture);
    struct volume *volume = site->fixture.volume;
    must_make(volume, must_make(volume, VOLUME_ROOT, "a", S_IFDIR), "b", S_IFDIR);
    must_make(volume, INO_B, "file", S_IFREG);
    must_make(volume, VOLUME_ROOT, "twin", S_IFREG);
    ck_ok(volume_link(volume, INO_TWIN, INO_A, NAME("twin"), &attr));
    memset(bytes, 'D', sizeof bytes);
    must_write(volume, INO_FILE, SEGMENT_BYTES - 2000, bytes, sizeof bytes);
    memset(bytes, 'X', sizeof bytes);
    ck_ok(volume_setxattr(volume, INO_FILE, NAME("user.x"), slice_of(bytes, sizeof bytes), 0));
    fixture_close(&site->fixture);
    fixture_check(&site->fixture);
    ck_ok(layout_open_store(&site->fixture.memory->device, &site->fixture.options.store,
                            &site->store, &site->layout));
    ck_ok(store_batch_create(site->store, &site->batch));
}

static void seal(struct site *site)
{
    ck_ok(store_apply(site->batch));
    store_batch_destroy(site->batch);
    ck_ok(store_close(site->store));
}

static struct key entry(const struct site *site, uint64_t directory, const char *name)
{
    return key_of_name(directory, name_hash(site->store, NAME_HASH_BITS, NAME(name)), NAME(name));
}

static void erase(struct site *site, struct key key)
{
    store_batch_delete(site->batch, key_slice(&key));
}

/* Removes an inode's record, for put() to bring back changed or elsewhere. */
static struct inode *take(struct site *site, struct key key)
{
    struct key_parts parts;
    size_t length;
    ck_ok(store_get(site->store, key_slice(&key), site->record, sizeof site->record, &length));
    ck_assert(key_parse(key_slice(&key), &parts));
    ck_assert(inode_decode(&site->layout, &parts, slice_of(site->record, length), &site->inode));
    erase(site, key);
    return &site->inode;
}

static void put(struct site *site, struct key key)
{
    struct writer record = {0};
    inode_encode(&site->inode, &record);
    store_batch_put(site->batch, key_slice(&key), writer_slice(&record));
    writer_release(&record);
}

static void flip_run_of(struct memory_device *memory, const char *run)
{
    uint32_t flips = 0;
    uint8_t *end = memory->bytes + memory->size;
    for (uint8_t *at = memory->bytes; (at = memmem(at, (size_t)(end - at), run, strlen(run)));
         flips++)
        *at ^= 1;
    ck_assert_uint_gt(flips, 0);
}

static void damage_counts(struct site *site, enum check_problem problem)
{
    const struct key key =
        problem == CHECK_LINK_COUNT ? key_of(KEY_INODE, INO_TWIN) : entry(site, INO_A, "b");
    struct inode *inode = take(site, key);
    inode->attr.links += problem == CHECK_LINK_COUNT;
    inode->entries += problem == CHECK_ENTRY_COUNT;
    inode->subdirectories += problem == CHECK_SUBDIRECTORY_COUNT;
    put(site, key);
}

static void damage(struct site *site, enum check_problem problem)
{
    const struct key file = entry(site, INO_B, "file");
    switch (problem) {
    case CHECK_BAD_PAGE:
        return flip_run_of(site->fixture.memory, "twin");
    case CHECK_BAD_DATA:
        return flip_run_of(site->fixture.memory, "DDDDDDDD");
    case CHECK_MALFORMED_RECORD:
        return store_batch_put(site->batch, key_slice(&file), NAME("\x02nonsense"));
    case CHECK_NAME_HASH:
        take(site, file);
        return put(site, key_of_name(INO_B, 77, NAME("file")));
    case CHECK_NO_ROOT:
        return erase(site, key_of(KEY_INODE, VOLUME_ROOT));
    case CHECK_LOST_DIRECTORY:
        return erase(site, entry(site, VOLUME_ROOT, "a"));
    case CHECK_CYCLE:
        take(site, entry(site, VOLUME_ROOT, "a"));
        return put(site, entry(site, INO_A, "a"));
    case CHECK_SHARED_NUMBER:
        take(site, file)->attr.ino = INO_A;
        return put(site, file);
    case CHECK_DANGLING_LINK:
        return erase(site, key_of(KEY_INODE, INO_TWIN));
    case CHECK_STORED_BYTES:
        return erase(site, key_of_segment(INO_FILE, 1));
    case CHECK_MISSING_RECORD:
        return erase(site, key_of_xattr(INO_FILE, NAME("user.x")));
    case CHECK_STRAY_RECORD:
    case CHECK_LEAKED_SPACE:
        return erase(site, file);
    case CHECK_BAD_ORPHAN:
        take(site, key_of(KEY_INODE, INO_TWIN));
        return put(site, key_of(KEY_ORPHAN, INO_TWIN));
    case CHECK_TOTALS:
        return store_batch_set_register(site->batch, REGISTER_NEXT_INO, INO_TWIN);
    default:
        return damage_counts(site, problem);
    }
}

struct expectation {
    enum check_problem problem;
    const char *path;
};

static const struct expectation expectations[] = {
    {CHECK_BAD_PAGE, ""},
    {CHECK_LEAKED_SPACE, ""},
    {CHECK_MALFORMED_RECORD, "/a/b/file"},
    {CHECK_NAME_HASH, "/a/b/file"},
    {CHECK_BAD_DATA, "/a/b/file"},
    {CHECK_NO_ROOT, "/"},
    {CHECK_LOST_DIRECTORY, ""},
    {CHECK_CYCLE, "<directory 2>/a"},
    {CHECK_SHARED_NUMBER, "/a/b/file"},
    {CHECK_DANGLING_LINK, "/a/twin"},
    {CHECK_LINK_COUNT, "/twin"},
    {CHECK_ENTRY_COUNT, "/a/b"},
    {CHECK_SUBDIRECTORY_COUNT, "/a/b"},
    {CHECK_STORED_BYTES, "/a/b/file"},
    {CHECK_MISSING_RECORD, "/a/b/file"},
    {CHECK_STRAY_RECORD, ""},
    {CHECK_BAD_ORPHAN, ""},
    {CHECK_TOTALS, ""},
};

struct watch {
    struct expectation expected;
    uint32_t matches;
};

static void watch_for(void *context, const struct check_finding *finding)
{
    struct watch *watch = context;
    watch->matches += finding->problem == watch->expected.problem &&
                      slice_equal(finding->path, NAME(watch->expected.path));
}

static struct check_summary run_check(struct site *site, struct watch *watch)
{
    const struct check_options options = {.found = watch_for, .context = watch};
    struct check_summary summary;
    struct memory_device *memory = site->fixture.memory;
    const uint64_t writes = memory->counts[MEMORY_WRITE];
    ck_ok(check_volume(&memory->device, &options, &summary));
    ck_assert_uint_eq(memory->counts[MEMORY_WRITE], writes);
    return summary;
}

START_TEST(each_damage_is_found_and_named)
{
    struct site site;
    struct watch watch = {.expected = expectations[_i]};
    build(&site);
    damage(&site, watch.expected.problem);
    seal(&site);
    ck_assert_uint_gt(run_check(&site, &watch).problems, 0);
    ck_assert_msg(watch.matches > 0, "no %s", check_describe(watch.expected.problem)->name);
    ck_ok(device_close(&site.fixture.memory->device));
}
END_TEST

static void read_the_file(struct volume *volume, int results[4])
{
    struct volume_attr attr;
    uint8_t bytes[5000];
    size_t length;
    const uint64_t directory = must_find(volume, must_find(volume, VOLUME_ROOT, "a"), "b");
    results[0] = volume_lookup(volume, directory, NAME("file"), &attr);
    if (results[0] < 0 || !S_ISREG(attr.mode))
        return;
    results[1] = volume_read(volume, attr.ino, SEGMENT_BYTES - 2000, bytes, sizeof bytes, &length);
    results[2] = volume_getxattr(volume, attr.ino, NAME("user.x"), bytes, sizeof bytes, &length);
    results[3] = volume_listxattr(volume, attr.ino, (char *)bytes, sizeof bytes, &length);
}

/* The store's checksums are right here, so only the volume's decoders stand in the way. */
START_TEST(garbled_records_give_eio_and_a_finding)
{
    struct rng rng = rng_start(__func__, 0);
    uint32_t refusals = 0;
    for (uint32_t round = 0; round < 300; round++) {
        struct site site;
        size_t length;
        build(&site);
        const struct key keys[] = {entry(&site, INO_B, "file"), key_of_segment(INO_FILE, 1),
                                   key_of_xattr(INO_FILE, NAME("user.x"))};
        const struct slice key = key_slice(&keys[round % 3]);
        ck_ok(store_get(site.store, key, site.record, sizeof site.record, &length));
        site.record[rng_below(&rng, length)] = (uint8_t)rng_next(&rng);
        store_batch_put(site.batch, key, slice_of(site.record, length - (round % 7 == 0)));
        seal(&site);

        int results[4] = {0};
        const uint64_t problems = run_check(&site, &(struct watch){.expected.path = ""}).problems;
        site.fixture.options.store.reporter.emit = NULL;
        fixture_open(&site.fixture);
        read_the_file(site.fixture.volume, results);
        for (uint32_t i = 0; i < 4; i++) {
            ck_assert(results[i] == 0 || problems > 0);
            refusals += results[i] == -EIO;
        }
        fixture_close(&site.fixture);
        ck_ok(device_close(&site.fixture.memory->device));
    }
    ck_assert_uint_ge(refusals, 150);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_damage_is_found_and_named, 0,
                        sizeof expectations / sizeof *expectations);
    tcase_add_test(tests, garbled_records_give_eio_and_a_finding);
}
