/* Creating, opening and closing a volume. */
#include <stdlib.h>

#include "engine/store/many.h"
#include "fs/volume/contents/ahead.h"
#include "fs/volume/contents/contents.h"
#include "fs/volume/numbering/counts.h"
#include "fs/volume/training/learner.h"

static void volume_free(struct volume *volume) UNSHARED
{
    dictionaries_destroy(volume->dictionaries);
    blocks_destroy(&volume->blocks);
    ahead_destroy(volume->ahead);
    memo_destroy(&volume->directories);
    owned_counts_destroy(&volume->owned_counts);
    referenced_destroy(&volume->referenced);
    latches_destroy(&volume->latches);
    mutex_destroy(&volume->coalescing.lock);
    mutex_destroy(&volume->committing);
    shared_mutex_destroy(&volume->writer);
    free(volume);
}

void volume_abandon(struct volume *volume) UNSHARED
{
    learner_destroy(volume, false);
    toolbox_destroy(&volume->toolbox);
    store_abandon(volume->store);
    volume_free(volume);
}

static int start_compression(struct volume *volume) UNSHARED
{
    const uint32_t level = volume->read_only ? 0 : volume->layout.compression;
    struct store_stats stats;
    store_stats(volume->store, &stats);
    volume->packs = level > 0 && (stats.features.refuse & FEATURE_PACKED);
    int result = dictionaries_create(level, &volume->dictionaries);
    if (result == 0)
        result = shelf_load(volume->store, volume->dictionaries, &volume->shelf);
    if (result == 0 && shelf_is_lost(&volume->shelf))
        report(
            &volume->reporter,
            "both copies of the dictionaries are damaged, so some files cannot be read; run fsck");
    volume->shelf_count = volume->shelf.count;
    volume->shelf_length = volume->shelf.copies[0].length;
    return result < 0 ? result
                      : toolbox_init(&volume->toolbox, volume->store, volume->dictionaries, level);
}

/* Takes over the store, and abandons it on failure. */
static int wrap_store(struct store *store, const struct volume_layout *layout,
                      const struct volume_options *options, struct volume **out) UNSHARED
{
    struct volume *volume = malloc(sizeof *volume);
    int result = -ENOMEM;
    if (volume == NULL) {
        store_abandon(store);
    } else {
        *volume = (struct volume){.store = store,
                                  .layout = *layout,
                                  .reporter = options->store.reporter,
                                  .read_only = options->store.read_only,
                                  .atime = options->atime,
                                  .clock = options->clock,
                                  .directories.bytes = DIRECTORY_MEMO_BYTES,
                                  .writer = SHARED_MUTEX_INITIALIZER,
                                  .coalescing.lock = MUTEX_INITIALIZER,
                                  .committing = MUTEX_INITIALIZER};
        latches_init(&volume->latches);
        blocks_init(&volume->blocks);
        owned_counts_init(&volume->owned_counts);
        result = referenced_init(&volume->referenced);
        if (result == 0 && options->reads_ahead && store_takes_advice(store))
            result = ahead_create(volume, &volume->ahead);
        if (result == 0)
            result = start_compression(volume);
        if (result == 0)
            result = learner_create(volume, options->store.foreground);
        if (result == 0)
            *out = volume;
        else
            volume_abandon(volume);
    }
    if (result < 0)
        report(&options->store.reporter, "cannot start the volume: %s", error_text(result));
    return result;
}

static int make_root(struct volume *volume, const struct volume_format *format)
{
    struct change change;
    change_begin_alone(&change, volume);
    struct file root;
    root.at.key = key_of(KEY_INODE, VOLUME_ROOT);
    root.inode = (struct inode){.attr = {.ino = VOLUME_ROOT,
                                         .links = 1,
                                         .mode = S_IFDIR | (format->root_mode & ALLPERMS),
                                         .uid = format->root_uid,
                                         .gid = format->root_gid,
                                         .atime = change.now,
                                         .mtime = change.now,
                                         .ctime = change.now}};
    change_save(&change, &root);
    store_batch_set_register(change.batch, REGISTER_NEXT_INO, VOLUME_ROOT + 1);
    store_batch_set_register(change.batch, REGISTER_DIRECTORIES, 1);
    store_batch_set_register(change.batch, REGISTER_NAME_HASH_BITS, volume->layout.name_hash_bits);
    store_batch_set_register(change.batch, REGISTER_COMPRESSION, volume->layout.compression);
    return change_end(&change, 0);
}

