#include "tools/arguments/suggestion.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "engine/base/bytes.h"

enum {
    LENGTH_MAX = 31,
    STEM_MIN = 3, /* a name's start of this length counts as one slip */
};

static bool alike(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* The fewest insertions, deletions, replacements and swaps of neighbours that turn `a` into `b`. */
static size_t count_typos(const char *a, size_t a_length, const char *b, size_t b_length)
{
    uint8_t slips[LENGTH_MAX + 1][LENGTH_MAX + 1];
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            uint64_t least = i + j;
            if (i > 0 && j > 0)
                least = min_u64(min_u64(slips[i - 1][j], slips[i][j - 1]) + 1,
                                slips[i - 1][j - 1] + (alike(a[i - 1], b[j - 1]) ? 0U : 1U));
            if (i > 1 && j > 1 && alike(a[i - 1], b[j - 2]) && alike(a[i - 2], b[j - 1]))
                least = min_u64(least, slips[i - 2][j - 2] + 1U);
            slips[i][j] = (uint8_t)least;
        }
    }
    return slips[a_length][b_length];
}

void suggestion_consider(struct suggestion *suggestion, const char *name)
{
    const char *typed = suggestion->typed;
    const size_t typed_length = strcspn(typed, "=");
    const size_t name_length = strcspn(name, "=");
    if (typed_length > LENGTH_MAX || name_length > LENGTH_MAX)
        return;
    size_t distance = count_typos(typed, typed_length, name, name_length);
    if (distance > 1 && typed_length >= STEM_MIN && strncasecmp(typed, name, typed_length) == 0)
        distance = 1;
    const bool near = distance <= (typed_length + 1) / 3;
    if (near && (suggestion->best == NULL || distance < suggestion->distance)) {
        suggestion->best = name;
        suggestion->distance = distance;
    }
}

struct suggestion_text suggestion_text(const struct suggestion *suggestion, const char *dashes)
{
    struct suggestion_text out = {"see"};
    if (suggestion->best != NULL)
        snprintf(out.text, sizeof out.text, "did you mean '%s%s'? See", dashes, suggestion->best);
    return out;
}
