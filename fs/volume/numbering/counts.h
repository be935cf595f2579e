/*
 * The *counts* are all that is needed to number a volume's files: how many each page holds, and
 * each directory's parent and name. They are the same bytes whether they come from the store's
 * annex or from a scan. docs/format-volume.md gives the layout.
 */
#ifndef FS_VOLUME_NUMBERING_COUNTS_H
#define FS_VOLUME_NUMBERING_COUNTS_H

#include "fs/volume/state/file.h"

enum {
    COUNTS_BLOCK = 4096, /* bytes of the directories' table */
};

/* The last bytes of the counts. */
struct counts_trailer {
    le64 blocks;
    le64 pages;
};

/* The file type of a name's record, as S_IFREG and so on, or 0 for any other record. */
uint32_t record_name_type(struct slice key, struct slice value);

/* ---- census.c: making them ---- */

/* Scans the names once, and appends the counts to `out`. */
int census_take(struct volume *volume, struct writer *out);
/*
 * Scans the names once, in bounded memory, and puts the counts into the annex. They only save time,
 * so an image that is tiny, full, damaged or changing goes without. `go_on` may be NULL.
 */
int census_store(struct volume *volume, bool (*go_on)(void *context), void *context);

/* ---- counts.c: using them. The volume is read-only. Thread-safe. ---- */

struct counts;

struct directory_row {
    uint64_t ino;
    uint64_t parent;
    struct slice name;
};

/* Takes the stored counts if they are there and sound, and else a census. */
int counts_load(struct volume *volume, struct counts **out);
void counts_destroy(struct counts *counts);
/* An le16 for each page, in the order of the groups. The one caller may change them. */
le16 *counts_pages(struct counts *counts);
/* Finds any directory but the root. The name is copied to `name`. */
int counts_find_directory(struct counts *counts, uint64_t ino, uint8_t name[VOLUME_NAME_MAX],
                          struct directory_row *out);
/*
 * Reads together the parts of the table that these directories, by rising number, would need one by
 * one. It gives only -ENOMEM or -EINTR.
 */
int counts_prefetch(struct counts *counts, size_t count,
                    uint64_t (*directory)(void *context, size_t index), void *context);

/* A way from a directory toward the root. It starts zeroed. */
struct ascent {
    uint64_t steps;
    uint64_t landmark; /* the directory reached at the last power of two */
};

/* Replaces `row` by its parent's. Gives -EIO if damage has made a cycle. */
int counts_ascend(struct counts *counts, struct ascent *ascent, uint8_t name[VOLUME_NAME_MAX],
                  struct directory_row *row);
/* Visits them by rising number. Returns the visitor's first non-zero result. */
int counts_each_directory(struct counts *counts,
                          int (*visit)(void *context, const struct directory_row *row),
                          void *context);

#endif
