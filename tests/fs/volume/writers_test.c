/* Changes side by side: one whose I/O hangs, and many that want the same inodes. */
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/volume/contents/dictionary.h"
#include "tests/support/volume_fixture.h"

enum {
    BLOB_BYTES = 200 << 10,
    FILLERS = 400,
};

/* ---- A stalled device ---- */

static const struct device_ops *plain_ops;
static _Thread_local bool will_stall; /* at this thread's next read, or write of a blob */
static sem_t stalled;
static sem_t resumed;

static void stall_if(bool wanted)
{
    if (!will_stall || !wanted)
        return;
    will_stall = false;
    sem_post(&stalled);
    sem_wait(&resumed);
}

static int stalling_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    stall_if(true);
    return plain_ops->read(device, buffer, length, offset);
}

static int stalling_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    stall_if(length > BLOB_BYTES / 4);
    return plain_ops->write(device, buffer, length, offset);
}

enum stalled_call {
    WRITE_BLOB,
    WRITE_COMPRESSED_BLOB,
    TRUNCATE_INTO_BLOB,
    MAKE_COLD,
    UNLINK_COLD,
    RENAME_COLD,
    STALLED_CALLS,
};

struct stall {
    struct volume *volume;
    enum stalled_call call;
    uint64_t directory;
    uint64_t file;
    uint8_t *bytes;
    int result;
    _Atomic bool rival_done;
};

static int make_call(const struct stall *stall)
{
    struct volume *volume = stall->volume;
    struct volume_attr attr = {.size = BLOB_BYTES / 8};
    size_t done;
    switch (stall->call) {
    case TRUNCATE_INTO_BLOB:
        return volume_setattr(volume, stall->file, VOLUME_SET_SIZE, &attr, &attr);
    case MAKE_COLD:
        return volume_make(volume, &fixture_caller, stall->directory, NAME("fresh"),
                           &(struct volume_new){.mode = S_IFREG}, &attr);
    case UNLINK_COLD:
        return volume_unlink(volume, stall->directory, NAME("7"));
    case RENAME_COLD:
        return volume_rename(volume, &fixture_caller, stall->directory, NAME("7"), stall->directory,
                             NAME("8"), 0);
    default:
        return volume_write(volume, stall->file, BLOB_BYTES, slice_of(stall->bytes, BLOB_BYTES),
                            &done);
    }
}

static void *call_and_stall(void *context)
{
    struct stall *stall = context;
    will_stall = true;
    stall->result = make_call(stall);
    ck_assert_msg(!will_stall, "the call did not reach the device");
    return NULL;
}

static void *change_same_file(void *context)
{
    struct stall *stall = context;
    struct volume_attr attr = {.uid = 77};
    stall->rival_done =
        volume_setattr(stall->volume, stall->file, VOLUME_SET_UID, &attr, &attr) == 0;
    return NULL;
}

static void prepare(struct fixture *fixture, struct stall *stall)
{
    fixture->format.store.page_size = 4096;
    fixture->options.store.cache_bytes = 1; /* one page, so that every name is cold */
    fixture->format.compression = stall->call == WRITE_COMPRESSED_BLOB;
    fixture_start(fixture);
    const uint64_t directory = must_make(fixture->volume, VOLUME_ROOT, "cold", S_IFDIR);
    for (uint32_t i = 0; i < FILLERS; i++) {
        char name[16];
        sprintf(name, "%u", i);
        must_write(fixture->volume, must_make(fixture->volume, directory, name, S_IFREG), 0,
                   stall->bytes, 500);
    }
    must_write(fixture->volume, must_make(fixture->volume, VOLUME_ROOT, "file", S_IFREG), 0,
               stall->bytes, BLOB_BYTES);
    fixture_reopen(fixture);
    stall->volume = fixture->volume;
    stall->directory = must_find(stall->volume, VOLUME_ROOT, "cold");
    stall->file = must_find(stall->volume, VOLUME_ROOT, "file");
}

