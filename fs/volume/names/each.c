/* A lister must not call the volume, so entries are gathered and visited in turns. */
#include "fs/volume/names/each.h"

#include <errno.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "fs/volume/records/format.h"

enum {
    /* Each turn starts by reading a group again, so it should cover several. */
    TURN_ENTRIES = 16384
};

struct gathered {
    struct volume_attr attr;
    size_t name_at;
    bool referenced;
};

struct each {
    struct volume *volume;
    uint64_t directory;
    bool whole;
    entry_visitor visit;
    void *context;
    uint64_t position;
    bool amid_tie; /* a turn cannot end here */
    bool more;
    int error;
    struct gathered *entries;
    size_t count;
    size_t capacity;
    struct writer names; /* each with a NUL */
};

static bool gather(void *context, const struct volume_entry *entry)
{
    struct each *self = context;
    self->more = self->count >= TURN_ENTRIES && !self->amid_tie;
    if (self->more)
        return false;
    const size_t name_at = self->names.length;
    writer_bytes(&self->names, entry->name);
    writer_u8(&self->names, 0);
    if (self->names.failed || array_reserve(&self->entries, &self->capacity, self->count + 1,
                                            sizeof *self->entries) < 0) {
        self->error = first_error(self->error, -ENOMEM);
        return false;
    }
    self->entries[self->count++] = (struct gathered){entry->attr, name_at, entry->referenced};
    self->position = entry->next;
    self->amid_tie = entry->tied_entries > 0;
    return true;
}

static int visit_entry(struct each *self, struct gathered *entry)
{
    const char *name = (const char *)self->names.data + entry->name_at;
    if (self->whole && !entry->referenced) {
        const int result =
            volume_lookup(self->volume, self->directory, slice_of_string(name), &entry->attr);
        self->error = first_error(self->error, result == -ENOENT ? 0 : result);
        entry->referenced = result == 0;
        if (!entry->referenced)
            return 0;
    }
    return self->visit(self->context, name, &entry->attr);
}

static int take_turn(struct each *self)
{
    self->count = self->names.length = 0;
    self->more = false;
    const int listed =
        volume_list(self->volume, self->directory, self->position, self->whole, gather, self);
    self->error = first_error(self->error, listed);
    int result = 0;
    for (size_t i = 0; i < self->count; i++) {
        struct gathered *entry = &self->entries[i];
        if (result == 0)
            result = visit_entry(self, entry);
        if (entry->referenced)
            volume_forget(self->volume, entry->attr.ino, 1);
    }
    return result;
}

int volume_each(struct volume *volume, uint64_t directory, bool whole, entry_visitor visit,
                void *context)
{
    struct each self = {.volume = volume,
                        .directory = directory,
                        .whole = whole,
                        .visit = visit,
                        .context = context,
                        .position = NAME_HASH_MIN};
    int result;
    do {
        result = take_turn(&self);
    } while (result == 0 && self.more);
    free(self.entries);
    writer_release(&self.names);
    return result != 0 ? result : self.error;
}
