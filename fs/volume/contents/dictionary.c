/*
 * A dictionary is durable before the first frame that uses it is made, and leaves the shelf only
 * after the batch that replaces the last such frame.
 */
#include "fs/volume/contents/dictionary.h"

#include "fs/volume/contents/contents.h"

static int upgrade(struct volume *volume, uint32_t features) REQUIRES(&volume->writer)
{
    if (volume->layout.compression == 0)
        return -EINVAL;
    const int result = store_add_features(volume->store, FEATURE_PACKED | features);
    if (result == 0)
        volume->packs = true;
    return result;
}

int dictionary_upgrade(struct volume *volume)
{
    shared_mutex_write(&volume->writer);
    const int result = upgrade(volume, 0);
    shared_mutex_unlock(&volume->writer);
    return result;
}

static int set_level(struct change *change, uint32_t level) REQUIRES(&change->volume->writer)
{
    struct volume *volume = change->volume;
    struct encoder *encoder = NULL;
    int result = encoder_create(level, volume->dictionaries, &encoder);
    if (result == 0)
        result = store_add_features(volume->store, FEATURE_ZSTD | FEATURE_PACKED);
    store_batch_use_margin(change->batch);
    store_batch_set_register(change->batch, REGISTER_COMPRESSION, level);
    result = change_commit(change, result);
    if (result == 0)
        result = dictionaries_set_level(volume->dictionaries, level);
    encoder_destroy(result == 0 ? change->encoder : encoder);
    if (result == 0) {
        change->encoder = encoder;
        toolbox_set_level(&volume->toolbox, level);
        volume->layout.compression = level;
        volume->packs = true;
    }
    return result;
}

int volume_set_compression(struct volume *volume, uint32_t level)
{
    if (level == 0 || level > VOLUME_COMPRESSION_MAX)
        return -EINVAL;
    struct change change;
    change_begin_alone(&change, volume);
    const int result = set_level(&change, level);
    change_release(&change);
    return result;
}

static void set_shelf(struct volume *volume, const struct shelf *shelf) REQUIRES(&volume->writer)
{
    volume->shelf = *shelf;
    volume->shelf_count = shelf->count;
    volume->shelf_length = shelf->copies[0].length;
}

/* Writes those copies of `shelf` that have no length yet, and frees all of the volume's own. */
static int replace_shelf(struct change *change, struct shelf *shelf)
    REQUIRES(&change->volume->writer)
{
    struct volume *volume = change->volume;
    shared_mutex_assert_held(&volume->writer);
    struct writer bytes = {0};
    int result = shelf_encode(shelf, volume->dictionaries, &bytes);
    for (uint32_t i = 0; result == 0 && i < SHELF_COPIES; i++) {
        if (shelf->copies[i].length == 0)
            result = shelf_write_copy(shelf, i, writer_slice(&bytes), 0, change->batch);
        if (volume->shelf.copies[i].length > 0)
            store_batch_free_blob(change->batch, &volume->shelf.copies[i]);
    }
    writer_release(&bytes);
    if (result == 0)
        result = upgrade(volume, FEATURE_DICTIONARY);
    result = change_commit(change, result);
    if (result == 0)
        set_shelf(volume, shelf);
    return result;
}

/* Gives the volume's shelf with one more dictionary, and no copies. */
static int add(struct volume *volume, struct slice bytes, struct shelf *out)
    REQUIRES(&volume->writer)
{
    const uint8_t number = dictionaries_free_number(volume->dictionaries);
    if (volume->read_only)
        return -EROFS;
    if (volume->layout.compression == 0)
        return -EINVAL;
    if (shelf_is_lost(&volume->shelf))
        return -EIO;
    if (volume->shelf.count == DICTIONARIES_MAX || number == 0)
        return -EMLINK;
    *out = volume->shelf;
    memset(out->copies, 0, sizeof out->copies);
    out->numbers[out->count++] = number;
    return dictionaries_add(volume->dictionaries, number, bytes);
}

