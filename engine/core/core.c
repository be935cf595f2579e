#include "engine/core/core.h"

void core_init(struct core *core, struct device *device, const struct reporter *reporter,
               const struct core_options *options)
{
    *core = (struct core){.options = *options, .reserve.image = &core->image};
    io_init(&core->image.io, device, reporter);
    space_init(&core->space, &core->image.io);
}

int core_create_parts(struct core *core, const struct superblock *super)
{
    struct image *image = &core->image;
    ASSERT(image->page_size == super->page_size);
    if (super->header_kind != HEADER_ORDERED)
        image->bucket_map = bucket_map_of(super->buckets, super->header_kind == HEADER_FIXED);
    hasher_init(&image->hasher, super->secret);
    int error = cache_create(core->options.cache_bytes, image->page_size, &core->cache);
    if (error == 0)
        error = locator_create(image, &core->locator);
    if (error == 0)
        error = journal_create(
            &(struct journal_setup){.image = image,
                                    .space = &core->space,
                                    .reserve = &core->reserve,
                                    .locator = core->locator,
                                    .registers = super->registers,
                                    .pending_bytes = core->options.pending_bytes,
                                    .read_only = core->options.read_only,
                                    .write_through = core->options.policy.write_through},
            &core->journal);
    if (error == 0)
        error =
            committer_create(&(struct committer_setup){image, &core->space, &core->reserve,
                                                       &core->pins, core->locator, core->journal},
                             super, &core->committer);
    return error;
}

void core_destroy(struct core *core)
{
    committer_destroy(core->committer);
    journal_destroy(core->journal);
    locator_destroy(core->locator);
    cache_destroy(core->cache);
    space_destroy(&core->space);
    io_destroy(&core->image.io);
}
