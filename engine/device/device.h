/*
 * Where an image lives. All of the engine's I/O goes through this table, so tests run the real
 * code on a faulty device. Every function may be called from several threads at once, and returns
 * 0 or a negative errno value.
 */
#ifndef ENGINE_DEVICE_DEVICE_H
#define ENGINE_DEVICE_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "engine/base/report.h"

struct device;

enum {
    /* A host that caches in blocks of this size reads one before it changes only a part of it. */
    DEVICE_BLOCK = 4096
};

enum device_advice {
    DEVICE_PREFETCH, /* the range will soon be read */
    DEVICE_EVICT,    /* it will not, so a copy of it only takes RAM */
};

struct device_ops {
    /* Transfers all `length` bytes, at any alignment. Reading past the end is -EIO. */
    int (*read)(struct device *device, void *buffer, size_t length, uint64_t offset);
    int (*write)(struct device *device, const void *buffer, size_t length, uint64_t offset);
    /* Makes every finished write and resize durable. */
    int (*flush)(struct device *device);
    uint64_t (*size)(struct device *device);
    /* The rest may be NULL. A device without `resize` has a fixed size. */
    int (*resize)(struct device *device, uint64_t size);
    /* A hint that the range will soon be flushed. It waits for nothing, and promises nothing. */
    void (*start_flush)(struct device *device, uint64_t offset, uint64_t length);
    /* A hint to the host's cache. It does not wait for the bytes. */
    void (*advise)(struct device *device, enum device_advice advice, uint64_t offset,
                   uint64_t length);
    /* Makes sure that later writes to the range do not fail for lack of space. */
    int (*reserve)(struct device *device, uint64_t offset, uint64_t length);
    /* Like `reserve`, for a range that may be in use. It fills only holes that the host reports. */
    int (*fill_holes)(struct device *device, uint64_t offset, uint64_t length);
    /* Gives the range's storage back; its contents become undefined. */
    int (*discard)(struct device *device, uint64_t offset, uint64_t length);
    /* How many more bytes `reserve` could find at present. */
    uint64_t (*headroom)(struct device *device);
    /* The range was found damaged, so no copy of it that the device keeps may be used again. */
    void (*forget)(struct device *device, uint64_t offset, uint64_t length);
    /* A descriptor that reads the image through the host's cache, or -1. */
    int (*descriptor)(struct device *device);
    /* Frees the device. Never NULL. */
    int (*close)(struct device *device);
    /* A read crosses a network, so even a page that was wanted only once is worth caching. */
    bool remote;
};

/* The first member of each kind of device. */
struct device {
    const struct device_ops *ops;
    /* Set by io_read(): a remote read has failed, so what looked like damage may be none. */
    _Atomic bool unreached;
};

enum device_mode {
    DEVICE_READ,   /* shared with other readers */
    DEVICE_WRITE,  /* exclusive */
    DEVICE_CREATE, /* exclusive; makes the file if it is missing, and else leaves it */
};

struct device_options {
    enum device_mode mode;
    bool direct; /* keep the image out of the host's page cache */
    /* For HTTP and S3: where to keep fetched blocks, or NULL, and how many bytes; 0 is 1 GiB. */
    const char *cache_directory;
    uint64_t cache_bytes;
    struct reporter reporter; /* is used until the device is closed */
    /* If not NULL, set on -EBUSY to the process that holds the image, or 0 if that is unknown. */
    int32_t *holder;
};

/* Opens and locks a file, a block device or what name.h lists. Reports a failure in one line. */
int device_open(const char *name, const struct device_options *options, struct device **out);

static inline bool device_holds(struct device *device, uint64_t length, uint64_t offset)
{
    const uint64_t size = device->ops->size(device);
    return offset <= size && length <= size - offset;
}

static inline void device_start_flush(struct device *device, uint64_t offset, uint64_t length)
{
    if (device->ops->start_flush != NULL)
        device->ops->start_flush(device, offset, length);
}

static inline void device_forget(struct device *device, uint64_t offset, uint64_t length)
{
    if (device->ops->forget != NULL)
        device->ops->forget(device, offset, length);
}

static inline int device_descriptor(struct device *device)
{
    return device->ops->descriptor != NULL ? device->ops->descriptor(device) : -1;
}

static inline int device_close(struct device *device)
{
    return device != NULL ? device->ops->close(device) : 0;
}

#endif
