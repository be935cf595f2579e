/* Power cuts under the store: invariants D1 to D8 of engine/core/committer.c. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/support/power_cut.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

enum {
    STEPS = 260
};

struct run {
    struct rng rng;
    struct store_options options;
    struct store_model history[STEPS + 1]; /* the state after each batch of the recording */
    struct store_stats seen;
    uint64_t states;
    uint64_t recovery_states;
    bool in_recovery;
    bool compacts;
    bool drains;
};

/* The state that the image shows, if it is one that the cut allows. */
static const struct store_model *state_of(struct run *run, struct memory_device *device,
                                          struct cut cut, bool read_only)
{
    struct store_options options = run->options;
    struct store *store = NULL;
    options.read_only = read_only;
    if (store_open(&device->device, &options, &store) < 0)
        return NULL;
    const uint64_t batches = store_register(store, 0) - run->history[0].batches;
    const bool good = batches >= cut.durable && batches <= cut.started &&
                      store_model_compare(&run->history[batches], store) == 0;
    return store_close(store) == 0 && good ? &run->history[batches] : NULL;
}

static bool check(void *context, struct memory_device *crashed, struct cut cut)
{
    struct run *run = context;
    const struct store_model *state = state_of(run, crashed, cut, true);
    if (state == NULL || rng_below(&run->rng, 8) != 0)
        return state != NULL;

    /* Recovery keeps exactly the state that a reader saw, even if it is cut in turn. */
    cut.durable = cut.started = (uint64_t)(state - run->history);
    if (run->in_recovery || rng_below(&run->rng, 40) != 0)
        return state_of(run, crashed, cut, false) == state;
    struct recording *recording = recording_start(crashed);
    recording_note(recording, cut);
    const bool recovered = state_of(run, crashed, cut, false) == state;
    run->in_recovery = true;
    const bool passed =
        recording_cut_everywhere(recording, &run->rng, 1, check, run, &run->recovery_states);
    run->in_recovery = false;
    return recovered && passed;
}

static void note_paths(struct run *run, struct store *store)
{
    struct store_stats stats;
    store_stats(store, &stats);
    run->seen.overwrites += stats.overwrites;
    run->seen.splits += stats.splits;
    run->seen.merges += stats.merges;
    run->seen.shrinks += stats.shrinks;
    run->seen.partitions += stats.partitions;
    run->seen.folded += stats.folded;
    run->seen.compacted_bytes += stats.compacted_bytes;
}

static struct recording *record_workload(struct run *run, struct memory_device *device)
{
    struct recording *recording = recording_start(device);
    struct store_model model = run->history[0];
    struct store *store = NULL;
    struct cut cut = {0};
    ck_ok(store_open(&device->device, &run->options, &store));
    while (cut.started < STEPS) {
        cut.started++;
        recording_note(recording, cut);
        /* Hashing spreads deletions, so its groups merge only when nearly all is gone. */
        const int error = run->drains && cut.started > STEPS - 40
                              ? store_model_drain(&model, store)
                              : store_model_step(&model, store, &run->rng);
        ck_assert_msg(error == 0 || error == -ENOSPC, "%s", error_text(error));
        /* A full image still takes a deletion. */
        while (model.batches - run->history[0].batches < cut.started)
            ck_ok(store_model_change(&model, store, (uint32_t)rng_below(&run->rng, MODEL_KEYS),
                                     false));
        run->history[cut.started] = model;

        const uint64_t choice = rng_below(&run->rng, 100);
        if (run->compacts && choice < 2) {
            ck_ok(store_sync(store));
            recording_note(recording, (struct cut){cut.started, cut.started});
            ck_ok(store_model_compact(store));
        } else if (choice < 10) {
            ck_ok(choice < 6 ? store_sync(store) : store_checkpoint(store));
        } else if (choice < 12) {
            note_paths(run, store);
            if (choice == 10)
                ck_ok(store_close(store));
            else
                store_abandon(store);
            ck_ok(store_open(&device->device, &run->options, &store));
        }
        cut.durable = choice < 12 ? cut.started : cut.durable;
        recording_note(recording, cut);
    }
    note_paths(run, store);
    ck_ok(store_close(store));
    return recording;
}

enum scene {
    GROWING, /* the workload makes the image grow */
    FULL,    /* it reaches the limit, so checkpoints commit in steps and work in fragments */
    FEW_BUFFERS,
    COMPACTING,
    HASHED,
    STAGING,
    STAGING_UNTIL_FULL,
    SCENES,
};

/* Ballast fills the free space between the superblocks. */
static struct memory_device *prepare(struct run *run, enum scene scene)
{
    struct memory_device *device = memory_device_create();
    struct store_format format = tiny_format();
    struct store *store = NULL;
    run->options = tiny_options();
    run->options.buffer_pages = scene == FEW_BUFFERS ? 3 : 0;
    run->compacts = scene == COMPACTING;
    if (scene >= STAGING) {
        run->options.policy = tiny_staging();
        run->options.pending_bytes = 8192;
    }
    format.hashed = run->drains = scene == HASHED;
    format.seed = rng_next(&run->rng);
    format.size_limit = scene == FULL || scene == STAGING_UNTIL_FULL ? 1200000 : 0;
    ck_ok(store_create(&device->device, &format, &run->options, &store));
    run->history[0] = (struct store_model){.batches = rng_below(&run->rng, 1000) * 80};
    ck_ok(store_model_change(&run->history[0], store, 0, true));
    if (scene != FEW_BUFFERS)
        ck_ok(store_model_ballast(store, 990000));
    ck_ok(store_close(store));
    return device;
}

START_TEST(every_cut_leaves_a_prefix_with_all_that_was_synced)
{
    struct run *run = calloc(1, sizeof *run);
    run->rng = rng_start(__func__, _i);
    do {
        struct memory_device *device = prepare(run, _i);
        const uint64_t size = device->size;
        struct recording *recording = record_workload(run, device);
        ck_assert(_i != GROWING || device->size > size);
        ck_assert_msg(recording_cut_everywhere(recording, &run->rng, 2, check, run, &run->states),
                      "crash state %" PRIu64 " failed", run->states);
        device_close(&device->device);
    } while (run->states < (long_mode() ? 210000 : 2600));
    printf("%" PRIu64 " crash states, and %" PRIu64 " during recovery\n", run->states,
           run->recovery_states);
    ck_assert_int_eq(run->seen.folded > 0, _i >= STAGING);
    ck_assert((run->seen.overwrites > 0 || _i >= STAGING) && run->seen.splits > 0 &&
              run->seen.merges > 0 && run->seen.shrinks > 0 && run->recovery_states > 0);
    ck_assert_int_eq(run->seen.partitions > 0, _i == FEW_BUFFERS);
    ck_assert_int_eq(run->seen.compacted_bytes > 0, _i == COMPACTING);
    free(run);
}
END_TEST

/* Without D4's flush, which comes just before the first superblock is written. */
START_TEST(the_harness_notices_a_missing_flush)
{
    struct run *run = calloc(1, sizeof *run);
    run->rng = rng_start(__func__, 0);
    struct memory_device *device = prepare(run, GROWING);
    struct recording *recording = record_workload(run, device);
    recording_omit_flushes(recording, 0);
    ck_assert(!recording_cut_everywhere(recording, &run->rng, 2, check, run, &run->states));
    device_close(&device->device);
    free(run);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_cut_leaves_a_prefix_with_all_that_was_synced, 0, SCENES);
    tcase_add_test(tests, the_harness_notices_a_missing_flush);
}
