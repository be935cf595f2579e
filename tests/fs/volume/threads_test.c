/* Readers, writers, renames and listings race with checkpoints and compaction. It is meant for
 * ThreadSanitizer. */
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/support/volume_fixture.h"

enum {
    STABLE = 300, /* files that keep their names throughout */
    WRITERS = 2,
    LENGTH_MAX = 6000,
};

struct race {
    struct volume *volume;
    uint64_t directories[2];
    _Atomic uint32_t writers_left;
    _Atomic uint32_t failures;
    _Atomic uint64_t rounds; /* of the threads that only read */
};

struct runner {
    struct race *race;
    struct rng rng;
    uint32_t number;
    pthread_t thread;
};

#define EXPECT(race, condition) expect((race), (condition), #condition)

static bool expect(struct race *race, bool references, const char *text)
{
    if (!references && race->failures++ < 10)
        fprintf(stderr, "not so: %s\n", text);
    return references;
}

static struct slice name_of(char *buffer, char kind, uint64_t number)
{
    return slice_of(buffer, (size_t)sprintf(buffer, "%c%u", kind, (unsigned)number));
}

static size_t length_of(uint64_t number)
{
    return number % 4 == 0 ? LENGTH_MAX : 100 + number;
}

/* A stable file is always one byte repeated, so a torn read shows. */
static void overwrite(struct runner *self, uint64_t ino, size_t length)
{
    uint8_t bytes[LENGTH_MAX];
    size_t done = 0;
    memset(bytes, (int)rng_next(&self->rng), length);
    EXPECT(self->race,
           volume_write(self->race->volume, ino, 0, slice_of(bytes, length), &done) == 0);
}

static void churn(struct runner *self)
{
    struct race *race = self->race;
    char buffers[2][16];
    struct volume_attr attr;
    const uint64_t here = race->directories[rng_below(&self->rng, 2)];
    const uint64_t there = race->directories[rng_below(&self->rng, 2)];
    const struct slice fresh = name_of(buffers[0], 'n', self->number);
    const struct slice passing = name_of(buffers[1], 'p', rng_below(&self->rng, 400));
    if (!EXPECT(race, volume_make(race->volume, &fixture_caller, here, fresh,
                                  &(struct volume_new){.mode = S_IFREG}, &attr) == 0))
        return;
    overwrite(self, attr.ino, length_of(rng_below(&self->rng, STABLE)));
    EXPECT(race, volume_rename(race->volume, &fixture_caller, here, fresh, there, passing, 0) == 0);
    if (rng_below(&self->rng, 2) == 0)
        (void)volume_unlink(race->volume, there, passing);
    volume_forget(race->volume, attr.ino, 1);
}

static void *write_files(void *context)
{
    struct runner *self = context;
    struct race *race = self->race;
    for (uint32_t i = 0; i < (long_mode() ? 100000U : 1500U); i++) {
        char buffer[16];
        struct volume_attr attr;
        const uint64_t number = rng_below(&self->rng, STABLE);
        if (EXPECT(race, volume_lookup(race->volume, race->directories[0],
                                       name_of(buffer, 's', number), &attr) == 0)) {
            overwrite(self, attr.ino, length_of(number));
            volume_forget(race->volume, attr.ino, 1);
        }
        churn(self);
        if (i % 100 == 0)
            EXPECT(race, (i % 300 == 0 ? store_checkpoint(volume_store(race->volume))
                                       : volume_sync(race->volume)) == 0);
    }
    race->writers_left--;
    return NULL;
}

static void *read_files(void *context)
{
    struct runner *self = context;
    struct race *race = self->race;
    for (; race->writers_left > 0; race->rounds++) {
        char buffer[16];
        uint8_t bytes[LENGTH_MAX];
        size_t done = 0;
        struct volume_attr attr;
        const char kind = rng_below(&self->rng, 2) == 0 ? 's' : 'p';
        const int result =
            volume_lookup(race->volume, race->directories[0],
                          name_of(buffer, kind, rng_below(&self->rng, STABLE)), &attr);
        if (!EXPECT(race, result == 0 || (result == -ENOENT && kind == 'p')) || result < 0)
            continue;
        EXPECT(race, volume_read(race->volume, attr.ino, 0, bytes, sizeof bytes, &done) == 0 &&
                         done == attr.size && done > 0 && memcmp(bytes, bytes + 1, done - 1) == 0);
        volume_forget(race->volume, attr.ino, 1);
    }
    return NULL;
}

