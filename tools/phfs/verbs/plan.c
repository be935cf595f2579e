#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "fs/volume/bulk/forecast.h"
#include "fs/volume/volume.h"
#include "tools/output/json.h"
#include "tools/output/message.h"
#include "tools/output/text.h"
#include "tools/phfs/verbs/verbs.h"

#define FILES_MAX UINT64_C(1000000000000)

enum {
    FILES,
    FILE_SIZE,
    COMPRESSED_SIZE,
    NAME_LENGTH,
    PAGE_SIZE_FLAG,
    JSON,
};

enum {
    PAGE_SIZES = 5
};
_Static_assert(SMALLEST_PAGE << (PAGE_SIZES - 1) == LARGEST_PAGE, "every size is compared");

struct plan_result {
    struct volume_plan plan;
    struct volume_forecast sizes[PAGE_SIZES];
    const struct volume_forecast *chosen;
    uint32_t best_page_size;
};

static bool refuse(const char *flag, const char *text, const char *wanted)
{
    complain(flag, "'%s' is not %s", text, wanted);
    return false;
}

static bool parse_plan(const char *const *flags, struct volume_plan *plan)
{
    uint64_t name_length = 16;
    plan->page_size = 16 << 10;
    plan->file_size = 1 << 10;
    if (flags[FILES] == NULL) {
        complain("plan", "--files is missing; see 'phfs plan --help'");
        return false;
    }
    if (!parse_count(flags[FILES], FILES_MAX, &plan->files))
        return refuse("--files", flags[FILES], "a count up to 10^12; write 50000, 2.5M or 2e9");
    if (flags[FILE_SIZE] != NULL && !parse_size(flags[FILE_SIZE], &plan->file_size))
        return refuse("--file-size", flags[FILE_SIZE], "a size; write 200, 16k or 4M");
    if (flags[COMPRESSED_SIZE] != NULL &&
        (!parse_size(flags[COMPRESSED_SIZE], &plan->compressed_size) ||
         plan->compressed_size == 0 || plan->compressed_size > plan->file_size))
        return refuse("--compressed-size", flags[COMPRESSED_SIZE],
                      "a size from 1 byte up to the --file-size");
    if (flags[NAME_LENGTH] != NULL &&
        (!parse_count(flags[NAME_LENGTH], VOLUME_NAME_MAX, &name_length) || name_length == 0))
        return refuse("--name-length", flags[NAME_LENGTH], "a name's length; give 1 to 255");
    plan->name_length = (uint32_t)name_length;
    return flags[PAGE_SIZE_FLAG] == NULL ||
           parse_page_size(flags[PAGE_SIZE_FLAG], &plan->page_size);
}

/* A smaller page is quicker to read, so the best is the smallest that wastes little space. */
static int compare_sizes(struct plan_result *answer)
{
    double least = INFINITY;
    answer->chosen = answer->sizes;
    for (uint32_t i = 0; i < PAGE_SIZES; i++) {
        struct volume_plan plan = answer->plan;
        plan.page_size = (uint32_t)SMALLEST_PAGE << i;
        const int error = volume_forecast(&plan, &answer->sizes[i]);
        if (error < 0)
            return error;
        least = fmin(least, answer->sizes[i].store.image_bytes);
        if (plan.page_size == answer->plan.page_size)
            answer->chosen = &answer->sizes[i];
    }
    for (uint32_t i = PAGE_SIZES; i-- > 0;)
        if (answer->sizes[i].store.image_bytes <= 1.05 * least)
            answer->best_page_size = answer->sizes[i].store.page_size;
    return 0;
}

static uint64_t rounded(double value)
{
    return (uint64_t)round(value);
}

static double load_of(const struct store_forecast *store)
{
    return store->record_bytes / (store->pages * store->page_size);
}

