/* What both public interfaces do with a caller's arguments. */
#ifndef ENGINE_API_BOUNDARY_H
#define ENGINE_API_BOUNDARY_H

#include <errno.h>

#include "engine/base/cancellation.h"
#include "engine/store/store.h"

/* The end of a struct's last field in the first release. No caller's struct is shorter. */
#define SIZE_THROUGH(type, field) (offsetof(type, field) + sizeof(__typeof__(((type *)0)->field)))

/*
 * For structs that start with their size as a uint32_t, which may be an older or a newer one than
 * ours. Both give -EINVAL below `least`. Reading takes NULL, and gives -E2BIG for a field that we
 * do not have.
 */
int sized_read(void *ours, size_t our_size, size_t least, const void *theirs);
int sized_write(void *theirs, size_t least, const void *ours, size_t our_size);

static inline int check_flags(uint32_t flags, uint32_t known)
{
    return (flags & ~known) == 0 ? 0 : -EINVAL;
}

static inline struct slice slice_of_nullable(const void *data, size_t length)
{
    return length > 0 ? slice_of(data, length) : slice_empty();
}

static inline void cancellation_restore(struct cancellation **suspended)
{
    (void)cancellation_install(*suspended);
}

/* Starts each call that changes an image. Until the block ends, the thread cannot be cancelled. */
#define UNCANCELLED                                                                                \
    __attribute__((cleanup(cancellation_restore), unused)) struct cancellation *suspended =        \
        cancellation_install(NULL)

int device_open_existing(const char *name, const struct store_options *options,
                         struct device **out);
/* Opens a device that is empty, or with `overwrite` any; -EEXIST. */
int device_open_new(const char *name, bool overwrite, struct reporter reporter,
                    struct device **out);
/* Closes a device on which creating has failed. One that was empty is so again, for another try. */
void device_give_up(struct device *device, bool was_empty);

#endif
