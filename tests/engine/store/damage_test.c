/* Flipped bits, misplaced and lost writes, and images that must be refused. */
#include <errno.h>
#include <stdio.h>

#include "engine/group/page.h"
#include "tests/support/memory_device.h"
#include "tests/support/runner.h"
#include "tests/support/store_model.h"

struct listener {
    uint32_t lines;
    uint32_t places;
};

static void listen(void *context, const char *line)
{
    struct listener *listener = context;
    listener->lines++;
    listener->places += strstr(line, "at offset") != NULL;
}

static int open_heard(struct memory_device *device, bool read_only, struct listener *listener,
                      struct store **store)
{
    struct store_options options = tiny_options();
    options.read_only = read_only;
    options.reporter = (struct reporter){listen, listener};
    *listener = (struct listener){0};
    return store_open(&device->device, &options, store);
}

/* An unclean image ends with a log of several chunks, all flushed. */
static struct memory_device *prepare(struct store_model *model, struct rng *rng, bool clean)
{
    struct memory_device *device = memory_device_create();
    const struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct store *store = NULL;
    ck_ok(store_create(&device->device, &format, &options, &store));
    while (model->batches < 120)
        ck_ok(store_model_step(model, store, rng));
    ck_ok(store_close(store));
    if (clean)
        return device;
    ck_ok(store_open(&device->device, &options, &store));
    while (model->batches < 200)
        ck_ok(store_model_change(model, store, (uint32_t)rng_below(rng, MODEL_KEYS), true));
    ck_ok(store_sync(store));
    store_abandon(store);
    return device;
}

/* Reads every key. Returns how many failed, each with EIO. */
static uint32_t unreadable_keys(const struct store_model *model, struct store *store)
{
    uint32_t failed = 0;
    for (uint32_t key = 0; key < MODEL_KEYS; key++) {
        const int error = model->versions[key] ? store_model_check_key(model, store, key) : 0;
        if (error != 0 && error != -EIO)
            ck_abort_msg("key %u gave %d", key, error);
        failed += error != 0;
    }
    return failed;
}

enum outcome {
    HARMLESS,
    REFUSED,
    LOG_CUT,
    KEYS_LOST,
    TWIN_USED,
    OUTCOMES,
};

static enum outcome judge(struct memory_device *device, const struct store_model *model)
{
    struct listener heard;
    struct store *store = NULL;
    const int error = open_heard(device, true, &heard, &store);
    if (error < 0) {
        ck_assert(error == -EUCLEAN && heard.places == 1);
        return REFUSED;
    }
    const int problems = store_model_problems(store);
    enum outcome outcome = problems & 1 << STORE_BAD_SUPERBLOCK ? TWIN_USED : HARMLESS;
    if (store_register(store, 0) != model->batches) {
        struct store *writer = NULL;
        struct listener ignored;
        ck_assert(heard.places == 1 && problems & 1 << STORE_BAD_LOG);
        ck_assert_int_eq(open_heard(device, false, &ignored, &writer), -EUCLEAN);
        outcome = LOG_CUT;
    } else {
        const uint32_t failed = unreadable_keys(model, store);
        ck_assert(failed <= 20 && heard.places >= failed); /* one page's worth */
        outcome = failed > 0 ? KEYS_LOST : outcome;
    }
    ck_ok(store_close(store));
    return outcome;
}

START_TEST(a_flipped_bit_is_harmless_or_named)
{
    struct rng rng = rng_start(__func__, _i);
    struct store_model model = {0};
    struct memory_device *device = prepare(&model, &rng, _i == 0);
    static const uint8_t zeros[FORMAT_UNIT];
    uint32_t outcomes[OUTCOMES] = {0};
    for (uint64_t unit = 0; unit < device->size; unit += FORMAT_UNIT) {
        const bool written = memcmp(device->bytes + unit, zeros, sizeof zeros) != 0;
        for (uint32_t i = 0; written && i < (long_mode() ? 200U : 4U); i++) {
            uint8_t *byte = device->bytes + unit + rng_below(&rng, i == 0 ? 32 : FORMAT_UNIT);
            const uint8_t bit = (uint8_t)(1 << rng_below(&rng, 8));
            *byte ^= bit;
            outcomes[judge(device, &model)]++;
            *byte ^= bit;
        }
    }
    ck_assert(outcomes[REFUSED] > 0 && outcomes[KEYS_LOST] > 0 && outcomes[TWIN_USED] > 0);
    ck_assert_int_eq(outcomes[LOG_CUT] > 0, _i == 1);
    device_close(&device->device);
}
END_TEST

START_TEST(a_page_in_the_wrong_place_is_not_believed)
{
    struct rng rng = rng_start(__func__, 0);
    struct store_model model = {0};
    struct memory_device *device = prepare(&model, &rng, true);
    uint32_t noticed = 0;
    uint8_t previous[512] = {0};
    for (uint8_t *page = device->bytes; page < device->bytes + device->size; page += 512) {
        uint8_t own[512];
        if (!page_has_magic(page))
            continue;
        memcpy(own, page, 512);
        memcpy(page, previous, 512);
        noticed += judge(device, &model) == KEYS_LOST;
        memcpy(page, own, 512);
        memcpy(previous, own, 512);
    }
    ck_assert_uint_gt(noticed, 20);
    device_close(&device->device);
}
END_TEST

