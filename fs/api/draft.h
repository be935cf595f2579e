/*
 * The device on which a new image is built. For an image file it is another file in the same
 * directory, which takes the image's name only when it is published. Anything else is built in
 * place.
 */
#ifndef FS_API_DRAFT_H
#define FS_API_DRAFT_H

#include "engine/device/device.h"

struct draft;

/* Fails as device_open_new() does, and with -EBUSY if an old image has a writer. */
int draft_open(const char *image, bool overwrite, struct reporter reporter, struct draft **out);
struct device *draft_device(const struct draft *draft);
/* The absolute name of the directory that holds it, or NULL if it is built in place. */
const char *draft_directory(const struct draft *draft);
/* Its contents must be durable already. */
int draft_publish(struct draft *draft);
/* Removes what was not published. Takes NULL. */
void draft_close(struct draft *draft);

#endif
