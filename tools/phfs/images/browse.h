/* What ls, stat and cat share: reading an image without a mount, and showing what is in it. */
#ifndef TOOLS_PHFS_IMAGES_BROWSE_H
#define TOOLS_PHFS_IMAGES_BROWSE_H

#include "tools/arguments/arguments.h"
#include "tools/phfs/images/image.h"

struct browse {
    struct image_handle image;
    const struct arguments *arguments;
    bool on_terminal;
    bool stopped; /* by a failure that has been reported; no more paths are tried */
};

/* Gets a held inode. Returns 0, or a negative errno value for the caller to report. */
typedef int (*browse_visitor)(struct browse *browse, const char *path,
                              const struct volume_attr *attr);

/*
 * Opens the image that is the first operand, and visits each path that follows it, or the root if
 * none does. It goes on past a path that fails. Returns the exit status.
 */
int browse_run(const struct arguments *arguments, bool follow, browse_visitor visit);

/* These print to standard output. A name is escaped on a terminal only. */
void browse_show_name(const struct browse *browse, const char *name);
/* "drwxr-xr-x". */
void browse_show_mode(uint32_t mode);
/* In local time; with `exact`, to the nanosecond and with the zone. */
void browse_show_time(struct volume_time time, bool exact);
const char *browse_type_name(uint32_t mode);

#endif
