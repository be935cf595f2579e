/* Finds the name that a mistyped word was most likely meant to be. */
#ifndef TOOLS_ARGUMENTS_SUGGESTION_H
#define TOOLS_ARGUMENTS_SUGGESTION_H

#include <stddef.h>

/* Starts zeroed but for `typed`. Whatever follows a '=' is ignored, there and in the names. */
struct suggestion {
    const char *typed;
    const char *best; /* NULL while no name is near enough */
    size_t distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *name);

struct suggestion_text {
    char text[64];
};

/* "did you mean 'DASHESbest'? See" or just "see", for a message that ends with where to look. */
struct suggestion_text suggestion_text(const struct suggestion *suggestion, const char *dashes);

#endif
