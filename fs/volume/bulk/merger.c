#include "fs/volume/bulk/merger.h"

#include <stdlib.h>

#include "engine/sort/sorter.h"
#include "engine/store/preload.h"
#include "fs/volume/bulk/hash_set.h"
#include "fs/volume/bulk/naming.h"
#include "fs/volume/bulk/output.h"
#include "fs/volume/training/learner.h"

enum {
    /* A round's first names do not wait, so that a source that ends many rounds starts no sorts. */
    PROMPT_NAMES = 16,
    /* The most that a round writes. Until its end the image also holds what it replaces. */
    ROUND_BYTES = 1 << 30,
    ROOM_SHARE = 4,    /* it also takes at most one part in this many of the free space */
    UNSURE_PAGES = 64, /* of that space, so much may go to the log or lie in scraps */
    /* With compression a round at most doubles the files, so that a dictionary comes early. */
    LEARNING_NAMES = 1024,
    BATCH_NAMES = 256,
    RESERVED_PAGES = 16, /* generously, what the store holds back for a name in a batch */
    /* In a directory of so few names, a lookup for each new one stays within the cache. */
    FEW_NAMES = 1 << 14,
    /* Of the memory, the sort gets a third. Names and directories get this much for each. */
    SORT_SHARE = 3,
    MEMORY_PER_NAME = 64,
    MEMORY_PER_DIRECTORY = 1024,
};

/* A directory for which names wait. */
struct awaiting_directory {
    struct ino_link link;
    bool is_small;
    bool has_subdirectories;
};

struct merger {
    struct bulk bulk;
    struct merger_options options;
    struct naming_rules rules;

    /* The round. */
    uint64_t room;
    uint64_t names;
    uint64_t names_max;
    struct sorter *sorter; /* key -> label, draft */
    struct hash_set waiting;
    struct ino_table awaiting; /* each is referenced */
    struct writer value;
};

struct hashed_name {
    struct key key;
    uint64_t hash; /* of the directory too */
};

static int hash_name(const struct merger *merger, uint64_t directory, struct slice name,
                     struct hashed_name *out)
{
    const struct volume *volume = merger->bulk.volume;
    const int result = name_validate(name);
    if (result < 0)
        return result;
    out->key =
        key_of_name(directory, name_hash(volume->store, volume->layout.name_hash_bits, name), name);
    out->hash = store_hash(volume->store, key_slice(&out->key));
    return 0;
}

static void start_round(struct merger *merger)
{
    const uint64_t files = store_register(merger->bulk.volume->store, REGISTER_FILES);
    struct store_stats stats;
    store_stats(merger->bulk.volume->store, &stats);
    const uint64_t sure =
        count_down(stats.available_bytes, (uint64_t)UNSURE_PAGES * stats.page_size);
    merger->room = min_u64(sure / ROOM_SHARE, ROUND_BYTES);
    merger->rules.full = stats.available_bytes == 0;
    merger->rules.batch_names =
        (uint32_t)min_u64(merger->room / RESERVED_PAGES / stats.page_size, BATCH_NAMES);
    merger->bulk.spent_bytes = merger->names = 0;
    merger->names_max = merger->options.memory_bytes / MEMORY_PER_NAME;
    if (merger->bulk.volume->packs)
        merger->names_max = min_u64(merger->names_max, max_u64(files, LEARNING_NAMES));
}

/* A name that fails alone, as on a damaged page, does not keep the others out. */
static int merge_sorted(struct merger *merger)
{
    struct naming naming;
    struct store_preloader preloader = {0};
    struct slice key;
    struct slice value;
    int error = 0;
    int more = 0;
    naming_begin(&naming, &merger->bulk, &merger->rules);
    while (naming.error == 0 && (more = sorter_next(merger->sorter, &key, &value)) > 0) {
        struct reader reader = reader_of(value);
        const struct slice label = reader_string(&reader);
        store_preload(merger->bulk.volume->store, &preloader, key);
        const int result = naming_put(&naming, key, reader.rest);
        if (result == -ENOTEMPTY)
            merger->options.refused(merger->options.context, label);
        else
            error = first_error(error, result);
    }
    return first_error(first_error(error, naming_end(&naming)), first_error(more, 0));
}

