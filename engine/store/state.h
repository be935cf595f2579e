/*
 * The inside of a store, shared by engine/store and engine/commit.
 *
 * Locks are taken in this order: checkpoint_lock, write_lock, view_lock. Only view_lock concerns
 * readers, and it is never held across I/O.
 */
#ifndef ENGINE_STORE_STATE_H
#define ENGINE_STORE_STATE_H

#include <errno.h>

#include "engine/commit/catalog.h"
#include "engine/store/cache.h"
#include "engine/store/pending.h"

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
    _Atomic uint64_t damage_met;
};

/* Whole pages that must stay free; see room.h. */
struct room {
    _Atomic uint64_t snapshot;
    _Atomic uint64_t active;
    _Atomic uint64_t frozen;
    _Atomic uint64_t groups; /* how many the active changes could touch */
};

struct workers {
    pthread_t threads[2];
    uint32_t count;
    /* Under write_lock. */
    pthread_cond_t wake_checkpointer;
    pthread_cond_t wake_flusher;
    pthread_cond_t progress; /* of a checkpoint, for writers that wait */
    bool checkpoint_wanted;
    bool flusher_asleep;
    bool stopping;
    double done; /* the share of the frozen changes that is in its groups */
};

/* What opening with `salvage` went past. */
struct damage {
    bool catalog;
    struct extent missing_end;
    struct extent patch;  /* an image of a page, passed over for the page itself */
    struct extent unfree; /* the catalog or the log lies in, or claims, this space that is in use */
};

struct store {
    struct image image;
    struct store_options options;
    struct superblock opened; /* as it was found, for what never changes */
    enum twin_state twins[2];
    struct damage damage;
    struct cache *cache;
    struct space space;
    struct room room;
    struct counters counters;
    _Atomic bool failed;
    _Atomic bool compacting;
    _Atomic bool loading;
    _Atomic uint32_t next_tag;
    _Atomic uint64_t records;
    _Atomic uint64_t record_bytes; /* used only with a hashed header, which does not count them */
    _Atomic uint64_t registers[FORMAT_REGISTERS];
    _Atomic uint64_t quarantined_bytes;

    /* A reader counts itself in the present epoch; see store_drain(). */
    _Atomic uint32_t epoch;
    _Atomic uint64_t pins[2];

    pthread_mutex_t checkpoint_lock;
    struct superblock super;       /* the next commit's */
    struct extent_list quarantine; /* usable after the next commit */
    struct extent_list retired;    /* likewise, but groups */
    struct extent_list landed;     /* images that the last commit lists, and that are home now */
    size_t damaged_patches;        /* the last commit left this many listed */

    pthread_mutex_t write_lock;
    struct log log;
    struct extent_list old_chunks; /* of the log, before its last, since the last freeze */
    struct workers workers;

    /* Changing these takes the lock above that the comment names, and view_lock too. */
    pthread_rwlock_t view_lock;
    struct catalog catalog; /* checkpoint_lock; readers use the header and the patches */
    struct pending *active; /* write_lock */
    struct pending *frozen; /* both; what the running checkpoint applies, or NULL */
};

/* Turns the store read-only, says why the first time, and returns `error`. Without write_lock. */
int store_fail(struct store *store, int error, const char *what);
/* The same, with write_lock held. */
int store_fail_locked(struct store *store, int error, const char *what);
/* Returns once every reader that was pinned at the call has gone. */
void store_drain(struct store *store);
/* Makes a batch that is in the log visible. pending_prepare() has made room for it. */
void store_publish(struct store *store, uint64_t sequence, struct slice operations);

/* A group's record bytes, or with a hashed header those of an average group of its size. */
uint64_t store_group_bytes(const struct store *store, const struct group *group);
/* A user's key as it is stored; `room` is used only with a hashed header. */
struct slice store_stored_key(const struct store *store, struct slice key,
                              uint8_t room[FORMAT_KEY_MAX + 1]);

static inline int store_writable(const struct store *store)
{
    return store->options.read_only || store->failed ? -EROFS : 0;
}

#endif
