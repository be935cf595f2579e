#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

#include "tools/output/message.h"
#include "tools/output/text.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/mounting/live.h"
#include "tools/phfs/verbs/compression.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    RECOMPRESS,
    COMPRESS,
};

struct compact_job {
    const char *name;
    bool recompresses;
    uint32_t level; /* 0 keeps the image's */
    struct image_handle image;
    struct live_mount live;
    struct progress progress;
    struct volume_stats before;
    struct volume_stats after;
    int error;
    bool met_damage; /* and compacted the rest */
};

static void show_progress(struct compact_job *job, const struct volume_stats *now)
{
    progress_show(&job->progress, "compacting: went through %s; the image has %s",
                  text_of_size(now->store.compacted_bytes - job->before.store.compacted_bytes).text,
                  text_of_size(now->store.image_bytes).text);
}

static bool on_progress(void *context)
{
    struct compact_job *job = context;
    if (progress_due(&job->progress)) {
        volume_stats(job->image.volume, &job->after);
        show_progress(job, &job->after);
    }
    return true;
}

/* Damage leaves the image writable, unlike a failure of the device. */
static int note_damage(struct compact_job *job, int error)
{
    job->met_damage = error == -EIO && !job->after.store.read_only;
    return job->met_damage ? 0 : error;
}

static bool lacks_level(const struct compact_job *job, const struct volume_stats *stats)
{
    const bool lacks = job->recompresses && job->level == 0 && stats->compression == 0;
    if (lacks)
        complain(job->name, "was made without compression; add --compress zstd to turn it on");
    return lacks;
}

static int compact_image(struct compact_job *job)
{
    struct image_handle *image = &job->image;
    int error = image_open_device(image, DEVICE_WRITE, false);
    const uint64_t size = error == 0 ? image->device->ops->size(image->device) : 0;
    if (error == 0)
        error = image_open_volume(image, (struct volume_options){0});
    if (error == 0) {
        volume_stats(image->volume, &job->after);
        error = lacks_level(job, &job->after) ? -EINVAL : 0;
    }
    if (error == 0) {
        error = job->recompresses ? volume_recompress(image->volume, job->level, on_progress, job)
                                  : volume_compact(image->volume, on_progress, job);
        progress_clear(&job->progress);
        volume_stats(image->volume, &job->after);
        if ((error = note_damage(job, error)) < 0)
            image_explain(image, error, "compact");
    }
    job->before.store.image_bytes = size;
    error = first_error(error, image_close(image));
    return error < 0 ? error : image_inspect(image, &job->after);
}

static void *ask_daemon(void *context)
{
    struct compact_job *job = context;
    job->error = job->recompresses ? control_recompress(job->live.directory, job->level)
                                   : control_compact(job->live.directory);
    return NULL;
}

/* The request lasts as long as the work, so a second thread makes it while this one watches. */
static int wait_for_daemon(struct compact_job *job)
{
    pthread_t thread;
    if (!job->progress.enabled || pthread_create(&thread, NULL, ask_daemon, job) != 0) {
        ask_daemon(job);
        return job->error;
    }
    while (pthread_tryjoin_np(thread, NULL) != 0) {
        struct control_status status;
        nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
        if (progress_due(&job->progress) && control_ask(job->live.directory, &status) == 0)
            show_progress(job, &status.stats);
    }
    progress_clear(&job->progress);
    return job->error;
}

static int compact_mount(struct compact_job *job)
{
    job->before = job->live.status.stats;
    if (lacks_level(job, &job->before))
        return -EINVAL;
    int error = job->live.status.stats.store.read_only ? -EROFS : wait_for_daemon(job);
    const int asked = control_ask(job->live.directory, &job->live.status);
    job->after = job->live.status.stats;
    error = first_error(note_damage(job, error), asked);
    if (error == -EPERM)
        complain(job->name, "only root and the user who mounted it may compact it");
    else if (error == -EROFS)
        complain(job->name, "is mounted read-only; unmount it, and compact the image");
    else if (error == -ENOTTY && job->recompresses)
        complain(job->name, "is served by an older phfs, which cannot recompress; mount it again");
    else if (error == -EBUSY)
        complain(job->name, "is being compacted already; let that finish");
    else if (error < 0)
        complain(job->name, "cannot compact: %s; see the system log", error_text(error));
    return error;
}

static int run(const struct arguments *arguments)
{
    const char *name = arguments->operands[0];
    struct compact_job job = {.name = name, .image.name = name, .progress = progress_start()};
    const char *compression = arguments->flags[COMPRESS];
    if (!parse_compression(compression, &job.level))
        return EXIT_USAGE;
    if (compression != NULL && job.level == 0) {
        complain("--compress", "cannot be turned off; export the image, and load a new one");
        return EXIT_USAGE;
    }
    job.recompresses = arguments->flags[RECOMPRESS] != NULL || compression != NULL;
    const int found = live_find(name, &job.live);
    if (found < 0 || (found > 0 ? compact_mount(&job) : compact_image(&job)) < 0)
        return EXIT_FAILURE;
    image_show_name(name);
    printf("%s, was %s; %s free inside\n", text_of_size(job.after.store.image_bytes).text,
           text_of_size(job.before.store.image_bytes).text,
           text_of_size(job.after.store.free_bytes).text);
    if (job.met_damage)
        complain(name, "some of it is damaged, and was left where it is; run 'phfs fsck'");
    return job.met_damage ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct verb compact_verb = {
    .name = "compact",
    .summary = "Give free space back, offline or mounted",
    .operands = {"IMAGE|DIR"},
    .flags =
        {
            [RECOMPRESS] = {"recompress", 0, NULL,
                            "train a dictionary again, and store small files with it"},
            [COMPRESS] = {"compress", 0, "zstd[:LEVEL]",
                          "turn compression on or set its level, and recompress"},
        },
    .run = run,
    .usage_status = EXIT_USAGE,
};