static void forget_round(struct merger *merger)
{
    for (const struct ino_link *link = NULL;
         (link = ino_table_next(&merger->awaiting, link)) != NULL;)
        volume_forget(merger->bulk.volume, link->ino, 1);
    ino_table_clear(&merger->awaiting, free);
    hash_set_clear(&merger->waiting);
    sorter_destroy(merger->sorter);
    merger->sorter = NULL;
}

static int end_round(struct merger *merger)
{
    const int result = merger->sorter != NULL ? merge_sorted(merger) : 0;
    forget_round(merger);
    start_round(merger);
    return result;
}

/* The learner may store files anew and drop dictionaries, so it works only between rounds. */
int merger_finish(struct merger *merger)
{
    const int result = end_round(merger);
    if (result == 0)
        learner_note_file(merger->bulk.volume);
    return result;
}

int merger_make_room(struct merger *merger, uint64_t size)
{
    const bool fits = size < count_down(merger->room, merger->bulk.spent_bytes) &&
                      merger->names < merger->names_max &&
                      merger->awaiting.count <= merger->options.memory_bytes / MEMORY_PER_DIRECTORY;
    return fits ? 0 : merger_finish(merger);
}

/* Hashes a name, and sees to it that it does not wait. */
static int reach(struct merger *merger, uint64_t directory, struct slice name,
                 struct hashed_name *out)
{
    const int result = hash_name(merger, directory, name, out);
    return result == 0 && hash_set_has(&merger->waiting, out->hash) ? end_round(merger) : result;
}

int merger_lookup(struct merger *merger, uint64_t directory, struct slice name,
                  struct volume_attr *out)
{
    struct hashed_name hashed;
    const int result = reach(merger, directory, name, &hashed);
    return result < 0 ? result : volume_lookup(merger->bulk.volume, directory, name, out);
}

static struct awaiting_directory *find_awaiting(const struct merger *merger, uint64_t ino)
{
    return (struct awaiting_directory *)ino_table_find(&merger->awaiting, ino);
}

static int add_awaiting(struct merger *merger, uint64_t ino, const struct inode *directory)
{
    struct awaiting_directory *awaiting = malloc(sizeof *awaiting);
    if (awaiting == NULL)
        return -ENOMEM;
    *awaiting = (struct awaiting_directory){.link.ino = ino,
                                            .is_small = directory->entries <= FEW_NAMES,
                                            .has_subdirectories = directory->subdirectories > 0};
    const int result = ino_table_insert(&merger->awaiting, &awaiting->link);
    if (result < 0)
        free(awaiting);
    else
        referenced_retain(&merger->bulk.volume->referenced, ino);
    return result;
}

/*
 * Only a directory can refuse to be replaced. Where it is cheap to look for one, that is done now,
 * so that the caller learns of the refusal in its place. Gives 1, 0 or an error.
 */
static int may_wait(struct merger *merger, const struct merger_name *name, const struct key *key)
{
    struct volume *volume = merger->bulk.volume;
    struct file file;
    int result = 0;
    if (find_awaiting(merger, name->directory) == NULL) {
        result = directory_load(volume, name->directory, &file);
        if (result == 0)
            result = add_awaiting(merger, name->directory, &file.inode);
        if (result != 0)
            return result;
    }
    const struct awaiting_directory *awaiting = find_awaiting(merger, name->directory);
    if (!awaiting->is_small || !awaiting->has_subdirectories)
        return true;
    result = store_get(volume->store, key_slice(key), file.at.record, sizeof file.at.record,
                       &file.at.length);
    struct key_parts parts;
    return result == -ENOENT ||
           (result == 0 && key_parse(key_slice(key), &parts) &&
            inode_decode(&volume->layout, &parts, slice_of(file.at.record, file.at.length),
                         &file.inode) &&
            !S_ISDIR(file.inode.attr.mode));
}

static int add_waiting(struct merger *merger, const struct hashed_name *name, struct slice label,
                       struct slice draft)
{
    merger->value.length = 0;
    writer_string(&merger->value, label);
    writer_bytes(&merger->value, draft);
    int result = merger->value.failed ? -ENOMEM : hash_set_add(&merger->waiting, name->hash);
    if (result == 0 && merger->sorter == NULL)
        result = sorter_create(merger->options.memory_bytes / SORT_SHARE, merger->options.directory,
                               &merger->bulk.volume->reporter, &merger->sorter);
    return result < 0
               ? result
               : sorter_add(merger->sorter, key_slice(&name->key), writer_slice(&merger->value));
}

