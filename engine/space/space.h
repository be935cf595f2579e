/*
 * The space that may be handed out now, and the image's size. Thread-safe.
 *
 * Space is handed out only once the host has storage behind it. So if the host is full, a change is
 * refused when it is asked for, and never fails later. `keep_pages` is a number of whole pages that
 * must stay free after the call; that is how the reserve for checkpoints is held back.
 *
 * The lock is let go while the host gives or takes storage, so only a call that needs that very
 * storage waits for it.
 */
#ifndef ENGINE_SPACE_SPACE_H
#define ENGINE_SPACE_SPACE_H

#include "engine/base/mutex.h"
#include "engine/device/io.h"
#include "engine/space/extents.h"

struct space {
    struct mutex lock;
    struct io *io;
    struct extents ready GUARDED_BY(lock);  /* free, with storage behind it */
    struct extents sparse GUARDED_BY(lock); /* free, and perhaps a hole in the host's file */
    uint64_t size GUARDED_BY(lock);
    uint64_t limit GUARDED_BY(lock);
    pthread_cond_t host_done;
    bool resizing GUARDED_BY(lock); /* one thread at a time takes storage or changes the size */
    struct extent discarding GUARDED_BY(lock); /* free, but in neither set */
    uint64_t discards GUARDED_BY(lock);        /* how many have ended */
    uint64_t most_kept GUARDED_BY(lock);       /* the highest `keep_pages` since a punch began */
};

struct space_usage {
    uint64_t size;
    uint64_t free;
    uint64_t obtainable; /* free space with storage, and what the host could add to it */
    uint64_t crumbs;     /* the part of that which makes no whole pages, and so no reserve */
};

void space_init(struct space *space, struct io *io);
void space_destroy(struct space *space);
/* Starts with the part of `free` that lies in the device. A `limit` of 0 is none. */
int space_load(struct space *space, const struct extents *free, uint32_t page_size, uint64_t limit);
/* Takes a given extent, before any allocation. -EUCLEAN if it is not free. */
int space_claim(struct space *space, struct extent extent);
/* Takes whatever part of it is free. */
int space_exclude(struct space *space, struct extent extent);
int space_exclude_all(struct space *space, const struct extent_list *list);
/* Ends the claims, and takes storage for all but the long free runs. */
int space_start(struct space *space);

/* Values of `where`. Any other is an offset: take the lowest place that fits, if it is lower. */
#define SPACE_ANYWHERE UINT64_C(0) /* the lowest run that is ready */
#define SPACE_HIGH UINT64_MAX      /* toward the end, if possible */

/* Grows the image if it must; else -ENOSPC. */
int space_allocate_at(struct space *space, uint64_t where, uint64_t length, uint64_t keep_pages,
                      uint64_t *offset);

static inline int space_allocate(struct space *space, uint64_t length, uint64_t keep_pages,
                                 uint64_t *offset)
{
    return space_allocate_at(space, SPACE_ANYWHERE, length, keep_pages, offset);
}

/* Keeps no pages free. If no run is long enough, it takes the longest one. */
int space_allocate_some(struct space *space, uint64_t length, struct extent *out);
/*
 * Takes the rest of the device's block in which `extent` ends, if the extent enters that block and
 * the rest is free; else the result is empty. A write that fills it too spares the host a read.
 */
struct extent space_take_padding(struct space *space, struct extent extent, uint64_t keep_pages);
int space_ensure(struct space *space, uint64_t keep_pages);
/* If memory runs out, the extent is lost until the image is opened again. */
void space_release(struct space *space, struct extent extent);

/*
 * Gives up the free space at the image's end if that is at least `worthwhile` bytes, and returns
 * whether it did. space_truncate() follows once the smaller size is committed.
 */
bool space_trim(struct space *space, uint64_t keep_pages, uint64_t worthwhile);
void space_truncate(struct space *space);

/* Gives the storage of long free runs back to the host, but for the lowest `keep_pages`. Only one
 * thread at a time may punch or trim. */
void space_punch(struct space *space, uint64_t keep_pages);
/* Makes sure that the next open finds storage for `keep_pages`, even on a full host. */
void space_prepare_to_close(struct space *space, uint64_t keep_pages);

/* Visits the free runs, in no order, with the lock held. */
void space_each_run(struct space *space, void (*visit)(void *context, struct extent run),
                    void *context);
/* The length of the free run that ends here. */
uint64_t space_free_before(struct space *space, uint64_t offset);
uint64_t space_size(struct space *space);
struct space_usage space_usage(struct space *space);

#endif
