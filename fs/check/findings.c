/* What the checker remembers, and how a noted problem gets its path. */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/check/checker.h"

static struct slice copy_bytes(struct checker *checker, struct slice bytes)
{
    void *copy = malloc(bytes.length);
    if (copy != NULL)
        return slice_copy(copy, bytes);
    checker->error = -ENOMEM;
    return (struct slice){0};
}

static struct check_name copy_name(struct checker *checker, const struct check_name *name)
{
    if (name == NULL || name->directory == 0)
        return (struct check_name){0};
    const struct slice text = copy_bytes(checker, name->text);
    return (struct check_name){text.data != NULL ? name->directory : 0, name->hash, text};
}

static void free_bytes(struct slice bytes)
{
    free((void *)bytes.data);
}

struct noted_problem *checker_note(struct checker *checker, enum check_problem problem,
                                   uint64_t ino, const struct check_name *name, const char *format,
                                   ...)
{
    if (array_reserve(&checker->problems, &checker->problem_capacity, checker->summary.problems + 1,
                      sizeof *checker->problems) < 0) {
        checker->error = -ENOMEM;
        return &checker->spare;
    }
    struct noted_problem *noted = &checker->problems[checker->summary.problems++];
    *noted =
        (struct noted_problem){.problem = problem, .ino = ino, .name = copy_name(checker, name)};
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(noted->detail, sizeof noted->detail, format, arguments);
    va_end(arguments);
    return noted;
}

void checker_set_key(struct checker *checker, struct noted_problem *noted, struct slice key)
{
    if (noted != &checker->spare)
        noted->key = copy_bytes(checker, key);
}

bool checker_compare(struct checker *checker, enum check_problem problem, uint64_t ino,
                     const struct check_name *name, const char *what, uint64_t recorded,
                     uint64_t counted)
{
    if (recorded != counted)
        checker_note(checker, problem, ino, name, "%s: %" PRIu64 " recorded, %" PRIu64 " found",
                     what, recorded, counted);
    return recorded != counted;
}

struct known *checker_find(const struct checker *checker, uint64_t ino)
{
    return (struct known *)ino_table_find(&checker->known, ino);
}

struct known *checker_know(struct checker *checker, uint64_t ino)
{
    struct known *known = checker_find(checker, ino);
    if (known != NULL)
        return known;
    known = calloc(1, sizeof *known);
    if (known != NULL) {
        known->link.ino = ino;
        if (ino_table_insert(&checker->known, &known->link) == 0)
            return known;
    }
    free(known);
    checker->error = -ENOMEM;
    return NULL;
}

void checker_set_name(struct checker *checker, struct known *known, const struct check_name *name)
{
    const struct slice old = known->name.text;
    known->name = copy_name(checker, name);
    known->cut = false;
    free_bytes(old);
}

void checker_identify(struct checker *checker, struct known *known, enum key_kind kind,
                      const struct inode *inode, const struct check_name *name)
{
    known->type = inode->attr.mode & S_IFMT;
    known->by_number = kind == KEY_INODE;
    known->orphan = kind == KEY_ORPHAN;
    known->ctime = inode->attr.ctime;
    known->recorded.links = inode->attr.links;
    known->recorded.entries = inode->entries;
    known->recorded.subdirectories = inode->subdirectories;
    checker_set_name(checker, known, name);
}

static void write_reversed(struct writer *path, struct slice bytes)
{
    for (size_t i = bytes.length; i > 0; i--)
        writer_u8(path, bytes.data[i - 1]);
}

/* Built from its end. No true path has more steps than there are directories. */
struct slice checker_path(const struct checker *checker, const struct check_name *name,
                          struct writer *path)
{
    uint64_t top = 0;
    path->length = 0;
    for (size_t steps = 0; name != NULL && name->directory != 0 && steps <= checker->known.count;
         steps++) {
        write_reversed(path, name->text);
        writer_u8(path, '/');
        top = name->directory;
        const struct known *parent = checker_find(checker, top);
        name = parent != NULL && !parent->cut ? &parent->name : NULL;
    }
    if (top > VOLUME_ROOT) {
        char text[40];
        (void)snprintf(text, sizeof text, "<directory %" PRIu64 ">", top);
        write_reversed(path, slice_of_string(text));
    }
    for (size_t i = 0; i < path->length / 2; i++) {
        const uint8_t byte = path->data[i];
        path->data[i] = path->data[path->length - 1 - i];
        path->data[path->length - 1 - i] = byte;
    }
    return path->failed || path->length == 0 ? slice_empty() : writer_slice(path);
}

void checker_deliver(const struct checker *checker, const struct noted_problem *noted)
{
    const struct check_options *options = checker->options;
    if (options->found == NULL)
        return;
    const struct known *known = checker_find(checker, noted->ino);
    const struct check_name *name =
        noted->name.directory == 0 && known != NULL ? &known->name : &noted->name;
    struct writer path = {0};
    struct key_parts key;
    const bool is_xattr = noted->problem == CHECK_BAD_XATTR && key_parse(noted->key, &key);
    const struct check_finding finding = {.problem = noted->problem,
                                          .ino = noted->ino,
                                          .path = noted->ino == VOLUME_ROOT && name->directory == 0
                                                      ? slice_of_string("/")
                                                      : checker_path(checker, name, &path),
                                          .detail = noted->detail,
                                          .xattr = is_xattr ? key.name : slice_empty(),
                                          .offset = noted->offset,
                                          .length = noted->length};
    options->found(options->context, &finding);
    writer_release(&path);
}

static void free_known(void *link)
{
    struct known *known = link;
    free_bytes(known->name.text);
    free(known);
}

void checker_release(struct checker *checker)
{
    for (size_t i = 0; i < checker->summary.problems; i++) {
        free_bytes(checker->problems[i].name.text);
        free_bytes(checker->problems[i].key);
    }
    for (uint32_t use = 0; use < NUMBER_USES; use++)
        free(checker->window.bits[use]);
    free(checker->problems);
    free(checker->buffer);
    dictionaries_destroy(checker->dictionaries);
    ino_table_clear(&checker->known, free_known);
}