static int validate_format(const struct volume_format *format, const struct reporter *reporter)
{
    if (format->store.page_size != 0 && format->store.page_size < VOLUME_PAGE_MIN)
        report(reporter, "a volume needs pages of at least %d bytes", VOLUME_PAGE_MIN);
    else if (format->name_hash_bits > NAME_HASH_BITS)
        report(reporter, "a name's hash has at most %d bits", NAME_HASH_BITS);
    else if (format->compression > VOLUME_COMPRESSION_MAX)
        report(reporter, "the highest level of compression is %d", VOLUME_COMPRESSION_MAX);
    else
        return 0;
    return -EINVAL;
}

int volume_create(struct device *device, const struct volume_format *format,
                  const struct volume_options *options, struct volume **out)
{
    struct store_format store_format = format->store;
    struct store_options store_options = options->store;
    store_format.application = store_options.application = VOLUME_APPLICATION;
    store_format.features = store_options.known_features = (struct store_features){
        .refuse = format->compression > 0 ? FEATURE_ZSTD | FEATURE_PACKED : 0};
    store_options.register_blobs = shelf_copies;
    struct store *store;
    int result = validate_format(format, &store_options.reporter);
    if (result == 0)
        result = store_create(device, &store_format, &store_options, &store);
    if (result != 0)
        return result;

    struct volume_layout layout =
        layout_of(store, format->name_hash_bits != 0 ? format->name_hash_bits : NAME_HASH_BITS);
    layout.compression = format->compression;
    struct volume *volume;
    result = wrap_store(store, &layout, options, &volume);
    if (result != 0)
        return result;
    result = make_root(volume, format);
    if (result < 0) {
        report(&volume->reporter, "cannot make the root directory: %s", error_text(result));
        volume_abandon(volume);
        return result;
    }
    *out = volume;
    return 0;
}

/* Ends all work that was put off. Nothing else uses the volume meanwhile. */
static void catch_up(struct volume *volume)
{
    if (volume->read_only)
        return;
    struct change change;
    change_begin_alone(&change, volume);
    orphans_finish(&change);
    coalesce_all(&change);
    change_release(&change);
}

int volume_open(struct device *device, const struct volume_options *options, struct volume **out)
{
    struct store *store;
    struct volume_layout layout;
    int result = layout_open_store(device, &options->store, &store, &layout);
    if (result == 0)
        result = wrap_store(store, &layout, options, out);
    if (result < 0)
        return result;
    catch_up(*out);
    /* Every path starts here, so the first one should not pay. Damage need not stop a rescue. */
    struct file root;
    file_load(*out, VOLUME_ROOT, &root);
    return 0;
}

int volume_close(struct volume *volume) UNSHARED
{
    learner_destroy(volume, true);
    catch_up(volume);
    if (volume->loaded)
        (void)census_store(volume, NULL, NULL);
    toolbox_destroy(&volume->toolbox);
    const int result = store_close(volume->store);
    volume_free(volume);
    return result;
}

int volume_sync(struct volume *volume)
{
    return volume->read_only ? 0 : store_sync(volume->store);
}

struct volume_time volume_now(const struct volume *volume)
{
    return clock_now(&volume->clock);
}

struct store *volume_store(struct volume *volume)
{
    return volume->store;
}

void volume_stats(struct volume *volume, struct volume_stats *out)
{
    store_stats(volume->store, &out->store);
    out->files = store_register(volume->store, REGISTER_FILES);
    out->directories = store_register(volume->store, REGISTER_DIRECTORIES);
    out->lookups = atomic_load_explicit(&volume->lookups, memory_order_relaxed);
    out->referenced = referenced_count(&volume->referenced);
    out->compression = volume->layout.compression;
    out->dictionaries = volume->shelf_count;
    out->dictionary_bytes = (uint64_t)SHELF_COPIES * volume->shelf_length;
}

/* The rest is for checksums, the log, and the reserve that the writes add. */
bool volume_has_room(struct volume *volume, uint64_t length)
{
    return store_sure_bytes(volume->store) >= length + length / 8 + SEGMENT_BYTES;
}
