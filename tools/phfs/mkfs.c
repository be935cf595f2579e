#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "fs/transfer/walk.h"
#include "tools/phfs/image.h"
#include "tools/phfs/message.h"
#include "tools/phfs/text.h"
#include "tools/phfs/verbs.h"

enum {
    FROM,
    SIZE,
    PAGE_SIZE_FLAG,
    LABEL,
    FORCE,
};

enum {
    SMALLEST_PAGE = 4 << 10,
    LARGEST_PAGE = 64 << 10,
    BLANK_BYTES = 1 << 20, /* at each end of a device, where formats keep their signatures */
};

struct mkfs {
    struct image image;
    struct volume_format format;
    const char *source; /* NULL for an empty image */
    bool force;
    bool made_file; /* the image's file did not exist before */
    struct progress progress;
};

static bool parse_format(const struct arguments *arguments, struct store_format *format)
{
    const char *size = arguments->flags[SIZE];
    if (size != NULL && (!parse_size(size, &format->size_limit) || format->size_limit == 0)) {
        complain("--size", "'%s' is not a size; give one such as 500M or 2GiB", size);
        return false;
    }
    const char *page = arguments->flags[PAGE_SIZE_FLAG];
    uint64_t bytes = 0;
    if (page != NULL && (!parse_size(page, &bytes) || bytes < SMALLEST_PAGE ||
                         bytes > LARGEST_PAGE || (bytes & (bytes - 1)) != 0)) {
        complain("--page-size", "'%s' is not a page size; give 4k, 8k, 16k, 32k or 64k", page);
        return false;
    }
    format->page_size = (uint32_t)bytes;
    format->label = arguments->flags[LABEL];
    if (format->label != NULL && strlen(format->label) > STORE_LABEL_MAX) {
        complain("--label", "is too long; give at most %d bytes", STORE_LABEL_MAX);
        return false;
    }
    return true;
}

static bool source_opens(const char *source)
{
    const int fd = open(source, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        complain(source, "%s; --from takes a directory that you can read", strerror(errno));
        return false;
    }
    close(fd);
    return true;
}

/* Returns -EEXIST if either end of the device holds anything but zeros. */
static int check_blank(struct device *device)
{
    const uint64_t size = device->ops->size(device);
    const size_t length = (size_t)min_u64(size, BLANK_BYTES);
    uint8_t *ends = malloc(2 * length);
    if (ends == NULL)
        return -ENOMEM;
    int error = device->ops->read(device, ends, length, 0);
    if (error == 0)
        error = device->ops->read(device, ends + length, length, size - length);
    for (size_t i = 0; error == 0 && i < 2 * length; i++)
        error = ends[i] != 0 ? -EEXIST : 0;
    free(ends);
    return error;
}

/* What is there is judged under the image's lock, so two runs cannot both find it empty. */
static int claim_target(struct mkfs *mkfs)
{
    struct image *image = &mkfs->image;
    struct stat status;
    const bool missing = lstat(image->name, &status) != 0 && errno == ENOENT;
    int error = image_open_device(image, DEVICE_CREATE, false);
    if (error < 0)
        return error;
    const bool empty = image->device->ops->size(image->device) == 0;
    mkfs->made_file = missing && empty;
    if (empty || mkfs->force)
        return 0;
    const bool is_file = image->device->ops->resize != NULL;
    error = is_file ? -EEXIST : check_blank(image->device);
    if (error != -EEXIST)
        return image_explain(image, error, "read it");
    complain(image->name, "%s; add --force to overwrite it",
             is_file ? "already exists" : "already holds data");
    return error;
}

static void on_problem(void *context, const char *path, const char *cause)
{
    struct mkfs *mkfs = context;
    progress_clear(&mkfs->progress);
    complain(path, "%s", cause);
}

static void on_progress(void *context, const struct walk_totals *totals)
{
    struct mkfs *mkfs = context;
    if (progress_due(&mkfs->progress))
        progress_show(&mkfs->progress, "loading: %" PRIu64 " names, %s", totals->names,
                      text_of_size(totals->bytes).text);
}

