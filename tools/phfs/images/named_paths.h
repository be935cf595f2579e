/* The paths in an image that a user asks for, in the form that `struct volume_part` takes. */
#ifndef TOOLS_PHFS_IMAGES_NAMED_PATHS_H
#define TOOLS_PHFS_IMAGES_NAMED_PATHS_H

#include "tools/phfs/images/image.h"

/* Starts zeroed. */
struct named_paths {
    struct slice *paths;
    size_t count;
    size_t capacity;
};

/* The open image must have the path, with no symlink on the way. On failure it prints why. */
int named_paths_add(struct named_paths *paths, struct image_handle *image, const char *text);
void named_paths_sort(struct named_paths *paths);
void named_paths_release(struct named_paths *paths);

#endif
