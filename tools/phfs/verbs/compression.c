#include "tools/phfs/verbs/compression.h"

#include <strings.h>

#include "tools/output/message.h"
#include "tools/phfs/verbs/verbs.h"

enum {
    DEFAULT_LEVEL = 3,
    LEVEL_MAX = 19,
};

bool parse_compression(const char *text, uint32_t *level)
{
    uint64_t number = DEFAULT_LEVEL;
    if (text == NULL || strcasecmp(text, "none") == 0)
        return true;
    if (strcasecmp(text, "zstd") != 0 &&
        (strncasecmp(text, "zstd:", 5) != 0 || !parse_number(text + 5, LEVEL_MAX, &number) ||
         number == 0)) {
        complain("--compress", "'%s' is not a compression; give zstd, or zstd:1 to zstd:%d", text,
                 LEVEL_MAX);
        return false;
    }
    *level = (uint32_t)number;
    return true;
}
