/*
 * Adds inodes from a builder to a live volume, of which it must be the only user.
 *
 * The names of files wait in a sort, and go to the store in rounds, in the order of their keys. So
 * a round reads and changes each group once, however the names came. It ends early if a name that
 * waits is looked up or given again, so the outcome is that of adding each name at once.
 * Directories and hard links do not wait.
 */
#ifndef FS_VOLUME_BULK_MERGER_H
#define FS_VOLUME_BULK_MERGER_H

#include "fs/volume/bulk/bulk.h"

struct merger;

struct merger_options {
    uint64_t memory_bytes; /* with 0, no name waits */
    const char *directory; /* as for sorter_create() */
    /* Hears of a name that has waited, and then meets a directory that is not empty. */
    void (*refused)(void *context, struct slice label);
    void *context;
};

/* From then on the volume learns its dictionary in the foreground. After a failure, close it. */
int merger_create(struct volume *volume, const struct merger_options *options, struct merger **out);
/* Call merger_finish() first, and destroy the builders. */
void merger_destroy(struct merger *merger);
/* For builder_create(). Its drafts are settled. */
struct bulk *merger_bulk(struct merger *merger);

/*
 * Call it before building an inode of this size, and while no other draft is in hand. It ends the
 * round if the names that wait might otherwise find no room, or take too much memory.
 */
int merger_make_room(struct merger *merger, uint64_t size);
/* Takes over a settled draft that got no name in the volume's load. */
int merger_claim(struct merger *merger, struct slice draft);
/* As volume_lookup(). */
int merger_lookup(struct merger *merger, uint64_t directory, struct slice name,
                  struct volume_attr *out);

struct merger_name {
    uint64_t directory; /* referenced */
    struct slice name;
    struct slice label; /* for refused() */
};

/* Each draft must go to one of these three. merger_add() fails as naming_put() does. */
int merger_add(struct merger *merger, const struct merger_name *name, struct slice draft);
void merger_discard(struct merger *merger, struct slice draft);
/* Makes it a referenced inode without a name, to be read and then given to volume_forget(). */
int merger_adopt(struct merger *merger, struct slice draft, uint64_t *ino);

/* As naming_link(). */
int merger_link(struct merger *merger, const struct merger_name *name, uint64_t ino);
/* Adds the names that wait. */
int merger_finish(struct merger *merger);
/* About how much file data it has freed. */
uint64_t merger_dropped_bytes(const struct merger *merger);

#endif
