/* Runs one stage of repairs, and gives them batches that can be read back, and records. */
#include "fs/check/mender.h"

bool mender_ok(struct mender *mender, int result)
{
    mender->error = first_error(first_error(mender->error, mender->checker->error), result);
    return mender->error == 0;
}

/* No inode is empty, so an empty value can stand for a deletion. */
static void stage_record(struct mender *mender, struct slice key, struct slice value)
{
    writer_string(&mender->staged, key);
    writer_string(&mender->staged, value);
    mender_ok(mender, mender->staged.failed ? -ENOMEM : 0);
}

void mender_put(struct mender *mender, struct slice key, struct slice value)
{
    store_batch_put(mender->batch, key, value);
    stage_record(mender, key, value);
}

void mender_delete(struct mender *mender, struct slice key)
{
    store_batch_delete(mender->batch, key);
    stage_record(mender, key, slice_empty());
}

void mender_commit(struct mender *mender)
{
    if (mender_ok(mender, 0))
        mender_ok(mender, store_apply(mender->batch));
    store_batch_reset(mender->batch);
    store_batch_use_reserve(mender->batch);
    mender->staged.length = 0;
}

void mender_count(struct mender *mender, enum volume_register index, int64_t change)
{
    ASSERT(index < REGISTER_COUNT);
    uint64_t *count = &mender->checker->registers[index];
    *count = change < 0 ? count_down(*count, (uint64_t)-change) : *count + (uint64_t)change;
    store_batch_set_register(mender->batch, index, *count);
}

uint64_t mender_new_number(struct mender *mender)
{
    const uint64_t ino = mender->checker->registers[REGISTER_NEXT_INO];
    mender_ok(mender, ino < QUANTITY_MAX ? 0 : -EOVERFLOW);
    mender_count(mender, REGISTER_NEXT_INO, 1);
    return ino;
}

void mender_scan(struct mender *mender, enum key_kind kind, uint64_t ino, store_visitor visit,
                 void *context)
{
    const struct key from = key_of(kind, ino);
    const struct key to = key_of(kind, ino + 1);
    if (mender->error == 0)
        mender_ok(mender,
                  store_scan(mender->store, key_slice(&from), key_slice(&to), visit, context));
}

static int drop_record(void *context, struct slice key, struct slice value)
{
    struct mender *mender = context;
    (void)value;
    mender_delete(mender, key);
    mender_commit(mender);
    return mender->error;
}

void mender_drop(struct mender *mender, enum key_kind kind, uint64_t ino)
{
    mender_scan(mender, kind, ino, drop_record, mender);
}

struct key key_of_entry(const struct check_name *name)
{
    return key_of_name(name->directory, name->hash, name->text);
}

struct check_name mender_name(const struct mender *mender, uint64_t directory, struct slice text)
{
    const uint32_t bits = mender->checker->layout.name_hash_bits;
    return (struct check_name){directory, name_hash(mender->store, bits, text), text};
}

/* The value as the batch leaves it; empty if there is none. */
static struct slice get(struct mender *mender, const struct key *key,
                        uint8_t bytes[STORE_RECORD_MAX])
{
    size_t length = 0;
    const int result = store_get(mender->store, key_slice(key), bytes, STORE_RECORD_MAX, &length);
    if (!mender_ok(mender, result == -ENOENT ? 0 : result))
        return slice_empty();
    struct slice found = slice_of(bytes, result == 0 ? length : 0);
    for (struct reader staged = reader_of(writer_slice(&mender->staged)); reader_more(&staged);) {
        const bool matches = slice_equal(reader_string(&staged), key_slice(key));
        const struct slice value = reader_string(&staged);
        if (matches)
            found = slice_copy(bytes, value);
    }
    return found;
}

bool mender_exists(struct mender *mender, struct key key)
{
    uint8_t bytes[STORE_RECORD_MAX];
    return get(mender, &key, bytes).length > 0;
}

bool record_load(struct mender *mender, struct key key, struct inode_record *out)
{
    struct key_parts parts;
    out->key = key;
    return key_parse(key_slice(&key), &parts) &&
           inode_decode(&mender->checker->layout, &parts, get(mender, &key, out->bytes),
                        &out->inode);
}