START_TEST(others_go_on_while_one_change_waits_for_the_device)
{
    struct rng rng = rng_start(__func__, _i);
    struct fixture fixture = {0};
    struct stall stall = {.call = _i, .bytes = random_bytes(&rng, BLOB_BYTES)};
    for (size_t i = 0; i < BLOB_BYTES; i++)
        stall.bytes[i] &= 0x3f;
    prepare(&fixture, &stall);
    struct volume *volume = stall.volume;
    struct device_ops ops = *(plain_ops = fixture.memory->device.ops);
    ops.read = stalling_read;
    ops.write = stalling_write;
    fixture.memory->device.ops = &ops;
    sem_init(&stalled, 0, 0);
    sem_init(&resumed, 0, 0);
    pthread_t threads[2];
    ck_ok(pthread_create(&threads[0], NULL, call_and_stall, &stall));
    sem_wait(&stalled);
    ck_ok(pthread_create(&threads[1], NULL, change_same_file, &stall));

    must_contain(volume, stall.file, 0, stall.bytes, BLOB_BYTES);
    const uint64_t directory = must_make(volume, VOLUME_ROOT, "other", S_IFDIR);
    const uint64_t other = must_make(volume, directory, "a", S_IFREG);
    must_write(volume, other, 0, stall.bytes, BLOB_BYTES);
    ck_ok(volume_rename(volume, &fixture_caller, directory, NAME("a"), VOLUME_ROOT, NAME("b"), 0));
    ck_ok(volume_sync(volume));
    must_contain(volume, other, 0, stall.bytes, BLOB_BYTES);
    ck_ok(volume_unlink(volume, VOLUME_ROOT, NAME("b")));
    volume_forget(volume, other, 1);
    ck_assert(stall.call >= MAKE_COLD || !stall.rival_done);

    sem_post(&resumed);
    ck_ok(pthread_join(threads[0], NULL));
    ck_ok(pthread_join(threads[1], NULL));
    ck_ok(stall.result);
    ck_assert_uint_eq(must_stat(volume, stall.file).uid, 77);
    if (stall.call < TRUNCATE_INTO_BLOB)
        must_contain(volume, stall.file, BLOB_BYTES, stall.bytes, BLOB_BYTES);
    free(stall.bytes);
    fixture_finish(&fixture);
}
END_TEST

/* ---- Rivals ---- */

enum {
    RIVALS = 4,
    DIRECTORIES = 4,
    NAMES = 5,
    TEXT_BYTES = 20000,
};

struct contest {
    struct volume *volume;
    uint64_t directories[DIRECTORIES];
    uint8_t text[TEXT_BYTES];
    _Atomic uint32_t rivals_left;
    _Atomic uint32_t successes;
    _Atomic uint32_t refusals; /* for lack of space */
    _Atomic int32_t failure;
};

struct rival {
    struct contest *contest;
    struct rng rng;
    pthread_t thread;
};

static struct slice any_name(struct rng *rng)
{
    return slice_of(&"abcde"[rng_below(rng, NAMES)], 1);
}

/* Every file is a front part of the text. */
static int use_file(struct rival *self, uint64_t ino, uint64_t directory)
{
    struct volume *volume = self->contest->volume;
    const uint8_t *text = self->contest->text;
    const size_t length = rng_between(&self->rng, 1, TEXT_BYTES >> rng_below(&self->rng, 6));
    uint8_t bytes[TEXT_BYTES];
    struct volume_attr attr = {0};
    size_t done = 0;
    switch (rng_below(&self->rng, 6)) {
    case 0: {
        const int result = volume_link(volume, ino, directory, any_name(&self->rng), &attr);
        if (result == 0)
            volume_forget(volume, ino, 1);
        return result;
    }
    case 1:
        return volume_setattr(volume, ino, VOLUME_SET_SIZE, &attr, &attr);
    case 2:
        return volume_setxattr(volume, ino, NAME("user.x"), slice_of(text, length), 0);
    case 3: {
        const int result = volume_read(volume, ino, 0, bytes, sizeof bytes, &done);
        return memcmp(bytes, text, done) == 0 ? result : -EILSEQ;
    }
    default:
        return volume_write(volume, ino, 0, slice_of(text, length), &done);
    }
}

