#include "tools/phfs/images/transfer_report.h"

#include <errno.h>
#include <inttypes.h>

#include "fs/transfer/common.h"
#include "tools/output/text.h"

static void tell(struct tally *tally, struct slice path, const char *kind, const char *cause)
{
    struct writer name = {0};
    if (tally->root != NULL)
        writer_bytes(&name, slice_of_string(tally->root));
    if (name.length > 0 && name.data[name.length - 1] == '/')
        writer_bytes(&name, path);
    else if (path.length > 0)
        path_append(&name, path);
    writer_u8(&name, 0);
    pthread_mutex_lock(&tally->lock);
    progress_clear(&tally->progress);
    complain(name.length > 1 && !name.failed ? (const char *)name.data : ".", "%s%s", kind, cause);
    pthread_mutex_unlock(&tally->lock);
    writer_release(&name);
}

static void on_problem(void *context, struct slice path, const char *cause)
{
    struct tally *tally = context;
    tally->problems++;
    tell(tally, path, "", cause);
}

static void on_warning(void *context, struct slice path, const char *cause)
{
    tell(context, path, "warning: ", cause);
}

static void on_progress(void *context, uint64_t entries, uint64_t bytes)
{
    struct tally *tally = context;
    if (!tally->progress.enabled)
        return;
    pthread_mutex_lock(&tally->lock);
    tally->entries += entries;
    tally->bytes += bytes;
    if (progress_due(&tally->progress))
        progress_show(&tally->progress, "%s: %" PRIu64 " names, %s", tally->activity,
                      tally->entries, text_of_size(tally->bytes).text);
    pthread_mutex_unlock(&tally->lock);
}

void tally_start(struct tally *tally, const char *activity)
{
    *tally = (struct tally){.listener = {.problem = on_problem,
                                         .progress = on_progress,
                                         .warning = on_warning,
                                         .context = tally},
                            .activity = activity,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .progress = progress_start()};
}

int tally_end(struct tally *tally, int error)
{
    progress_clear(&tally->progress);
    return first_error(error, tally->problems > 0 ? -ECANCELED : 0);
}

void tally_announce(struct tally *tally, const char *activity)
{
    /* Only work on so many entries lasts long enough to need it. */
    if (tally->entries >= 100000)
        progress_show(&tally->progress, "%s", activity);
}
