/* What an image must be to hold a volume, and how its records' bytes are shared out. */
#include <errno.h>

#include "fs/volume/records/records.h"
#include "fs/volume/records/shelf.h"

/* Whatever the register says, only an image that has the feature gets compressed extents. */
static uint32_t compression_of(struct store *store)
{
    struct store_stats stats;
    store_stats(store, &stats);
    if ((stats.features.refuse & FEATURE_ZSTD) == 0)
        return 0;
    return (uint32_t)min_u64(store_register(store, REGISTER_COMPRESSION), VOLUME_COMPRESSION_MAX);
}

struct volume_layout layout_of(const struct store *store, uint32_t name_hash_bits)
{
    struct volume_layout layout = {.name_hash_bits = name_hash_bits};
    layout.value_max = store_limits(store).record_max - KEY_BYTES_MAX;
    layout.body_max = layout.value_max - INODE_FIXED_MAX;
    layout.xattrs_max = layout.body_max / INODE_XATTR_SHARE;
    layout.extents_max = (uint32_t)min_u64((layout.body_max - layout.xattrs_max) / EXTENT_BYTES_MAX,
                                           SEGMENT_EXTENTS_MAX);
    return layout;
}

int layout_open_store(struct device *device, const struct store_options *options,
                      struct store **store, struct volume_layout *layout)
{
    struct store_options own = *options;
    own.application = VOLUME_APPLICATION;
    own.known_features = (struct store_features){.refuse = FEATURES_KNOWN};
    own.register_blobs = shelf_copies;
    const int result = store_open(device, &own, store);
    if (result < 0)
        return result;
    const uint64_t bits = store_register(*store, REGISTER_NAME_HASH_BITS);
    const uint64_t next_ino = store_register(*store, REGISTER_NEXT_INO);
    if (store_limits(*store).page_size < VOLUME_PAGE_MIN || bits == 0 || bits > NAME_HASH_BITS ||
        next_ino <= VOLUME_ROOT) {
        report(&options->reporter, "the volume's settings are damaged");
        store_abandon(*store);
        *store = NULL;
        return -EUCLEAN;
    }
    *layout = layout_of(*store, (uint32_t)bits);
    layout->compression = compression_of(*store);
    return 0;
}