static int take_turn(struct rival *self)
{
    struct volume *volume = self->contest->volume;
    const uint64_t here = self->contest->directories[rng_below(&self->rng, DIRECTORIES)];
    const uint64_t there = self->contest->directories[rng_below(&self->rng, DIRECTORIES)];
    const struct slice name = any_name(&self->rng);
    const uint64_t dice = rng_below(&self->rng, 10);
    if (dice == 0)
        return volume_unlink(volume, here, name);
    if (dice <= 3)
        return volume_rename(volume, &fixture_caller, here, name, there, any_name(&self->rng),
                             dice == 1 ? RENAME_NOREPLACE : RENAME_EXCHANGE);
    struct volume_attr attr;
    int result = volume_lookup(volume, here, name, &attr);
    if (result == -ENOENT)
        result = volume_make(volume, &fixture_caller, here, name,
                             &(struct volume_new){.mode = S_IFREG}, &attr);
    if (result < 0)
        return result;
    result = S_ISREG(attr.mode) ? use_file(self, attr.ino, there) : 0;
    volume_forget(volume, attr.ino, 1);
    return result;
}

static void *compete(void *context)
{
    struct rival *self = context;
    struct contest *contest = self->contest;
    for (uint32_t i = 0; i < (long_mode() ? 200000U : 2500U); i++) {
        const int result = take_turn(self);
        contest->successes += result == 0;
        contest->refusals += result == -ENOSPC;
        if (result < 0 && result != -ENOENT && result != -EEXIST && result != -EISDIR &&
            result != -EINVAL && result != -ENOSPC)
            contest->failure = result;
    }
    contest->rivals_left--;
    return NULL;
}

static int recompress(void *context, struct slice key, struct slice value)
{
    (void)value;
    return dictionary_recompress(context, key);
}

static void fill_but_for(struct volume *volume, const uint8_t *text, uint64_t room)
{
    const uint64_t ino = must_make(volume, VOLUME_ROOT, "filler", S_IFREG);
    uint64_t size = 0;
    for (size_t done; volume_write(volume, ino, size, slice_of(text, TEXT_BYTES), &done) == 0;)
        size += done;
    must_truncate(volume, ino, size - room);
}

/* The directories are moved too, so fsck would find a loop that two renames had made together. */
START_TEST(rivals_for_the_same_inodes_leave_a_sound_volume)
{
    const bool compressed = _i == 1;
    const bool full = _i == 2;
    struct fixture fixture = fixture_tiny();
    fixture.options.store.foreground = false;
    fixture.options.store.pending_bytes = 256 << 10;
    fixture.format.compression = compressed;
    fixture.format.store.size_limit = full ? 4 << 20 : 0;
    fixture_start(&fixture);
    struct volume *volume = fixture.volume;
    struct contest contest = {
        .volume = volume, .directories = {VOLUME_ROOT}, .rivals_left = RIVALS};
    for (uint32_t i = 0; i < TEXT_BYTES; i++)
        contest.text[i] = (uint8_t)('a' + i * i % 7001 % 23);
    for (uint32_t i = 1; i < DIRECTORIES; i++)
        contest.directories[i] = must_make(volume, VOLUME_ROOT, (char[]){'a' + i, 0}, S_IFDIR);
    if (full)
        fill_but_for(volume, contest.text, 2 * TEXT_BYTES);
    struct rival rivals[RIVALS];
    for (uint32_t i = 0; i < RIVALS; i++) {
        rivals[i] = (struct rival){&contest, rng_start(__func__, RIVALS * _i + i), 0};
        ck_ok(pthread_create(&rivals[i].thread, NULL, compete, &rivals[i]));
    }
    for (uint32_t round = 0; !full && contest.rivals_left > 0; round++) {
        /* A dictionary's number is not used again while the volume is open. */
        if (compressed && round < 40) {
            const int result = dictionary_install(volume, slice_of(contest.text + round, 4000));
            ck_assert(result == 0 || result == -EMLINK);
            ck_ok(
                store_scan(volume_store(volume), slice_empty(), slice_empty(), recompress, volume));
        }
        ck_ok(volume_compact(volume, NULL, NULL));
        usleep(5000);
    }
    for (uint32_t i = 0; i < RIVALS; i++)
        ck_ok(pthread_join(rivals[i].thread, NULL));
    ck_ok(contest.failure);
    ck_assert_uint_gt(contest.successes, 1000);
    ck_assert_int_eq(contest.refusals > 0, full);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, others_go_on_while_one_change_waits_for_the_device, 0,
                        STALLED_CALLS);
    tcase_add_loop_test(tests, rivals_for_the_same_inodes_leave_a_sound_volume, 0, 3);
}
