/* The trial search: the first function of the H-table under which no page's bytes overflow. */
#ifndef ENGINE_HASHING_SEARCH_H
#define ENGINE_HASHING_SEARCH_H

#include "engine/hashing/hasher.h"

struct search {
    const struct h1 *functions;
    uint32_t trials; /* how many of them to try */
    const uint32_t *integers;
    const uint16_t *sizes; /* each below 2^15, and together below 2^31 */
    uint16_t *scratch;
    size_t count;      /* of all three arrays */
    uint32_t pages;    /* 1 to FORMAT_GROUP_MAX */
    uint32_t capacity; /* bytes in a page */
};

enum {
    SEARCH_FAILED = -1
};

/* These give the same result: the function's index, or SEARCH_FAILED. */
int32_t search_run(const struct search *search);
int32_t search_portable(const struct search *search);
/* Only where search_has_vector(). */
int32_t search_vector(const struct search *search);
bool search_has_vector(void);

#endif
