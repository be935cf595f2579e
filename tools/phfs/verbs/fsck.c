#include <errno.h>
#include <inttypes.h>
#include <strings.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "fs/check/repair.h"
#include "tools/output/json.h"
#include "tools/output/message.h"
#include "tools/output/text.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    NO_CHANGES,
    PREEN,
    AUTOMATIC,
    YES,
    JSON,
    VERBOSE,
    FORCE,
    INTERACTIVE,
    PROGRESS,
};

struct fsck {
    struct image_handle image;
    struct progress progress;
    enum repair_mode mode;
    bool as_json;
    struct json json;
    struct writer moves; /* for JSON, which lists them after the findings: inode, from, to */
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
    if (finding->xattr.length > 0)
        json_bytes(json, "xattr", finding->xattr);
    if (finding->length > 0) {
        json_integer(json, "offset", finding->offset);
        json_integer(json, "length", finding->length);
    }
    json_string(json, "detail", finding->detail);
    json_close(json, '}');
}

static void show_subject(struct slice path, uint64_t ino)
{
    if (path.length > 0) {
        text_escape(stdout, path, false);
        fputs(": ", stdout);
    } else if (ino != 0) {
        printf("inode %" PRIu64 ": ", ino);
    }
}

static void show_finding_text(const struct check_finding *finding)
{
    show_subject(finding->path, finding->ino);
    printf("%s%s%s", check_describe(finding->problem)->text,
           finding->detail[0] != '\0' || finding->xattr.length > 0 ? ": " : "", finding->detail);
    text_escape(stdout, finding->xattr, false);
    putchar('\n');
}

static void on_finding(void *context, const struct check_finding *finding)
{
    struct fsck *fsck = context;
    progress_clear(&fsck->progress);
    if (fsck->as_json)
        show_finding_json(&fsck->json, finding);
    else
        show_finding_text(finding);
    /* A repair removes the evidence, so the report must be out before one can be killed. */
    if (fsck->mode != REPAIR_NOTHING)
        fflush(stdout);
}

static void on_move(void *context, const struct repair_move *move)
{
    struct fsck *fsck = context;
    if (fsck->as_json) {
        writer_varint(&fsck->moves, move->ino);
        writer_string(&fsck->moves, move->from);
        writer_string(&fsck->moves, move->to);
        return;
    }
    progress_clear(&fsck->progress);
    show_subject(move->from, move->ino);
    fputs("moved to ", stdout);
    text_escape(stdout, move->to, false);
    putchar('\n');
    fflush(stdout);
}

static void on_progress(void *context, uint64_t done, uint64_t total)
{
    struct fsck *fsck = context;
    if (progress_due(&fsck->progress))
        progress_show(&fsck->progress, "checking: %" PRIu64 " of %" PRIu64 " records", done, total);
}

static bool ask(void *context, bool loses_data)
{
    char answer[64];
    (void)context;
    fputs(loses_data ? "Repair, giving up what is damaged? Copy the image first if you can. [y/N] "
                     : "Repair? Nothing will be lost. [y/N] ",
          stdout);
    fflush(stdout);
    return fgets(answer, sizeof answer, stdin) != NULL &&
           (strcasecmp(answer, "y\n") == 0 || strcasecmp(answer, "yes\n") == 0);
}

static void show_moves_json(struct json *json, const struct writer *moves)
{
    json_open(json, "moved", '[');
    for (struct reader reader = reader_of(writer_slice(moves)); reader_more(&reader);) {
        json_open(json, NULL, '{');
        json_integer(json, "inode", reader_varint(&reader));
        const struct slice from = reader_string(&reader);
        if (from.length > 0)
            json_bytes(json, "from", from);
        json_bytes(json, "to", reader_string(&reader));
        json_close(json, '}');
    }
    json_close(json, ']');
}

static void show_summary_json(struct fsck *fsck, const struct repair_outcome *outcome,
                              bool complete)
{
    struct json *json = &fsck->json;
    const struct check_summary *summary = &outcome->last;
    open_findings(json);
    json_close(json, ']');
    show_moves_json(json, &fsck->moves);
    json_bool(json, "complete", complete && !fsck->moves.failed);
    json_bool(json, "clean", complete && summary->problems == 0);
    json_bool(json, "repaired", complete && outcome->status == REPAIR_DONE);
    json_bool(json, "needs_recovery", !summary->was_clean);
    json_integer(json, "problems", outcome->found);
    json_integer(json, "files", summary->files);
    json_integer(json, "directories", summary->directories);
    json_integer(json, "records", summary->records);
    json_integer(json, "orphans", summary->orphans);
    json_integer(json, "data_bytes", summary->data_bytes);
    json_close(json, '}');
}

static const char *advice_for(const struct repair_outcome *outcome)
{
    if (outcome->status == REPAIR_CLEAN)
        return outcome->last.was_clean ? "" : "; it was not closed, and the next mount recovers it";
    if (outcome->status == REPAIR_DONE)
        return outcome->loses_data ? "; what was lost is listed above" : "; nothing was lost";
    if (!outcome->declined)
        return "; repairs do not hold, so mount it with -o ro and copy out what is readable";
    return outcome->loses_data ? "; 'phfs fsck -y' repairs it, giving up what is damaged"
                               : "; 'phfs fsck -p' repairs it without loss";
}

