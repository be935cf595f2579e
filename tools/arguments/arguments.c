#include "tools/arguments/arguments.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "tools/arguments/suggestion.h"
#include "tools/output/message.h"

/* What getopt_long() gives, other than a letter. */
enum {
    OPERAND_CODE = 1,
    HELP_CODE = 256,
    VERSION_CODE,
    FIRST_FLAG_CODE, /* plus the flag's index */
};

enum parsed {
    PARSED_RUN,
    PARSED_HELP,
    PARSED_VERSION,
    PARSED_WRONG,
};

struct parser {
    const struct verb *verb;
    char command[48]; /* as the user typed it: "phfs mkfs" or "mkfs.phfs" */
    char letters[2 * VERB_FLAGS_MAX + 5];
    struct option names[VERB_FLAGS_MAX + 4];
    struct arguments arguments;
    size_t word_capacity;
    bool saw_h;
};

static int flag_count(const struct verb *verb)
{
    int count = 0;
    while (count < VERB_FLAGS_MAX && verb->flags[count].help != NULL)
        count++;
    return count;
}

/* The index of the flag that a code stands for, or -1. */
static int find_flag(const struct verb *verb, int code)
{
    for (int i = 0; i < flag_count(verb); i++) {
        if (code == FIRST_FLAG_CODE + i || code == verb->flags[i].letter)
            return i;
    }
    return -1;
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

static bool may_be_absent(enum operand_use use)
{
    return use == OPERAND_OPTIONAL || use == OPERAND_ANY;
}

static bool may_repeat(enum operand_use use)
{
    return use == OPERAND_REPEATED || use == OPERAND_ANY;
}

static void show_flag(const struct verb_flag *flag)
{
    char spelling[64];
    const char *value = flag->value != NULL ? flag->value : "";
    if (flag->name == NULL)
        snprintf(spelling, sizeof spelling, "-%c %s", flag->letter, value);
    else if (flag->letter == 0)
        snprintf(spelling, sizeof spelling, "    --%s %s", flag->name, value);
    else
        snprintf(spelling, sizeof spelling, "-%c, --%s %s", flag->letter, flag->name, value);
    printf("  %-27s %s\n", spelling, flag->help);
}

static void show_help(const struct parser *parser)
{
    const struct verb *verb = parser->verb;
    printf("Usage: %s [OPTION]...", parser->command);
    for (int i = 0; i < operand_count(verb); i++) {
        const enum operand_use use = use_of(verb, i);
        printf(may_be_absent(use) ? " [%s]%s" : " %s%s", verb->operands[i],
               may_repeat(use) ? "..." : "");
    }
    printf("\n%s.\n\n", verb->summary);
    for (int i = 0; i < flag_count(verb); i++)
        show_flag(&verb->flags[i]);
    show_flag(
        &(struct verb_flag){"help", find_flag(verb, 'h') < 0 ? 'h' : 0, NULL, "show this text"});
    show_flag(&(struct verb_flag){"version", find_flag(verb, 'V') < 0 ? 'V' : 0, NULL,
                                  "show the version"});
    if (verb->more_help != NULL)
        verb->more_help();
}

/*
 * The leading '-' has operands come back in their order. Otherwise POSIXLY_CORRECT would end the
 * options at the first operand, and mount(8) puts its options last.
 */
static void fill_tables(struct parser *parser)
{
    char *letter = stpcpy(parser->letters, "-:hV");
    struct option *name = parser->names;
    for (int i = 0; i < flag_count(parser->verb); i++) {
        const struct verb_flag *flag = &parser->verb->flags[i];
        if (flag->name != NULL)
            *name++ = (struct option){flag->name, flag->value != NULL, NULL, FIRST_FLAG_CODE + i};
        if (flag->letter != 0)
            *letter++ = flag->letter;
        if (flag->letter != 0 && flag->value != NULL)
            *letter++ = ':';
    }
    *name++ = (struct option){"help", no_argument, NULL, HELP_CODE};
    *name++ = (struct option){"version", no_argument, NULL, VERSION_CODE};
    const char *const *abbreviation = parser->verb->abbreviation;
    for (const struct option *it = parser->names; abbreviation[0] != NULL && it < name; it++)
        if (strcmp(it->name, abbreviation[1]) == 0)
            *name = (struct option){abbreviation[0], it->has_arg, NULL, it->val};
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

static void refuse_flag(const struct parser *parser, int code, const char *word)
{
    const char letter[] = {'-', (char)optopt, '\0'};
    const char *flag = word[1] == '-' ? word : letter;
    if (code == ':' || optopt >= HELP_CODE) {
        complain(flag, "%s; see '%s --help'", code == ':' ? "needs a value" : "takes no value",
                 parser->command);
        return;
    }
    struct suggestion suggestion = {.typed = word + strspn(word, "-")};
    for (const struct option *name = parser->names; name->name != NULL; name++)
        if (name->name != parser->verb->abbreviation[0])
            suggestion_consider(&suggestion, name->name);
    complain(suggestion.best != NULL ? word : flag, "unknown option; %s '%s --help'",
             suggestion_text(&suggestion, "--").text, parser->command);
}

/* An image is read and written at any offset, so "-" can only be a file that has that name. */
static bool is_stream_for_image(const char *operand, const char *word)
{
    return strstr(operand, "IMAGE") != NULL && strcmp(word, "-") == 0 && access(word, F_OK) != 0;
}

static enum parsed take_operands(struct parser *parser, int count, char *const *words)
{
    const struct verb *verb = parser->verb;
    int next = 0;
    for (int i = 0; i < operand_count(verb); i++) {
        if (next == count && may_be_absent(use_of(verb, i)))
            break;
        if (next == count || words[next][0] == '\0') {
            complain(verb->name, "%s is missing; see '%s --help'", verb->operands[i],
                     parser->command);
            return PARSED_WRONG;
        }
        if (is_stream_for_image(verb->operands[i], words[next])) {
            complain(words[next], "an image cannot be standard input or output; name a file, "
                                  "or write ./- for one of this name");
            return PARSED_WRONG;
        }
        parser->arguments.operands[i] = words[next++];
    }
    parser->arguments.repeats = words + next;
    parser->arguments.repeat_count = (size_t)(count - next);
    if (next < count && !may_repeat(verb->last_operand) && !verb->judges_operands) {
        complain(words[next], "one argument too many; see '%s --help'", parser->command);
        return PARSED_WRONG;
    }
    return PARSED_RUN;
}

static bool take_word(struct parser *parser, int index, const char *value)
{
    struct arguments *arguments = &parser->arguments;
    if (array_reserve(&arguments->words, &parser->word_capacity, arguments->word_count + 1,
                      sizeof *arguments->words) < 0) {
        complain(NULL, "out of memory");
        return false;
    }
    arguments->words[arguments->word_count++] = (struct argument){index, value};
    return true;
}

static bool take_flag(struct parser *parser, int index, const char *value)
{
    parser->arguments.flags[index] = value;
    return take_word(parser, index, value) &&
           (parser->verb->flags[index].letter != 'o' || add_to_list(&parser->arguments, value));
}

static bool h_means_help(const struct parser *parser)
{
    const int needed = parser->saw_h ? find_flag(parser->verb, parser->verb->h_needs) : -1;
    return needed >= 0 && parser->arguments.flags[needed] == NULL;
}

/* It gathers the operands behind the first word, over words that have been dealt with. */
static enum parsed parse(struct parser *parser, int count, char **words)
{
    int operands = 0;
    for (;;) {
        const char *word = words[optind];
        const int code = getopt_long(count, words, parser->letters, parser->names, NULL);
        if (code == -1)
            break;
        const int index = find_flag(parser->verb, code);
        /* --h is the help even where another option starts with that letter. */
        if (code == HELP_CODE || (code == 'h' && index < 0) || strcmp(word, "--h") == 0)
            return PARSED_HELP;
        parser->saw_h |= code == 'h';
        /* As in mkfs(8), a -V that has another meaning still gives the version when it is alone. */
        if (code == VERSION_CODE || (code == 'V' && (index < 0 || count == 2)))
            return PARSED_VERSION;
        if (code == OPERAND_CODE) {
            words[++operands] = optarg;
            if (!take_word(parser, ARGUMENT_OPERAND, optarg))
                return PARSED_WRONG;
            continue;
        }
        if (index < 0) {
            if (h_means_help(parser))
                return PARSED_HELP;
            refuse_flag(parser, code, word);
            return PARSED_WRONG;
        }
        if (!take_flag(parser, index, optarg != NULL ? optarg : ""))
            return PARSED_WRONG;
    }
    if (h_means_help(parser))
        return PARSED_HELP;
    while (optind < count) {
        words[++operands] = words[optind++];
        if (!take_word(parser, ARGUMENT_OPERAND, words[operands]))
            return PARSED_WRONG;
    }
    return take_operands(parser, operands, words + 1);
}

int verb_run(const struct verb *verb, int count, char **words)
{
    struct parser parser = {.verb = verb, .arguments.context = verb->context};
    snprintf(parser.command, sizeof parser.command, "%s%s",
             strcmp(words[0], verb->name) == 0 ? PROGRAM " " : "", words[0]);
    fill_tables(&parser);
    int status = EXIT_SUCCESS;
    switch (parse(&parser, count, words)) {
    case PARSED_RUN:
        status = verb->run(&parser.arguments);
        break;
    case PARSED_HELP:
        show_help(&parser);
        break;
    case PARSED_VERSION:
        puts(PROGRAM " " PHFS_VERSION);
        break;
    case PARSED_WRONG:
        status = verb->usage_status;
        break;
    }
    free(parser.arguments.words);
    free(parser.arguments.list);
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

/* It is kept as digits, since a double would round sizes past 8 PiB and counts such as 4.35M. */
struct decimal {
    const char *text;
    size_t whole; /* digits before the point as it is written */
    size_t digits;
    size_t point; /* digits before the point once the exponent has moved it */
};

/* Returns what follows the number, or NULL if there is none. */
static const char *parse_decimal(const char *text, struct decimal *out)
{
    static const char digits[] = "0123456789";
    const size_t whole = strspn(text, digits);
    const bool has_point = text[whole] == '.';
    const size_t fraction = has_point ? strspn(text + whole + 1, digits) : 0;
    const char *rest = text + whole + has_point + fraction;
    uint64_t exponent = 0;
    if (tolower((unsigned char)rest[0]) == 'e')
        rest = parse_digits(rest + 1, &exponent);
    /* Twenty zeros make anything but 0 too large. */
    const size_t shift = (size_t)min_u64(exponent, fraction + 20);
    *out = (struct decimal){text, whole, whole + fraction, whole + shift};
    return out->digits > 0 ? rest : NULL;
}

static uint64_t digit_at(const struct decimal *number, size_t at)
{
    return at < number->digits ? (uint64_t)(number->text[at + (at >= number->whole)] - '0') : 0;
}

/* Fails if the product is too large, or if it has a fraction and may not be rounded down. */
static bool multiply(const struct decimal *number, uint64_t unit, bool may_round, uint64_t *out)
{
    uint64_t whole = 0;
    for (size_t at = 0; at < number->point; at++) {
        if (__builtin_mul_overflow(whole, 10U, &whole) ||
            __builtin_add_overflow(whole, digit_at(number, at), &whole))
            return false;
    }
    uint64_t part = 0;
    for (size_t at = number->digits; at-- > number->point; part /= 10) {
        part += digit_at(number, at) * unit;
        if (part % 10 != 0 && !may_round)
            return false;
    }
    return !__builtin_mul_overflow(whole, unit, out) && !__builtin_add_overflow(*out, part, out);
}

/* Takes k, M, G, T or P off the text, and gives that power of the base, or else 1. */
static uint64_t take_prefix(const char **text, uint64_t base)
{
    uint64_t unit = base;
    for (const char *prefix = "kmgtp"; *prefix != '\0'; prefix++, unit *= base) {
        if (tolower((unsigned char)**text) == *prefix) {
            ++*text;
            return unit;
        }
    }
    return 1;
}

bool parse_count(const char *text, uint64_t limit, uint64_t *out)
{
    struct decimal number;
    const char *rest = parse_decimal(text, &number);
    if (rest == NULL)
        return false;
    const uint64_t unit = take_prefix(&rest, 1000);
    return rest[0] == '\0' && multiply(&number, unit, false, out) && *out <= limit;
}

static bool parse_bytes(const char *text, uint64_t bare_unit, uint64_t *out)
{
    struct decimal number;
    const char *rest = parse_decimal(text, &number);
    if (rest == NULL)
        return false;
    const uint64_t unit = rest[0] == '\0' ? bare_unit : take_prefix(&rest, 1024);
    return (rest[0] == '\0' || strcasecmp(rest, "b") == 0 ||
            (unit > 1 && strcasecmp(rest, "ib") == 0)) &&
           multiply(&number, unit, unit > 1, out);
}

bool parse_size(const char *text, uint64_t *out)
{
    return parse_bytes(text, 1, out);
}

bool parse_blocks(const char *text, uint64_t *out)
{
    return parse_bytes(text, 1024, out);
}

bool parse_page_size(const char *text, uint32_t *out)
{
    uint64_t bytes = 0;
    if (!parse_size(text, &bytes) || bytes < SMALLEST_PAGE || bytes > LARGEST_PAGE ||
        (bytes & (bytes - 1)) != 0) {
        complain("--page-size", "'%s' is not a page size; give 4k, 8k, 16k, 32k or 64k", text);
        return false;
    }
    *out = (uint32_t)bytes;
    return true;
}
