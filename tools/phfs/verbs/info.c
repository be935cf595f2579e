#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "fs/volume/lifecycle/sizes.h"
#include "tools/output/json.h"
#include "tools/output/message.h"
#include "tools/output/text.h"
#include "tools/phfs/images/image.h"
#include "tools/phfs/mounting/live.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    JSON,
    SIZES,
};

enum {
    QUICK_SCAN_BYTES = 64 << 20, /* of pages */
};

struct description {
    struct control_status status;
    struct store_survey survey;
    struct volume_sizes sizes;
    bool has_sizes;
    bool mounted;
    char uuid[37];
    double load_factor;
};

static bool is_quick_to_scan(const char *name, const struct store_stats *store)
{
    if (device_kind_of(name) != DEVICE_LOCAL)
        return store->groups == 1;
    return store->pages * store->page_size <= QUICK_SCAN_BYTES;
}

static bool on_progress(void *context)
{
    if (progress_due(context))
        progress_show(context, "adding up the files' sizes");
    return true;
}

/* Unless the sizes were asked for, damage only leaves them out. */
static int add_up(struct image_handle *image, bool asked, struct description *out)
{
    struct progress progress = progress_start();
    image->output = IMAGE_QUIET;
    const int error = image_explain(
        image, volume_sizes(image->volume, on_progress, &progress, &out->sizes), "read its files");
    image->output = IMAGE_STDERR;
    progress_clear(&progress);
    out->has_sizes = error == 0;
    if (error < 0 && asked)
        complain(image->name, "%s", image->last_line);
    return asked ? error : 0;
}

static int gather_from_image(const char *name, bool sizes, struct description *out)
{
    struct image_handle image = {.name = name};
    int error = image_open_to_read(&image);
    if (error == 0) {
        volume_stats(image.volume, &out->status.stats);
        store_survey(volume_store(image.volume), &out->survey);
        if (sizes || is_quick_to_scan(name, &out->status.stats.store))
            error = add_up(&image, sizes, out);
    }
    return first_error(error, image_close(&image));
}

static int ask_for_sizes(const char *name, const char *directory, struct description *out)
{
    const int error = control_sizes(directory, &out->sizes);
    out->has_sizes = error == 0;
    if (error == -ENOTTY)
        complain(name, "its daemon is too old for --sizes; mount it again");
    else if (error < 0)
        complain(name, "cannot read its files: %s; see the system log", error_text(error));
    return error;
}

/* A daemon scans only when asked, since that moves its counters and fills its cache. */
static int gather(const char *name, bool sizes, struct description *out)
{
    struct live_mount live;
    const int found = live_find(name, &live);
    out->mounted = found > 0;
    if (found <= 0)
        return found < 0 ? found : gather_from_image(name, sizes, out);
    out->status = live.status;
    const int error = control_survey(live.directory, &out->survey);
    if (error < 0)
        complain(name, "its daemon does not answer: %s", error_text(error));
    return error == 0 && sizes ? ask_for_sizes(name, live.directory, out) : error;
}

