/* What the checker remembers, and how a noted problem gets its path. */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/check/checker.h"

static struct check_name copy_name(struct checker *checker, const struct check_name *name)
{
    if (name == NULL || name->directory == 0)
        return (struct check_name){0};
    void *text = malloc(name->text.length);
    if (text != NULL)
        return (struct check_name){name->directory, slice_copy(text, name->text)};
    checker->error = -ENOMEM;
    return (struct check_name){0};
}

static void free_name(const struct check_name *name)
{
    free((void *)name->text.data);
}

void checker_note(struct checker *checker, enum check_problem problem, uint64_t ino,
                  const struct check_name *name, const char *format, ...)
{
    if (array_reserve(&checker->problems, &checker->problem_capacity,
                      checker->summary->problems + 1, sizeof *checker->problems) < 0) {
        checker->error = -ENOMEM;
        return;
    }
    struct noted_problem *noted = &checker->problems[checker->summary->problems++];
    *noted =
        (struct noted_problem){.problem = problem, .ino = ino, .name = copy_name(checker, name)};
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(noted->detail, sizeof noted->detail, format, arguments);
    va_end(arguments);
}

void checker_compare(struct checker *checker, enum check_problem problem, uint64_t ino,
                     const struct check_name *name, const char *what, uint64_t recorded,
                     uint64_t counted)
{
    if (recorded != counted)
        checker_note(checker, problem, ino, name, "%s: %" PRIu64 " recorded, %" PRIu64 " found",
                     what, recorded, counted);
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
    if (known->name.directory == 0)
        known->name = copy_name(checker, name);
}

static void write_reversed(struct writer *path, struct slice bytes)
{
    for (size_t i = bytes.length; i > 0; i--)
        writer_u8(path, bytes.data[i - 1]);
}

/* Built from its end. The tree pass has cut every cycle, so the walk ends. */
static void write_path(const struct checker *checker, const struct check_name *name,
                       struct writer *path)
{
    uint64_t top = 0;
    while (name != NULL && name->directory != 0) {
        write_reversed(path, name->text);
        writer_u8(path, '/');
        top = name->directory;
        const struct known *parent = checker_find(checker, top);
        name = parent != NULL ? &parent->name : NULL;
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
}

void checker_deliver(struct checker *checker)
{
    const struct check_options *options = checker->options;
    struct writer path = {0};
    for (size_t i = 0; i < checker->summary->problems && options->found != NULL; i++) {
        const struct noted_problem *noted = &checker->problems[i];
        const struct known *known = checker_find(checker, noted->ino);
        path.length = 0;
        if (noted->ino == VOLUME_ROOT && noted->name.directory == 0)
            writer_u8(&path, '/');
        else
            write_path(checker,
                       noted->name.directory == 0 && known != NULL ? &known->name : &noted->name,
                       &path);
        const struct check_finding finding = {
            .problem = noted->problem,
            .ino = noted->ino,
            .path = path.failed || path.length == 0 ? slice_empty() : writer_slice(&path),
            .detail = noted->detail};
        options->found(options->context, &finding);
    }
    writer_release(&path);
}

static void free_known(void *link)
{
    struct known *known = link;
    free_name(&known->name);
    free(known);
}

void checker_release(struct checker *checker)
{
    for (size_t i = 0; i < checker->summary->problems; i++)
        free_name(&checker->problems[i].name);
    free(checker->problems);
    ino_table_clear(&checker->known, free_known);
}
