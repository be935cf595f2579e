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
        known->reach = REACH_RESOLVED;
    if (cycle != NULL) {
        checker_note(checker, CHECK_CYCLE, cycle->link.ino, &cycle->name, "%s", "");
        cycle->cut = true;
    }
}

static void check_counts(struct checker *checker, const struct known *known)
{
    const uint64_t ino = known->link.ino;
    if (S_ISDIR(known->type) && !known->orphan) {
        const bool lost = known->counted.entries < known->recorded.entries;
        checker_compare(checker, lost ? CHECK_LOST_ENTRIES : CHECK_ENTRY_COUNT, ino, NULL,
                        "entries", known->recorded.entries, known->counted.entries);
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

void pass_totals(struct checker *checker)
{
    static const char *const names[REGISTER_COUNT] = {
        [REGISTER_NEXT_INO] = "the next inode number",
        [REGISTER_FILES] = "files",
        [REGISTER_DIRECTORIES] = "directories",
        [REGISTER_ORPHANS] = "orphans",
        [REGISTER_TRIMS] = "trims",
        [REGISTER_NAME_HASH_BITS] = "bits in a name's hash",
    };
    uint64_t *right = checker->registers;
    right[REGISTER_NEXT_INO] = max_u64(store_register(checker->store, REGISTER_NEXT_INO),
                                       max_u64(checker->highest_ino, VOLUME_ROOT) + 1);
    right[REGISTER_FILES] = checker->summary.files;
    right[REGISTER_DIRECTORIES] = checker->summary.directories;
    right[REGISTER_NAME_HASH_BITS] = checker->layout.name_hash_bits;
    checker->summary.orphans = right[REGISTER_ORPHANS] + right[REGISTER_TRIMS];
    for (uint32_t i = 0; i < REGISTER_COUNT; i++) {
        const uint64_t recorded = store_register(checker->store, i);
        if (names[i] == NULL)
            right[i] = recorded;
        else
            checker_compare(checker, CHECK_TOTALS, 0, NULL, names[i], recorded, right[i]);
    }
}
