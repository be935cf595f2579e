#include "fs/transfer/exclusion.h"

#include <errno.h>
#include <fnmatch.h>
#include <locale.h>
#include <stdlib.h>

#include "fs/transfer/common.h"

struct exclusion {
    const char **patterns;
    size_t count;
    size_t capacity;
    /* Whatever the thread's locale, '?' is one character of a name in UTF-8. */
    locale_t bytes;   /* the faster, for a path in ASCII */
    locale_t unicode; /* NULL if the host lacks it */
};

struct exclusion *exclusion_create(void)
{
    struct exclusion *exclusion = calloc(1, sizeof *exclusion);
    if (exclusion == NULL)
        return NULL;
    exclusion->bytes = newlocale(LC_ALL_MASK, "C", NULL);
    exclusion->unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    return exclusion;
}

int exclusion_add(struct exclusion *exclusion, const char *pattern)
{
    const int error = array_reserve(&exclusion->patterns, &exclusion->capacity,
                                    exclusion->count + 1, sizeof *exclusion->patterns);
    if (error == 0)
        exclusion->patterns[exclusion->count++] = pattern;
    return error;
}

/* `dotted` is the path after "./". */
static bool pattern_matches(const char *pattern, const char *dotted)
{
    const struct slice text = slice_of_string(pattern);
    if (slice_starts(text, "./") || slice_starts(text, "*/"))
        return fnmatch(pattern, dotted, FNM_LEADING_DIR) == 0;
    for (const char *slash = dotted + 1; slash != NULL; slash = strchr(slash + 1, '/')) {
        if (fnmatch(pattern, slash + 1, FNM_LEADING_DIR) == 0)
            return true;
        if (pattern[0] == '*')
            break; /* the star has tried each later start */
    }
    return false;
}

static bool is_ascii(struct slice bytes)
{
    uint8_t all = 0;
    for (size_t i = 0; i < bytes.length; i++)
        all |= bytes.data[i];
    return all <= INT8_MAX;
}

int exclusion_matches(const struct exclusion *exclusion, struct slice path)
{
    if (exclusion->count == 0 || path.length == 0)
        return false;
    struct writer dotted = {0};
    writer_bytes(&dotted, slice_of_string("./"));
    writer_bytes(&dotted, path);
    writer_u8(&dotted, 0);
    int result = dotted.failed ? -ENOMEM : 0;
    const locale_t outer = uselocale(
        exclusion->unicode != NULL && !is_ascii(path) ? exclusion->unicode : exclusion->bytes);
    for (size_t i = 0; result == 0 && i < exclusion->count; i++)
        result = pattern_matches(exclusion->patterns[i], (const char *)dotted.data);
    uselocale(outer);
    writer_release(&dotted);
    return result;
}

void exclusion_destroy(struct exclusion *exclusion)
{
    if (exclusion == NULL)
        return;
    if (exclusion->bytes != NULL)
        freelocale(exclusion->bytes);
    if (exclusion->unicode != NULL)
        freelocale(exclusion->unicode);
    free((void *)exclusion->patterns);
    free(exclusion);
}
