#include "tools/phfs/images/image.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <syslog.h>

#include "engine/base/assertion.h"
#include "tools/output/message.h"
#include "tools/output/text.h"
#include "tools/phfs/images/holder.h"
#include "tools/phfs/images/mount_table.h"

static void emit(void *context, const char *line)
{
    struct image_handle *image = context;
    image->explained = true;
    switch (atomic_load(&image->output)) {
    case IMAGE_STDERR:
        complain(image->name, "%s", line);
        break;
    case IMAGE_SYSLOG:
        syslog(LOG_ERR, "%s: %s", device_label_of(image->name).text, line);
        break;
    case IMAGE_QUIET:
        snprintf(image->last_line, sizeof image->last_line, "%s", line);
        if (image->device == NULL || !image->device->unreached)
            snprintf(image->cause, sizeof image->cause, "%s", line);
        break;
    }
}

void image_show_name(const char *name)
{
    text_escape(stdout, slice_of_string(device_label_of(name).text), false);
    fputs(": ", stdout);
}

struct reporter image_reporter(struct image_handle *image)
{
    return (struct reporter){.emit = emit, .context = image};
}

int image_explain(struct image_handle *image, int error, const char *action)
{
    const struct reporter reporter = image_reporter(image);
    if (error >= 0)
        image->explained = false;
    else if (!image->explained)
        report(&reporter, "cannot %s: %s", action, error_text(error));
    return error;
}

/* Whether to try again. If not, `last_line` says why. */
static bool wait_for_holder(struct image_handle *image, struct holder_wait *wait, int32_t holder)
{
    const struct reporter reporter = image_reporter(image);
    char process[64] = "another process";
    if (holder > 0)
        snprintf(process, sizeof process, "process %" PRId32 " (%s)", holder,
                 holder_name_of(holder).text);
    struct mount_entry mount;
    if (!holder_is_closing(holder) && mount_table_find_image(image->name, &mount) == 0) {
        report(&reporter, "is mounted on %s by %s; unmount it first", mount.directory, process);
        return false;
    }
    if (holder > 0)
        report(&reporter, "is in use by %s; try again when that has ended", process);
    return holder_wait(wait, holder);
}

/* The device knows the cause, but not what the user was trying to do. */
static const char *remedy_for(const char *name, int error, enum device_mode mode)
{
    if (device_kind_of(name) != DEVICE_LOCAL)
        return "";
    if (error == -ENOENT)
        return mode == DEVICE_CREATE ? "; make its directory first"
                                     : "; check the path, or make an image with 'phfs mkfs'";
    if ((error == -EACCES || error == -EROFS) && mode == DEVICE_WRITE)
        return "; get permission to write it, or mount with -o ro";
    return "";
}

int image_open_device(struct image_handle *image, enum device_mode mode, bool direct)
{
    int32_t holder = 0;
    const struct device_options options = {.mode = mode,
                                           .direct = direct,
                                           .cache_directory = image->cache_directory,
                                           .cache_bytes = image->cache_bytes,
                                           .reporter = image_reporter(image),
                                           .holder = &holder};
    struct holder_wait wait = {0};
    const enum image_output output = atomic_exchange(&image->output, IMAGE_QUIET);
    int error;
    do {
        error = device_open(image->name, &options, &image->device);
    } while (error == -EBUSY && wait_for_holder(image, &wait, holder));
    image_explain(image, error, "open it");
    image->output = output;
    if (error < 0 && output != IMAGE_QUIET)
        report(&options.reporter, "%s%s", image->last_line, remedy_for(image->name, error, mode));
    return error;
}

int image_open_volume(struct image_handle *image, struct volume_options options)
{
    ASSERT(image->device != NULL && image->volume == NULL);
    options.store.reporter = image_reporter(image);
    return image_explain(image, volume_open(image->device, &options, &image->volume), "open it");
}

int image_open_to_read(struct image_handle *image)
{
    const int error = image_open_device(image, DEVICE_READ, false);
    return error < 0 ? error
                     : image_open_volume(image, (struct volume_options){.store.read_only = true});
}

int image_close(struct image_handle *image)
{
    int error = image->volume != NULL ? volume_close(image->volume) : 0;
    error = first_error(error, device_close(image->device));
    image->volume = NULL;
    image->device = NULL;
    return image_explain(image, error, "close it");
}

int image_inspect(struct image_handle *image, struct volume_stats *out)
{
    const int error = image_open_to_read(image);
    if (error == 0)
        volume_stats(image->volume, out);
    return first_error(error, image_close(image));
}
