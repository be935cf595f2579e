#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/transfer/image/bulk_sink.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/images/rehearsal.h"
#include "tools/phfs/verbs/loading.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    INTO = LOADING_FLAG_COUNT,
    SEED,
};

static int fill(struct image_handle *image, struct sink *sink, struct source *source,
                struct rehearsal *rehearsal)
{
    int error = rehearsal_send(rehearsal, source, sink);
    transfer_report_announce(&source->report, "merging the names");
    const int merged = transfer_report_end(&source->report, sink->ops->finish(sink));
    if (error == 0 || error == -ECANCELED)
        error = first_error(merged, error);
    if (error == -ENOSPC && !image->explained)
        complain(image->name, "has no room for all of %s; what fitted has been added",
                 source->name);
    else if (error != -ECANCELED)
        image_explain(image, error, "add to it");
    return error;
}

/* Beside an image file if possible. NULL leaves the choice to the sort. */
static const char *sorting_directory(const struct image_handle *image, char buffer[PATH_MAX])
{
    if (image->device->ops->resize == NULL || realpath(image->name, buffer) == NULL)
        return NULL;
    const char *directory = dirname(buffer);
    return access(directory, W_OK | X_OK) == 0 ? directory : NULL;
}

static int fill_path(struct image_handle *image, const char *path, struct source *source,
                     struct rehearsal *rehearsal)
{
    char buffer[PATH_MAX];
    const struct store_load_options sorting = {.memory_bytes = BULK_SINK_DEFAULT_MEMORY,
                                               .directory = sorting_directory(image, buffer)};
    struct sink *sink = NULL;
    source->reading.walk.directory = sorting.directory;
    int error = rehearse_merge(rehearsal, source, &sorting, image, path);
    if (error < 0)
        return error;
    error = bulk_sink_create_merging(image->volume, &sorting, &source->report.listener, &sink);
    if (error < 0)
        return image_explain(image, error, "add to it");
    bulk_sink_set_owner(sink, source->owner);
    error = bulk_sink_enter(sink, slice_of_string(path));
    if (error < 0)
        complain(path, "%s; --into takes a directory in the image, or a new name for one",
                 error == -EXDEV ? "leads out of the image" : error_text(error));
    else
        error = fill(image, sink, source, rehearsal);
    sink_destroy(sink);
    return error;
}

/* A source before IMAGE would let a glob make an image of its second match. */
static bool add_sources(const struct arguments *arguments, struct source *source)
{
    bool after_image = false;
    for (size_t i = 0; i < arguments->word_count; i++) {
        const struct argument *word = &arguments->words[i];
        if (word->flag == LOADING_FROM && !after_image) {
            complain("--from", "IMAGE must come first, as in 'phfs import IMAGE A B'");
            return false;
        }
        if (after_image && (word->flag == LOADING_FROM || word->flag == ARGUMENT_OPERAND) &&
            source_add(source, word->value) < 0)
            return false;
        after_image |= word->flag == ARGUMENT_OPERAND;
    }
    if (source->count == 0)
        complain("import", "SOURCE is missing; see 'phfs import --help'");
    return source->count > 0;
}

static int run(const struct arguments *arguments)
{
    struct image_handle image = {.name = arguments->operands[0]};
    const char *into = arguments->flags[INTO];
    struct source source = {0};
    struct rehearsal rehearsal;
    struct volume_options options = {0};
    if (!rehearsal_parse(arguments->flags[SEED], &rehearsal))
        return EXIT_USAGE;
    rehearsal_fix_options(&rehearsal, &options);
    const int status =
        add_sources(arguments, &source) ? loading_start(arguments, NULL, &source) : EXIT_USAGE;
    if (status != EXIT_SUCCESS) {
        source_close(&source);
        return status;
    }
    int error = image_open_device(&image, DEVICE_WRITE, false);
    if (error == 0)
        error = image_open_volume(&image, options);
    if (error == 0)
        error = fill_path(&image, into != NULL ? into : "", &source, &rehearsal);
    rehearsal_end(&rehearsal);
    return loading_end(&source, first_error(error, image_close(&image)));
}

const struct verb import_verb = {
    .name = "import",
    .summary = "Add directories, archives or images to an image, replacing files of the same path",
    .operands = {"IMAGE", "SOURCE"},
    .last_operand = OPERAND_ANY,
    .flags = {LOADING_FLAGS,
              [INTO] = {"into", 0, "PATH", "put it below this directory, which is made if need be"},
              [SEED] = {"seed", 0, "TEXT", "make the same bytes from the same image and tree"}},
    .abbreviation = {"i", "into"},
    .run = run,
    .usage_status = EXIT_USAGE,
};
