/* Runs the passes. */
#include <errno.h>
#include <stdlib.h>

#include "fs/check/checker.h"

static void run_passes(struct checker *checker)
{
    static void (*const passes[])(struct checker *) = {pass_records, pass_strays, pass_tree,
                                                       pass_totals, checker_deliver};
    for (size_t i = 0; i < sizeof passes / sizeof *passes && checker->error == 0; i++)
        passes[i](checker);
}

int check_volume(struct device *device, const struct check_options *options,
                 struct check_summary *out)
{
    struct checker checker = {.options = options, .summary = out};
    struct store_options store_options = options->store;
    store_options.read_only = true;
    *out = (struct check_summary){0};
    const int result = layout_open_store(device, &store_options, &checker.store, &checker.layout);
    if (result < 0)
        return result;

    struct store_stats stats;
    store_stats(checker.store, &stats);
    out->was_clean = stats.was_clean;
    checker.expected_records = stats.records;
    checker.blob = malloc(SEGMENT_BYTES);
    checker.error = checker.blob != NULL ? 0 : -ENOMEM;
    run_passes(&checker);
    if (checker.error < 0)
        report(&store_options.reporter, "cannot finish the check: %s", error_text(checker.error));
    free(checker.blob);
    checker_release(&checker);
    return first_error(checker.error, store_close(checker.store));
}
