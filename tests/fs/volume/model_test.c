/* Seeded random operations against the model, with reopening and kills. */
#include "fs/volume/contents/dictionary.h"
#include "tests/support/volume_fixture.h"
#include "tests/support/volume_model.h"

static const struct {
    uint32_t page_size;
    uint32_t name_hash_bits;
    size_t size_max;
    bool foreground;
    uint32_t compression;
} runs[] = {
    {4096, 0, 4 << 20, true, 0},     {4096, 2, 8 << 10, true, 0},    {4096, 0, 200 << 10, false, 0},
    {16384, 0, 3 << 20, false, 0},   {65536, 1, 100 << 10, true, 0}, {4096, 0, 3 << 20, true, 1},
    {16384, 0, 200 << 10, false, 3}, {16384, 0, 6 << 10, true, 3},   {65536, 0, 40 << 10, true, 1},
};

static int recompress_some(void *volume, struct slice key, struct slice value)
{
    return value.length % 8 != 0 ? dictionary_recompress(volume, key) : 0;
}

static void renew_dictionary(struct volume *volume, uint32_t round)
{
    const int result = dictionary_install(volume, slice_of((uint32_t[]){1, 2, 3, round}, 16));
    ck_assert(result == 0 || result == -EMLINK);
    ck_ok(store_scan(volume_store(volume), slice_empty(), slice_empty(), recompress_some, volume));
    ck_ok(dictionary_retire(volume, NULL, NULL));
}

START_TEST(the_volume_follows_the_model)
{
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    struct fixture fixture = fixture_tiny();
    fixture.format.store.page_size = runs[_i].page_size;
    fixture.format.name_hash_bits = runs[_i].name_hash_bits;
    fixture.format.compression = runs[_i].compression;
    fixture.options.store.foreground = runs[_i].foreground;
    if (_i % 3 == 2)
        fixture.options.store.policy = (struct store_policy){.staging_from = 1, .paid_bytes = 200};
    fixture_start(&fixture);
    struct volume_model *model = model_create(runs[_i].size_max);
    model->compressible = runs[_i].compression > 0;
    for (uint32_t round = 0; round < (long_mode() ? 500 : 6); round++) {
        for (uint32_t i = 0; i < 1500; i++)
            model_step(model, fixture.volume, &rng);
        if (model->compressible && round > 0)
            renew_dictionary(fixture.volume, round);
        ck_assert_pstr_eq(model_compare(model, fixture.volume), NULL);
        if (round % 2 == 0)
            volume_abandon(fixture.volume);
        else
            fixture_close(&fixture);
        fixture_check(&fixture);
        fixture_open(&fixture);
        ck_assert_pstr_eq(model_compare(model, fixture.volume), NULL);
        ck_assert_uint_eq(fixture_stats(&fixture).referenced, 1);
        model_attach(model, fixture.volume);
    }
    model_destroy(model);
    fixture_finish(&fixture);
}
END_TEST

START_TEST(a_snapshot_keeps_its_state)
{
    struct rng rng = rng_start(__func__, 0);
    struct fixture fixture = fixture_tiny();
    fixture_start(&fixture);
    struct volume_model *model = model_create(64 << 10);
    for (uint32_t i = 0; i < 300; i++)
        model_step(model, fixture.volume, &rng);
    struct volume_model *snapshot = model_clone(model);
    struct fixture copy = fixture;
    copy.memory = memory_device_clone(fixture.memory);
    for (uint32_t i = 0; i < 300; i++)
        model_step(model, fixture.volume, &rng);
    fixture_open(&copy);
    ck_assert_pstr_eq(model_compare(snapshot, copy.volume), NULL);
    ck_assert_ptr_nonnull(model_compare(snapshot, fixture.volume));
    model_destroy(snapshot);
    model_destroy(model);
    fixture_finish(&copy);
    fixture_finish(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_volume_follows_the_model, 0, sizeof runs / sizeof *runs);
    tcase_add_test(tests, a_snapshot_keeps_its_state);
}
