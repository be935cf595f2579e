#include "engine/hashing/search.h"

static bool is_perfect(const struct search *search, struct h1 function)
{
    uint32_t loads[FORMAT_GROUP_MAX];
    memset(loads, 0, search->pages * sizeof loads[0]);
    for (size_t i = 0; i < search->count; i++) {
        uint32_t *load = &loads[h1_page(function, search->integers[i], search->pages)];
        *load += search->sizes[i];
        if (*load > search->capacity)
            return false;
    }
    return true;
}

int32_t search_portable(const struct search *search)
{
    for (uint32_t trial = 0; trial < search->trials; trial++)
        if (is_perfect(search, search->functions[trial]))
            return (int32_t)trial;
    return SEARCH_FAILED;
}

int32_t search_run(const struct search *search)
{
    return search_has_vector() ? search_vector(search) : search_portable(search);
}