static int install(struct change *change, struct slice bytes) REQUIRES(&change->volume->writer)
{
    struct volume *volume = change->volume;
    shared_mutex_assert_held(&volume->writer);
    struct shelf shelf;
    int result = add(volume, bytes, &shelf);
    if (result != 0)
        return result;
    const uint8_t number = shelf.numbers[shelf.count - 1];
    result = replace_shelf(change, &shelf);
    if (result < 0) {
        dictionaries_remove(volume->dictionaries, number);
        return result;
    }
    /* This puts the registers into the superblocks, where damage to the log cannot reach them. */
    result = store_checkpoint(volume->store);
    if (result == 0)
        dictionaries_set_current(volume->dictionaries, number);
    return result;
}

int dictionary_install(struct volume *volume, struct slice bytes)
{
    struct change change;
    change_begin_alone(&change, volume);
    const int result = install(&change, bytes);
    change_release(&change);
    return result;
}

/* The first copy is written at once, so that all that is loaded later lies between the two. */
static int install_in_load(struct volume *volume, struct store_load *load, struct slice bytes)
    REQUIRES(&volume->writer)
{
    struct shelf shelf;
    int result =
        dictionaries_current(volume->dictionaries) != 0 ? -EEXIST : add(volume, bytes, &shelf);
    if (result != 0)
        return result;
    struct writer encoded = {0};
    result = shelf_encode(&shelf, volume->dictionaries, &encoded);
    if (result == 0)
        result = store_load_write_blob(load, writer_slice(&encoded), &shelf.copies[0]);
    writer_release(&encoded);
    if (result < 0) {
        dictionaries_remove(volume->dictionaries, shelf.numbers[0]);
        return result;
    }
    volume->loading_shelf = shelf;
    dictionaries_set_current(volume->dictionaries, shelf.numbers[0]);
    return 0;
}

int dictionary_install_in_load(struct volume *volume, struct store_load *load, struct slice bytes)
{
    shared_mutex_write(&volume->writer);
    const int result = install_in_load(volume, load, bytes);
    shared_mutex_unlock(&volume->writer);
    return result;
}

int dictionary_end_load(struct volume *volume)
{
    struct change change;
    change_begin_alone(&change, volume);
    shared_mutex_assert_held(&volume->writer);
    struct shelf shelf = volume->loading_shelf;
    volume->loading_shelf.count = 0;
    const int result = shelf.count > 0 ? replace_shelf(&change, &shelf) : 0;
    change_release(&change);
    return result;
}

struct slice dictionary_current(const struct volume *volume)
{
    return dictionaries_bytes(volume->dictionaries, dictionaries_current(volume->dictionaries));
}

/* ---- Recompressing ---- */

static int recode_first_block(struct change *change, struct file *file, bool *changed)
{
    struct segment segment;
    int result = segment_load(change->volume, &file->inode, 0, &segment);
    const struct map *map = &segment.map;
    for (uint32_t i = 0;
         result == 0 && i < map->count && file_extent_end(&map->extents[i]) <= CODEC_BLOCK; i++)
        if (map->extents[i].length < CODEC_BLOCK)
            result = map_recode(change, file->inode.attr.ino, &segment.map, i, changed);
    if (result == 0 && *changed)
        segment_save(change, file, &segment);
    return result;
}

static int recompress(struct change *change, struct slice key)
{
    struct volume *volume = change->volume;
    struct key_parts parts;
    struct file file;
    struct location *at = &file.at;
    struct inode *inode = &file.inode;
    if (!key_parse(key, &parts) || !key_kind_holds_inodes(parts.kind))
        return 0;
    int result = change_load_record(change, key, at);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    if (!inode_decode(&volume->layout, &parts, slice_of(at->record, at->length), inode))
        return volume_damage(volume, parts.number,
                             parts.kind == KEY_NAME ? "entry in this directory" : "record");
    if (inode->is_link || !volume->packs)
        return 0;
    bool changed = false;
    if (S_ISREG(inode->attr.mode) || inode->mapped)
        result = pack_takes_whole(volume, inode) ? pack_again(change, &file, &changed)
                                                 : recode_first_block(change, &file, &changed);
    if (result == 0 && (changed || (!inode->slim && inode_can_be_slim(inode)))) {
        store_batch_use_margin(change->batch);
        change_save(change, &file);
    }
    return result;
}

int dictionary_recompress(struct volume *volume, struct slice key)
{
    struct change change;
    change_begin(&change, volume);
    return change_end(&change, recompress(&change, key));
}

