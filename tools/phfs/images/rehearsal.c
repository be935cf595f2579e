#include "tools/phfs/images/rehearsal.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
#include <zstd.h>

#include "engine/hashing/hasher.h"
#include "engine/sort/sorter.h"
#include "engine/store/identity.h"
#include "fs/transfer/image/bulk_sink.h"
#include "tools/arguments/arguments.h"

enum {
    FIXED_PENDING_BYTES = 16 << 20, /* it decides when checkpoints come, and so where pages lie */
    ZEROING_BYTES = 1 << 20,
};

static bool parse_epoch(const char *text, struct volume_clock *out)
{
    uint64_t seconds = 0;
    if (text[strspn(text, "0123456789")] != '\0' || !parse_number(text, INT64_MAX, &seconds)) {
        complain("SOURCE_DATE_EPOCH",
                 "'%s' is not a count of seconds since 1970; set it as 'date +%%s' prints, or "
                 "unset it",
                 text);
        return false;
    }
    *out = (struct volume_clock){.stopped = true, .clamps = true, .seconds = (int64_t)seconds};
    return true;
}

bool rehearsal_parse(const char *seed, struct rehearsal *out)
{
    const char *epoch = getenv("SOURCE_DATE_EPOCH");
    *out = (struct rehearsal){.seed = seed, .rules.clock.stopped = seed != NULL};
    if (seed != NULL && seed[0] == '\0') {
        complain("--seed", "is empty; give any text, and the same to get the same image again");
        return false;
    }
    if (seed != NULL) {
        out->digest = digest_fold(0, 0, slice_of_string(seed));
        /* zip and lha may give local times, without their zone. */
        (void)setenv("TZ", "UTC0", true);
        tzset();
    }
    return epoch == NULL || epoch[0] == '\0' || parse_epoch(epoch, &out->rules.clock);
}

void rehearsal_fix_options(const struct rehearsal *rehearsal, struct volume_options *options)
{
    options->clock = rehearsal->rules.clock;
    if (rehearsal->seed == NULL)
        return;
    options->store.foreground = true;
    options->store.pending_bytes = FIXED_PENDING_BYTES;
}

static int flush_nothing(struct device *device)
{
    (void)device;
    return 0;
}

/* The file is never opened again, so it needs neither a name nor flushes. */
static int open_nameless(struct rehearsal *rehearsal, const char *directory)
{
    struct image_handle *image = &rehearsal->image;
    char name[PATH_MAX];
    image->name = directory;
    const bool fits = snprintf(name, sizeof name, "%s/.phfs-XXXXXX", directory) < (int)sizeof name;
    const int fd = fits ? mkstemp(name) : -1;
    if (fd < 0)
        return image_explain(image, fits ? -errno : -ENAMETOOLONG, "make a temporary file in it");
    close(fd);
    const int error = device_open(
        name, &(struct device_options){.mode = DEVICE_WRITE, .reporter = image_reporter(image)},
        &image->device);
    unlink(name);
    if (error < 0)
        return error;
    rehearsal->device_ops = *image->device->ops;
    rehearsal->device_ops.flush = flush_nothing;
    rehearsal->device_ops.start_flush = NULL;
    image->device->ops = &rehearsal->device_ops;
    return 0;
}

static int load_source(struct rehearsal *rehearsal, struct source *source,
                       const struct store_load_options *sorting, const struct volume_format *root)
{
    struct image_handle *image = &rehearsal->image;
    const struct volume_format format = {.store.seed = max_u64(rehearsal->digest, 1),
                                         .root_mode = root->root_mode,
                                         .root_uid = root->root_uid,
                                         .root_gid = root->root_gid};
    const struct volume_options options = {
        .store = {.cache_bytes = sorting->memory_bytes / 4,
                  .pending_bytes = sorting->memory_bytes / 2,
                  .reporter = image_reporter(image)},
        .clock = {.stopped = true, .seconds = CANONICAL_UNLISTED}};
    struct sink *sink = NULL;
    int error = volume_create(image->device, &format, &options, &image->volume);
    if (error == 0)
        error = bulk_sink_create(image->volume, sorting, &options.store.reporter,
                                 &source->report.listener, &sink);
    if (error == 0)
        error = source_send(source, sink);
    if (error == 0) {
        transfer_report_announce(&source->report, "sorting the names");
        error = transfer_report_end(&source->report, sink->ops->finish(sink));
    }
    sink_destroy(sink);
    return error;
}

