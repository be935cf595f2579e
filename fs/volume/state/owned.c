#include "fs/volume/state/owned.h"

#include <stdlib.h>

#include "fs/volume/state/file.h"

/* What a get or scan found between two keys, both included. */
struct sighting {
    struct slice first;
    struct slice last;
    uint64_t records;
};

struct owned_census {
    const struct sighting *sighting;
    struct trim trim;
    uint64_t live;
    uint64_t in_sight;
};

void owned_counts_init(struct owned_counts *counts)
{
    *counts = (struct owned_counts){.lock = MUTEX_INITIALIZER};
}

void owned_counts_destroy(struct owned_counts *counts) UNSHARED
{
    ino_table_clear(&counts->lacking, free);
    mutex_destroy(&counts->lock);
}

static int count_record(void *context, struct slice key, struct slice value)
{
    struct owned_census *census = context;
    struct key_parts parts;
    (void)value;
    census->live += key_parse(key, &parts) &&
                    (parts.kind != KEY_SEGMENT || !trim_covers(&census->trim, parts.index));
    census->in_sight += slice_compare(key, census->sighting->first) >= 0 &&
                        slice_compare(key, census->sighting->last) <= 0;
    return 0;
}

static uint64_t recorded_count(const struct inode *inode, enum key_kind kind)
{
    if (kind == KEY_NAME)
        return inode->entries;
    return kind == KEY_SEGMENT ? inode->segments : inode->outside_xattrs;
}

/*
 * Whether one scan finds all that the inode counts, and no more in the sighting's range than that
 * did: a read that failed then may work now. A change meanwhile spoils the count.
 */
static bool all_are_found(struct volume *volume, uint64_t ino, enum key_kind kind,
                          const struct sighting *sighting)
{
    const struct key from = key_of(kind, ino);
    const struct key to = key_of(kind, ino + 1);
    struct owned_census census = {.sighting = sighting};
    struct file file;
    bool incomplete = false;
    if (file_load(volume, ino, &file) < 0 ||
        (kind == KEY_SEGMENT && trim_load(volume, ino, &census.trim) < 0))
        return false;
    const uint64_t recorded = recorded_count(&file.inode, kind);
    const struct volume_time changed = file.inode.attr.ctime;
    return store_scan_readable(volume->store, key_slice(&from), key_slice(&to), count_record,
                               &census, &incomplete) == 0 &&
           census.live == recorded && census.in_sight == sighting->records &&
           file_load(volume, ino, &file) == 0 && recorded_count(&file.inode, kind) == recorded &&
           file.inode.attr.ctime.seconds == changed.seconds &&
           file.inode.attr.ctime.nanoseconds == changed.nanoseconds;
}

static bool is_lacking(struct owned_counts *counts, uint64_t directory)
{
    mutex_lock(&counts->lock);
    const bool lacking = ino_table_find(&counts->lacking, directory) != NULL;
    mutex_unlock(&counts->lock);
    return lacking;
}

static bool damage_spared(struct volume *volume, uint64_t ino, enum key_kind kind,
                          const struct sighting *sighting)
{
    struct owned_counts *counts = &volume->owned_counts;
    struct owned_proof *slot = &counts->proofs[ino % OWNED_PROOFS];
    const struct owned_proof proof = {ino, kind, store_damage_met(volume->store)};
    mutex_lock(&counts->lock);
    const bool proven =
        slot->ino == ino && slot->kind == kind && slot->damage_met == proof.damage_met;
    mutex_unlock(&counts->lock);
    if (proven)
        return true;
    if ((kind == KEY_NAME && is_lacking(counts, ino)) ||
        !all_are_found(volume, ino, kind, sighting))
        return false;
    mutex_lock(&counts->lock);
    *slot = proof;
    mutex_unlock(&counts->lock);
    return true;
}

int owned_get(struct volume *volume, uint64_t ino, enum key_kind kind, const struct key *key,
              uint8_t *record, size_t *length)
{
    ASSERT(kind == KEY_NAME || kind == KEY_SEGMENT || kind == KEY_XATTR);
    const struct sighting nothing = {key_slice(key), key_slice(key), 0};
    const int result = store_get(volume->store, key_slice(key), record, STORE_RECORD_MAX, length);
    /* Counting a large directory is worth it only so that the name can be made. */
    if (result != -EIO || (kind == KEY_NAME && volume->read_only))
        return result;
    if (damage_spared(volume, ino, kind, &nothing))
        return -ENOENT;
    return kind == KEY_NAME ? first_error(owned_note_missed_names(volume, ino), result) : result;
}

struct watched_scan {
    store_visitor visit;
    void *context;
    uint64_t records;
    struct key last; /* the one at which the visitor stopped */
};

static int watch_record(void *context, struct slice key, struct slice value)
{
    struct watched_scan *scan = context;
    const int result = scan->visit(scan->context, key, value);
    scan->records++;
    if (result != 0 && key.length <= sizeof scan->last.bytes)
        scan->last.length = (uint16_t)slice_copy(scan->last.bytes, key).length;
    return result;
}

int owned_scan(struct volume *volume, uint64_t ino, enum key_kind kind, const struct key *from,
               const struct key *to, store_visitor visit, void *context, bool *incomplete)
{
    ASSERT(kind == KEY_NAME || kind == KEY_SEGMENT || kind == KEY_XATTR);
    struct watched_scan scan = {.visit = visit, .context = context, .last = *to};
    const int result = store_scan_readable(volume->store, key_slice(from), key_slice(to),
                                           watch_record, &scan, incomplete);
    if (*incomplete && result >= 0)
        *incomplete = !damage_spared(
            volume, ino, kind,
            &(struct sighting){key_slice(from), key_slice(&scan.last), scan.records});
    return result;
}

int owned_note_missed_names(struct volume *volume, uint64_t directory)
{
    struct owned_counts *counts = &volume->owned_counts;
    int result = 0;
    mutex_lock(&counts->lock);
    if (ino_table_find(&counts->lacking, directory) == NULL) {
        struct ino_link *link = malloc(sizeof *link);
        if (link != NULL)
            link->ino = directory;
        result = link != NULL ? ino_table_insert(&counts->lacking, link) : -ENOMEM;
        if (result < 0)
            free(link);
    }
    mutex_unlock(&counts->lock);
    return result;
}

int owned_end_listing(struct volume *volume, uint64_t directory)
{
    struct owned_counts *counts = &volume->owned_counts;
    if (!is_lacking(counts, directory))
        return 0;
    /* If the device has recovered, the next listing can be whole. */
    if (all_are_found(volume, directory, KEY_NAME, &(struct sighting){0})) {
        mutex_lock(&counts->lock);
        struct ino_link *link = ino_table_find(&counts->lacking, directory);
        if (link != NULL)
            ino_table_remove(&counts->lacking, link);
        mutex_unlock(&counts->lock);
        free(link);
    }
    return -EIO;
}
