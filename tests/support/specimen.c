#include "tests/support/specimen.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <zdict.h>

#include "fs/volume/contents/dictionary.h"
#include "tests/support/inside.h"
#include "tests/support/random.h"
#include "tests/support/regions.h"

struct specimen_builder {
    struct memory_device *device;
    struct volume *volume;
    struct rng rng;
};

static const struct volume_options small = {
    .store = {.foreground = true, .cache_bytes = 1 << 16, .pending_bytes = 1 << 16}};

/* While the specimen is built the clock only counts, so that its bytes are always the same. */
static uint32_t ticks;

void specimen_set_clock(uint32_t count)
{
    ticks = count;
}

int __real_clock_gettime(clockid_t clock, struct timespec *now);

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
    if (ticks == 0)
        return __real_clock_gettime(clock, now);
    *now = (struct timespec){1800000000, ticks++};
    return 0;
}

static void must(int result)
{
    if (result != 0) {
        fprintf(stderr, "cannot build the specimen: %s\n", error_text(result));
        abort();
    }
}

int specimen_open(struct memory_device *device, bool read_only, struct volume **out)
{
    struct volume_options options = small;
    options.store.read_only = read_only;
    return volume_open(&device->device, &options, out);
}

/* Random, but repeating, so that the image compresses well. */
static struct slice pattern(struct specimen_builder *self, size_t length)
{
    static char bytes[1 << 16];
    const uint64_t word = rng_next(&self->rng);
    for (size_t i = 0; i < length; i++)
        bytes[i] = (char)('a' + (word >> i % 15 * 4) % 16);
    return slice_of(bytes, length);
}

static uint64_t make(struct specimen_builder *self, uint64_t parent, struct slice name,
                     struct volume_new what)
{
    struct volume_attr attr;
    must(volume_make(self->volume, &(struct volume_caller){1000, 100000, 0}, parent, name, &what,
                     &attr));
    return attr.ino;
}

static uint64_t add(struct specimen_builder *self, uint64_t parent, const char *name, uint32_t mode)
{
    return make(self, parent, slice_of_string(name),
                (struct volume_new){.mode = mode, .device_major = 259, .device_minor = 70000});
}

static uint64_t fill(struct specimen_builder *self, uint64_t ino, uint64_t offset, size_t length)
{
    size_t done = 0;
    must(volume_write(self->volume, ino, offset, pattern(self, length), &done));
    return ino;
}

/* It has entropy tables, as a trained one does. */
static void add_dictionary(struct specimen_builder *self)
{
    static const size_t lengths[] = {1000, 1000, 1000, 1000};
    uint8_t dictionary[1024];
    const struct slice samples = pattern(self, 4000);
    const size_t length = ZDICT_finalizeDictionary(dictionary, sizeof dictionary, samples.data, 300,
                                                   samples.data, lengths, 4, (ZDICT_params_t){0});
    must((int)ZDICT_isError(length));
    must(dictionary_install(self->volume, slice_of(dictionary, length)));
}

/* Without a dictionary and with each of two: whole, with a tail, before a hole, and in a blob. */
static void add_packed(struct specimen_builder *self, uint64_t directory)
{
    for (uint32_t i = 0; i < 3; i++) {
        const char name[] = {(char)('0' + i), '\0'};
        const uint64_t in = add(self, directory, name, S_IFDIR | 0755);
        if (i > 0)
            add_dictionary(self);
        struct volume_attr attr = {.size = 50000, .mtime = {1700000000, 0}};
        fill(self, fill(self, add(self, in, "tail", S_IFREG | 0644), 0, 5000), 5000, 20);
        fill(self, add(self, in, "blob", S_IFREG | 0644), 0, 40000);
        const uint64_t hole = fill(self, add(self, in, "hole", S_IFREG | 0600), 0, 5000);
        must(volume_setattr(self->volume, hole,
                            VOLUME_SET_SIZE | VOLUME_SET_MTIME | VOLUME_SET_UID | VOLUME_SET_GID,
                            &attr, &attr));
        const uint64_t tagged = fill(self, add(self, in, "xattr", S_IFREG | 0644), 0, 5000);
        must(volume_setxattr(self->volume, tagged, slice_of_string("user.x"), pattern(self, 5), 0));
    }
}

