/*
 * A commit is the step that makes rewritten groups and the catalog the image's state. The committer
 * owns the catalog, the next superblock, and the space that waits for a commit.
 *
 * It is also the one place that decides when space is free again, and when a page is overwritten.
 *
 * Whoever changes groups holds the committer's lock for the whole of that work, so there is one
 * checkpoint, load, repair or step of a compaction at a time.
 */
#ifndef ENGINE_CORE_COMMITTER_H
#define ENGINE_CORE_COMMITTER_H

#include "engine/core/journal.h"
#include "engine/core/pins.h"

struct LOCKABLE committer;

/* The parts are borrowed. */
struct committer_setup {
    struct image *image;
    struct space *space;
    struct reserve *reserve;
    struct pins *pins;
    struct locator *locator;
    struct journal *journal;
};

/* It starts with a copy of `super`, and an empty catalog. */
int committer_create(const struct committer_setup *setup, const struct superblock *super,
                     struct committer **out);
void committer_destroy(struct committer *committer);
void committer_lock(struct committer *committer) ACQUIRES(committer);
void committer_unlock(struct committer *committer) RELEASES(committer);
void committer_assert_locked(struct committer *committer) ASSERTS_HELD(committer);

/* ---- Without the lock ---- */

/* What the groups hold, pending changes aside. */
struct record_totals {
    uint64_t records;
    uint64_t bytes; /* used only with a hashed header, which does not count them */
};

struct record_totals committer_totals(const struct committer *committer);
/* As the last commit left it. */
uint64_t committer_annex_length(const struct committer *committer);
/* A group's record bytes, or with a hashed header those of an average group of its size. */
uint64_t committer_group_bytes(const struct committer *committer, const struct group *group,
                               uint64_t all_pages);

/* ---- Preparing the next commit ---- */

/* Changing what readers see of the catalog takes locator_lock() too. */
struct catalog *committer_catalog(struct committer *committer) REQUIRES(committer);
/* The superblock that the next commit writes. */
struct superblock *committer_superblock(struct committer *committer) REQUIRES(committer);
/* Each group that is written or patched takes one. */
uint64_t committer_next_generation(struct committer *committer) REQUIRES(committer);
/* For a decrease, pass the negated amount: the unsigned sums wrap. */
void committer_add_totals(struct committer *committer, struct record_totals change)
    REQUIRES(committer);
void committer_set_totals(struct committer *committer, struct record_totals totals)
    REQUIRES(committer);
/* Has the next commit write the whole catalog anew. */
void committer_request_snapshot(struct committer *committer) REQUIRES(committer);
/* Frees an extent that the catalog counts as free already, after the next commit. */
int committer_free_later(struct committer *committer, struct extent extent) REQUIRES(committer);
/* Frees the annex, if there is one, after the next commit. A changed page does so too. */
int committer_drop_annex(struct committer *committer) REQUIRES(committer);
/* Frees pages whose records have been relocated, after the next commit. */
int committer_retire(struct committer *committer, struct extent pages) REQUIRES(committer);
/* Enters the frozen batches' blobs and registers (D8). */
int committer_enter_batches(struct committer *committer, const struct freeze *freeze)
    REQUIRES(committer);
/* Frees the log up to the freeze, once its changes are in their groups. `all` ends the log. */
int committer_release_log(struct committer *committer, const struct freeze *freeze, bool all)
    REQUIRES(committer);
/* For a repair: takes the images of patches that are home out of the space, and forgets them. */
int committer_exclude_patches(struct committer *committer) REQUIRES(committer);

/* ---- Committing ---- */

/* Makes the superblock and the catalog durable, and then reuses what they no longer name. */
int commit(struct committer *committer) REQUIRES(committer);
/* Whether a commit would make space usable. */
bool commit_would_free(struct committer *committer) REQUIRES(committer);
/* Commits until that is no longer so. It takes two commits to free a patch. */
int commit_until_all_is_free(struct committer *committer) REQUIRES(committer);
/* Shortens the image, if that gains at least `worthwhile` bytes. */
int commit_trim(struct committer *committer, uint64_t worthwhile) REQUIRES(committer);
/* Starts a new log in an image that has none. */
int commit_start_log(struct committer *committer) REQUIRES(committer);
/* Marks an image without a log as clean, and shortens it. */
int commit_clean(struct committer *committer) REQUIRES(committer);
/*
 * Finishes the last commit of an earlier process: flushes what that wrote, writes both superblocks,
 * and copies the patches home. Those that are damaged stay listed.
 */
int commit_resume(struct committer *committer) REQUIRES(committer);

#endif
