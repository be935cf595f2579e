/* Making an empty image: two superblocks, and groups of one empty page. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>

#include "engine/device/size_limit.h"
#include "engine/group/redistribute.h"
#include "engine/store/state.h"

enum {
    STARTING_PAGES = 16, /* pages beyond those held back, for a log and the first records */
    END_BYTES = 1 << 20,
};

static int choose_identity(struct superblock *super, uint64_t seed)
{
    uint8_t bytes[sizeof super->uuid + sizeof super->secret];
    if (seed == 0 && getentropy(bytes, sizeof bytes) < 0)
        return -errno;
    for (size_t at = 0; seed != 0 && at < sizeof bytes; at += sizeof(le64)) {
        le64 input[2];
        le64_set(&input[0], seed);
        le64_set(&input[1], at);
        le64_set(bytes + at, plain_checksum(slice_of(input, sizeof input)));
    }
    memcpy(super->secret, bytes + sizeof super->uuid, sizeof super->secret);
    memcpy(super->uuid, bytes, sizeof super->uuid);
    super->uuid[6] = (uint8_t)(0x40 | (super->uuid[6] & 0x0f)); /* version 4: random */
    super->uuid[8] = (uint8_t)(0x80 | (super->uuid[8] & 0x3f));
    return 0;
}

static int describe(struct store *store, const struct store_format *format)
{
    struct superblock *super = &store->opening.super;
    const struct reporter *reporter = &store->core.image.io.reporter;
    const struct slice label = slice_of_string(format->label != NULL ? format->label : "");
    *super = (struct superblock){
        .state = STATE_UNFINISHED,
        .application = format->application,
        .application_features = format->features,
        .page_size = format->page_size != 0 ? format->page_size : STORE_DEFAULT_PAGE_SIZE,
        .group_pages = format->group_pages != 0 ? format->group_pages : STORE_DEFAULT_GROUP_PAGES,
        .header_kind = !format->hashed ? HEADER_ORDERED
                       : format->fixed ? HEADER_FIXED
                                       : HEADER_LINEAR,
        .buckets = format->hashed ? (uint32_t)max_u64(format->buckets, 1) : 0,
        .size_limit = format->size_limit,
    };
    if (!image_set_geometry(&store->core.image, super->page_size, super->group_pages)) {
        report(reporter, "a page is a power of two from %d to %d bytes, and a group 1 to %d pages",
               FORMAT_PAGE_MIN, FORMAT_PAGE_MAX, FORMAT_GROUP_TARGET_MAX);
        return -EINVAL;
    }
    if (super->buckets > FIRST_BUCKETS_MAX) {
        report(reporter, "a hashed header starts with at most %d buckets", FIRST_BUCKETS_MAX);
        return -EINVAL;
    }
    if (label.length > STORE_LABEL_MAX) {
        report(reporter, "the label is longer than %d bytes", STORE_LABEL_MAX);
        return -EINVAL;
    }
    slice_copy(super->label, label);
    const int error = choose_identity(super, format->seed);
    if (error < 0)
        report(reporter, "cannot get random bytes: %s", error_text(error));
    return error;
}

/* Refuses a device that is too small before anything on it changes. */
static int size_device(struct store *store)
{
    struct io *io = &store->core.image.io;
    struct device *device = io->device;
    const uint64_t least =
        max_u64(FORMAT_IMAGE_MIN, (reserve_floor(&store->core.reserve, RESERVE_NONE) +
                                   STARTING_PAGES + store->opening.super.buckets) *
                                      store->core.image.page_size);
    uint64_t most = device->ops->resize != NULL ? FORMAT_END : io_size(io);
    if (store->opening.super.size_limit != 0)
        most = min_u64(most, store->opening.super.size_limit);
    if (most < least) {
        report(&io->reporter, "%" PRIu64 " bytes are too few; an image needs %" PRIu64, most,
               least);
        return -ENOSPC;
    }
    if (device->ops->resize == NULL)
        return 0;
    int error = !device->ops->remote && least > file_size_limit() ? -ENOSPC
                                                                  : device->ops->resize(device, 0);
    if (error == 0)
        error = device->ops->resize(device, least);
    if (error < 0)
        report(&io->reporter, "cannot size the image: %s%s", error_text(error),
               error == -ENOSPC ? "; check the disk, your quota and 'ulimit -f'" : "");
    return error;
}

