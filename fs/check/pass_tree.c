/* The last passes need no reads: they compare what was counted with what is recorded. */
#include <inttypes.h>
#include <sys/stat.h>

#include "fs/check/checker.h"

static struct known *parent_of(const struct checker *checker, const struct known *known)
{
    return checker_find(checker, known->name.directory);
}

/* Follows a directory upwards. A chain that ends short of the root ends at a lost directory. */
static void check_ancestry(struct checker *checker, struct known *start)
{
    struct known *known = start;
    for (; known != NULL && known->reach == REACH_UNKNOWN; known = parent_of(checker, known))
        known->reach = REACH_PENDING;
    struct known *cycle = known != NULL && known->reach == REACH_PENDING ? known : NULL;
    for (known = start; known != NULL && known->reach == REACH_PENDING;
         known = parent_of(checker, known))
        known->reach = REACH_SETTLED;
    if (cycle != NULL) {
        checker_note(checker, CHECK_CYCLE, cycle->link.ino, &cycle->name, "%s", "");
        cycle->name.directory = 0;
    }
}

static void check_counts(struct checker *checker, const struct known *known)
{
    const uint64_t ino = known->link.ino;
    if (S_ISDIR(known->type) && !known->orphan) {
        checker_compare(checker, CHECK_ENTRY_COUNT, ino, NULL, "entries", known->recorded.entries,
                        known->counted.entries);
        checker_compare(checker, CHECK_SUBDIRECTORY_COUNT, ino, NULL, "subdirectories",
                        known->recorded.subdirectories, known->counted.subdirectories);
        return;
    }
    if (known->counted.entries > 0 && ino != VOLUME_ROOT)
        checker_note(checker, CHECK_LOST_DIRECTORY, ino, NULL, "%" PRIu64 " entries",
                     known->counted.entries);
    if (known->by_number)
        checker_compare(checker, CHECK_LINK_COUNT, ino, NULL, "names", known->recorded.links,
                        known->counted.links);
}

void pass_tree(struct checker *checker)
{
    const struct known *root = checker_find(checker, VOLUME_ROOT);
    if (root == NULL || root->type == 0)
        checker_note(checker, CHECK_NO_ROOT, VOLUME_ROOT, NULL, "%s", "");
    for (struct ino_link *link = ino_table_next(&checker->known, NULL); link != NULL;
         link = ino_table_next(&checker->known, link)) {
        check_ancestry(checker, (struct known *)link);
        check_counts(checker, (struct known *)link);
    }
}

static void check_total(struct checker *checker, enum volume_register index, const char *what,
                        uint64_t counted)
{
    checker_compare(checker, CHECK_TOTALS, 0, NULL, what, store_register(checker->store, index),
                    counted);
}

void pass_totals(struct checker *checker)
{
    struct check_summary *summary = checker->summary;
    check_total(checker, REGISTER_FILES, "files", summary->files);
    check_total(checker, REGISTER_DIRECTORIES, "directories", summary->directories);
    check_total(checker, REGISTER_ORPHANS, "orphans", summary->orphans);
    check_total(checker, REGISTER_TRIMS, "trims", checker->trims);
    summary->orphans += checker->trims;
    if (store_register(checker->store, REGISTER_NEXT_INO) <= checker->highest_ino)
        check_total(checker, REGISTER_NEXT_INO, "the next inode number", checker->highest_ino + 1);
}
