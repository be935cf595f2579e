/*
 * Finds segments and xattrs that no inode leads to. That takes a table of all owners and a second
 * reading, so it is done only when the first pass met more such records than were claimed.
 */
#include "fs/check/checker.h"

static void see_owner(struct checker *checker, const struct inode *inode)
{
    if (inode->segments == 0 && inode->outside_xattrs == 0)
        return;
    struct known *known = checker_know(checker, inode->attr.ino);
    if (known != NULL) {
        known->owns_segments |= inode->segments > 0;
        known->owns_xattrs |= inode->outside_xattrs > 0;
    }
}

static void see_outside(struct checker *checker, const struct key_parts *key)
{
    const struct known *known = checker_find(checker, key->number);
    const bool is_segment = key->kind == KEY_SEGMENT;
    const bool owned = known != NULL && (is_segment ? known->owns_segments : known->owns_xattrs);
    checker->highest_ino = max_u64(checker->highest_ino, key->number);
    if (!owned && !checker_is_trimmed(checker, key))
        checker_note(checker, CHECK_STRAY_RECORD, key->number, NULL, "%s",
                     is_segment ? "a segment" : "an extended attribute");
}

/* Every inode sorts before every segment and xattr. */
static int see_again(void *context, struct slice key, struct slice value)
{
    struct checker *checker = context;
    struct key_parts parts;
    struct inode inode;
    if (!key_parse(key, &parts))
        return 0;
    if (parts.kind == KEY_SEGMENT || parts.kind == KEY_XATTR)
        see_outside(checker, &parts);
    else if (inode_decode(&checker->layout, &parts, value, &inode))
        see_owner(checker, &inode);
    return checker->error;
}

static void already_noted(void *context, const struct store_finding *finding)
{
    (void)context;
    (void)finding;
}

void pass_strays(struct checker *checker)
{
    if (checker->outside_seen == checker->outside_claimed)
        return;
    /* Unlike a scan, this goes on past damaged pages. */
    const struct store_verifier verifier = {
        .record = see_again, .problem = already_noted, .context = checker};
    const int result = store_verify(checker->store, &verifier);
    checker->error = first_error(checker->error, result);
}