/* One for an ordered header, and one for each bucket of a hashed one. */
static int add_first_groups(struct core *core) REQUIRES(core->committer)
{
    struct image *image = &core->image;
    struct record none;
    struct records records = {.items = &none};
    struct layout layout = {0};
    uint8_t *buffers = malloc(2 * (size_t)image->page_size);
    int error = buffers != NULL
                    ? layout_plan(&layout, image, &records, slice_empty(), slice_empty(),
                                  &(struct layout_rules){.page_limit = 1})
                    : -ENOMEM;
    for (struct part *part = layout.parts; error == 0 && part < layout.parts + layout.count;
         part++) {
        part->birth = committer_next_generation(core->committer);
        part->group.birth = (uint32_t)part->birth;
        error = space_allocate(&core->space, image->page_size, 0, &part->group.offset);
        if (error == 0)
            error =
                catalog_use(committer_catalog(core->committer), group_extent(image, &part->group));
        if (error == 0)
            error = catalog_set_group(committer_catalog(core->committer), part->low, &part->group);
    }
    if (error == 0)
        error = redistribute(image, buffers, 0, &records, &layout);
    layout_release(&layout);
    free(buffers);
    return error;
}

/* Other formats keep their signatures near a block device's ends. Beyond a limit it is not ours. */
static int clear_ends(struct io *io, uint64_t size_limit)
{
    if (io->device->ops->resize != NULL || device_descriptor(io->device) < 0)
        return 0;
    uint8_t *zeros = calloc(1, END_BYTES);
    int error = zeros != NULL ? io_write(io, zeros, END_BYTES, 0) : -ENOMEM;
    if (error == 0 && size_limit == 0)
        error = io_write(io, zeros, END_BYTES, io_size(io) - END_BYTES);
    free(zeros);
    return error;
}

static int clear_superblocks(struct core *core) REQUIRES(core->committer)
{
    static const uint8_t zeros[FORMAT_SUPERBLOCK_SPAN];
    int error = catalog_free(committer_catalog(core->committer), (struct extent){0, FORMAT_END});
    for (uint32_t twin = 0; error == 0 && twin < 2; twin++) {
        error = catalog_use(committer_catalog(core->committer),
                            (struct extent){superblock_offset(twin), sizeof zeros});
        if (error == 0)
            error = io_write(&core->image.io, zeros, sizeof zeros, superblock_offset(twin));
    }
    return error;
}

static int lay_out(struct core *core, uint64_t size_limit)
{
    committer_lock(core->committer);
    int error = clear_superblocks(core);
    if (error == 0)
        error = space_load(&core->space, &committer_catalog(core->committer)->free,
                           core->image.page_size, size_limit);
    if (error == 0)
        error = add_first_groups(core);
    committer_unlock(core->committer);
    return error;
}

static int create_image(struct store *store, const struct store_format *format)
{
    int error = store->options.read_only ? -EROFS : describe(store, format);
    if (error == 0)
        error = core_create_parts(&store->core, &store->opening.super);
    if (error == 0)
        error = size_device(store);
    if (error == 0)
        error = clear_ends(&store->core.image.io, format->size_limit);
    if (error == 0)
        error = lay_out(&store->core, format->size_limit);
    return error < 0 ? error : store_start(store);
}

int store_create(struct device *device, const struct store_format *format,
                 const struct store_options *options, struct store **out)
{
    struct store *store = NULL;
    const int error = store_allocate(device, options, &store);
    return error < 0 ? error : store_hand_over(store, create_image(store, format), out);
}