/* The device said that it wrote a group or a blob, and kept what was there before. */
START_TEST(a_lost_write_is_not_believed)
{
    struct rng rng = rng_start(__func__, 0);
    struct store_model model = {0};
    struct memory_device *old = prepare(&model, &rng, true);
    struct memory_device *device = memory_device_clone(old);
    struct store *store = NULL;
    struct listener heard;
    for (uint32_t round = 0; round < 2; round++) {
        ck_ok(open_heard(device, false, &heard, &store));
        for (uint32_t key = 0; key < MODEL_KEYS; key++)
            ck_ok(store_model_change(&model, store, key, key < 500));
        ck_ok(store_close(store));
    }
    uint32_t noticed = 0;
    for (uint64_t at = FORMAT_SUPERBLOCK_SPAN; at < FORMAT_TWIN_OFFSET; at += 512) {
        uint8_t own[512];
        if (!page_has_magic(old->bytes + at) ||
            (page_has_magic(device->bytes + at) &&
             page_identity(old->bytes + at).birth == page_identity(device->bytes + at).birth))
            continue;
        memcpy(own, device->bytes + at, 512);
        memcpy(device->bytes + at, old->bytes + at, 512);
        noticed += judge(device, &model) == KEYS_LOST;
        memcpy(device->bytes + at, own, 512);
    }
    ck_assert_uint_gt(noticed, 0);
    device_close(&old->device);
    device_close(&device->device);
}
END_TEST

#define FIELD(name) offsetof(struct disk_superblock, name)

static const struct {
    size_t field;
    uint32_t value;
    int read_only, writable;
} edits[] = {
    {FIELD(version), 2, -EPROTONOSUPPORT, -EPROTONOSUPPORT},
    {FIELD(features.ignore), 1U << 31, 0, 0},
    {FIELD(features.read_only), 1U << 31, 0, -EROFS},
    {FIELD(features.refuse), 1U << 31, -EPROTONOSUPPORT, -EPROTONOSUPPORT},
    {FIELD(application_features.ignore), 4, 0, 0},
    {FIELD(application_features.read_only), 4, 0, -EROFS},
    {FIELD(application_features.refuse), 4, -EPROTONOSUPPORT, -EPROTONOSUPPORT},
    {FIELD(reserved), 7, 0, 0},
    {FIELD(header_kind), 99, -EPROTONOSUPPORT, -EPROTONOSUPPORT},
    {FIELD(application), 1, -EMEDIUMTYPE, -EMEDIUMTYPE},
    {FIELD(state), STATE_UNFINISHED, -EUCLEAN, -EUCLEAN},
    {FIELD(page_size), 1000, -EUCLEAN, -EUCLEAN},
    {FIELD(image_size), 1U << 30, -EUCLEAN, -EUCLEAN},
    {FIELD(snapshot.length), UINT32_MAX, -EUCLEAN, -EUCLEAN},
};

START_TEST(a_refusal_is_one_line_and_changes_nothing)
{
    struct rng rng = rng_start(__func__, 0);
    struct store_model model = {0};
    struct memory_device *device = prepare(&model, &rng, true);
    le32_set(device->bytes + edits[_i].field, edits[_i].value);
    le64_set(device->bytes + FIELD(checksum),
             plain_checksum(slice_of(device->bytes + FIELD(version), 512 - FIELD(version))));
    memcpy(device->bytes + FORMAT_TWIN_OFFSET, device->bytes, 512);

    for (uint32_t writable = 0; writable < 2; writable++) {
        struct listener heard;
        struct store *store = NULL;
        const uint64_t writes = device->counts[MEMORY_WRITE];
        const int error = open_heard(device, !writable, &heard, &store);
        ck_assert_int_eq(error, writable ? edits[_i].writable : edits[_i].read_only);
        ck_assert_uint_eq(heard.lines, error < 0);
        ck_assert(error == 0 || device->counts[MEMORY_WRITE] == writes);
        ck_assert(error < 0 || store_model_compare(&model, store) == 0);
        ck_ok(store_close(store));
        ck_assert_uint_eq(le32_get(device->bytes + edits[_i].field), edits[_i].value);
    }
    device_close(&device->device);
}
END_TEST

/* Its twin may have the higher commit number, and would lead to the other image's header. */
START_TEST(the_twin_of_an_earlier_image_is_not_believed)
{
    struct rng rng = rng_start(__func__, 0);
    struct store_model model = {0};
    struct memory_device *earlier = prepare(&model, &rng, true);
    struct memory_device *device = memory_device_create();
    struct store_format format = tiny_format();
    const struct store_options options = tiny_options();
    struct store *store = NULL;
    struct listener heard;
    format.seed = rng_next(&rng);
    model = (struct store_model){0};
    ck_ok(store_create(&device->device, &format, &options, &store));
    ck_ok(store_model_step(&model, store, &rng));
    ck_ok(store_close(store));
    memcpy(device->bytes + FORMAT_TWIN_OFFSET, earlier->bytes, 512);
    ck_assert_uint_gt(le64_get(earlier->bytes + FIELD(commit)),
                      le64_get(device->bytes + FIELD(commit)));
    ck_ok(open_heard(device, false, &heard, &store));
    ck_assert_uint_eq(heard.places, 1);
    ck_ok(store_model_compare(&model, store));
    ck_ok(store_close(store));
    device_close(&earlier->device);
    device_close(&device->device);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_flipped_bit_is_harmless_or_named, 0, 2);
    tcase_add_test(tests, a_page_in_the_wrong_place_is_not_believed);
    tcase_add_test(tests, a_lost_write_is_not_believed);
    tcase_add_loop_test(tests, a_refusal_is_one_line_and_changes_nothing, 0,
                        sizeof edits / sizeof *edits);
    tcase_add_test(tests, the_twin_of_an_earlier_image_is_not_believed);
}
