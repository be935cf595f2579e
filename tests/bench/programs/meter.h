/* Times a series of operations, and prints its figures as one line of JSON. */
#ifndef TESTS_BENCH_PROGRAMS_METER_H
#define TESTS_BENCH_PROGRAMS_METER_H

#include <stdint.h>

struct meter {
    uint64_t *nanoseconds; /* for each operation */
    uint64_t count;
    uint64_t started;
    uint64_t reads;
    uint64_t sectors;
};

uint64_t meter_now(void);
/* Device reads are counted if BENCH_COUNTERS names a block device's `stat` file. */
struct meter meter_start(uint64_t count);
/* Ends the operation `turn`, and returns the time at which the next one begins. */
uint64_t meter_lap(const struct meter *meter, uint64_t turn, uint64_t began);
void meter_finish(struct meter *meter);

#endif