static void show_summary_text(const char *name, const struct repair_outcome *outcome, bool verbose)
{
    const struct check_summary *summary = &outcome->last;
    image_show_name(name);
    if (outcome->status == REPAIR_CLEAN)
        printf("clean");
    else
        printf("%s, problems %" PRIu64, outcome->status == REPAIR_DONE ? "repaired" : "damaged",
               outcome->found);
    printf(", files %" PRIu64 ", directories %" PRIu64, summary->files, summary->directories);
    if (verbose)
        printf(", records %" PRIu64 ", orphans %" PRIu64 ", data %s", summary->records,
               summary->orphans, text_of_size(summary->data_bytes).text);
    puts(advice_for(outcome));
}

static bool choose_mode(const struct arguments *arguments, enum repair_mode *out)
{
    const char *const *flags = arguments->flags;
    const bool preen = flags[PREEN] != NULL || flags[AUTOMATIC] != NULL;
    if ((flags[NO_CHANGES] != NULL) + preen + (flags[YES] != NULL) > 1) {
        complain("fsck", "-n, -p and -y exclude each other; see 'phfs fsck --help'");
        return false;
    }
    const bool can_ask = flags[NO_CHANGES] == NULL && flags[JSON] == NULL && isatty(STDIN_FILENO) &&
                         isatty(STDOUT_FILENO);
    *out = flags[YES] != NULL ? REPAIR_ALL
           : preen            ? REPAIR_LOSSLESS
           : can_ask          ? REPAIR_ASKING
                              : REPAIR_NOTHING;
    return true;
}

/* Without a flag, an image that cannot be written is still checked. */
static int open_image(struct fsck *fsck)
{
    const char *name = fsck->image.name;
    if (fsck->mode == REPAIR_ASKING &&
        (device_kind_of(name) == DEVICE_LOCAL ? access(name, W_OK) < 0 : device_is_read_only(name)))
        fsck->mode = REPAIR_NOTHING;
    return image_open_device(&fsck->image,
                             fsck->mode == REPAIR_NOTHING ? DEVICE_READ : DEVICE_WRITE, false);
}

static int run(const struct arguments *arguments)
{
    struct fsck fsck = {.image = {.name = arguments->operands[0]},
                        .progress = progress_start(),
                        .as_json = arguments->flags[JSON] != NULL};
    if (!choose_mode(arguments, &fsck.mode))
        return FSCK_USAGE;
    if (open_image(&fsck) < 0)
        return FSCK_COULD_NOT_RUN;
    const struct repair_options options = {.check = {.store.reporter = image_reporter(&fsck.image),
                                                     .found = on_finding,
                                                     .progress = on_progress,
                                                     .context = &fsck},
                                           .mode = fsck.mode,
                                           .ask = ask,
                                           .moved = on_move};
    struct repair_outcome outcome;
    /* The store's remarks on damage would only repeat the findings. */
    fsck.image.output = IMAGE_QUIET;
    int error = repair_volume(fsck.image.device, &options, &outcome);
    progress_clear(&fsck.progress);
    if (fsck.image.device->unreached) {
        report(&options.check.store.reporter, "parts could not be fetched, so nothing is known to "
                                              "be damaged; try again when the server delivers");
        outcome = (struct repair_outcome){0};
        error = first_error(error, -EIO);
    }
    image_explain(&fsck.image, error, "check it");
    error = first_error(error, image_close(&fsck.image));
    if (error < 0)
        complain(fsck.image.name, "%s", fsck.image.last_line);

    if (fsck.as_json && (error == 0 || fsck.json.depth > 0))
        show_summary_json(&fsck, &outcome, error == 0);
    else if (error == 0)
        show_summary_text(fsck.image.name, &outcome, arguments->flags[VERBOSE] != NULL);
    writer_release(&fsck.moves);
    return error < 0 && outcome.status != REPAIR_DAMAGE_LEFT ? FSCK_COULD_NOT_RUN
                                                             : (int)outcome.status;
}

static void more_help(void)
{
    puts("\nWithout -n, -p or -y it asks on a terminal, and otherwise acts as -n.\n"
         "Exit status: 0 clean, 1 repaired, 4 damage left, 8 could not run, 16 wrong usage.");
}

const struct verb fsck_verb = {
    .name = "fsck",
    .summary = "Verify every page, record and extent of an image, and repair it",
    .operands = {"IMAGE"},
    .flags =
        {
            [NO_CHANGES] = {"no-changes", 'n', NULL, "write nothing"},
            [PREEN] = {"preen", 'p', NULL, "repair only if nothing is lost"},
            [AUTOMATIC] = {"auto", 'a', NULL, "the same as -p"},
            [YES] = {"yes", 'y', NULL, "repair everything, giving up what is damaged"},
            [JSON] = {"json", 0, NULL, "print the findings and the totals as one JSON object"},
            [VERBOSE] = {"verbose", 'v', NULL, "print more totals"},
            [FORCE] = {"force", 'f', NULL, "ignored: a clean image is always checked too"},
            [INTERACTIVE] = {"interactive", 'r', NULL, "ignored: asking is the default"},
            [PROGRESS] = {"progress", 'C', "FD", "ignored: progress always shows on a terminal"},
        },
    .more_help = more_help,
    .run = run,
    .usage_status = FSCK_USAGE,
};
