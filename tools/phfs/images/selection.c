#include "tools/phfs/images/selection.h"

#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/transfer/common.h"
#include "fs/transfer/exclusion.h"
#include "fs/transfer/path_set.h"
#include "tools/output/message.h"

enum {
    LIST_MEMORY = 16 << 20
};

struct selection {
    const char *directory;
    struct reporter reporter;
    bool explained;              /* through that reporter */
    struct exclusion *exclusion; /* these two are NULL if they are not asked for */
    struct path_set *listed;
    const struct transfer_listener *listener;
    _Atomic int error;
};

static void emit(void *context, const char *line)
{
    ((struct selection *)context)->explained = true;
    complain("--files-from", "%s", line);
}

struct selection *selection_create(const char *directory)
{
    struct selection *selection = malloc(sizeof *selection);
    if (selection != NULL)
        *selection = (struct selection){.directory = directory, .reporter = {emit, selection}};
    return selection;
}

void selection_destroy(struct selection *selection)
{
    if (selection == NULL)
        return;
    exclusion_destroy(selection->exclusion);
    path_set_destroy(selection->listed);
    free(selection);
}

int selection_exclude(struct selection *selection, const char *pattern)
{
    if (pattern[0] == '/')
        complain("--exclude",
                 "warning: '%s' matches nothing; start it with ./ for the top of the source",
                 pattern);
    else if (pattern[0] != '\0' && pattern[strlen(pattern) - 1] == '/')
        complain("--exclude", "warning: '%s' matches nothing, as in tar; drop its last slash",
                 pattern);
    if (selection->exclusion == NULL)
        selection->exclusion = exclusion_create();
    if (selection->exclusion != NULL && exclusion_add(selection->exclusion, pattern) == 0)
        return 0;
    complain(NULL, "out of memory");
    return -ENOMEM;
}

static int explain(const struct selection *selection, int error)
{
    if (error < 0 && !selection->explained)
        complain("--files-from", "cannot keep the list: %s%s", error_text(error),
                 error == -ENOMEM ? "" : "; a long one needs room in the temporary directory");
    return error;
}

/* Strips what editors add to a line. Returns what is wrong with it, or NULL. */
static const char *clean_line(struct slice *line, bool is_first)
{
    static const char mark[] = "\xef\xbb\xbf";
    if (is_first && (slice_starts(*line, "\xff\xfe") || slice_starts(*line, "\xfe\xff")))
        return "is in UTF-16; save the list as UTF-8";
    if (memchr(line->data, 0, line->length) != NULL)
        return "has a NUL; add --null for a list from 'find -print0'";
    if (slice_starts(*line, mark))
        *line = slice_of(line->data + strlen(mark), line->length - strlen(mark));
    while (line->length > 0 && line->data[line->length - 1] == '\r')
        line->length--;
    if (memchr(line->data, '\r', line->length) != NULL)
        return "has a carriage return inside it; end the lines with LF or CRLF, or use --null";
    size_t blanks = 0;
    while (blanks < line->length && (line->data[blanks] == ' ' || line->data[blanks] == '\t'))
        blanks++;
    if (blanks == line->length)
        line->length = 0;
    return NULL;
}

static int read_paths(struct selection *selection, FILE *file, const char *name, char separator)
{
    struct writer path = {0};
    char *text = NULL;
    size_t capacity = 0;
    ssize_t length = 0;
    bool any = false;
    int error = 0;
    for (uint64_t number = 1;
         error == 0 && (length = getdelim(&text, &capacity, separator, file)) > 0; number++) {
        struct slice line = slice_of(text, (size_t)length - (text[length - 1] == separator));
        const char *wrong = separator == '\n' ? clean_line(&line, number == 1) : NULL;
        if (wrong == NULL)
            wrong = path_normalise(line, &path);
        if (wrong != NULL) {
            complain(name, "%s %" PRIu64 " %s", separator == '\n' ? "line" : "path", number, wrong);
            error = -EINVAL;
        } else if (path.failed || path.length > 0) {
            any = true;
            error = explain(selection, path.failed
                                           ? -ENOMEM
                                           : path_set_add(selection->listed, writer_slice(&path)));
        }
    }
    if (error == 0 && !feof(file)) {
        error = -errno;
        complain(name, "cannot be read: %s; --files-from takes a file of paths", error_text(error));
    }
    if (error == 0 && !any)
        complain(name, "warning: lists no path");
    free(text);
    writer_release(&path);
    return error;
}

int selection_read_list(struct selection *selection, const char *name, char separator)
{
    int error = selection->listed == NULL
                    ? path_set_create(LIST_MEMORY, selection->directory, &selection->reporter,
                                      &selection->listed)
                    : 0;
    if (explain(selection, error) < 0)
        return error;
    if (strcmp(name, "-") == 0)
        return read_paths(selection, stdin, "standard input", separator);
    FILE *file = fopen(name, "re");
    if (file == NULL) {
        error = -errno;
        complain(name, "%s; --files-from takes a file of paths that you can read",
                 error_text(error));
        return error;
    }
    error = read_paths(selection, file, name, separator);
    fclose(file);
    return error;
}

int selection_seal(struct selection *selection)
{
    return selection->listed != NULL ? explain(selection, path_set_seal(selection->listed)) : 0;
}

static bool holds(struct selection *selection, int result)
{
    if (result < 0)
        selection->error = result;
    return result > 0;
}

static bool is_excluded(struct selection *selection, struct slice path)
{
    return selection->exclusion != NULL &&
           holds(selection, exclusion_matches(selection->exclusion, path));
}

static bool takes(void *context, struct slice path)
{
    struct selection *selection = context;
    return !is_excluded(selection, path) &&
           (selection->listed == NULL || path.length == 0 ||
            holds(selection, path_set_meet(selection->listed, path)));
}

struct transfer_filter selection_filter(struct selection *selection)
{
    const bool chooses = selection->exclusion != NULL || selection->listed != NULL;
    return (struct transfer_filter){chooses ? takes : NULL, selection};
}

static void tell_missing(void *context, struct slice path)
{
    struct selection *selection = context;
    const uint8_t last = path.length > 0 ? path.data[path.length - 1] : 0;
    if (!is_excluded(selection, path))
        tell_problem(selection->listener, path, "is listed, but is in no source; %s",
                     last == ' ' || last == '\t'
                         ? "the blank at its end counts as part of the name"
                         : "--files-from takes paths from the top of a source");
}

int selection_check(struct selection *selection, const struct transfer_listener *listener)
{
    selection->listener = listener;
    const int error = selection->listed != NULL && selection->error == 0
                          ? path_set_visit_unmet(selection->listed, tell_missing, selection)
                          : 0;
    return first_error(error, selection->error);
}
