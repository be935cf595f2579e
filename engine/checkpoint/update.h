/* Applies a checkpoint's changes to one group at a time. */
#ifndef ENGINE_CHECKPOINT_UPDATE_H
#define ENGINE_CHECKPOINT_UPDATE_H

#include "engine/core/core.h"
#include "engine/group/layout.h"

struct update {
    struct core *core;
    uint8_t *buffers;
    uint32_t buffer_count;
    bool repair;      /* pages that are not good are dropped, and not stranded */
    bool pack;        /* merge whatever fits, and rebuild only if that saves pages or groups */
    uint64_t where;   /* to put new groups; see space_allocate_at() */
    uint64_t cut;     /* see struct layout_rules */
    bool join;        /* merge with the group before, whatever their sizes */
    uint64_t written; /* bytes since the last commit */

    /* The current group. */
    struct group_view view;
    struct records changes;
    struct slice next_key; /* of the first change after them; empty if there is none */
    uint64_t share;        /* pages set aside for its growth */
    bool unreadable;       /* a way has failed because of what it read */
    bool damaged;          /* `health` is set, and only the good pages are to be read */
    enum page_health health[FORMAT_GROUP_MAX];

    struct view *stage;    /* its run pages, while it is rebuilt */
    struct records staged; /* the newest version of each key in them */
    struct records records;
    struct records subset;
    struct layout layout;
};

enum {
    /* A step commits after this many pages, which bounds the space held by old copies. */
    UPDATE_STEP_PAGES = 4096,
    UPDATE_DECLINED = 1, /* this way does not suit the group, and nothing has changed */
};

int update_init(struct update *update, struct core *core);
void update_destroy(struct update *update);

static inline void update_assert_locked(const struct update *update)
    ASSERTS_HELD(update->core->committer)
{
    committer_assert_locked(update->core->committer);
}

static inline struct catalog *update_catalog(const struct update *update)
{
    update_assert_locked(update);
    return committer_catalog(update->core->committer);
}

/* Makes the group of `key` the current one, with no changes yet. */
void update_choose(struct update *update, struct slice key);
/* Applies `changes` to `view`, in the cheapest way that the free space allows. Damage costs only
 * the pages that it is on. */
int update_group(struct update *update) REQUIRES(update->core->committer);
/* Keeps the deleted ones among the changes from coming back from a stranded page. */
int update_note_deletions(struct update *update, const struct records *changes);
/* Commits a step, if enough has been written since the last. A failure is fatal to the store. */
int update_commit_if_due(struct update *update) REQUIRES(update->core->committer);
/* Brings a hashed header's number of buckets into step with its pages. */
int update_buckets(struct update *update) REQUIRES(update->core->committer);

/* ---- staged.c: the current group's staged records, for its rebuild ---- */

/* Fills `staged`. staged_release() follows, even after a failure. */
int staged_load(struct update *update);
void staged_release(struct update *update);
/* Applies them to `records`. A key whose newest version was on a damaged run page is left out. */
int staged_apply(struct update *update);
/* Takes them off the stage, and strands the damaged run pages. The locator is locked. */
int staged_fold(struct update *update);

/* The two ways to update a group. If either gives -ENOSPC, nothing has changed. */
/* Overwrites the changed pages, if at most `page_limit` change and all still fit. */
int update_overwrite(struct update *update, uint32_t page_limit, bool even_if_sparse)
    REQUIRES(update->core->committer);
/* Redistributes and relocates, into groups of at most `page_limit` pages. */
int update_rebuild(struct update *update, uint32_t page_limit, bool may_merge)
    REQUIRES(update->core->committer);

#endif
