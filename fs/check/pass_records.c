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

static void note_store_problem(void *context, const struct store_finding *finding)
{
    static const enum check_problem problems[] = {
        [STORE_BAD_SUPERBLOCK] = CHECK_BAD_SUPERBLOCK,
        [STORE_BAD_LOG] = CHECK_BAD_LOG,
        [STORE_BAD_PAGE] = CHECK_BAD_PAGE,
        [STORE_BAD_RECORD] = CHECK_MISPLACED_RECORD,
        [STORE_BAD_COUNT] = CHECK_STORE_COUNT,
        [STORE_LEAKED_SPACE] = CHECK_LEAKED_SPACE,
        [STORE_SHARED_SPACE] = CHECK_SHARED_SPACE,
    };
    /* A group inside one directory gets its path; otherwise the entry counts show who lost. */
    const uint64_t directory = key_directory(finding->low);
    checker_note(context, problems[finding->problem],
                 directory == key_directory(finding->high) ? directory : 0, NULL,
                 "%" PRIu64 " bytes at offset %" PRIu64, finding->length, finding->offset);
}

static size_t list_blobs(void *context, struct slice key, struct slice value,
                         struct store_blob out[STORE_RECORD_BLOBS_MAX])
{
    const struct checker *checker = context;
    return record_owned_blobs(&checker->layout, key, value, out);
}

static void see_link(struct checker *checker, const struct volume_attr *link,
                     const struct check_name *name)
{
    struct known *known = checker_find(checker, link->ino);
    if (known == NULL || !known->by_number || known->type != link->mode) {
        checker_note(checker, CHECK_DANGLING_LINK, link->ino, name, "%s", "");
        return;
    }
    known->counted.links++;
    checker_set_name(checker, known, name);
}

static void see_inode(struct checker *checker, enum key_kind kind, const struct inode *inode,
                      const struct check_name *name)
{
    const struct volume_attr *attr = &inode->attr;
    struct check_summary *summary = checker->summary;
    checker->highest_ino = max_u64(checker->highest_ino, attr->ino);
    if (kind == KEY_ORPHAN) {
        summary->orphans++;
        checker_compare(checker, CHECK_BAD_ORPHAN, attr->ino, NULL, "names", attr->links, 0);
    } else {
        summary->directories += S_ISDIR(attr->mode);
        summary->files += !S_ISDIR(attr->mode);
    }
    check_contents(checker, inode, name);

    const bool remembered = kind != KEY_NAME || S_ISDIR(attr->mode);
    struct known *known =
        remembered ? checker_know(checker, attr->ino) : checker_find(checker, attr->ino);
    if (known == NULL)
        return;
    if (known->type != 0) {
        checker_note(checker, known->orphan ? CHECK_BAD_ORPHAN : CHECK_SHARED_NUMBER, attr->ino,
                     name, "%s", "");
        return;
    }
    known->type = attr->mode & S_IFMT;
    known->by_number = kind == KEY_INODE;
    known->orphan = kind == KEY_ORPHAN;
    known->recorded.links = attr->links;
    known->recorded.entries = inode->entries;
    known->recorded.subdirectories = inode->subdirectories;
    checker_set_name(checker, known, name);
}

static void see_name(struct checker *checker, const struct key_parts *key,
                     const struct inode *inode, const struct check_name *name)
{
    struct known *directory = checker_know(checker, key->number);
    if (directory != NULL) {
        directory->counted.entries++;
        directory->counted.subdirectories += S_ISDIR(inode->attr.mode);
    }
    checker->highest_ino = max_u64(checker->highest_ino, key->number);
    if (key->hash != name_hash(checker->store, checker->layout.name_hash_bits, key->name))
        checker_note(checker, CHECK_NAME_HASH, inode->attr.ino, name, "%s", "");
}

static void see_inode_record(struct checker *checker, const struct key_parts *key,
                             struct slice value)
{
    const bool named = key->kind == KEY_NAME;
    const struct check_name name = {named ? key->number : 0, key->name};
    struct inode inode;
    if (!inode_decode(&checker->layout, key, value, &inode)) {
        checker_note(checker, CHECK_MALFORMED_RECORD, named ? 0 : key->number, &name, "an inode");
        return;
    }
    if (named)
        see_name(checker, key, &inode, &name);
    if (inode.is_link)
        see_link(checker, &inode.attr, &name);
    else
        see_inode(checker, key->kind, &inode, &name);
}

static void see_trim(struct checker *checker, uint64_t ino, struct slice value)
{
    struct known *known = checker_know(checker, ino);
    struct trim trim;
    checker->trims++;
    if (!trim_decode(value, &trim))
        checker_note(checker, CHECK_MALFORMED_RECORD, ino, NULL, "a trim");
    else if (known != NULL)
        known->trim = trim;
}

static int see_record(void *context, struct slice key, struct slice value)
{
    struct checker *checker = context;
    const struct check_options *options = checker->options;
    const uint64_t done = ++checker->summary->records;
    if (done % PROGRESS_RECORDS == 0 && options->progress != NULL)
        options->progress(options->context, done, max_u64(done, checker->expected_records));

    struct key_parts parts;
    if (!key_parse(key, &parts))
        checker_note(checker, CHECK_MALFORMED_RECORD, key_directory(key), NULL, "a key");
    else if (parts.kind == KEY_TRIM)
        see_trim(checker, parts.number, value);
    else if (parts.kind == KEY_SEGMENT || parts.kind == KEY_XATTR)
        checker->outside_seen += !checker_is_trimmed(checker, &parts);
    else
        see_inode_record(checker, &parts, value);
    return checker->error;
}

void pass_records(struct checker *checker)
{
    const struct store_verifier verifier = {.record = see_record,
                                            .blobs = list_blobs,
                                            .problem = note_store_problem,
                                            .context = checker};
    const int result = store_verify(checker->store, &verifier);
    checker->error = first_error(checker->error, result);
}