struct page_of_names {
    uint64_t position;
    uint32_t count;
    uint64_t referenced[20];
    uint32_t stable;
};

static bool take(void *context, const struct volume_entry *entry)
{
    struct page_of_names *page = context;
    if (page->count == sizeof page->referenced / sizeof *page->referenced)
        return false;
    page->referenced[page->count++] = entry->referenced ? entry->attr.ino : 0;
    page->stable += entry->name.data[0] == 's';
    page->position = entry->next;
    return true;
}

static void *list_files(void *context)
{
    struct race *race = ((struct runner *)context)->race;
    for (struct volume_stats stats; race->writers_left > 0; race->rounds++) {
        struct page_of_names page = {0};
        do {
            struct volume_attr attr;
            page.count = 0;
            EXPECT(race, volume_list(race->volume, race->directories[0], page.position, true, take,
                                     &page) == 0);
            for (uint32_t i = 0; i < page.count; i++)
                if (page.referenced[i] != 0 &&
                    EXPECT(race, volume_getattr(race->volume, page.referenced[i], &attr) == 0))
                    volume_forget(race->volume, page.referenced[i], 1);
        } while (page.count > 0);
        EXPECT(race, page.stable == STABLE);
        volume_stats(race->volume, &stats);
    }
    return NULL;
}

static void *compact(void *context)
{
    struct race *race = ((struct runner *)context)->race;
    while (race->writers_left > 0 && EXPECT(race, volume_compact(race->volume, NULL, NULL) == 0))
        usleep(20000);
    return NULL;
}

START_TEST(nothing_is_torn_missed_or_listed_twice)
{
    struct fixture fixture = fixture_tiny();
    fixture.format.store.group_pages = 6;
    fixture.options.store.foreground = false;
    fixture.options.store.pending_bytes = _i == 1 ? 256 << 10 : 16 << 10;
    if (_i == 2)
        fixture.options.store.policy = (struct store_policy){.staging_from = 1, .paid_bytes = 200};
    fixture_start(&fixture);
    struct race race = {.volume = fixture.volume, .writers_left = WRITERS};
    race.directories[0] = must_make(race.volume, VOLUME_ROOT, "first", S_IFDIR);
    race.directories[1] = must_make(race.volume, VOLUME_ROOT, "second", S_IFDIR);
    void *(*const bodies[])(void *) = {write_files, write_files, read_files,
                                       read_files,  list_files,  compact};
    struct runner runners[sizeof bodies / sizeof *bodies];
    for (uint32_t i = 0; i < sizeof bodies / sizeof *bodies; i++)
        runners[i] =
            (struct runner){.race = &race, .rng = rng_start(__func__, 8 * _i + i), .number = i};
    for (uint32_t i = 0; i < STABLE; i++) {
        char buffer[16];
        name_of(buffer, 's', i);
        const uint64_t ino = must_make(race.volume, race.directories[0], buffer, S_IFREG);
        overwrite(runners, ino, length_of(i));
        volume_forget(race.volume, ino, 1);
    }
    for (uint32_t i = 0; i < sizeof bodies / sizeof *bodies; i++)
        ck_ok(pthread_create(&runners[i].thread, NULL, bodies[i], &runners[i]));
    for (uint32_t i = 0; i < sizeof bodies / sizeof *bodies; i++)
        ck_ok(pthread_join(runners[i].thread, NULL));

    const struct store_stats stats = fixture_stats(&fixture).store;
    ck_assert_uint_eq(race.failures, 0);
    ck_assert(race.rounds > 0 && stats.checkpoints > 10 && stats.rehashes > 0);
    ck_assert_int_eq(stats.folded > 0, _i == 2);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, nothing_is_torn_missed_or_listed_twice, 0, 3);
}
