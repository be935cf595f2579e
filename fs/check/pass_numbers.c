/*
 * Finds inodes that share a number, and segments and xattrs that no inode leads to. Every inode
 * sorts before every segment and xattr, so bitmaps of numbers settle both in one reading. They
 * cover a bounded window. The first rides on the first pass, and is nearly always the only one.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/check/checker.h"

enum {
    WINDOW_NUMBERS = 1 << 27
};

void numbers_start(struct checker *checker, uint64_t first, uint64_t last)
{
    const uint64_t wanted = checker->options->number_window;
    struct number_window *window = &checker->window;
    window->first = first;
    window->count = min_u64(last - first, (wanted != 0 ? wanted : WINDOW_NUMBERS) - 1) + 1;
    window->next = 0;
    for (uint32_t use = 0; use < NUMBER_USES; use++) {
        free(window->bits[use]);
        window->bits[use] = calloc((size_t)divide_up(window->count, 8), 1);
        if (window->bits[use] == NULL)
            checker->error = -ENOMEM;
    }
}

static bool window_admits(struct number_window *window, uint64_t ino)
{
    if (ino < window->first)
        return false;
    if (ino - window->first < window->count)
        return true;
    window->next = window->next == 0 ? ino : min_u64(window->next, ino);
    return false;
}

static bool is_marked(const struct number_window *window, enum number_use use, uint64_t ino)
{
    const uint64_t bit = ino - window->first;
    return window->bits[use][bit / 8] >> bit % 8 & 1;
}

static void mark(const struct number_window *window, enum number_use use, uint64_t ino)
{
    const uint64_t bit = ino - window->first;
    window->bits[use][bit / 8] |= (uint8_t)(1 << bit % 8);
}

void numbers_see_inode(struct checker *checker, const struct inode *inode)
{
    struct number_window *window = &checker->window;
    const uint64_t ino = inode->attr.ino;
    if (!window_admits(window, ino))
        return;
    struct known *known = is_marked(window, NUMBER_TAKEN, ino) ? checker_know(checker, ino) : NULL;
    if (known != NULL)
        known->contested = checker->contested = true;
    mark(window, NUMBER_TAKEN, ino);
    if (inode_has_segments(&checker->layout, inode))
        mark(window, NUMBER_HAS_SEGMENTS, ino);
    if (inode->outside_xattrs > 0)
        mark(window, NUMBER_HAS_XATTRS, ino);
}

void numbers_see_outside(struct checker *checker, const struct key_parts *key)
{
    struct number_window *window = &checker->window;
    const bool is_segment = key->kind == KEY_SEGMENT;
    const uint64_t ino = key->number;
    if (!window_admits(window, ino) ||
        is_marked(window, is_segment ? NUMBER_HAS_SEGMENTS : NUMBER_HAS_XATTRS, ino) ||
        (window->last_stray.kind == key->kind && window->last_stray.number == ino) ||
        checker_is_trimmed(checker, key))
        return;
    window->last_stray = (struct key_parts){.kind = key->kind, .number = ino};
    const struct key prefix = key_of(key->kind, ino);
    const bool has_inode = is_marked(window, NUMBER_TAKEN, ino);
    struct noted_problem *noted =
        checker_note(checker, has_inode ? CHECK_STRAY_RECORD : CHECK_LOST_INODE, ino, NULL, "%s",
                     is_segment ? "data past the first MiB" : "extended attributes");
    checker_set_key(checker, noted, key_slice(&prefix));
}

static int see_in_window(void *context, struct slice key, struct slice value)
{
    struct checker *checker = context;
    struct key_parts parts;
    struct inode inode;
    if (!key_parse(key, &parts))
        return 0;
    if (parts.kind == KEY_SEGMENT || parts.kind == KEY_XATTR)
        numbers_see_outside(checker, &parts);
    else if (inode_decode(&checker->layout, &parts, value, &inode) && !inode.is_link)
        numbers_see_inode(checker, &inode);
    return checker->error;
}

/* The number stays with the inode that most depends on it: names below it, or links to it. */
static uint32_t rank_of(bool orphan, bool by_number, uint32_t mode)
{
    return orphan ? 0 : S_ISDIR(mode) ? 3 : by_number ? 2 : 1;
}

/* Between equals the later one wins: the other is what a lost rename left behind. */
static bool displaces(const struct known *holder, enum key_kind kind,
                      const struct volume_attr *attr)
{
    const uint32_t holder_rank = rank_of(holder->orphan, holder->by_number, holder->type);
    const uint32_t rank = rank_of(kind == KEY_ORPHAN, kind == KEY_INODE, attr->mode);
    return rank != holder_rank ? rank > holder_rank : time_is_after(attr->ctime, holder->ctime);
}

static int see_contestant(void *context, struct slice key, struct slice value)
{
    struct checker *checker = context;
    struct key_parts parts;
    struct inode inode;
    if (!key_parse(key, &parts) || !inode_decode(&checker->layout, &parts, value, &inode))
        return 0;
    const uint64_t ino = inode.attr.ino;
    struct known *known = checker_find(checker, ino);
    if (inode.is_link || known == NULL || !known->contested)
        return 0;
    const struct check_name name = {parts.kind == KEY_NAME ? parts.number : 0, parts.hash,
                                    parts.name};
    if (known->type != 0 && !displaces(known, parts.kind, &inode.attr)) {
        checker_note(checker, CHECK_SHARED_NUMBER, ino, &name, "%s", "");
        return checker->error;
    }
    if (known->type != 0 && known->orphan)
        checker_note(checker, CHECK_BAD_ORPHAN, ino, NULL, "it has a name");
    else if (known->type != 0)
        checker_note(checker, CHECK_SHARED_NUMBER, ino, &known->name, "%s", "");
    checker_identify(checker, known, parts.kind, &inode, &name);
    return checker->error;
}

static void read_again(struct checker *checker, store_visitor visit)
{
    if (checker->error == 0) {
        const int result = store_scan(checker->store, slice_empty(), slice_empty(), visit, checker);
        checker->error = first_error(checker->error, result);
    }
}

void pass_numbers(struct checker *checker)
{
    while (checker->window.next != 0 && checker->error == 0) {
        numbers_start(checker, checker->window.next, checker->highest_ino);
        read_again(checker, see_in_window);
    }
    if (!checker->contested)
        return;
    for (struct ino_link *link = ino_table_next(&checker->known, NULL); link != NULL;
         link = ino_table_next(&checker->known, link)) {
        struct known *known = (struct known *)link;
        known->type = known->contested ? 0 : known->type;
    }
    read_again(checker, see_contestant);
}
