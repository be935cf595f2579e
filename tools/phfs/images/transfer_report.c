#include "tools/phfs/images/transfer_report.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>

#include "fs/transfer/common.h"
#include "tools/output/text.h"

static void tell(struct transfer_report *report, struct slice path, const char *kind,
                 const char *cause)
{
    struct writer name = {0};
    if (report->root != NULL)
        writer_bytes(&name, slice_of_string(report->root));
    if (name.length > 0 && name.data[name.length - 1] == '/')
        writer_bytes(&name, path);
    else if (path.length > 0)
        path_append(&name, path);
    writer_u8(&name, 0);
    mutex_lock(&report->lock);
    progress_clear(&report->progress);
    const char *shown = name.length > 1 && !name.failed ? (const char *)name.data : ".";
    if (report->origin != NULL && !slice_is(path, report->origin))
        complain(report->origin, "%.*s: %s%s", PATH_MAX, shown, kind, cause);
    else
        complain(shown, "%s%s", kind, cause);
    mutex_unlock(&report->lock);
    writer_release(&name);
}

static void on_problem(void *context, struct slice path, const char *cause)
{
    struct transfer_report *report = context;
    report->problems++;
    tell(report, path, "", cause);
}

static void on_warning(void *context, struct slice path, const char *cause)
{
    tell(context, path, "warning: ", cause);
}

static void on_progress(void *context, uint64_t entries, uint64_t bytes)
{
    struct transfer_report *report = context;
    if (!report->on_terminal)
        return;
    mutex_lock(&report->lock);
    report->entries += entries;
    report->bytes += bytes;
    if (progress_due(&report->progress))
        progress_show(&report->progress, "%s: %" PRIu64 " names, %s", report->activity,
                      report->entries, text_of_size(report->bytes).text);
    mutex_unlock(&report->lock);
}

void transfer_report_start(struct transfer_report *report, const char *activity)
{
    const struct progress progress = progress_start();
    *report = (struct transfer_report){.listener = {.problem = on_problem,
                                                    .progress = on_progress,
                                                    .warning = on_warning,
                                                    .context = report},
                                       .activity = activity,
                                       .on_terminal = progress.enabled,
                                       .lock = MUTEX_INITIALIZER,
                                       .progress = progress};
}

int transfer_report_end(struct transfer_report *report, int error)
{
    mutex_lock(&report->lock);
    progress_clear(&report->progress);
    mutex_unlock(&report->lock);
    return first_error(error, report->problems > 0 && !report->forgives ? -ECANCELED : 0);
}

void transfer_report_announce(struct transfer_report *report, const char *activity)
{
    mutex_lock(&report->lock);
    /* Only work on so many entries lasts long enough to need it. */
    if (report->entries >= 100000)
        progress_show(&report->progress, "%s", activity);
    mutex_unlock(&report->lock);
}
