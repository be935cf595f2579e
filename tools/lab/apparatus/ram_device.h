/* A device in memory, for a store that runs no threads. */
#ifndef TOOLS_LAB_APPARATUS_RAM_DEVICE_H
#define TOOLS_LAB_APPARATUS_RAM_DEVICE_H

#include "engine/device/device.h"

int ram_open(struct device **out);

#endif
