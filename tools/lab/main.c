#include <errno.h>
#include <signal.h>
#include <stdlib.h>

#include "engine/model/urn.h"
#include "tools/arguments/arguments.h"
#include "tools/arguments/suggestion.h"
#include "tools/lab/command.h"
#include "tools/output/message.h"

enum {
    ON_KEYS = TAKES_SEED | TAKES_KEYS,
    SAMPLED = ON_KEYS | TAKES_RUNS,
};

static const struct command commands[] = {
    {"model", "The model beside the papers' tables", experiment_model, 0},
    {"growth", "A group's load under the optimal and heuristic policies", experiment_growth,
     TAKES_SVG},
    {"functions", "The share of perfect functions in three classes", experiment_functions,
     SAMPLED | TAKES_SVG},
    {"clusters", "Keys that convert to the same integer", experiment_clusters, ON_KEYS},
    {"probing", "Search lengths of uniform and double hashing", experiment_probing,
     SAMPLED | TAKES_SVG},
    {"chaining", "The longest search under separate chaining", experiment_chaining,
     SAMPLED | TAKES_SVG},
    {"disorder", "How often a bounded-disorder node holds its records", experiment_disorder,
     SAMPLED | TAKES_SVG},
    {"insertion", "Insertion costs of perfect hashing, separators and double hashing",
     experiment_insertion, SAMPLED},
    {"rivals", "Accesses, load and RAM of eight other schemes and the engine", experiment_rivals,
     ON_KEYS | TAKES_ENGINE},
    {"headline", "Load, rehashes and header of the engine, one insertion at a time",
     experiment_headline, TAKES_SEED | TAKES_ENGINE | TAKES_SVG},
    {NULL, NULL, NULL, 0},
};

static int print_probability(const struct arguments *arguments)
{
    uint64_t numbers[3];
    for (uint32_t i = 0; i < 3; i++) {
        if (!parse_count(arguments->operands[i], INT32_MAX, &numbers[i]) ||
            (i > 0 && numbers[i] == 0)) {
            complain(arguments->operands[i], "%c must be a whole number from %d to %d", "NMB"[i],
                     i > 0, INT32_MAX);
            return EXIT_USAGE;
        }
    }
    const uint32_t n = (uint32_t)numbers[0];
    const uint32_t m = (uint32_t)numbers[1];
    const uint32_t b = (uint32_t)numbers[2];
    double chance = 0;
    int error = 0;
    if (arguments->flags[0] != NULL)
        chance = urn_approximate(n, m, b);
    else
        error = urn_probability(n, m, b, &chance);
    if (error == 0)
        printf("%.9g\n", chance);
    else
        complain("probability", "%s",
                 error == -E2BIG ? "too large for the recurrences; use --approximate"
                                 : error_text(error));
    return error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const struct verb probability_verb = {
    .name = "probability",
    .summary = "The chance that N keys, hashed to M pages of B, overflow none",
    .operands = {"N", "M", "B"},
    .flags = {{"approximate", 0, NULL, "use the closed form, which suits very many pages"}},
    .run = print_probability,
    .usage_status = EXIT_USAGE,
};

static void show_help(void)
{
    puts("Usage: " PROGRAM " VERB [OPTION]...\n"
         "Published, computed and measured figures of external perfect hashing and its rivals.\n");
    printf("  %-12s %s\n", probability_verb.name, probability_verb.summary);
    for (const struct command *it = commands; it->name != NULL; it++)
        printf("  %-12s %s\n", it->name, it->summary);
    puts("\n'" PROGRAM " VERB --help' gives a verb's options.");
}

static void refuse_verb(const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (const struct command *it = commands; it->name != NULL; it++)
        suggestion_consider(&suggestion, it->name);
    suggestion_consider(&suggestion, probability_verb.name);
    suggestion_consider(&suggestion, "--help");
    suggestion_consider(&suggestion, "--version");
    complain(name, "unknown verb; %s '" PROGRAM " --help'", suggestion_text(&suggestion, "").text);
}

static int dispatch(int count, char **words)
{
    if (count <= 0) {
        complain(NULL, "a verb is missing; see '" PROGRAM " --help'");
        return EXIT_USAGE;
    }
    const char *name = words[0];
    for (const struct command *it = commands; it->name != NULL; it++)
        if (strcmp(name, it->name) == 0)
            return command_run(it, count, words);
    if (strcmp(name, probability_verb.name) == 0)
        return verb_run(&probability_verb, count, words);
    if (strcmp(name, "--version") == 0) {
        puts(PROGRAM " " PHFS_VERSION);
    } else if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0) {
        show_help();
    } else {
        refuse_verb(name);
        return EXIT_USAGE;
    }
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    (void)signal(SIGXFSZ, SIG_IGN);
    const int status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    complain("standard output", "cannot write: %s", strerror(errno));
    return EXIT_FAILURE;
}
