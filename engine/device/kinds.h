/* The devices among which device_open() chooses. Each reports its failure in one line. */
#ifndef ENGINE_DEVICE_KINDS_H
#define ENGINE_DEVICE_KINDS_H

#include "engine/device/device.h"

int file_device_open(const char *name, const struct device_options *options, struct device **out);
/* Also for s3:// names. */
int http_device_open(const char *name, const struct device_options *options, struct device **out);
int rbd_device_open(const char *name, const struct device_options *options, struct device **out);

#endif
