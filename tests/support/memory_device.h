/* A device in memory that counts its requests, and can be made full or faulty. */
#ifndef TESTS_SUPPORT_MEMORY_DEVICE_H
#define TESTS_SUPPORT_MEMORY_DEVICE_H

#include <pthread.h>

#include "engine/device/device.h"

enum memory_request {
    MEMORY_READ,
    MEMORY_WRITE,
    MEMORY_FLUSH,
    MEMORY_RESIZE,
    MEMORY_DISCARD,
    MEMORY_REQUEST_KINDS,
};

struct memory_device {
    struct device device;
    pthread_mutex_t lock;
    uint8_t *bytes; /* tests may damage these */
    uint64_t size;
    uint64_t mapped;
    uint64_t host_limit; /* growing past this is -ENOSPC; 0 is no limit */
    uint64_t counts[MEMORY_REQUEST_KINDS];
    /*
     * Sees each request first, under the lock; a non-zero result fails it. A resize has the new
     * size as its offset.
     */
    int (*hook)(void *context, enum memory_request request, const void *data, uint64_t length,
                uint64_t offset);
    void *context;
};

/* Empty, and grows like a file. device_close() frees it. */
struct memory_device *memory_device_create(void);
/* Like a block device. */
struct memory_device *memory_device_create_fixed(uint64_t size);
/* The same bytes, with no hook and fresh counts. */
struct memory_device *memory_device_clone(const struct memory_device *original);

#endif
