/*
 * inih cuts lines at 200 bytes and headings at 50, drops what follows " ;", and takes every
 * indented line for a continuation. Only Debian's build can be told otherwise, and only for the
 * whole process. So inih gets the start of each entry, to check it and find its name, while
 * headings and values come from the entry's whole text.
 */
#include "engine/device/aws/ini.h"

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/device/aws/text.h"

struct parse {
    const char *rest;
    const char *continued; /* the lines before this belong to an entry that has been read */
    char *entry;           /* has room for the whole text */
    uint32_t line;
    ini_visitor *visit;
    void *context;
    int error;
};

struct line {
    size_t indent;
    const char *text; /* without the blanks around it */
    size_t length;    /* 0 for a comment */
    const char *next;
};

static struct line line_at(const char *start)
{
    struct line line = {.indent = strspn(start, " \t")};
    line.text = start + line.indent;
    line.length = strcspn(line.text, "\r\n");
    line.next = line.text + line.length;
    line.next += *line.next == '\r';
    line.next += *line.next == '\n';
    while (line.length > 0 && strchr(TEXT_BLANKS, line.text[line.length - 1]) != NULL)
        line.length--;
    if (line.text[0] == '#' || line.text[0] == ';')
        line.length = 0;
    return line;
}

/* Makes the entry of a line and those that continue it. */
static void gather(struct parse *parse, struct line first)
{
    char *end = mempcpy(parse->entry, first.text, first.length);
    const bool is_setting = first.length > 0 && first.text[0] != '[';
    for (const char *at = first.next; is_setting && *at != '\0';) {
        const struct line line = line_at(at);
        if (line.length > 0 && line.indent <= first.indent)
            break;
        if (line.length > 0) {
            *end++ = '\n';
            end = mempcpy(end, line.text, line.length);
            parse->continued = line.next;
        }
        at = line.next;
    }
    *end = '\0';
}

/* inih gets one line for each of the text's, so that its numbers are right. */
static char *on_read(char *buffer, int capacity, void *stream)
{
    struct parse *parse = stream;
    if (parse->error < 0 || *parse->rest == '\0')
        return NULL;
    struct line line = line_at(parse->rest);
    if (parse->rest < parse->continued)
        line.length = 0;
    parse->rest = line.next;
    parse->line++;
    gather(parse, line);
    const size_t room = (size_t)capacity - sizeof "\r\n";
    (void)sprintf(buffer, "%.*s\n", (int)(line.length < room ? line.length : room), line.text);
    char *bracket = parse->entry[0] == '[' ? strchr(parse->entry, ']') : NULL;
    if (bracket != NULL) {
        *bracket = '\0';
        parse->error = parse->visit(parse->context, parse->entry + 1, NULL);
    }
    return buffer;
}

static int on_setting(void *context, const char *section, const char *name, const char *start)
{
    (void)section;
    (void)start;
    struct parse *parse = context;
    const char *value = parse->entry + strcspn(parse->entry, "=:") + 1;
    parse->error = parse->visit(parse->context, name, value + strspn(value, TEXT_BLANKS));
    return 1;
}

int ini_visit(const struct inih *inih, const char *text, ini_visitor *visit, void *context,
              uint32_t *line)
{
    static const char mark[] = "\xef\xbb\xbf";
    text += strncmp(text, mark, strlen(mark)) == 0 ? strlen(mark) : 0;
    struct parse parse = {.rest = text,
                          .continued = text,
                          .entry = malloc(strlen(text) + 1),
                          .visit = visit,
                          .context = context};
    const int bad_line =
        parse.entry != NULL ? inih->parse_stream(on_read, &parse, on_setting, &parse) : -1;
    free(parse.entry);
    *line = bad_line > 0 ? (uint32_t)bad_line : parse.line;
    if (bad_line != 0)
        return bad_line > 0 ? -EBADMSG : -ENOMEM;
    return parse.error;
}
