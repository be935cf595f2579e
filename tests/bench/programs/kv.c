/*
 * Times a key-value store in DIR on the records that corpus.h describes.
 *
 *   kv-STORE insert|load DIR COUNT
 *   kv-STORE cold DIR COUNT PROBES SEED
 *   kv-STORE warm DIR COUNT PROBES SEED RUNS
 */
#include "tests/bench/programs/kv.h"

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/bench/programs/meter.h"

enum {
    BATCH = 1000,
    ROOM_PER_RECORD = 400,
    ROOM_LEAST = 64 << 20,
};

static struct record record_of(uint64_t index)
{
    struct record record;
    corpus_name(index, record.key);
    corpus_bytes(index, record.value, VALUE_BYTES);
    return record;
}

static int compare(const void *a, const void *b)
{
    return memcmp(a, b, NAME_BYTES);
}

static void put_sorted(uint64_t count)
{
    struct record *records = allocate(count, sizeof *records);
    for (uint64_t index = 0; index < count; index++)
        records[index] = record_of(index);
    qsort(records, count, sizeof *records, compare);
    for (uint64_t index = 0; index < count; index++)
        kv_put(&records[index]);
    free(records);
}

static void put_unsorted(enum kv_use use, uint64_t count)
{
    for (uint64_t index = 0; index < count; index++) {
        const struct record record = record_of(index);
        kv_put(&record);
        if (use == KV_INSERT && ((index + 1) % BATCH == 0 || index + 1 == count))
            kv_commit();
    }
}

/* The time runs until the store is closed and on the device. */
static void fill(enum kv_use use, uint64_t count, uint64_t room)
{
    const uint64_t started = meter_now();
    kv_open(use, room);
    if (use == KV_LOAD && kv_loads_sorted)
        put_sorted(count);
    else
        put_unsorted(use, count);
    kv_close();
    const int directory = open(".", O_RDONLY | O_DIRECTORY);
    if (directory < 0 || syncfs(directory) != 0 || close(directory) != 0)
        err(EXIT_FAILURE, "syncing");
    printf("{\"us\": %.4f}\n", (double)(meter_now() - started) / 1e3 / (double)count);
}

static void get(uint64_t index)
{
    const struct record record = record_of(index);
    if (!kv_holds(&record))
        errx(EXIT_FAILURE, "%.*s does not read back as it was written", NAME_BYTES, record.key);
}

static void probe(enum kv_use use, uint64_t count, uint64_t room, char **arguments)
{
    const uint64_t probes = parse_number(arguments[0]);
    const uint64_t runs = use == KV_WARM ? parse_number(arguments[2]) : 1;
    uint64_t *sample = corpus_sample(count, probes, parse_number(arguments[1]));
    kv_open(use, room);
    for (uint64_t turn = 0; use == KV_WARM && turn < probes; turn++)
        get(sample[turn]);
    for (uint64_t run = 0; run < runs; run++) {
        struct meter meter = meter_start(probes);
        uint64_t clock = meter_now();
        for (uint64_t turn = 0; turn < probes; turn++) {
            get(sample[turn]);
            clock = meter_lap(&meter, turn, clock);
        }
        meter_finish(&meter);
    }
    kv_close();
    free(sample);
}

int main(int argc, char **argv)
{
    if (argc < 4)
        errx(EXIT_FAILURE, "the top of kv.c gives the arguments");
    if (chdir(argv[2]) != 0)
        err(EXIT_FAILURE, "%s", argv[2]);
    const uint64_t count = parse_number(argv[3]);
    const uint64_t room = ROOM_LEAST + count * ROOM_PER_RECORD;
    if (argc == 4 && strcmp(argv[1], "insert") == 0)
        fill(KV_INSERT, count, room);
    else if (argc == 4 && strcmp(argv[1], "load") == 0)
        fill(KV_LOAD, count, room);
    else if (argc == 6 && strcmp(argv[1], "cold") == 0)
        probe(KV_COLD, count, room, argv + 4);
    else if (argc == 7 && strcmp(argv[1], "warm") == 0)
        probe(KV_WARM, count, room, argv + 4);
    else
        errx(EXIT_FAILURE, "the top of kv.c gives the arguments");
    return EXIT_SUCCESS;
}
