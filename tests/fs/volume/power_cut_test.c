/* Power cuts under the volume: each operation is all there or not at all, and fsck is clean. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/volume/contents/dictionary.h"
#include "tests/support/power_cut.h"
#include "tests/support/volume_fixture.h"
#include "tests/support/volume_model.h"

enum {
    STEPS_MAX = 250,
    SEGMENTS = 200,
};

struct volume_run {
    struct rng rng;
    struct fixture fixture;
    struct volume_model *history[STEPS_MAX + 1];
    /* The first count of operations, among those that the cut allows, that the volume shows. */
    uint64_t (*identify)(const struct volume_run *run, struct volume *volume, struct cut cut);
    uint64_t states;
    bool in_recovery;
};

static bool is_clean(const struct volume_run *run, struct memory_device *device, bool recovered)
{
    struct check_summary summary;
    const struct check_options options = {.store = run->fixture.options.store};
    return check_volume(&device->device, &options, &summary) == 0 && summary.problems == 0 &&
           (!recovered || summary.orphans == 0);
}

static uint64_t state_of(const struct volume_run *run, struct memory_device *device, struct cut cut,
                         bool read_only)
{
    struct volume_options options = run->fixture.options;
    struct volume *volume = NULL;
    options.store.read_only = read_only;
    if (volume_open(&device->device, &options, &volume) < 0)
        return UINT64_MAX;
    const uint64_t state = run->identify(run, volume, cut);
    return volume_close(volume) == 0 && is_clean(run, device, !read_only) ? state : UINT64_MAX;
}

static bool check(void *context, struct memory_device *crashed, struct cut cut)
{
    struct volume_run *run = context;
    const uint64_t state = state_of(run, crashed, cut, true);
    if (state > cut.started || rng_below(&run->rng, 10) != 0)
        return state <= cut.started;
    cut = (struct cut){state, state};
    if (run->in_recovery || rng_below(&run->rng, 30) != 0)
        return state_of(run, crashed, cut, false) == state;

    struct recording *recording = recording_start(crashed);
    recording_note(recording, cut);
    bool passed = state_of(run, crashed, cut, false) == state;
    run->in_recovery = true;
    passed &= recording_cut_everywhere(recording, &run->rng, 1, check, run, &run->states);
    run->in_recovery = false;
    return passed;
}

static void cut_and_free(struct volume_run *run, struct recording *recording)
{
    fixture_close(&run->fixture);
    ck_assert_msg(recording_cut_everywhere(recording, &run->rng, 2, check, run, &run->states),
                  "crash state %" PRIu64 " failed", run->states);
    device_close(&run->fixture.memory->device);
}

static uint64_t identify_by_model(const struct volume_run *run, struct volume *volume,
                                  struct cut cut)
{
    uint64_t state = cut.durable;
    while (state <= cut.started && model_compare(run->history[state], volume) != NULL)
        state++;
    return state;
}

static const struct {
    size_t size_max;
    uint32_t steps;
    uint64_t states, long_states;
    uint32_t compression;
} scenes[] = {{12 << 10, STEPS_MAX, 1500, 100000, 0},
              {3 << 20, 70, 300, 10000, 0},
              {3 << 10, 150, 300, 10000, 1}};

START_TEST(random_operations_leave_a_prefix)
{
    struct volume_run run = {.rng = rng_start(__func__, _i), .identify = identify_by_model};
    while (run.states < (long_mode() ? scenes[_i].long_states : scenes[_i].states)) {
        run.fixture = fixture_tiny();
        run.fixture.format.store.group_pages = 3;
        run.fixture.format.compression = scenes[_i].compression;
        fixture_start(&run.fixture);
        struct volume_model *model = model_create(scenes[_i].size_max);
        model->compressible = scenes[_i].compression > 0;
        struct recording *recording = recording_start(run.fixture.memory);
        run.history[0] = model_clone(model);
        for (struct cut cut = {0}; cut.started++ < scenes[_i].steps;) {
            recording_note(recording, cut);
            if (model->compressible && cut.started % 60 == 0)
                ck_ok(dictionary_install(run.fixture.volume, NAME("a dictionary")));
            model_step(model, run.fixture.volume, &run.rng);
            run.history[cut.started] = model_clone(model);
            if (rng_below(&run.rng, 5) == 0) {
                ck_ok(volume_sync(run.fixture.volume));
                cut.durable = cut.started;
                recording_note(recording, cut);
            }
        }
        cut_and_free(&run, recording);
        for (uint32_t i = 0; i <= scenes[_i].steps; i++)
            model_destroy(run.history[i]);
        model_destroy(model);
    }
    printf("%" PRIu64 " crash states\n", run.states);
}
END_TEST

/* How many segments of a file have their byte. */
static uint32_t segments_of(struct volume *volume, const char *name)
{
    struct volume_attr attr;
    uint32_t count = 0;
    if (volume_lookup(volume, VOLUME_ROOT, NAME(name), &attr) < 0)
        return 0;
    for (uint64_t i = 0; i < SEGMENTS; i++) {
        size_t done = 0;
        char byte = 0;
        count += volume_read(volume, attr.ino, i << 20, &byte, 1, &done) == 0 && byte == name[0];
    }
    return count;
}

static uint64_t identify_by_segments(const struct volume_run *run, struct volume *volume,
                                     struct cut cut)
{
    static const uint32_t stages[][2] = {
        {SEGMENTS, SEGMENTS}, {2, SEGMENTS}, {2, SEGMENTS}, {0, 0}};
    const uint32_t a = segments_of(volume, "a");
    const uint32_t b = segments_of(volume, "b");
    uint64_t state = cut.durable;
    (void)run;
    while (state <= cut.started && (a != stages[state][0] || b != stages[state][1]))
        state++;
    return state;
}

/* Both take many batches. What a truncation cut off must not show when the file grows again. */
START_TEST(long_removals_are_atomic)
{
    struct volume_run run = {.rng = rng_start(__func__, 0), .identify = identify_by_segments};
    run.fixture = fixture_tiny();
    fixture_start(&run.fixture);
    struct volume *volume = run.fixture.volume;
    const uint64_t a = must_make(volume, VOLUME_ROOT, "a", S_IFREG);
    const uint64_t b = must_make(volume, VOLUME_ROOT, "b", S_IFREG);
    for (uint64_t i = 0; i < SEGMENTS; i++) {
        must_write(volume, a, i << 20, "a", 1);
        must_write(volume, b, i << 20, "b", 1);
    }
    volume_forget(volume, b, 1);
    ck_ok(volume_sync(volume));

    struct recording *recording = recording_start(run.fixture.memory);
    recording_note(recording, (struct cut){0, 1});
    must_truncate(volume, a, 2 << 20);
    recording_note(recording, (struct cut){0, 2});
    must_truncate(volume, a, SEGMENTS << 20);
    recording_note(recording, (struct cut){0, 3});
    ck_ok(
        volume_rename(volume, &fixture_caller, VOLUME_ROOT, NAME("a"), VOLUME_ROOT, NAME("b"), 0));
    cut_and_free(&run, recording);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_operations_leave_a_prefix, 0, sizeof scenes / sizeof *scenes);
    tcase_add_test(tests, long_removals_are_atomic);
}
