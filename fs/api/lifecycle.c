/* Creating, opening and closing a volume, for the library's users. */
#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

#include "engine/store/identity.h"
#include "fs/api/handle.h"

int options_take(const struct phfs_volume_options *given, uint32_t known_flags,
                 struct phfs_volume_options *own, struct volume_options *out)
{
    const int result = sized_read(own, sizeof *own,
                                  SIZE_THROUGH(struct phfs_volume_options, report_context), given);
    *out = (struct volume_options){.store = {.read_only = own->flags & PHFS_VOLUME_READ_ONLY,
                                             .cache_bytes = own->cache_bytes,
                                             .reporter = {own->report, own->report_context}}};
    return first_error(result, check_flags(own->flags, known_flags));
}

struct volume_format options_format(const struct phfs_volume_options *own)
{
    return (struct volume_format){
        .store = {.page_size = own->page_size, .size_limit = own->size_limit},
        .root_mode = 0755,
        .root_uid = geteuid(),
        .root_gid = getegid(),
        .compression = own->compression};
}

/* Leaves the device to the caller on failure. */
static int attach(struct device *device, const struct volume_options *options,
                  struct phfs_volume **out)
{
    struct phfs_volume *self = calloc(1, sizeof *self);
    const int result = self != NULL ? volume_open(device, options, &self->volume) : -ENOMEM;
    if (result != 0) {
        free(self);
        return result;
    }
    self->device = device;
    self->read_only = options->store.read_only;
    *out = self;
    return 0;
}

/* Until it has been closed once, an image is unfinished and would not survive a crash. */
static int make_image(struct device *device, const struct phfs_volume_options *own,
                      const struct volume_options *options)
{
    const struct volume_format format = options_format(own);
    struct volume *volume;
    const int result = volume_create(device, &format, options, &volume);
    return result != 0 ? result : volume_close(volume);
}

int phfs_volume_create(const char *image, const struct phfs_volume_options *options,
                       struct phfs_volume **out)
{
    UNCANCELLED;
    struct phfs_volume_options own;
    struct volume_options inner;
    struct device *device;
    *out = NULL;
    int result = options_take(options, PHFS_VOLUME_OVERWRITE, &own, &inner);
    const bool overwrite = own.flags & PHFS_VOLUME_OVERWRITE;
    if (result == 0)
        result = device_open_new(image, overwrite, inner.store.reporter, &device);
    if (result != 0)
        return result;
    result = make_image(device, &own, &inner);
    if (result == 0)
        result = attach(device, &inner, out);
    if (result != 0)
        device_give_up(device, !overwrite);
    return result;
}

int phfs_volume_open(const char *image, const struct phfs_volume_options *options,
                     struct phfs_volume **out)
{
    struct phfs_volume_options own;
    struct volume_options inner;
    struct device *device = NULL;
    *out = NULL;
    int result = options_take(options, PHFS_VOLUME_READ_ONLY, &own, &inner);
    UNCANCELLED;
    if (inner.store.read_only)
        cancellation_restore(&suspended);
    if (result == 0)
        result = device_open_existing(image, &inner.store, &device);
    if (result == 0)
        result = attach(device, &inner, out);
    if (result != 0)
        (void)device_close(device);
    return result;
}

int phfs_volume_close(struct phfs_volume *volume)
{
    UNCANCELLED;
    if (volume == NULL)
        return 0;
    int result = volume_close(volume->volume);
    result = first_error(result, device_close(volume->device));
    free(volume);
    return result;
}

int phfs_volume_sync(struct phfs_volume *volume)
{
    UNCANCELLED;
    return volume_sync(volume->volume);
}

int phfs_volume_identity(struct phfs_volume *volume, uint8_t out[PHFS_VOLUME_IDENTITY_BYTES])
{
    static_assert(sizeof(struct store_identity) == PHFS_VOLUME_IDENTITY_BYTES, "it fills `out`");
    if (!volume->read_only)
        return -EINVAL;
    const struct store_identity identity = store_identity(volume_store(volume->volume));
    memcpy(out, &identity, sizeof identity);
    return 0;
}
