#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/device/size_limit.h"
#include "fs/transfer/image/bulk_sink.h"
#include "tools/output/message.h"
#include "tools/output/text.h"
#include "tools/phfs/images/blank.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/images/rehearsal.h"
#include "tools/phfs/images/signatures.h"
#include "tools/phfs/verbs/compression.h"
#include "tools/phfs/verbs/mkfs_operands.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    SIZE = LOADING_FLAG_COUNT,
    PAGE_SIZE_FLAG,
    COMPRESS,
    LABEL,
    SEED,
    MEMORY,
    TEMPORARY,
    FORCE,
    FORCE_AS_IN_MKE2FS,
    QUIET,
    VERBOSE,
    VERBOSE_AS_IN_MKFS,
};

enum {
    LOADING_LEVEL = 9, /* unless one is named: a load happens once, and no writer waits for it */
    HINT_BYTES_MIN = 64 << 10, /* smaller sources have nothing to gain */
};

struct mkfs {
    struct image_handle image;
    struct volume_format format;
    uint32_t later_level; /* if not 0, the compression once the load is over */
    bool loads;
    struct source source;
    struct rehearsal rehearsal;
    struct store_load_options sorting;
    char image_directory[PATH_MAX];
    bool hints; /* at what compression would save */
    struct bulk_guess guess;
    bool force;
    bool made_file; /* the image's file did not exist before */
};

static bool parse_limit(const char *size, const char *blocks, uint64_t *out)
{
    if (size != NULL && blocks != NULL) {
        complain(blocks, "one argument too many; give either --size or BLOCKS");
        return false;
    }
    if (blocks != NULL && (!parse_blocks(blocks, out) || *out == 0)) {
        complain(blocks, "is not a count of 1 KiB blocks or a size; a tree to load takes --from");
        return false;
    }
    if (size != NULL && (!parse_size(size, out) || *out == 0)) {
        complain("--size", "'%s' is not a size; give one such as 500M or 1.5GiB", size);
        return false;
    }
    return true;
}

static bool parse_format(const struct arguments *arguments, const char *blocks,
                         struct store_format *format)
{
    const char *page = arguments->flags[PAGE_SIZE_FLAG];
    if (!parse_limit(arguments->flags[SIZE], blocks, &format->size_limit) ||
        (page != NULL && !parse_page_size(page, &format->page_size)))
        return false;
    format->label = arguments->flags[LABEL];
    if (format->label != NULL && strlen(format->label) > STORE_LABEL_MAX) {
        complain("--label", "is too long; give at most %d bytes", STORE_LABEL_MAX);
        return false;
    }
    return true;
}

static bool parse_sorting(const struct arguments *arguments, struct store_load_options *sorting)
{
    const char *memory = arguments->flags[MEMORY];
    *sorting = (struct store_load_options){.memory_bytes = BULK_SINK_DEFAULT_MEMORY,
                                           .directory = arguments->flags[TEMPORARY]};
    if (memory != NULL && (!parse_size(memory, &sorting->memory_bytes) ||
                           sorting->memory_bytes < BULK_SINK_MEMORY_MIN)) {
        complain("--memory", "'%s' is not a size of 1M or more; give one such as 512M", memory);
        return false;
    }
    if (sorting->directory != NULL && access(sorting->directory, W_OK | X_OK) != 0) {
        complain(sorting->directory, "%s; --tmpdir takes a directory that you can write to",
                 strerror(errno));
        return false;
    }
    return true;
}

/* What is there is judged under the image's lock, so two runs cannot both find it empty. */
static int claim_target(struct mkfs *mkfs)
{
    struct image_handle *image = &mkfs->image;
    struct stat status;
    const bool missing = device_kind_of(image->name) == DEVICE_LOCAL &&
                         lstat(image->name, &status) != 0 && errno == ENOENT;
    int error = image_open_device(image, DEVICE_CREATE, false);
    if (error < 0)
        return error;
    const bool empty = image->device->ops->size(image->device) == 0;
    mkfs->made_file = missing && empty;
    const bool is_file = image->device->ops->resize != NULL;
    /* A file loses its signatures when it is emptied. */
    if (mkfs->force && !is_file)
        return image_explain(image, signatures_erase_on_write(image->name, &image->device),
                             "format it");
    if (empty || mkfs->force)
        return 0;
    error = blank_check(image->name, image->device);
    if (error != -EEXIST)
        return image_explain(image, error, "read it");
    complain(image->name, "%s; add --force to overwrite it",
             is_file ? "already exists" : "already holds data");
    return error;
}