static void show_figures(struct json *json, const struct volume_forecast *forecast)
{
    const struct store_forecast *store = &forecast->store;
    json_integer(json, "page_size", store->page_size);
    json_integer(json, "groups", rounded(store->groups));
    json_integer(json, "pages", rounded(store->pages));
    json_fraction(json, "load_factor", load_of(store));
    json_integer(json, "header_bytes", rounded(store->header_bytes));
    json_integer(json, "image_bytes", rounded(store->image_bytes));
    json_integer(json, "free_bytes", rounded(store->free_bytes));
    json_bool(json, "inline", forecast->inline_contents);
    json_integer(json, "bytes_to_add_a_file", rounded(forecast->added_bytes));
}

static void show_json(const struct plan_result *answer)
{
    struct json json = {0};
    json_open(&json, NULL, '{');
    json_integer(&json, "format_version", store_forecast_format_version());
    json_integer(&json, "files", answer->plan.files);
    json_integer(&json, "directories", 1);
    json_integer(&json, "file_size", answer->plan.file_size);
    if (answer->plan.compressed_size > 0)
        json_integer(&json, "compressed_size", answer->plan.compressed_size);
    json_integer(&json, "name_length", answer->plan.name_length);
    show_figures(&json, answer->chosen);
    json_integer(&json, "best_page_size", answer->best_page_size);
    json_open(&json, "page_sizes", '[');
    for (uint32_t i = 0; i < PAGE_SIZES; i++) {
        json_open(&json, NULL, '{');
        show_figures(&json, &answer->sizes[i]);
        json_close(&json, '}');
    }
    json_close(&json, ']');
    json_close(&json, '}');
}

static void show_text(const struct plan_result *answer)
{
    printf("%" PRIu64 " files of %s", answer->plan.files,
           text_of_size(answer->plan.file_size).text);
    if (answer->plan.compressed_size > 0)
        printf(", compressed to %s", text_of_size(answer->plan.compressed_size).text);
    printf(", with names of %" PRIu32 " bytes\n\n", answer->plan.name_length);
    printf("  %9s %12s %14s %6s  %s\n", "page size", "image size", "header in RAM", "load",
           "contents");
    for (const struct volume_forecast *it = answer->sizes; it < answer->sizes + PAGE_SIZES; it++)
        printf("%c %8" PRIu32 "k %12s %14s %5.1f%%  %s\n", it == answer->chosen ? '*' : ' ',
               it->store.page_size >> 10, text_of_size(rounded(it->store.image_bytes)).text,
               text_of_size(rounded(it->store.header_bytes)).text, 100 * load_of(&it->store),
               it->inline_contents ? "come with the name" : "take another read");
    printf("\n* is the size planned for. The best is %" PRIu32
           "k: the smallest within 5%% of the least image.\n",
           answer->best_page_size >> 10);
    printf("Adding one more such file then writes about %s, in the long run.\n",
           text_of_size(rounded(answer->chosen->added_bytes)).text);
}

static int run(const struct arguments *arguments)
{
    struct plan_result answer = {0};
    if (!parse_plan(arguments->flags, &answer.plan))
        return EXIT_USAGE;
    const int error = compare_sizes(&answer);
    if (error < 0) {
        complain("plan", "%s",
                 error == -EFBIG ? "no image can pass 4 EiB; plan for fewer or smaller files"
                                 : error_text(error));
        return EXIT_FAILURE;
    }
    if (arguments->flags[JSON] != NULL)
        show_json(&answer);
    else
        show_text(&answer);
    return EXIT_SUCCESS;
}

const struct verb plan_verb = {
    .name = "plan",
    .summary = "Predict an image's size, RAM and best page size",
    .flags =
        {
            [FILES] = {"files", 0, "N", "how many files, as in 2.5M, up to 1e12; required"},
            [FILE_SIZE] = {"file-size", 0, "SIZE", "of each file; 1k"},
            [COMPRESSED_SIZE] = {"compressed-size", 0, "SIZE",
                                 "of each file, for an image with --compress"},
            [NAME_LENGTH] = {"name-length", 0, "N", "bytes in each name; 16"},
            [PAGE_SIZE_FLAG] = {"page-size", 0, "N", "the size to plan for, 4k to 64k; 16k"},
            [JSON] = {"json", 0, NULL, "print one JSON object, with the names that info uses"},
        },
    .run = run,
    .usage_status = EXIT_USAGE,
};
