/* An image that is one object on an HTTP server or in S3, pinned to the version first seen. */
#include <stdlib.h>
#include <xxhash.h>

#include "engine/base/format.h"
#include "engine/device/kinds.h"
#include "engine/device/remote/http_client.h"
#include "engine/device/remote/layer.h"

struct http_device {
    struct device device;
    struct http_client *client;
    struct http_identity identity;
    /* The request that learns the identity brings the superblock too. */
    uint8_t head[FORMAT_SUPERBLOCK_SPAN];
};

static struct http_device *http_of(struct device *device)
{
    return (struct http_device *)device;
}

static int http_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    const struct http_device *self = http_of(device);
    if (!device_holds(device, length, offset))
        return -EIO;
    if (length == 0)
        return 0;
    if (offset + length <= sizeof self->head) {
        memcpy(buffer, self->head + offset, length);
        return 0;
    }
    return http_client_get(self->client, &self->identity,
                           (struct http_range){buffer, length, offset});
}

static uint64_t http_size(struct device *device)
{
    return http_of(device)->identity.size;
}

static int http_close(struct device *device)
{
    http_client_destroy(http_of(device)->client);
    free(device);
    return 0;
}

static const struct device_ops http_ops = {
    .read = http_read,
    .write = layer_refuse_write,
    .flush = layer_flush_nothing,
    .size = http_size,
    .close = http_close,
    .remote = true,
};

/* Some servers make the ETag of time and size alone. The superblock tells such images apart. */
static uint64_t digest_of(const struct http_device *self)
{
    const char *version = http_version_of(&self->identity);
    const uint64_t seed = XXH3_64bits_withSeed(version, strlen(version), self->identity.size);
    return XXH3_64bits_withSeed(self->head, sizeof self->head, seed);
}

int http_device_open(const char *name, const struct device_options *options, struct device **out)
{
    struct http_device *self = malloc(sizeof *self);
    if (self == NULL) {
        report(&options->reporter, "cannot open: %s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    *self = (struct http_device){.device.ops = &http_ops};
    struct device *device = &self->device;
    int error = http_client_create(name, &options->reporter, &self->client);
    if (error == 0)
        error = http_client_pin(self->client, (struct http_range){self->head, sizeof self->head, 0},
                                &self->identity);
    if (error == 0 && options->cache_directory != NULL)
        error = disk_cache_stack(options, digest_of(self), &device);
    if (error == 0)
        error = readahead_stack(&options->reporter, &device);
    if (error < 0)
        (void)device_close(device);
    else
        *out = device;
    return error;
}
