/* The table of problems. */
#include "fs/check/check.h"

static const struct check_description problems[CHECK_PROBLEMS] = {
    [CHECK_BAD_SUPERBLOCK] = {"bad-superblock", "one of the two superblocks is damaged", false},
    [CHECK_BAD_LOG] = {"bad-log", "damage to the log hides recent changes", true},
    [CHECK_BAD_PAGE] = {"bad-page", "a page is damaged", true},
    [CHECK_MISPLACED_RECORD] = {"misplaced-record", "a record lies where no lookup finds it",
                                false},
    [CHECK_STORE_COUNT] = {"store-count", "the store miscounts its records", false},
    [CHECK_LEAKED_SPACE] = {"leaked-space", "space is neither used nor free", false},
    [CHECK_SHARED_SPACE] = {"shared-space", "space is used twice, or both used and free", true},
    [CHECK_MALFORMED_RECORD] = {"malformed-record", "a record cannot be decoded", true},
    [CHECK_NAME_HASH] = {"name-hash", "a name is filed under the wrong hash", false},
    [CHECK_BAD_DATA] = {"bad-data", "stored contents are damaged", true},
    [CHECK_NO_ROOT] = {"no-root", "the root directory's inode is missing", true},
    [CHECK_LOST_DIRECTORY] = {"lost-directory", "names belong to a directory that has no entry",
                              true},
    [CHECK_CYCLE] = {"cycle", "a directory is its own ancestor", false},
    [CHECK_SHARED_NUMBER] = {"shared-number", "two inodes have one number", true},
    [CHECK_DANGLING_LINK] = {"dangling-link", "a name leads to no inode of its type", true},
    [CHECK_LINK_COUNT] = {"link-count", "a file miscounts its names", false},
    [CHECK_ENTRY_COUNT] = {"entry-count", "a directory miscounts its entries", false},
    [CHECK_SUBDIRECTORY_COUNT] = {"subdirectory-count", "a directory miscounts its subdirectories",
                                  false},
    [CHECK_STORED_BYTES] = {"stored-bytes", "a file's extents disagree with its inode", true},
    [CHECK_MISSING_RECORD] = {"missing-record", "an extended attribute is lost", true},
    [CHECK_STRAY_RECORD] = {"stray-record", "a segment or extended attribute has no owner", true},
    [CHECK_BAD_ORPHAN] = {"bad-orphan", "the orphan list names an inode that is no orphan", false},
    [CHECK_TOTALS] = {"totals", "the volume's counters are wrong", false},
};

const struct check_description *check_describe(enum check_problem problem)
{
    return &problems[problem];
}