static int load(struct mkfs *mkfs)
{
    struct walk_options options = {.problem = on_problem, .progress = on_progress, .context = mkfs};
    struct stat self;
    if (stat(mkfs->image.name, &self) == 0 && S_ISREG(self.st_mode)) {
        options.skip_filesystem = self.st_dev;
        options.skip_ino = self.st_ino;
    }
    struct sink *sink = NULL;
    struct walk_totals totals = {0};
    mkfs->progress = progress_start();
    int error = volume_sink_create(mkfs->image.volume, &sink);
    if (error == 0)
        error = walk_directory(mkfs->source, &options, sink, &totals);
    sink_destroy(sink);
    progress_clear(&mkfs->progress);
    if (error == -ENOSPC && !mkfs->image.explained)
        complain(mkfs->image.name, "has no room for all of %s; %s", mkfs->source,
                 mkfs->format.store.size_limit != 0 ? "raise --size" : "use a larger disk");
    else
        image_explain(&mkfs->image, error, "load it");
    return error == 0 && totals.problems > 0 ? -ECANCELED : error;
}

/* An image counts as finished only once it is closed, so one that is abandoned never opens. */
static int build(struct mkfs *mkfs)
{
    struct image *image = &mkfs->image;
    const struct volume_options options = {.store.reporter = image_reporter(image)};
    int error = volume_create(image->device, &mkfs->format, &options, &image->volume);
    if (image_explain(image, error, "format it") < 0)
        return error;
    if (mkfs->source != NULL)
        error = load(mkfs);
    if (error < 0)
        volume_abandon(image->volume);
    else
        error = image_explain(image, volume_close(image->volume), "finish it");
    image->volume = NULL;
    return error;
}

static int show_result(struct image *image)
{
    struct volume_stats stats;
    const int error = image_open_volume(image, (struct volume_options){.store.read_only = true});
    if (error < 0)
        return error;
    volume_stats(image->volume, &stats);
    text_escape(stdout, slice_of_string(image->name), false);
    printf(": files %" PRIu64 ", directories %" PRIu64 ", size %s\n", stats.files,
           stats.directories, text_of_size(stats.store.image_bytes).text);
    return 0;
}

static int run(const struct arguments *arguments)
{
    struct mkfs mkfs = {
        .image = {.name = arguments->operands[0]},
        .format = {.root_mode = 0755, .root_uid = geteuid(), .root_gid = getegid()},
        .source = arguments->flags[FROM],
        .force = arguments->flags[FORCE] != NULL,
    };
    if (!parse_format(arguments, &mkfs.format.store))
        return EXIT_USAGE;
    if (mkfs.source != NULL && !source_opens(mkfs.source))
        return EXIT_FAILURE;
    int error = claim_target(&mkfs);
    if (error == 0)
        error = build(&mkfs);
    if (error == 0)
        error = show_result(&mkfs.image);
    if (error < 0 && mkfs.made_file)
        unlink(mkfs.image.name);
    error = first_error(error, image_close(&mkfs.image));
    return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct verb mkfs_verb = {
    .name = "mkfs",
    .summary = "Make an image in a file or on a block device, empty or loaded",
    .operands = {"IMAGE"},
    .flags =
        {
            [FROM] = {"from", 0, "DIR", "load this tree, with its attributes, links and holes"},
            [SIZE] = {"size", 0, "MAX", "never let the image grow past this, as in 500M or 2GiB"},
            [PAGE_SIZE_FLAG] = {"page-size", 0, "N", "4k, 8k, 16k (the default), 32k or 64k"},
            [LABEL] = {"label", 'L', "TEXT", "name the image, in up to 63 bytes"},
            [FORCE] = {"force", 0, NULL, "overwrite what IMAGE holds"},
        },
    .run = run,
    .usage_status = EXIT_USAGE,
};
