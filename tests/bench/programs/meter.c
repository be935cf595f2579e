#include "tests/bench/programs/meter.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "tests/bench/programs/corpus.h"

uint64_t meter_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static bool read_counters(uint64_t *reads, uint64_t *sectors)
{
    const char *path = getenv("BENCH_COUNTERS");
    if (path == NULL)
        return false;
    char line[256];
    FILE *file = fopen(path, "r");
    if (file == NULL || fgets(line, sizeof line, file) == NULL)
        err(EXIT_FAILURE, "%s", path);
    fclose(file);
    char *at = line;
    *reads = strtoull(at, &at, 10);
    (void)strtoull(at, &at, 10); /* merged requests */
    *sectors = strtoull(at, &at, 10);
    return true;
}

struct meter meter_start(uint64_t count)
{
    if (count == 0)
        errx(EXIT_FAILURE, "there is nothing to measure");
    struct meter meter = {.nanoseconds = allocate(count, sizeof(uint64_t)), .count = count};
    memset(meter.nanoseconds, 0xff, count * sizeof(uint64_t)); /* no page faults while timing */
    read_counters(&meter.reads, &meter.sectors);
    meter.started = meter_now();
    return meter;
}

uint64_t meter_lap(const struct meter *meter, uint64_t turn, uint64_t began)
{
    const uint64_t now = meter_now();
    meter->nanoseconds[turn] = now - began;
    return now;
}

static int compare(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

void meter_finish(struct meter *meter)
{
    const double elapsed = (double)(meter_now() - meter->started);
    const double count = (double)meter->count;
    uint64_t reads = 0;
    uint64_t sectors = 0;
    const bool counted = read_counters(&reads, &sectors);
    qsort(meter->nanoseconds, meter->count, sizeof(uint64_t), compare);
    const uint64_t p99 = meter->nanoseconds[(meter->count * 99 + 99) / 100 - 1];
    printf("{\"us\": %.4f, \"p99_us\": %.3f, \"longest_ms\": %.6f", elapsed / count / 1e3,
           (double)p99 / 1e3, (double)meter->nanoseconds[meter->count - 1] / 1e6);
    if (counted)
        printf(", \"reads\": %.6f, \"read_kib\": %.4f", (double)(reads - meter->reads) / count,
               (double)(sectors - meter->sectors) / 2 / count);
    printf("}\n");
    free(meter->nanoseconds);
}
