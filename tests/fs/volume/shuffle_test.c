/* The shuffled order of numbers, apart from any volume. */
#include "fs/volume/numbering/shuffle.h"

#include <stdlib.h>

#include "engine/base/bytes.h"
#include "tests/support/random.h"
#include "tests/support/runner.h"

START_TEST(the_ranks_together_give_each_number_once)
{
    static const uint64_t counts[] = {0, 1, 2, 3, 239, 240, 481, 4099, 70001, 300007};
    static const uint32_t worlds[] = {1, 2, 7, 1000};
    const uint64_t count = counts[_i];
    struct rng rng = rng_start(__func__, (uint64_t)_i);
    const uint64_t seed = rng_next(&rng);
    for (size_t i = 0; i < sizeof worlds / sizeof *worlds; i++) {
        bool *seen = calloc(count + 1, sizeof *seen);
        uint64_t different = 0;
        uint64_t total = 0;
        for (uint32_t rank = 0; rank < worlds[i]; rank++) {
            const struct shuffle shuffle = shuffle_of(count, seed, rank, worlds[i]);
            ck_assert_uint_le(shuffle.length - count / worlds[i], 1);
            for (uint64_t position = 0; position < shuffle.length; position++, total++) {
                const uint64_t number = min_u64(shuffle_number(&shuffle, position), count);
                different += number < count && !seen[number];
                seen[number] = true;
            }
        }
        ck_assert(different == count && total == count);
        free(seen);
    }
}
END_TEST

/* Of 1,000 classes that lie one after another, a batch of 256 has many. */
START_TEST(a_batch_mixes_many_directories)
{
    const struct shuffle shuffle = shuffle_of(1000000, (uint64_t)_i, 0, 1);
    for (uint64_t start = 0; start + 256 <= shuffle.length; start += 99991) {
        bool seen[1000] = {false};
        uint32_t classes = 0;
        for (uint64_t i = start; i < start + 256; i++) {
            const uint64_t label = shuffle_number(&shuffle, i) / 1000;
            classes += !seen[label];
            seen[label] = true;
        }
        ck_assert_uint_ge(classes, 190);
    }
}
END_TEST

/* Users resume by these orders, so they never change. */
START_TEST(the_order_is_the_released_one)
{
    static const struct {
        uint64_t count, seed;
        uint32_t rank, world_size;
        uint64_t hash;
    } orders[] = {
        {10, 0, 0, 1, UINT64_C(1663018551147150023)},
        {10, 1, 0, 1, UINT64_C(868634800404054767)},
        {5000, UINT64_MAX, 2, 3, UINT64_C(5467407849202416837)},
        {1000003, 1, 0, 8, UINT64_C(10818395086700481151)},
        {UINT64_C(50000000000), 42, 1023, 1024, UINT64_C(11970432086401477729)},
    };
    const struct shuffle shuffle =
        shuffle_of(orders[_i].count, orders[_i].seed, orders[_i].rank, orders[_i].world_size);
    uint64_t hash = 0;
    for (uint64_t position = 0; position < shuffle.length; position += 1 + shuffle.length / 9973)
        hash = hash * 1000003 + shuffle_number(&shuffle, position);
    ck_assert_uint_eq(hash, orders[_i].hash);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_ranks_together_give_each_number_once, 0, 10);
    tcase_add_loop_test(tests, a_batch_mixes_many_directories, 0, 3);
    tcase_add_loop_test(tests, the_order_is_the_released_one, 0, 5);
}
