/*
 * The parts of an open store. Each part has one module that owns it, with its lock; the others call
 * that module. Only work that needs most of the parts, such as a checkpoint, takes the whole core.
 *
 * Locks are taken in this order: the committer's, the journal's, the locator's. Those of the cache,
 * the space and the device come last.
 */
#ifndef ENGINE_CORE_CORE_H
#define ENGINE_CORE_CORE_H

#include "engine/core/committer.h"

/* For statistics. Anyone adds to these. */
struct counters {
    _Atomic uint64_t gets;
    _Atomic uint64_t checkpoints;
    _Atomic uint64_t overwrites;
    _Atomic uint64_t rehashes;
    _Atomic uint64_t partitions;
    _Atomic uint64_t splits;
    _Atomic uint64_t merges;
    _Atomic uint64_t shrinks;
    _Atomic uint64_t compacted_bytes;
    _Atomic uint64_t staged;
    _Atomic uint64_t folded;
    _Atomic uint64_t damage_met;
};

/* As in struct store_options, with the defaults filled in. */
struct core_options {
    bool read_only;
    bool salvage;
    uint64_t cache_bytes;
    uint64_t pending_bytes;
    uint32_t buffer_pages;
    struct store_policy policy;
};

struct core {
    struct core_options options;
    struct image image;
    struct space space;
    struct reserve reserve;
    struct pins pins;
    struct cache *cache;
    struct locator *locator;
    struct journal *journal;
    struct committer *committer;
    struct counters counters;
};

/* Readies the image for I/O. The core must not move afterwards. */
void core_init(struct core *core, struct device *device, const struct reporter *reporter,
               const struct core_options *options);
/* Makes the other parts, once the image has the geometry of `super`. */
int core_create_parts(struct core *core, const struct superblock *super);
void core_destroy(struct core *core);

#endif
