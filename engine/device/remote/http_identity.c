#include "engine/device/remote/http_identity.h"

#include <string.h>

static enum http_likeness compare_texts(const char *pinned, const char *seen)
{
    if (pinned[0] == '\0' || seen[0] == '\0')
        return HTTP_UNPROVEN;
    return strcmp(pinned, seen) == 0 ? HTTP_SAME : HTTP_CHANGED;
}

/*
 * A weak tag may outlast a change, so beside one the dates must not differ either. A date stands in
 * for a tag that has gone missing only if no change can have followed within the same second.
 */
enum http_likeness http_compare(const struct http_identity *pinned,
                                const struct http_identity *seen)
{
    const enum http_likeness tags = compare_texts(pinned->tag, seen->tag);
    const enum http_likeness dates = compare_texts(pinned->modified, seen->modified);
    if (tags == HTTP_CHANGED || (seen->size != HTTP_UNKNOWN && seen->size != pinned->size))
        return HTTP_CHANGED;
    if (tags == HTTP_SAME)
        return (pinned->weak || seen->weak) && dates == HTTP_CHANGED ? HTTP_CHANGED : HTTP_SAME;
    return dates == HTTP_SAME && pinned->tag[0] != '\0' && !pinned->date_is_strong ? HTTP_UNPROVEN
                                                                                   : dates;
}
