/* Ends a change, with the work on contents that has to wait until its batch is applied. */
#include "fs/volume/contents/contents.h"

void change_drop_references(struct change *change)
{
    for (uint32_t i = 0; i < change->reference_count; i++)
        if (referenced_drop(&change->volume->referenced, change->references[i], 1))
            orphan_remove(change, change->references[i]);
    change->reference_count = 0;
}

void change_release(struct change *change)
{
    change_drop_references(change);
    change_leave(change);
}

int change_end(struct change *change, int result)
{
    result = change_commit(change, result);
    if (result == 0 && change->returned != 0)
        referenced_retain(&change->volume->referenced, change->returned);
    /* The operation has happened even if this fails: the listed segments read as holes. */
    if (result == 0 && change->trimmed != 0)
        trim_finish(change, change->trimmed);
    if (result == 0 && change->fragmented != 0)
        coalesce_later(change, change->fragmented);
    change_release(change);
    return result;
}
