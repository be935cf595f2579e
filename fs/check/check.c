/* Runs the passes. */
#include <errno.h>
#include <stdlib.h>

#include "fs/check/checker.h"

struct store_options check_store_options(const struct check_options *options)
{
    struct store_options own = options->store;
    own.read_only = own.salvage = false;
    own.foreground = true;
    own.application = VOLUME_APPLICATION;
    own.known_features = (struct store_features){.refuse = FEATURES_KNOWN};
    own.register_blobs = shelf_copies;
    return own;
}

size_t checker_list_blobs(void *context, struct slice key, struct slice value,
                          struct store_blob out[STORE_RECORD_BLOBS_MAX])
{
    const struct checker *checker = context;
    return record_owned_blobs(&checker->layout, key, value, out);
}

/* Unlike a mount, this accepts registers that make no sense, since they can be made again. */
static int prepare(struct checker *checker)
{
    struct store_stats stats;
    store_stats(checker->store, &stats);
    if (stats.page_size < VOLUME_PAGE_MIN)
        return -EUCLEAN;
    const uint64_t bits = store_register(checker->store, REGISTER_NAME_HASH_BITS);
    checker->layout = layout_of(
        checker->store, bits == 0 || bits > NAME_HASH_BITS ? NAME_HASH_BITS : (uint32_t)bits);
    checker->summary.was_clean = stats.was_clean;
    checker->expected_records = stats.records;
    checker->buffer = malloc(SEGMENT_BYTES);
    return checker->buffer != NULL ? 0 : -ENOMEM;
}

int checker_run(struct checker *checker, struct device *device, const struct check_options *options)
{
    static void (*const passes[])(struct checker *) = {pass_dictionaries, pass_records,
                                                       pass_numbers, pass_tree, pass_totals};
    struct store_options store_options = check_store_options(options);
    store_options.read_only = store_options.salvage = true;
    *checker = (struct checker){.options = options};
    int result = store_open(device, &store_options, &checker->store);
    if (result < 0)
        return result;

    checker->error = prepare(checker);
    for (size_t i = 0; i < sizeof passes / sizeof *passes && checker->error == 0; i++)
        passes[i](checker);
    if (checker->error < 0)
        report(&store_options.reporter, "cannot finish the check: %s", error_text(checker->error));
    result = first_error(checker->error, store_close(checker->store));
    checker->store = NULL;
    return result;
}

int check_volume(struct device *device, const struct check_options *options,
                 struct check_summary *out)
{
    struct checker checker;
    const int result = checker_run(&checker, device, options);
    for (size_t i = 0; result == 0 && i < checker.summary.problems; i++)
        checker_deliver(&checker, &checker.problems[i]);
    *out = checker.summary;
    checker_release(&checker);
    return result;
}
