#include "tools/phfs/arguments.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "tools/phfs/message.h"

enum {
    FIRST_LONG_CODE = 256, /* getopt_long() gives a long flag as this plus its index */
};

enum parsed {
    PARSED_RUN,
    PARSED_HELP,
    PARSED_WRONG,
};

static int flag_count(const struct verb *verb)
{
    int count = 0;
    while (count < VERB_FLAGS_MAX && verb->flags[count].name != NULL)
        count++;
    return count;
}

static int operand_count(const struct verb *verb)
{
    int count = 0;
    while (count < VERB_OPERANDS_MAX && verb->operands[count] != NULL)
        count++;
    return count;
}

static enum operand_use use_of(const struct verb *verb, int index)
{
    return index == operand_count(verb) - 1 ? verb->last_operand : OPERAND_REQUIRED;
}

static void show_flag(const struct verb_flag *flag)
{
    char spelling[64];
    snprintf(spelling, sizeof spelling, "--%s %s", flag->name,
             flag->value != NULL ? flag->value : "");
    if (flag->letter != 0)
        printf("  -%c, %-18s %s\n", flag->letter, spelling, flag->help);
    else
        printf("      %-18s %s\n", spelling, flag->help);
}

static void show_help(const struct verb *verb)
{
    printf("Usage: " PROGRAM " %s [OPTION]...", verb->name);
    for (int i = 0; i < operand_count(verb); i++) {
        const enum operand_use use = use_of(verb, i);
        printf(use == OPERAND_OPTIONAL ? " [%s]%s" : " %s%s", verb->operands[i],
               use == OPERAND_REPEATED ? "..." : "");
    }
    printf("\n%s.\n\n", verb->summary);
    for (int i = 0; i < flag_count(verb); i++)
        show_flag(&verb->flags[i]);
    show_flag(&(struct verb_flag){"help", 'h', NULL, "show this text"});
    if (verb->more_help != NULL)
        verb->more_help();
}

struct getopt_tables {
    char letters[2 * VERB_FLAGS_MAX + 3];
    struct option names[VERB_FLAGS_MAX + 2];
};

static struct getopt_tables tables_of(const struct verb *verb)
{
    struct getopt_tables tables = {.letters = ":h", .names = {{"help", no_argument, NULL, 'h'}}};
    size_t used = strlen(tables.letters);
    for (int i = 0; i < flag_count(verb); i++) {
        const struct verb_flag *flag = &verb->flags[i];
        tables.names[i + 1] =
            (struct option){flag->name, flag->value != NULL, NULL, FIRST_LONG_CODE + i};
        if (flag->letter != 0)
            tables.letters[used++] = flag->letter;
        if (flag->letter != 0 && flag->value != NULL)
            tables.letters[used++] = ':';
    }
    return tables;
}

static bool add_to_list(struct arguments *arguments, const char *value)
{
    char *joined = NULL;
    if (asprintf(&joined, "%s,%s", arguments->list != NULL ? arguments->list : "", value) < 0) {
        complain(NULL, "out of memory");
        return false;
    }
    free(arguments->list);
    arguments->list = joined;
    return true;
}

static bool take_flag(const struct verb *verb, int code, const char *word, struct arguments *out)
{
    for (int i = 0; i < flag_count(verb); i++) {
        if (code == FIRST_LONG_CODE + i || code == verb->flags[i].letter) {
            out->flags[i] = optarg != NULL ? optarg : "";
            return verb->flags[i].letter != 'o' || add_to_list(out, out->flags[i]);
        }
    }
    const char letter[] = {'-', (char)optopt, '\0'};
    const char *cause = code == ':'                 ? "needs a value"
                        : optopt >= FIRST_LONG_CODE ? "takes no value"
                                                    : "unknown option";
    complain(optopt > 0 && optopt < FIRST_LONG_CODE ? letter : word,
             "%s; see '" PROGRAM " %s --help'", cause, verb->name);
    return false;
}

static enum parsed parse(const struct verb *verb, int count, char **words, struct arguments *out)
{
    const struct getopt_tables tables = tables_of(verb);
    for (int code; (code = getopt_long(count, words, tables.letters, tables.names, NULL)) != -1;) {
        if (code == 'h')
            return PARSED_HELP;
        if (!take_flag(verb, code, words[optind - 1], out))
            return PARSED_WRONG;
    }
    int next = optind;
    for (int i = 0; i < operand_count(verb); i++) {
        if (next == count && use_of(verb, i) == OPERAND_OPTIONAL)
            break;
        if (next == count || words[next][0] == '\0') {
            complain(verb->name, "%s is missing; see '" PROGRAM " %s --help'", verb->operands[i],
                     verb->name);
            return PARSED_WRONG;
        }
        out->operands[i] = words[next++];
    }
    out->repeats = words + next;
    out->repeat_count = (size_t)(count - next);
    if (next < count && verb->last_operand != OPERAND_REPEATED) {
        complain(words[next], "one argument too many; see '" PROGRAM " %s --help'", verb->name);
        return PARSED_WRONG;
    }
    return PARSED_RUN;
}

int verb_run(const struct verb *verb, int count, char **words)
{
    struct arguments arguments = {.context = verb->context};
    int status = EXIT_SUCCESS;
    switch (parse(verb, count, words, &arguments)) {
    case PARSED_RUN:
        status = verb->run(&arguments);
        break;
    case PARSED_HELP:
        show_help(verb);
        break;
    case PARSED_WRONG:
        status = verb->usage_status;
        break;
    }
    free(arguments.list);
    return status;
}

/* Returns what follows the digits, or NULL if there are none or too many. */
static const char *parse_digits(const char *text, uint64_t *out)
{
    char *end = NULL;
    errno = 0;
    *out = strtoull(text, &end, 10);
    return isdigit((unsigned char)text[0]) && errno == 0 ? end : NULL;
}

bool parse_number(const char *text, uint64_t limit, uint64_t *out)
{
    const char *rest = parse_digits(text, out);
    return rest != NULL && rest[0] == '\0' && *out <= limit;
}

bool parse_size(const char *text, uint64_t *out)
{
    static const char units[] = "kmgtp";
    const char *rest = parse_digits(text, out);
    if (rest == NULL)
        return false;
    const char *unit = memchr(units, tolower((unsigned char)rest[0]), sizeof units - 1);
    if (unit != NULL) {
        const unsigned shift = 10 * (unsigned)(unit - units + 1);
        if (*out > UINT64_MAX >> shift)
            return false;
        *out <<= shift;
        rest += strcasecmp(rest + 1, "ib") == 0 ? 2 : 1;
    }
    return rest[0] == '\0' || strcasecmp(rest, "b") == 0;
}
