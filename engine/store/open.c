/* Opening an image, and the reasons to refuse one. */
#include <errno.h>
#include <inttypes.h>

#include "engine/store/state.h"

static int check_features(const struct store *store)
{
    const struct superblock *super = &store->opening.super;
    const struct reporter *reporter = &store->core.image.io.reporter;
    const struct store_features *known = &store->options.known_features;
    const struct store_features *used = &super->application_features;
    const uint64_t refuse = (uint64_t)(used->refuse & ~known->refuse) << 32 |
                            (super->features.refuse & ~(uint32_t)(FEATURE_STRANDED | FEATURE_RUNS));
    const uint64_t read_only = (uint64_t)(used->read_only & ~known->read_only) << 32 |
                               (super->features.read_only & ~(uint32_t)FEATURE_REPAIRING);
    if (super->application != store->options.application) {
        report(reporter, "%s",
               super->application == 0 ? "a key-value store, not a filesystem"
                                       : "made for another use than this");
        return -EMEDIUMTYPE;
    }
    if (refuse != 0 || super->header_kind > HEADER_FIXED) {
        report(reporter, "uses features (%#" PRIx64 ") that this program lacks; upgrade phfs",
               refuse);
        return -EPROTONOSUPPORT;
    }
    if (read_only != 0 && !store->options.read_only) {
        report(reporter,
               "uses features (%#" PRIx64 ") that this program can only read; "
               "open it read-only, or upgrade phfs",
               read_only);
        return -EROFS;
    }
    if (!(super->features.read_only & FEATURE_REPAIRING) || store->options.salvage ||
        store->options.repairing)
        return 0;
    report(reporter,
           "a repair was interrupted, so what was lost may read as holes; run fsck again");
    return store->options.read_only ? 0 : -EUCLEAN;
}

static int check_condition(struct store *store)
{
    const struct superblock *super = &store->opening.super;
    const struct reporter *reporter = &store->core.image.io.reporter;
    const uint64_t size = io_size(&store->core.image.io);
    if (super->state == STATE_UNFINISHED)
        report(reporter, "was never finished; make it again");
    else if (!image_set_geometry(&store->core.image, super->page_size, super->group_pages) ||
             (super->state != STATE_CLEAN && super->state != STATE_IN_USE) ||
             (super->state == STATE_CLEAN && super->log.chunk.length > 0) ||
             (super->header_kind != HEADER_ORDERED &&
              (super->buckets == 0 || super->buckets > FIRST_BUCKETS_MAX ||
               super->buckets > max_u64(size, FORMAT_IMAGE_MIN) / FORMAT_UNIT)) ||
             super->image_size < FORMAT_IMAGE_MIN ||
             (super->size_limit != 0 && super->size_limit < super->image_size))
        report(reporter, "the superblock contradicts itself; restore the image from a copy");
    else if (size < super->image_size && !store->options.salvage)
        report(reporter,
               "truncated to %" PRIu64 " of %" PRIu64 " bytes; copy it again, or run fsck", size,
               super->image_size);
    /* Another filesystem may have been made here since, and have left the second twin alone. */
    else if (store->opening.twins[0] == TWIN_ABSENT && !store->options.read_only &&
             !store->options.salvage)
        report(reporter, "the first superblock is missing; if this is a phfs image, run fsck");
    else
        return 0;
    return -EUCLEAN;
}

int store_read_image(struct store *store)
{
    struct io *io = &store->core.image.io;
    const struct store_options *options = &store->options;
    int error =
        superblock_read(io, !options->read_only, &store->opening.super, store->opening.twins);
    if (error == 0)
        error = check_features(store);
    if (error == 0)
        error = check_condition(store);
    if (error == 0)
        error = core_create_parts(&store->core, &store->opening.super);
    if (error < 0)
        return error;
    if (io_size(io) < store->opening.super.image_size)
        store->opening.damage.missing_end =
            (struct extent){io_size(io), store->opening.super.image_size - io_size(io)};
    error = recovery_load(&store->core, &store->opening.damage);
    if (error == -EUCLEAN || journal_log(store->core.journal).damaged_at != 0 ||
        store->opening.twins[1] != TWIN_GOOD)
        device_forget(io->device, 0, io_size(io));
    for (uint32_t twin = 0; error == 0 && !options->salvage && twin < 2; twin++)
        if (store->opening.twins[twin] != TWIN_GOOD)
            report(&io->reporter, "the superblock at offset %" PRIu64 " is damaged; using its twin",
                   superblock_offset(twin));
    return error;
}

static int open_image(struct store *store)
{
    const struct store_options *options = &store->options;
    int error = options->salvage && !options->read_only ? -EINVAL : store_read_image(store);
    if (error < 0 || options->read_only)
        return error;
    if (journal_log(store->core.journal).damaged_at != 0)
        return -EUCLEAN;
    error = recovery_finish(&store->core);
    return error < 0 ? error : store_start(store);
}

int store_open(struct device *device, const struct store_options *options, struct store **out)
{
    struct store *store = NULL;
    const int error = store_allocate(device, options, &store);
    return error < 0 ? error : store_hand_over(store, open_image(store), out);
}
