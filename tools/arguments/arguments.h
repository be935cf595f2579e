/* The command line. A verb's one table drives both its parsing and its --help. */
#ifndef TOOLS_ARGUMENTS_ARGUMENTS_H
#define TOOLS_ARGUMENTS_ARGUMENTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    EXIT_USAGE = 2,
    VERB_FLAGS_MAX = 24,
    VERB_OPERANDS_MAX = 3,
    ARGUMENT_OPERAND = -1,
};

struct verb_flag {
    const char *name;  /* without its dashes; NULL if it has only a letter */
    char letter;       /* 0 if it has no short form */
    const char *value; /* what --help calls its argument; NULL if it takes none */
    const char *help;
};

struct argument {
    int flag; /* its index, or ARGUMENT_OPERAND */
    const char *value;
};

struct arguments {
    /* By the flag's index: NULL if absent, "" if it takes no value. The last one given wins. */
    const char *flags[VERB_FLAGS_MAX];
    const char *operands[VERB_OPERANDS_MAX]; /* NULL for an optional one that is absent */
    char *const *repeats;                    /* further values of the last operand */
    size_t repeat_count;
    struct argument *words; /* every flag and operand, in their order */
    size_t word_count;
    char *list; /* every value of -o, joined by commas, since that flag adds up; may be NULL */
    const void *context; /* the verb's */
};

enum operand_use {
    OPERAND_REQUIRED,
    OPERAND_OPTIONAL,
    OPERAND_REPEATED, /* once or more */
    OPERAND_ANY,      /* any number of times */
};

struct verb {
    const char *name;
    const char *summary;
    const char *operands[VERB_OPERANDS_MAX]; /* their names */
    enum operand_use last_operand;           /* the others are required */
    bool judges_operands;                    /* those beyond the last go to `repeats` in any case */
    struct verb_flag flags[VERB_FLAGS_MAX];
    char h_needs; /* if the verb has its own -h, that means --help unless this flag is given too */
    /* One that a release took, and that a newer option would make ambiguous; then its option. */
    const char *abbreviation[2];
    void (*more_help)(void);                       /* may be NULL */
    int (*run)(const struct arguments *arguments); /* returns the exit status */
    int usage_status;
    const void *context; /* for verbs that share a `run` */
};

/*
 * Parses the words, which it reorders, and runs the verb or shows its help. Returns the status.
 * The first word is the verb's name, or that of a command that stands for it, such as mkfs.phfs.
 */
int verb_run(const struct verb *verb, int count, char **words);

/* Digits only, as for an id or a level. */
bool parse_number(const char *text, uint64_t limit, uint64_t *out);
/*
 * Parses a decimal such as 25, 2.5 or 2.5e9. It may end in k, M, G, T or P, in either case, which
 * stand for powers of 1,000.
 */
bool parse_count(const char *text, uint64_t limit, uint64_t *out);
/*
 * As parse_count(), but the letters stand for powers of 1,024, and "iB" or "B" may follow. A value
 * with such a letter is rounded down to whole bytes.
 */
bool parse_size(const char *text, uint64_t *out);
/* A size that counts in KiB unless it has a suffix. */
bool parse_blocks(const char *text, uint64_t *out);

enum {
    SMALLEST_PAGE = 4 << 10,
    LARGEST_PAGE = 64 << 10,
};

/* Parses the value of --page-size. Unlike the parsers above, it prints its own error. */
bool parse_page_size(const char *text, uint32_t *out);

#endif
