#include <inttypes.h>

#include "fs/check/check.h"
#include "tools/phfs/image.h"
#include "tools/phfs/json.h"
#include "tools/phfs/message.h"
#include "tools/phfs/text.h"
#include "tools/phfs/verbs.h"

enum {
    NO_CHANGES,
    JSON,
};

struct fsck {
    struct image image;
    struct progress progress;
    bool as_json;
    struct json json;
};

/* Findings are streamed, since there may be millions. A check that cannot start prints nothing. */
static void open_findings(struct json *json)
{
    if (json->depth > 0)
        return;
    json_open(json, NULL, '{');
    json_open(json, "findings", '[');
}

static void show_finding_json(struct json *json, const struct check_finding *finding)
{
    const struct check_description *description = check_describe(finding->problem);
    open_findings(json);
    json_open(json, NULL, '{');
    json_string(json, "problem", description->name);
    json_string(json, "description", description->text);
    json_bool(json, "loses_data", description->loses_data);
    if (finding->ino != 0)
        json_integer(json, "inode", finding->ino);
    if (finding->path.length > 0)
        json_bytes(json, "path", finding->path);
    json_string(json, "detail", finding->detail);
    json_close(json, '}');
}

static void show_finding_text(const struct check_finding *finding)
{
    if (finding->path.length > 0) {
        text_escape(stdout, finding->path, false);
        fputs(": ", stdout);
    } else if (finding->ino != 0) {
        printf("inode %" PRIu64 ": ", finding->ino);
    }
    printf("%s%s%s\n", check_describe(finding->problem)->text,
           finding->detail[0] != '\0' ? ": " : "", finding->detail);
}

static void on_finding(void *context, const struct check_finding *finding)
{
    struct fsck *fsck = context;
    progress_clear(&fsck->progress);
    if (fsck->as_json)
        show_finding_json(&fsck->json, finding);
    else
        show_finding_text(finding);
}

static void on_progress(void *context, uint64_t done, uint64_t total)
{
    struct fsck *fsck = context;
    if (progress_due(&fsck->progress))
        progress_show(&fsck->progress, "checking: %" PRIu64 " of %" PRIu64 " records", done, total);
}

static void show_summary_json(struct json *json, const struct check_summary *summary, bool complete)
{
    open_findings(json);
    json_close(json, ']');
    json_bool(json, "complete", complete);
    json_bool(json, "clean", complete && summary->problems == 0);
    json_bool(json, "needs_recovery", !summary->was_clean);
    json_integer(json, "problems", summary->problems);
    json_integer(json, "files", summary->files);
    json_integer(json, "directories", summary->directories);
    json_integer(json, "records", summary->records);
    json_integer(json, "orphans", summary->orphans);
    json_integer(json, "data_bytes", summary->data_bytes);
    json_close(json, '}');
}

static void show_summary_text(const char *name, const struct check_summary *summary)
{
    text_escape(stdout, slice_of_string(name), false);
    if (summary->problems == 0)
        printf(": clean");
    else
        printf(": damaged, problems %" PRIu64, summary->problems);
    printf(", files %" PRIu64 ", directories %" PRIu64, summary->files, summary->directories);
    if (summary->problems > 0)
        printf("; mount it with -o ro and copy out what is readable");
    else if (!summary->was_clean)
        printf("; it was not closed, and the next mount recovers it");
    putchar('\n');
}

static int run(const struct arguments *arguments)
{
    struct fsck fsck = {.image = {.name = arguments->operands[0]},
                        .progress = progress_start(),
                        .as_json = arguments->flags[JSON] != NULL};
    if (image_open_device(&fsck.image, DEVICE_READ, false) < 0)
        return FSCK_COULD_NOT_RUN;
    const struct check_options options = {.store.reporter = image_reporter(&fsck.image),
                                          .found = on_finding,
                                          .progress = on_progress,
                                          .context = &fsck};
    struct check_summary summary = {0};
    /* The store's remarks on damage would only repeat the findings. */
    fsck.image.voice = IMAGE_QUIET;
    int error = check_volume(fsck.image.device, &options, &summary);
    progress_clear(&fsck.progress);
    image_explain(&fsck.image, error, "check it");
    error = first_error(error, image_close(&fsck.image));
    if (error < 0)
        complain(fsck.image.name, "%s", fsck.image.last_line);

    if (fsck.as_json && (error == 0 || fsck.json.depth > 0))
        show_summary_json(&fsck.json, &summary, error == 0);
    else if (error == 0)
        show_summary_text(fsck.image.name, &summary);
    if (error < 0)
        return FSCK_COULD_NOT_RUN;
    return summary.problems > 0 ? FSCK_DAMAGE_LEFT : FSCK_CLEAN;
}

static void more_help(void)
{
    puts("\nExit status: 0 clean, 4 damaged, 8 could not run, 16 wrong usage.");
}

const struct verb fsck_verb = {
    .name = "fsck",
    .summary = "Verify every page, record and extent of an image",
    .operands = {"IMAGE"},
    .flags =
        {
            [NO_CHANGES] = {"no-changes", 'n', NULL, "write nothing; this version never does"},
            [JSON] = {"json", 0, NULL, "print the findings and the totals as one JSON object"},
        },
    .more_help = more_help,
    .run = run,
    .usage_status = FSCK_USAGE,
};