static void derive(struct description *description)
{
    const struct store_stats *store = &description->status.stats.store;
    char *next = description->uuid;
    for (size_t i = 0; i < sizeof store->uuid; i++)
        next += sprintf(next, "%s%02x", i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", store->uuid[i]);
    if (store->pages > 0)
        description->load_factor =
            (double)store->record_bytes / ((double)store->pages * store->page_size);
}

static void show_json(const struct description *description)
{
    const struct volume_stats *stats = &description->status.stats;
    struct json json = {0};
    json_open(&json, NULL, '{');
    json_integer(&json, "format_version", stats->store.format_version);
    json_string(&json, "label", stats->store.label);
    json_string(&json, "uuid", description->uuid);
    json_integer(&json, "page_size", stats->store.page_size);
    json_string(&json, "compression", stats->compression > 0 ? "zstd" : "none");
    json_integer(&json, "compression_level", stats->compression);
    json_fraction(&json, "load_factor", description->load_factor);
    json_bool(&json, "mounted", description->mounted);
    if (description->mounted) {
        json_bool(&json, "read_only", stats->store.read_only);
        json_integer(&json, "pid", (uint64_t)description->status.daemon_pid);
    } else {
        json_bool(&json, "clean", stats->store.was_clean);
    }
    for (const struct control_counter *it = control_counters(); it->name != NULL; it++) {
        if (description->mounted || !it->live)
            json_integer(&json, it->name, control_counter_value(it, stats));
    }
    if (description->has_sizes) {
        json_integer(&json, "regular_files", description->sizes.files);
        json_integer(&json, "one_read_files", description->sizes.one_read_files);
        json_integer(&json, "content_bytes", description->sizes.content_bytes);
        json_integer(&json, "stored_bytes", description->sizes.stored_bytes);
    }
    json_integer(&json, "reclaimable_bytes", description->survey.reclaimable_bytes);
    json_open(&json, "pages_by_fill", '[');
    for (uint32_t i = 0; i < SURVEY_FILLS; i++)
        json_integer(&json, NULL, description->survey.pages_by_fill[i]);
    json_close(&json, ']');
    json_close(&json, '}');
}

static void show_count(const char *name, uint64_t value)
{
    printf("%-16s%" PRIu64 "\n", name, value);
}

static void show_size(const char *name, uint64_t value)
{
    printf("%-16s%s\n", name, text_of_size(value).text);
}

static void show_contents(const struct description *description)
{
    const struct volume_sizes *sizes = &description->sizes;
    if (!description->has_sizes) {
        printf("%-16snot added up; give --sizes\n", "contents");
        return;
    }
    show_size("contents", sizes->content_bytes);
    if (description->status.stats.compression > 0 && sizes->content_bytes > 0)
        printf("%-16s%s, %.1f%% of the contents\n", "compressed",
               text_of_size(sizes->stored_bytes).text,
               100 * (double)sizes->stored_bytes / (double)sizes->content_bytes);
    if (sizes->files > 0)
        printf("%-16s%" PRIu64 " of %" PRIu64 " regular files, %.1f%%\n", "in one read",
               sizes->one_read_files, sizes->files,
               100 * (double)sizes->one_read_files / (double)sizes->files);
}

static const char *state_of(const struct description *description)
{
    const struct store_stats *store = &description->status.stats.store;
    if (description->mounted)
        return store->read_only ? "mounted read-only" : "mounted";
    return store->was_clean ? "clean" : "not closed; the next mount recovers it";
}

static void show_text(const struct description *description)
{
    const struct volume_stats *stats = &description->status.stats;
    const struct store_stats *store = &stats->store;
    if (store->label[0] != '\0') {
        printf("%-16s", "label");
        text_escape(stdout, slice_of_string(store->label), false);
        putchar('\n');
    }
    printf("%-16s%s\n%-16s%s\n", "uuid", description->uuid, "state", state_of(description));
    show_count("format version", store->format_version);
    if (stats->compression > 0)
        printf("%-16szstd, level %" PRIu32 "\n", "compression", stats->compression);
    if (stats->dictionaries > 0)
        printf("%-16s%" PRIu64 ", %s with both copies\n", "dictionaries", stats->dictionaries,
               text_of_size(stats->dictionary_bytes).text);
    show_count("files", stats->files);
    show_count("directories", stats->directories);
    show_contents(description);
    printf("%-16s%" PRIu64 " of %s, %.1f%% full\n", "pages", store->pages,
           text_of_size(store->page_size).text, 100 * description->load_factor);
    if (store->stranded_pages > 0)
        printf("%-16s%" PRIu64 ", set aside; run 'phfs fsck'\n", "damaged pages",
               store->stranded_pages);
    show_count("groups", store->groups);
    show_size("header in RAM", store->header_bytes);
    if (store->run_pages > 0)
        printf("%-16s%" PRIu64 " changes in %s, with an index of %s in RAM\n", "staged",
               store->staged_records, text_of_size(store->run_pages * store->page_size).text,
               text_of_size(store->stage_bytes).text);
    if (store->annex_bytes > 0)
        show_size("stored counts", store->annex_bytes);
    show_size("image size", store->image_bytes);
    show_size("free inside", store->free_bytes);
    printf("%-16sabout %s\n", "compact frees",
           text_of_size(description->survey.reclaimable_bytes).text);
    if (store->size_limit != 0)
        show_size("size limit", store->size_limit);
    if (!description->mounted)
        return;
    show_size("pending", store->pending_bytes);
    show_count("lookups", stats->lookups);
    show_count("device reads", store->device_reads);
    show_count("device writes", store->device_writes);
    show_count("rehashes", store->rehashes);
}

static void show_fills(const struct store_survey *survey)
{
    static const char bar[] = "########################################";
    uint64_t most = 1;
    for (uint32_t i = 0; i < SURVEY_FILLS; i++)
        most = max_u64(most, survey->pages_by_fill[i]);
    puts("\npages, by how full their group is");
    for (uint32_t i = SURVEY_FILLS; i-- > 0;) {
        const uint64_t pages = survey->pages_by_fill[i];
        printf("  %2u-%3u%% %10" PRIu64 "%s%.*s\n", 10 * i, 10 * i + 10, pages,
               pages > 0 ? " " : "", (int)divide_up(pages * (sizeof bar - 1), most), bar);
    }
}

static void show_map(const struct store_survey *survey)
{
    printf("\nthe image, %s a mark: P pages, D data, . free; small letters are partly free\n  ",
           text_of_size(survey->cell_bytes).text);
    for (uint32_t i = 0; i < SURVEY_CELLS; i++) {
        const uint64_t used = survey->cell_bytes - survey->free_bytes[i];
        const char *marks = 2 * survey->group_bytes[i] >= used ? "Pp" : "Dd";
        putchar(10 * used < survey->cell_bytes ? '.' : marks[10 * used < 9 * survey->cell_bytes]);
    }
    putchar('\n');
}

static int run(const struct arguments *arguments)
{
    struct description description = {0};
    if (gather(arguments->operands[0], arguments->flags[SIZES] != NULL, &description) < 0)
        return EXIT_FAILURE;
    derive(&description);
    if (arguments->flags[JSON] != NULL) {
        show_json(&description);
    } else {
        show_text(&description);
        show_fills(&description.survey);
        show_map(&description.survey);
    }
    return EXIT_SUCCESS;
}

const struct verb info_verb = {
    .name = "info",
    .summary = "Describe an image or a live mount",
    .operands = {"IMAGE|DIR"},
    .flags =
        {
            [JSON] = {"json", 0, NULL, "print every figure, as one JSON object"},
            [SIZES] = {"sizes", 0, NULL,
                       "add up the files' sizes, even if large, remote or mounted"},
        },
    .run = run,
    .usage_status = EXIT_USAGE,
};
