/* Runs the real store as the thesis would: a hashed header, next to no cache, no batches. */
#ifndef TOOLS_LAB_APPARATUS_ENGINE_RUN_H
#define TOOLS_LAB_APPARATUS_ENGINE_RUN_H

#include <stdint.h>

struct engine_setup {
    const uint32_t *keys; /* `records` to insert, then `misses` more; NULL counts from 0 */
    uint32_t records;     /* at least 10 */
    uint32_t misses;
    uint32_t capacity; /* records in a page, 8 to 63 */
    uint32_t buckets;
    uint32_t trials; /* for each group size, from the present one */
    uint64_t seed;
};

/* "Late" is the last tenth of the insertions. Accesses are requests to the device. */
struct engine_result {
    double load;
    double header_bytes;
    double rehashes;
    double late_rehashes;
    double late_accesses; /* with the log, the catalog and the superblocks */
    double hit_reads;
    double miss_reads;
    double longest;
};

/* Inserts the records and reads each one back. Returns -EIO if an answer is wrong. */
int engine_run(const struct engine_setup *setup, struct engine_result *out);

#endif
