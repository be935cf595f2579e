#include "fs/transfer/image/import.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/transfer/image/volume_cursor.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/images/source.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    INTO
};

static int fill(struct image_handle *image, uint64_t root, struct source *source)
{
    struct sink *sink = NULL;
    int error = import_sink_create(image->volume, root, &source->report.listener, &sink);
    if (error == 0)
        error = source_send(source, sink);
    if (error == 0)
        error = sink->ops->finish(sink);
    sink_destroy(sink);
    if (error == -ENOSPC && !image->explained)
        complain(image->name, "has no room for all of %s; what fitted has been added",
                 source->name);
    else if (error != -ECANCELED)
        image_explain(image, error, "add to it");
    return error;
}

static int fill_path(struct image_handle *image, const char *path, struct source *source)
{
    struct volume_cursor cursor = {.volume = image->volume, .root = VOLUME_ROOT};
    int error = volume_cursor_go(&cursor, slice_of_string(path), true);
    if (error < 0)
        complain(path, "%s; --into takes a directory in the image, or a new name for one",
                 error == -EXDEV ? "leads out of the image" : error_text(error));
    else
        error = fill(image, volume_cursor_directory(&cursor), source);
    const int left = volume_cursor_leave(&cursor);
    return error < 0 ? error : image_explain(image, left, "add to it");
}

static int run(const struct arguments *arguments)
{
    struct image_handle image = {.name = arguments->operands[0]};
    const char *into = arguments->flags[INTO];
    struct source source;
    if (source_open(&source, arguments->operands[1], image.name) < 0)
        return EXIT_FAILURE;
    int error = image_open_device(&image, DEVICE_WRITE, false);
    if (error == 0)
        error = image_open_volume(&image, (struct volume_options){0});
    if (error == 0)
        error = fill_path(&image, into != NULL ? into : "", &source);
    error = first_error(error, image_close(&image));
    source_close(&source);
    return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct verb import_verb = {
    .name = "import",
    .summary = "Add a directory or an archive to an image, replacing files of the same path",
    .operands = {"IMAGE", "DIR|ARCHIVE|-"},
    .flags = {[INTO] = {"into", 0, "PATH",
                        "put it below this directory, which is made if need be"}},
    .run = run,
    .usage_status = EXIT_USAGE,
};