/* Where there is room for an image file, there is most likely room to sort for it. */
static void choose_directory(struct mkfs *mkfs)
{
    if (mkfs->sorting.directory != NULL || mkfs->image.device->ops->resize == NULL ||
        realpath(mkfs->image.name, mkfs->image_directory) == NULL)
        return;
    const char *directory = dirname(mkfs->image_directory);
    if (access(directory, W_OK | X_OK) == 0)
        mkfs->sorting.directory = directory;
}

static int prepare(struct mkfs *mkfs)
{
    choose_directory(mkfs);
    mkfs->source.reading.walk =
        (struct walk_options){.memory_bytes = mkfs->sorting.memory_bytes / 16,
                              .directory = mkfs->sorting.directory,
                              .reporter = image_reporter(&mkfs->image)};
    const int error = rehearse_load(&mkfs->rehearsal, mkfs->loads ? &mkfs->source : NULL,
                                    &mkfs->sorting, &mkfs->image, &mkfs->format);
    mkfs->sorting.repeatable = mkfs->rehearsal.seed != NULL;
    return error;
}

static int load(struct mkfs *mkfs, const struct reporter *reporter)
{
    struct source *source = &mkfs->source;
    struct sink *sink = NULL;
    int error = bulk_sink_create(mkfs->image.volume, &mkfs->sorting, reporter,
                                 &source->report.listener, &sink);
    if (error == 0)
        error = rehearsal_send(&mkfs->rehearsal, source, sink);
    if (error == 0 && mkfs->hints)
        error = bulk_sink_guess(sink, &mkfs->guess);
    if (error == 0) {
        transfer_report_announce(&source->report, "sorting the names, and writing their pages");
        error = transfer_report_end(&source->report, sink->ops->finish(sink));
    }
    sink_destroy(sink);
    if (error == 0 && mkfs->later_level != 0)
        error = volume_set_compression(mkfs->image.volume, mkfs->later_level);
    if (error == -ENOSPC && !mkfs->image.explained)
        complain(mkfs->image.name, "has no room for all of %s; %s", source->name,
                 mkfs->format.store.size_limit != 0 ? "raise --size"
                 : file_size_limit() != UINT64_MAX  ? "raise 'ulimit -f', or use a larger disk"
                                                    : "use a larger disk");
    else if (error != -ECANCELED)
        image_explain(&mkfs->image, error, "load it");
    return error;
}

/* An image counts as finished only once it is closed, so one that is abandoned never opens. */
static int build(struct mkfs *mkfs)
{
    struct image_handle *image = &mkfs->image;
    /* These two serve only the entries that are added after the sorting is over. */
    struct volume_options options = {.store = {.cache_bytes = mkfs->sorting.memory_bytes / 4,
                                               .pending_bytes = mkfs->sorting.memory_bytes / 2,
                                               .reporter = image_reporter(image)}};
    rehearsal_fix_options(&mkfs->rehearsal, &options);
    int error = volume_create(image->device, &mkfs->format, &options, &image->volume);
    if (image_explain(image, error, "format it") < 0)
        return error;
    if (mkfs->loads)
        error = load(mkfs, &options.store.reporter);
    if (error < 0)
        volume_abandon(image->volume);
    else
        error = image_explain(image, volume_close(image->volume), "finish it");
    image->volume = NULL;
    return error;
}

static int show_result(struct image_handle *image, bool verbose)
{
    struct volume_stats stats;
    const int error = image_open_volume(image, (struct volume_options){.store.read_only = true});
    if (error < 0)
        return error;
    volume_stats(image->volume, &stats);
    image_show_name(image->name);
    printf("files %" PRIu64 ", directories %" PRIu64 ", size %s", stats.files, stats.directories,
           text_of_size(stats.store.image_bytes).text);
    if (verbose)
        printf(", limit %s, pages %" PRIu64 " of %s",
               stats.store.size_limit != 0 ? text_of_size(stats.store.size_limit).text : "none",
               stats.store.pages, text_of_size(stats.store.page_size).text);
    putchar('\n');
    return 0;
}

static void show_hint(const struct mkfs *mkfs)
{
    const struct bulk_guess *guess = &mkfs->guess;
    if (guess->plain_bytes >= HINT_BYTES_MIN && guess->compressed_bytes < guess->plain_bytes / 2)
        complain(mkfs->image.name,
                 "note: to judge by a sample, --compress zstd would shrink the contents from %s to "
                 "about %s",
                 text_of_size(guess->plain_bytes).text, text_of_size(guess->compressed_bytes).text);
}