static void add_names(struct specimen_builder *self, uint64_t directory)
{
    static const char *const names[] = {"fifo", "socket", "character", "block", "empty"};
    static const uint32_t types[] = {S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK, S_IFREG};
    for (uint32_t i = 0; i < 5; i++)
        add(self, directory, names[i], types[i] | 0640);
    make(self, directory, slice_of_string("short symlink"),
         (struct volume_new){.mode = S_IFLNK, .target = slice_of_string("../elsewhere")});
    make(self, directory, slice_of_string("long symlink"),
         (struct volume_new){.mode = S_IFLNK, .target = pattern(self, VOLUME_SYMLINK_MAX)});
    make(self, directory, pattern(self, VOLUME_NAME_MAX), (struct volume_new){.mode = S_IFREG});
    add(self, directory, "\xff\n\xc3\xa9", S_IFDIR | 03777);

    struct volume_attr attr = {.atime = {-86400, 1}, .mtime = {INT64_C(1) << 33, 999999999}};
    const uint64_t linked = fill(self, add(self, directory, "linked", S_IFREG | 04755), 0, 30);
    must(volume_setattr(self->volume, linked, VOLUME_SET_ATIME | VOLUME_SET_MTIME, &attr, &attr));
    must(volume_link(self->volume, linked, VOLUME_ROOT, slice_of_string("linked again"), &attr));
}

static void add_contents(struct specimen_builder *self, uint64_t directory)
{
    static const uint8_t acl[] = {2,    0,    0,    0,    1,    0,    6,  0,    0xff, 0xff, 0xff,
                                  0xff, 2,    0,    4,    0,    7,    0,  0,    0,    4,    0,
                                  4,    0,    0xff, 0xff, 0xff, 0xff, 16, 0,    4,    0,    0xff,
                                  0xff, 0xff, 0xff, 32,   0,    0,    0,  0xff, 0xff, 0xff, 0xff};
    fill(self, add(self, directory, "one blob", S_IFREG | 0644), 0, 9000);
    const uint64_t sparse = add(self, directory, "sparse", S_IFREG | 0644);
    fill(self, sparse, 200000, 12000);
    fill(self, sparse, 204000, 100); /* so that two extents share a blob */
    fill(self, sparse, (3 << 20) - 50, 100);
    fill(self, sparse, UINT64_C(1) << 50, 10);

    const uint64_t tagged = add(self, directory, "xattrs", S_IFREG | 0644);
    static const char *const names[] = {"user.inline", "user.record", "user.blob"};
    static const size_t lengths[] = {5, 400, 5000};
    for (uint32_t i = 0; i < 3; i++)
        must(volume_setxattr(self->volume, tagged, slice_of_string(names[i]),
                             pattern(self, lengths[i]), 0));
    must(volume_setxattr(self->volume, tagged, slice_of_string("system.posix_acl_access"),
                         slice_of(acl, sizeof acl), 0));
}

static int stop_at_trim(void *context, enum memory_request request, const void *data,
                        uint64_t length, uint64_t offset)
{
    (void)data;
    (void)length;
    (void)offset;
    return request != MEMORY_READ && store_register(context, REGISTER_TRIMS) > 0 ? -EIO : 0;
}

static bool has_deltas_and_patches(struct memory_device *device)
{
    static struct regions regions;
    regions_find(device, &regions);
    return regions.counts[REGION_DELTAS] > 0 && regions.counts[REGION_PATCH] > 0;
}

static bool has_long_log(struct memory_device *device)
{
    static struct regions regions;
    regions_find(device, &regions);
    return regions.counts[REGION_LOG] > 1;
}

static void leave_unfinished(struct specimen_builder *self, uint64_t busy, uint64_t shortened)
{
    /* Changing one small file until a checkpoint comes by itself leaves a patch listed. */
    while (!has_deltas_and_patches(self->device))
        fill(self, busy, 0, 100);
    for (uint32_t i = 0; i < 50 || !has_long_log(self->device); i++)
        fill(self, busy, 0, 100);
    must(volume_sync(self->volume));
    fill(self, add(self, VOLUME_ROOT, "orphan", S_IFREG | 0644), 0,
         self->volume->packs ? PACKED_MAX + 1 : 3000);
    must(volume_unlink(self->volume, VOLUME_ROOT, slice_of_string("orphan")));

    struct volume_attr attr = {.size = 5};
    self->device->hook = stop_at_trim;
    self->device->context = volume_store(self->volume);
    must(volume_setattr(self->volume, shortened, VOLUME_SET_SIZE, &attr, &attr));
    volume_abandon(self->volume);
    self->device->hook = NULL;
}

struct memory_device *specimen_create(void)
{
    return specimen_create_compressed(0);
}