static int send_tree(struct rehearsal *rehearsal, struct source *source, struct sink *sink,
                     uint64_t *digest)
{
    struct transfer_listener listener = source->report.listener;
    listener.progress = NULL; /* the source has counted each entry */
    transfer_report_announce(&source->report,
                             sink != NULL ? "writing the image" : "taking the tree's digest");
    return transfer_report_end(
        &source->report,
        canonical_send(rehearsal->image.volume, &rehearsal->rules, &listener, sink, digest));
}

static int rehearse(struct rehearsal *rehearsal, struct source *source,
                    const struct store_load_options *sorting, const struct volume_format *root)
{
    struct image_handle *image = &rehearsal->image;
    int error = open_nameless(rehearsal, sorter_directory(sorting->directory));
    if (error < 0)
        return error;
    error = load_source(rehearsal, source, sorting, root);
    if (error == 0)
        error = send_tree(rehearsal, source, NULL, &rehearsal->digest);
    if (error == -ENOSPC)
        complain(image->name,
                 "has no room for the copy of the source that --seed needs; free some");
    else if (error != -ECANCELED)
        image_explain(image, error, "copy the source there");
    return error;
}

/* An earlier life of the same image has the same secret, so its pages and log would look sound. */
static int zero_device(struct device *device)
{
    uint8_t *zeros = calloc(2, ZEROING_BYTES);
    if (zeros == NULL)
        return -ENOMEM;
    uint8_t *found = zeros + ZEROING_BYTES;
    const uint64_t size = device->ops->size(device);
    int error = 0;
    for (uint64_t offset = 0; error == 0 && offset < size; offset += ZEROING_BYTES) {
        const size_t length = (size_t)min_u64(size - offset, ZEROING_BYTES);
        if (device->ops->read(device, found, length, offset) < 0 ||
            memcmp(found, zeros, length) != 0)
            error = device->ops->write(device, zeros, length, offset);
    }
    free(zeros);
    return error < 0 ? error : device->ops->flush(device);
}

/* Whatever else shapes the image's bytes. */
static uint64_t fold_format(uint64_t digest, const struct volume_format *format,
                            const struct volume_clock *clock)
{
    const struct store_format *store = &format->store;
    const uint64_t numbers[] = {
        htole64(store->page_size != 0 ? store->page_size : STORE_DEFAULT_PAGE_SIZE),
        htole64(store->size_limit),
        htole64(format->root_uid),
        htole64(format->root_gid),
        htole64(format->compression),
        htole64(format->compression > 0 ? ZSTD_versionNumber() : 0)};
    digest = digest_fold(digest, (uint64_t)clock->seconds, slice_of(numbers, sizeof numbers));
    digest = digest_fold(digest, 0, slice_of_string(store->label != NULL ? store->label : ""));
    return digest_fold(digest, 0, slice_of_string(PHFS_VERSION));
}

int rehearse_load(struct rehearsal *rehearsal, struct source *source,
                  const struct store_load_options *sorting, struct image_handle *image,
                  struct volume_format *format)
{
    if (rehearsal->seed == NULL)
        return 0;
    const int error = source != NULL ? rehearse(rehearsal, source, sorting, format) : 0;
    if (error < 0)
        return error;
    /* The tree has its own root, so whoever builds it leaves no trace. */
    if (source != NULL)
        format->root_uid = format->root_gid = 0;
    format->store.seed =
        max_u64(fold_format(rehearsal->digest, format, &rehearsal->rules.clock), 1);
    return image->device->ops->resize == NULL
               ? image_explain(image, zero_device(image->device), "zero it")
               : 0;
}

int rehearse_merge(struct rehearsal *rehearsal, struct source *source,
                   const struct store_load_options *sorting, struct image_handle *image,
                   const char *into)
{
    if (rehearsal->seed == NULL)
        return 0;
    rehearsal->rules.omits_unlisted = true;
    const int error = rehearse(rehearsal, source, sorting, &(struct volume_format){0});
    if (error == 0)
        store_distinguish(volume_store(image->volume),
                          digest_fold(rehearsal->digest, 0, slice_of_string(into)));
    return error;
}

int rehearsal_send(struct rehearsal *rehearsal, struct source *source, struct sink *sink)
{
    if (rehearsal->seed == NULL)
        return source_send(source, sink);
    const int error = send_tree(rehearsal, source, sink, NULL);
    rehearsal_end(rehearsal);
    return error;
}

void rehearsal_end(struct rehearsal *rehearsal)
{
    struct image_handle *image = &rehearsal->image;
    if (image->volume != NULL)
        volume_abandon(image->volume);
    (void)device_close(image->device);
    image->volume = NULL;
    image->device = NULL;
}
