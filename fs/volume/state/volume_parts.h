/* The parts of an open volume. Only the files of fs/volume, and their tests, look inside it. */
#ifndef FS_VOLUME_STATE_VOLUME_PARTS_H
#define FS_VOLUME_STATE_VOLUME_PARTS_H

#include <errno.h>
#include <sys/stat.h>

#include "engine/base/memo.h"
#include "engine/base/mutex.h"
#include "fs/volume/records/codec.h"
#include "fs/volume/records/records.h"
#include "fs/volume/records/shelf.h"
#include "fs/volume/state/blocks.h"
#include "fs/volume/state/latches.h"
#include "fs/volume/state/owned.h"
#include "fs/volume/state/referenced.h"
#include "fs/volume/state/toolbox.h"

enum {
    DIRECTORY_MEMO_BYTES = 4 << 20,
    COALESCE_QUEUE = 16,
    COALESCE_SIZE_MAX = 128 << 10, /* files up to this size end up in one blob */
};

/* See fs/volume/contents/coalesce.c. */
struct coalesce_queue {
    struct mutex lock;
    uint64_t inos[COALESCE_QUEUE] GUARDED_BY(&lock); /* referenced; 0 is a free slot */
    uint32_t next GUARDED_BY(&lock);
};

struct volume {
    struct store *store;
    struct volume_layout layout;
    struct reporter reporter;
    bool read_only;
    bool loaded; /* in bulk, so closing stores the counts of its files */
    enum volume_atime atime;
    struct volume_clock clock;
    _Atomic uint64_t lookups;
    struct referenced_inodes referenced;
    struct blocks blocks;
    struct dictionaries *dictionaries;
    _Atomic bool packs;           /* the image has FEATURE_PACKED, and a level */
    _Atomic uint32_t shelf_count; /* these two are the shelf's, for the statistics */
    _Atomic uint32_t shelf_length;
    struct learner *learner;  /* see fs/volume/training/learner.h */
    struct read_ahead *ahead; /* see fs/volume/contents/ahead.h */
    struct owned_counts owned_counts;
    struct memo directories; /* see fs/volume/names/direct.h */

    /* For changes; see change.h. */
    struct shared_mutex writer;
    struct shelf shelf GUARDED_BY(&writer);
    struct shelf loading_shelf GUARDED_BY(&writer); /* has one copy, until the load ends */
    struct toolbox toolbox;
    struct latches latches;
    struct coalesce_queue coalescing;
    _Atomic uint64_t last_ino; /* handed out, though perhaps not committed */
    struct mutex committing;   /* held while a batch is applied */
    _Atomic uint64_t commits;
    _Atomic bool retiring; /* see dictionary_retire(); changes only while a change runs alone */
    struct dictionary_set moved_dictionaries GUARDED_BY(&committing);
};

#endif