/* ---- Retiring ---- */

struct usage_scan {
    const struct volume_layout *layout;
    bool (*go_on)(void *context);
    void *context;
    struct dictionary_set used;
};

/* A record that does not decode is beyond fsck too, so it needs no dictionary. */
static int note_usage(void *context, struct slice key, struct slice value)
{
    struct usage_scan *scan = context;
    struct key_parts parts;
    struct inode inode;
    if (key_parse(key, &parts) && inode_decode(scan->layout, &parts, value, &inode))
        inode_note_dictionaries(scan->layout, &inode, &scan->used);
    return scan->go_on == NULL || scan->go_on(scan->context) ? 0 : -EINTR;
}

static int drop_unused(struct change *change, const struct dictionary_set *used)
    REQUIRES(&change->volume->writer)
{
    struct volume *volume = change->volume;
    struct shelf kept = {0};
    mutex_lock(&volume->committing);
    for (uint32_t i = 0; i < volume->shelf.count; i++) {
        const uint8_t number = volume->shelf.numbers[i];
        if (used->has[number] || volume->moved_dictionaries.has[number])
            kept.numbers[kept.count++] = number;
    }
    mutex_unlock(&volume->committing);
    if (kept.count == volume->shelf.count)
        return 0;
    /* The frames that the scan no longer saw must not come back with a damaged log. */
    const int result = store_checkpoint(volume->store);
    return result < 0 ? result : replace_shelf(change, &kept);
}

/*
 * A scan is no snapshot: it can miss a record that is renamed meanwhile. So each change that moves
 * a record notes that record's dictionaries, and they stay.
 */
int dictionary_retire(struct volume *volume, bool (*go_on)(void *context), void *context)
{
    struct usage_scan scan = {.layout = &volume->layout, .go_on = go_on, .context = context};
    shared_mutex_write(&volume->writer);
    const bool wanted = volume->shelf.count > 1 && !volume->retiring;
    if (wanted) {
        volume->retiring = true;
        mutex_lock(&volume->committing);
        volume->moved_dictionaries = (struct dictionary_set){0};
        mutex_unlock(&volume->committing);
        /* Only those that can gain no new users may go. */
        memset(scan.used.has, true, sizeof scan.used.has);
        for (uint32_t i = 0; i + 1 < volume->shelf.count; i++) {
            const uint8_t number = volume->shelf.numbers[i];
            scan.used.has[number] = number == dictionaries_current(volume->dictionaries);
        }
    }
    shared_mutex_unlock(&volume->writer);
    if (!wanted)
        return 0;
    const struct key end = key_of(KEY_SEGMENT, 0);
    int result = store_scan(volume->store, slice_empty(), key_slice(&end), note_usage, &scan);
    struct change change;
    change_begin_alone(&change, volume);
    shared_mutex_assert_held(&volume->writer);
    if (result == 0)
        result = drop_unused(&change, &scan.used);
    volume->retiring = false;
    change_release(&change);
    return result;
}

static int settle_copy(struct change *change, uint32_t copy, struct slice bytes)
    REQUIRES(&change->volume->writer)
{
    struct volume *volume = change->volume;
    shared_mutex_assert_held(&volume->writer);
    struct shelf shelf = volume->shelf;
    store_batch_free_blob(change->batch, &shelf.copies[copy]);
    const int result = change_commit(
        change, shelf_write_copy(&shelf, copy, bytes, shelf.copies[copy].offset, change->batch));
    if (result < 0)
        return result == -ENOSPC ? 0 : result;
    set_shelf(volume, &shelf);
    return store_checkpoint(volume->store);
}

int dictionary_settle(struct volume *volume)
{
    struct change change;
    change_begin_alone(&change, volume);
    shared_mutex_assert_held(&volume->writer);
    struct writer bytes = {0};
    int result = shelf_encode(&volume->shelf, volume->dictionaries, &bytes);
    const uint32_t lower = volume->shelf.copies[1].offset < volume->shelf.copies[0].offset;
    for (uint32_t i = 0; result == 0 && bytes.length > 0 && i < SHELF_COPIES; i++)
        result = settle_copy(&change, i ^ lower, writer_slice(&bytes));
    writer_release(&bytes);
    change_release(&change);
    return result;
}