static int add_now(struct merger *merger, const struct key *key, struct slice draft)
{
    struct naming naming;
    naming_begin(&naming, &merger->bulk, &merger->rules);
    const int result = naming_put(&naming, key_slice(key), draft);
    return first_error(result, naming_end(&naming));
}

int merger_add(struct merger *merger, const struct merger_name *name, struct slice draft)
{
    const bool is_directory = S_ISDIR(bulk_attr(draft).mode);
    struct hashed_name hashed;
    int result = reach(merger, name->directory, name->name, &hashed);
    if (result == 0 && !is_directory && ++merger->names > PROMPT_NAMES)
        result = may_wait(merger, name, &hashed.key);
    struct awaiting_directory *parent =
        is_directory ? find_awaiting(merger, name->directory) : NULL;
    if (parent != NULL)
        parent->has_subdirectories = true;
    merger->bulk.spent_bytes +=
        NUMBER_BYTES_MAX + NAME_HASH_BYTES + name->name.length + draft.length;
    if (result == 0)
        return add_now(merger, &hashed.key, draft);
    if (result > 0)
        result = add_waiting(merger, &hashed, name->label, draft);
    if (result < 0)
        merger_discard(merger, draft);
    return result;
}

int merger_link(struct merger *merger, const struct merger_name *name, uint64_t ino)
{
    struct hashed_name hashed;
    int result = reach(merger, name->directory, name->name, &hashed);
    if (result != 0)
        return result;
    struct naming naming;
    merger->bulk.spent_bytes += hashed.key.length + INODE_FIXED_MAX;
    naming_begin(&naming, &merger->bulk, &merger->rules);
    result = naming_link(&naming, key_slice(&hashed.key), ino);
    return first_error(result, naming_end(&naming));
}

void merger_discard(struct merger *merger, struct slice draft)
{
    struct naming naming;
    naming_begin(&naming, &merger->bulk, &merger->rules);
    naming_discard(&naming, draft);
    (void)naming_end(&naming);
}

int merger_claim(struct merger *merger, struct slice draft)
{
    struct bulk_output output = {.bulk = &merger->bulk};
    struct inode inode;
    int result = draft_decode(merger->bulk.volume, draft, &inode);
    if (result == 0 && inode_owns_more(&inode))
        result = output_secure(&output, &inode);
    output_hand_over(&output);
    output_release(&output);
    return result;
}

static int adopt(struct change *change, struct file *file) REQUIRES(&change->volume->writer)
{
    const uint64_t ino = file->inode.attr.ino;
    file->inode.attr.links = 0;
    file->at.key = key_of(KEY_ORPHAN, ino);
    /* Referenced as a plain file, since a referenced directory would need a parent. */
    const int result =
        referenced_add(&change->volume->referenced, &(struct volume_attr){.ino = ino},
                       key_slice(&file->at.key), UINT64_MAX);
    if (result < 0)
        return result;
    change->returned = change->references[change->reference_count++] = ino;
    if (inode_owns_more(&file->inode))
        change_save(change, file);
    else
        change_move(change, file, slice_empty());
    return 0;
}

int merger_adopt(struct merger *merger, struct slice draft, uint64_t *ino)
{
    struct file file;
    const int result = draft_decode(merger->bulk.volume, draft, &file.inode);
    if (result != 0)
        return result;
    *ino = file.inode.attr.ino;
    merger->bulk.dropped_bytes += file.inode.stored;
    struct change change;
    change_begin_alone(&change, merger->bulk.volume);
    return change_end(&change, adopt(&change, &file));
}

int merger_create(struct volume *volume, const struct merger_options *options, struct merger **out)
{
    learner_destroy(volume, true);
    struct merger *merger = learner_create(volume, true) == 0 ? malloc(sizeof *merger) : NULL;
    if (merger == NULL)
        return -ENOMEM;
    *merger = (struct merger){
        .bulk = {.volume = volume, .next_ino = store_register(volume->store, REGISTER_NEXT_INO)},
        .options = *options,
        .rules.awaiting = &merger->awaiting,
    };
    start_round(merger);
    *out = merger;
    return 0;
}

void merger_destroy(struct merger *merger)
{
    if (merger == NULL)
        return;
    forget_round(merger);
    writer_release(&merger->value);
    free(merger);
}

struct bulk *merger_bulk(struct merger *merger)
{
    return &merger->bulk;
}

uint64_t merger_dropped_bytes(const struct merger *merger)
{
    return merger->bulk.dropped_bytes;
}
