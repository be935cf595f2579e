/*
 * The first pass verifies the store and decodes every record. Key order brings trims, orphans and
 * inodes by number before the names that refer to them.
 */
#include <inttypes.h>
#include <sys/stat.h>

#include "fs/check/checker.h"

enum {
    PROGRESS_RECORDS = 4096
};

static void note_lost_change(struct checker *checker, struct slice key)
{
    struct key_parts parts = {0};
    const bool named = key_parse(key, &parts) && parts.kind == KEY_NAME;
    const struct check_name name = {parts.number, parts.hash, parts.name};
    checker_note(checker, CHECK_LOST_CHANGE, named ? 0 : parts.number, named ? &name : NULL, "%s",
                 "");
}

static void note_store_problem(void *context, const struct store_finding *finding)
{
    if (finding->problem == STORE_LOST_CHANGE) {
        note_lost_change(context, finding->low);
        return;
    }
    static const enum check_problem problems[] = {
        [STORE_BAD_SUPERBLOCK] = CHECK_BAD_SUPERBLOCK,
        [STORE_BAD_LOG] = CHECK_BAD_LOG,
        [STORE_BAD_PAGE] = CHECK_BAD_PAGE,
        [STORE_BAD_RECORD] = CHECK_MISPLACED_RECORD,
        [STORE_BAD_COUNT] = CHECK_STORE_COUNT,
        [STORE_LEAKED_SPACE] = CHECK_LEAKED_SPACE,
        [STORE_SHARED_SPACE] = CHECK_SHARED_SPACE,
        [STORE_BAD_CATALOG] = CHECK_BAD_CATALOG,
        [STORE_UNFINISHED_REPAIR] = CHECK_UNFINISHED_REPAIR,
        [STORE_TRUNCATED] = CHECK_TRUNCATED,
        [STORE_BAD_RUN] = CHECK_BAD_RUN,
    };
    /* A group inside one directory gets its path; otherwise the entry counts show who lost. */
    const uint64_t directory = key_directory(finding->low);
    struct noted_problem *noted =
        checker_note(context, problems[finding->problem],
                     directory == key_directory(finding->high) ? directory : 0, NULL,
                     "%" PRIu64 " bytes at offset %" PRIu64, finding->length, finding->offset);
    noted->offset = finding->offset;
    noted->length = finding->length;
}

static void note_malformed(struct checker *checker, struct slice key, uint64_t ino,
                           const struct check_name *name, const char *what)
{
    checker_set_key(checker, checker_note(checker, CHECK_MALFORMED_RECORD, ino, name, "%s", what),
                    key);
}

static void see_link(struct checker *checker, const struct volume_attr *link,
                     const struct check_name *name)
{
    struct known *known = checker_find(checker, link->ino);
    if (known == NULL || !known->by_number || known->type != link->mode) {
        checker_note(checker, CHECK_DANGLING_LINK, link->ino, name, "%s", "");
        return;
    }
    if (known->counted.links++ == 0)
        checker_set_name(checker, known, name);
    if (known->damaged && !name_tells_of_damage(name->text, link->ino))
        checker_note(checker, CHECK_DAMAGED_LINK, link->ino, name, "%s", "");
}

static void see_inode(struct checker *checker, enum key_kind kind, const struct inode *inode,
                      const struct check_name *name)
{
    const struct volume_attr *attr = &inode->attr;
    struct check_summary *summary = &checker->summary;
    if (kind == KEY_ORPHAN) {
        checker->registers[REGISTER_ORPHANS]++;
        checker_compare(checker, CHECK_BAD_ORPHAN, attr->ino, NULL, "names", attr->links, 0);
    } else {
        summary->directories += S_ISDIR(attr->mode);
        summary->files += !S_ISDIR(attr->mode);
    }
    numbers_see_inode(checker, inode);
    const bool damaged = check_contents(checker, inode, name);
    if (kind == KEY_NAME && !S_ISDIR(attr->mode))
        return;
    struct known *known = checker_know(checker, attr->ino);
    if (known != NULL && (known->type == 0 || known->orphan)) {
        checker_identify(checker, known, kind, inode, name);
        known->damaged = damaged;
    }
}

static void see_name(struct checker *checker, const struct key_parts *key,
                     const struct inode *inode, const struct check_name *name)
{
    struct known *directory = checker_know(checker, key->number);
    if (directory != NULL) {
        directory->counted.entries++;
        directory->counted.subdirectories += S_ISDIR(inode->attr.mode);
    }
    checker->highest_ino = max_u64(checker->highest_ino, inode->attr.ino);
    if (key->hash != name_hash(checker->store, checker->layout.name_hash_bits, key->name))
        checker_note(checker, CHECK_NAME_HASH, inode->attr.ino, name, "%s", "");
}

static void see_inode_record(struct checker *checker, struct slice raw_key,
                             const struct key_parts *key, struct slice value)
{
    const bool named = key->kind == KEY_NAME;
    const struct check_name name = {named ? key->number : 0, key->hash, key->name};
    struct inode inode;
    if (!inode_decode(&checker->layout, key, value, &inode)) {
        note_malformed(checker, raw_key, named ? 0 : key->number, &name, "an inode");
        return;
    }
    if (named)
        see_name(checker, key, &inode, &name);
    if (inode.is_link)
        see_link(checker, &inode.attr, &name);
    else
        see_inode(checker, key->kind, &inode, &name);
}

static void see_trim(struct checker *checker, struct slice key, uint64_t ino, struct slice value)
{
    struct known *known = checker_know(checker, ino);
    struct trim trim;
    checker->registers[REGISTER_TRIMS]++;
    if (!trim_decode(value, &trim))
        note_malformed(checker, key, ino, NULL, "a trim");
    else if (known != NULL)
        known->trim = trim;
}

static int see_record(void *context, struct slice key, struct slice value)
{
    struct checker *checker = context;
    const struct check_options *options = checker->options;
    const uint64_t done = ++checker->summary.records;
    if (done % PROGRESS_RECORDS == 0 && options->progress != NULL)
        options->progress(options->context, done, max_u64(done, checker->expected_records));

    struct key_parts parts;
    if (!key_parse(key, &parts)) {
        note_malformed(checker, key, key_directory(key), NULL, "a key");
        return checker->error;
    }
    checker->highest_ino = max_u64(checker->highest_ino, parts.number);
    if (parts.kind == KEY_TRIM)
        see_trim(checker, key, parts.number, value);
    else if (parts.kind == KEY_SEGMENT || parts.kind == KEY_XATTR)
        numbers_see_outside(checker, &parts);
    else
        see_inode_record(checker, key, &parts, value);
    return checker->error;
}

void pass_records(struct checker *checker)
{
    const struct store_verifier verifier = {.record = see_record,
                                            .blobs = checker_list_blobs,
                                            .problem = note_store_problem,
                                            .context = checker};
    numbers_start(checker, 0, store_register(checker->store, REGISTER_NEXT_INO));
    const int result = checker->error < 0 ? 0 : store_verify(checker->store, &verifier);
    checker->error = first_error(checker->error, result);
}