/* Gives an exit status, and touches no image. */
static int start(const struct arguments *arguments, struct mkfs *mkfs)
{
    const char *const *flags = arguments->flags;
    const char *blocks = NULL;
    if (!mkfs_operands_parse(arguments, &mkfs->source, &blocks) ||
        !parse_format(arguments, blocks, &mkfs->format.store) ||
        !parse_compression(flags[COMPRESS], &mkfs->format.compression) ||
        !parse_sorting(arguments, &mkfs->sorting) ||
        !rehearsal_parse(flags[SEED], &mkfs->rehearsal))
        return EXIT_USAGE;
    if (mkfs->loads && mkfs->format.compression != 0 && strchr(flags[COMPRESS], ':') == NULL) {
        mkfs->later_level = mkfs->format.compression;
        mkfs->format.compression = LOADING_LEVEL;
    }
    const int status = loading_start(arguments, mkfs->sorting.directory, &mkfs->source);
    const struct transfer_owner *owner = &mkfs->source.owner;
    mkfs->format.root_uid = owner->given ? owner->uid : geteuid();
    mkfs->format.root_gid = owner->given ? owner->gid : getegid();
    return status;
}

static int run(const struct arguments *arguments)
{
    const char *const *flags = arguments->flags;
    struct mkfs mkfs = {
        .image = {.name = arguments->operands[0]},
        .format = {.root_mode = 0755},
        .loads = flags[LOADING_FROM] != NULL,
        .hints = flags[COMPRESS] == NULL && flags[QUIET] == NULL,
        .force = flags[FORCE] != NULL || flags[FORCE_AS_IN_MKE2FS] != NULL,
    };
    const int status = start(arguments, &mkfs);
    if (status != EXIT_SUCCESS) {
        source_close(&mkfs.source);
        return status;
    }
    int error = claim_target(&mkfs);
    if (error == 0)
        error = prepare(&mkfs);
    if (error == 0)
        error = build(&mkfs);
    rehearsal_end(&mkfs.rehearsal);
    if (error == 0 && flags[QUIET] == NULL)
        error =
            show_result(&mkfs.image, flags[VERBOSE] != NULL || flags[VERBOSE_AS_IN_MKFS] != NULL);
    if (error == 0)
        show_hint(&mkfs);
    if (error < 0 && mkfs.made_file)
        unlink(mkfs.image.name);
    return loading_end(&mkfs.source, first_error(error, image_close(&mkfs.image)));
}

static void more_help(void)
{
    puts("\nBLOCKS is mkfs(8)'s way to give --size: in KiB, unless it has a suffix.\n"
         "A SOURCE of - is an archive on standard input. With several, IMAGE must come first.");
}

const struct verb mkfs_verb = {
    .name = "mkfs",
    .summary = "Make an image in a file, on a block device or in Ceph, empty or loaded",
    .operands = {"IMAGE", "BLOCKS"},
    .last_operand = OPERAND_OPTIONAL,
    .judges_operands = true,
    .flags =
        {
            LOADING_FLAGS,
            [SIZE] = {"size", 0, "MAX", "never let the image grow past this, as in 500M or 2GiB"},
            [PAGE_SIZE_FLAG] = {"page-size", 0, "N", "4k, 8k, 16k (the default), 32k or 64k"},
            [COMPRESS] = {"compress", 0, "zstd[:LEVEL]", "compress file data, now and later"},
            [MEMORY] = {"memory", 0, "SIZE", "sort in this much memory while loading; 192M"},
            [TEMPORARY] = {"tmpdir", 0, "DIR", "and the rest in a file here; beside the image"},
            [LABEL] = {"label", 'L', "TEXT", "name the image, in up to 63 bytes"},
            [SEED] = {"seed", 0, "TEXT", "make the same bytes from the same tree"},
            [FORCE] = {"force", 'f', NULL, "overwrite what IMAGE holds"},
            [FORCE_AS_IN_MKE2FS] = {NULL, 'F', NULL, "the same as -f"},
            [QUIET] = {"quiet", 'q', NULL, "print nothing but errors"},
            [VERBOSE] = {"verbose", 'v', NULL, "print the limit and the pages too"},
            [VERBOSE_AS_IN_MKFS] = {NULL, 'V', NULL, "the same as -v; alone, as --version"},
        },
    .more_help = more_help,
    .abbreviation = {"s", "size"},
    .run = run,
    .usage_status = EXIT_USAGE,
};