struct memory_device *specimen_create_compressed(uint32_t level)
{
    struct specimen_builder self = {.device = memory_device_create(), .rng = {1}};
    const struct volume_format format = {
        .store = {.page_size = 4096, .group_pages = 4, .label = "specimen", .seed = 1},
        .root_mode = 0755,
        .compression = level,
    };
    struct volume_attr attr;
    ticks = 1;
    must(volume_create(&self.device->device, &format, &small, &self.volume));
    if (level > 0)
        add_packed(&self, add(&self, VOLUME_ROOT, "packed", S_IFDIR | 0755));
    add_names(&self, add(&self, VOLUME_ROOT, "names", S_IFDIR | 0755));
    add_contents(&self, add(&self, VOLUME_ROOT, "contents", S_IFDIR | 0700));
    const uint64_t many = add(&self, VOLUME_ROOT, "many", S_IFDIR | 0755);
    for (uint32_t i = 0; i < 120; i++)
        fill(&self,
             make(&self, many, pattern(&self, 12), (struct volume_new){.mode = S_IFREG | 0644}), 0,
             600);
    const uint64_t shortened = add(&self, VOLUME_ROOT, "shortened", S_IFREG | 0644);
    /* Scattered free space makes the snapshot long enough to be followed by deltas. */
    const uint64_t gaps = add(&self, VOLUME_ROOT, "gaps", S_IFREG | 0644);
    for (uint64_t i = 0; i < 500; i++)
        fill(&self, i % 2 == 0 ? shortened : gaps, i << 20, 10);
    must(volume_unlink(self.volume, VOLUME_ROOT, slice_of_string("gaps")));
    fill(&self, add(&self, VOLUME_ROOT, "busy", S_IFREG | 0644), 0, 100);
    must(volume_close(self.volume));

    must(specimen_open(self.device, false, &self.volume));
    must(volume_lookup(self.volume, VOLUME_ROOT, slice_of_string("shortened"), &attr));
    must(volume_lookup(self.volume, VOLUME_ROOT, slice_of_string("busy"), &attr));
    leave_unfinished(&self, attr.ino, shortened);
    ticks = 0;
    return self.device;
}

static int note_first_key(void *context, struct slice key, struct slice value)
{
    struct writer *first = context;
    (void)value;
    if (first->length == 0)
        writer_bytes(first, key);
    return 0;
}

void specimen_strand_a_page(struct memory_device *device)
{
    static struct regions regions;
    struct volume *volume = NULL;
    struct store_batch *batch = NULL;
    struct writer key = {0};
    must(specimen_open(device, false, &volume));
    must(volume_close(volume));
    regions_find(device, &regions);
    uint8_t *page =
        device->bytes + regions_pick(&regions, REGION_PAGE, regions.counts[REGION_PAGE] / 2).offset;
    inside_visit_page(page, note_first_key, &key);
    page[SPECIMEN_DAMAGE_AT] ^= 1;

    /* No record has any of these keys, and some of them belong on that page. */
    must(specimen_open(device, false, &volume));
    must(store_batch_create(volume_store(volume), &batch));
    for (uint32_t i = 0; i < 50; i++) {
        writer_u8(&key, 0);
        store_batch_delete(batch, writer_slice(&key));
    }
    must(store_apply(batch));
    store_batch_destroy(batch);
    must(volume_close(volume));
    writer_release(&key);
}

struct rewriting {
    struct store_batch *batch;
    uint32_t seen;
    uint32_t one_in;
};

static int put_again(void *context, struct slice key, struct slice value)
{
    struct rewriting *rewriting = context;
    if (rewriting->seen++ % rewriting->one_in == 0)
        store_batch_put(rewriting->batch, key, value);
    return 0;
}

void specimen_stage_changes(struct memory_device *device)
{
    const struct volume_options options = {
        .store = {.foreground = true, .policy = {.staging_from = 1, .paid_bytes = 1}}};
    const struct slice gone = slice_of_string("\x42 is no key of a volume");
    struct volume *volume = NULL;
    must(specimen_open(device, false, &volume));
    must(volume_close(volume));
    must(volume_open(&device->device, &options, &volume));
    for (uint32_t one_in = 7; one_in <= 9; one_in++) {
        struct store *store = volume_store(volume);
        struct rewriting rewriting = {.one_in = one_in};
        must(store_batch_create(store, &rewriting.batch));
        must(store_scan(store, slice_empty(), slice_empty(), put_again, &rewriting));
        if (one_in < 9)
            store_batch_put(rewriting.batch, gone, gone);
        else
            store_batch_delete(rewriting.batch, gone);
        must(store_apply(rewriting.batch));
        store_batch_destroy(rewriting.batch);
        must(store_checkpoint(store));
    }
    must(volume_close(volume));
}