static bool load_inode(struct mender *mender, const struct check_name *name, uint64_t ino,
                       struct inode_record *out)
{
    const struct key key = name->directory != 0 ? key_of_entry(name) : key_of(KEY_INODE, ino);
    return record_load(mender, key, out) && out->inode.attr.ino == ino;
}

bool record_load_owner(struct mender *mender, const struct noted_problem *noted,
                       struct inode_record *out)
{
    const struct known *known = checker_find(mender->checker, noted->ino);
    /* A directory may have been moved since. */
    if (known != NULL && S_ISDIR(known->type) && noted->name.directory != 0)
        return record_load_directory(mender, noted->ino, out);
    return load_inode(mender, &noted->name, noted->ino, out);
}

bool record_load_directory(struct mender *mender, uint64_t ino, struct inode_record *out)
{
    const struct known *known = checker_find(mender->checker, ino);
    return known != NULL && load_inode(mender, &known->name, ino, out) &&
           S_ISDIR(out->inode.attr.mode);
}

void record_save(struct mender *mender, const struct inode_record *record)
{
    uint8_t bytes[STORE_RECORD_MAX];
    struct writer value = writer_fixed(bytes, sizeof bytes);
    inode_encode(&record->inode, &value);
    if (mender_ok(mender, value.failed ? -E2BIG : 0))
        mender_put(mender, key_slice(&record->key), writer_slice(&value));
}

static void count_entry(struct mender *mender, uint64_t ino, uint32_t mode, bool added)
{
    struct inode_record directory;
    if (!record_load_directory(mender, ino, &directory))
        return;
    struct inode *inode = &directory.inode;
    inode->entries = added ? inode->entries + 1 : count_down(inode->entries, 1);
    if (S_ISDIR(mode))
        inode->subdirectories =
            added ? inode->subdirectories + 1 : count_down(inode->subdirectories, 1);
    inode->attr.mtime = inode->attr.ctime = mender->now;
    record_save(mender, &directory);
}

void entry_add(struct mender *mender, const struct check_name *name, struct inode_record *record)
{
    const struct volume_attr *attr = &record->inode.attr;
    record->key = key_of_entry(name);
    record_save(mender, record);
    struct known *known = S_ISDIR(attr->mode) ? checker_know(mender->checker, attr->ino) : NULL;
    if (known != NULL && !known->contested && !known->by_number)
        checker_identify(mender->checker, known, KEY_NAME, &record->inode, name);
    count_entry(mender, name->directory, attr->mode, true);
}

void entry_remove(struct mender *mender, const struct check_name *name, uint32_t mode)
{
    const struct key key = key_of_entry(name);
    mender_delete(mender, key_slice(&key));
    count_entry(mender, name->directory, mode, false);
}

static void mend_each(struct mender *mender, enum check_problem problem)
{
    const struct checker *checker = mender->checker;
    for (size_t i = 0; mender->error == 0 && i < checker->summary.problems; i++) {
        if (checker->problems[i].problem != problem)
            continue;
        problem_row(problem)->mend(mender, &checker->problems[i]);
        mender_commit(mender);
    }
}

int mend_stage(struct device *device, const struct repair_options *options, struct checker *checker,
               enum stage stage)
{
    struct store_options store_options = check_store_options(&options->check);
    store_options.repairing = true;
    struct mender mender = {.options = options, .checker = checker, .now = time_now()};
    const int result = store_open(device, &store_options, &mender.store);
    if (result < 0)
        return result;
    if (mender_ok(&mender, store_batch_create(mender.store, &mender.batch)))
        store_batch_use_reserve(mender.batch);
    for (enum check_problem problem = 0; problem < CHECK_PROBLEMS; problem++)
        if (problem_row(problem)->stage == stage && problem_row(problem)->mend != NULL)
            mend_each(&mender, problem);
    store_batch_destroy(mender.batch);
    writer_release(&mender.staged);
    return first_error(mender.error, store_close(mender.store));
}
