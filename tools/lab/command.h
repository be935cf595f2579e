/* Runs an experiment from the command line. */
#ifndef TOOLS_LAB_COMMAND_H
#define TOOLS_LAB_COMMAND_H

#include "tools/arguments/arguments.h"
#include "tools/lab/experiments/experiments.h"

/* The options that an experiment takes, beyond --csv. */
enum {
    TAKES_SVG = 1 << 0,
    TAKES_SEED = 1 << 1,
    TAKES_KEYS = 1 << 2,
    TAKES_RUNS = 1 << 3,
    TAKES_ENGINE = 1 << 4,
};

struct command {
    const char *name;
    const char *summary;
    int (*experiment)(struct lab *lab, struct sheet *sheet);
    uint32_t takes;
};

/* The words start with its name. Returns the exit status. */
int command_run(const struct command *command, int count, char **words);

#endif
