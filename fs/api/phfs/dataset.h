/*
 * The regular files of a read-only image by number, or in one shuffled pass, with no list of names.
 * The rules at the top of <phfs/volume.h> hold here too.
 *
 * Caveats
 * - Numbers follow the files' places in the image, not their names. They are the same in every copy
 *   of an image, and any change or compaction may give all files new ones.
 * - Each name of a file with hard links has a number. Symlinks have none, and are not followed.
 * - A file is read whole, into memory.
 * - Close streams before their dataset, and datasets before their volume. A batch may outlive all.
 */
#ifndef PHFS_DATASET_H
#define PHFS_DATASET_H

#include "volume.h"

#ifdef __cplusplus
extern "C" {
#endif

struct phfs_dataset;
struct phfs_dataset_batch;
struct phfs_stream;

#define PHFS_DATASET_PATHS_ONLY 0x01U /* read, list: gives paths and lengths, and no contents */

/*
 * Numbers the files in and below the directory `root`; NULL is the whole image. It reads the counts
 * that a bulk load or a compaction has stored, or else scans the image's names once. There are no
 * flags yet. Gives -EINVAL unless the volume is read-only, and -EIO if damage hides some names.
 */
int phfs_dataset_open(struct phfs_volume *volume, const char *root, uint32_t flags,
                      struct phfs_dataset **out);
/* Takes NULL. */
void phfs_dataset_close(struct phfs_dataset *dataset);
uint64_t phfs_dataset_count(const struct phfs_dataset *dataset);

/*
 * Reads files concurrently, into a new batch that has them in the order of `numbers`. A file that
 * cannot be read fails only its own entry, with -ERANGE for a number that is not below the count.
 */
int phfs_dataset_read(struct phfs_dataset *dataset, const uint64_t *numbers, size_t count,
                      uint32_t flags, struct phfs_dataset_batch **out);
/*
 * The same for up to `count` numbers from `first` on. The batch holds up to 16 MiB of contents, or
 * one larger file, and is empty at the end.
 */
int phfs_dataset_list(struct phfs_dataset *dataset, uint64_t first, size_t count, uint32_t flags,
                      struct phfs_dataset_batch **out);

/* ---- Batches ---- */

struct phfs_dataset_file {
    uint32_t size; /* of this struct, in the library */
    int32_t error; /* 0, or a negative errno value */
    uint64_t number;
    /* From the image's root, with a NUL and no leading slash. Empty if an error hides it. */
    const char *path;
    size_t path_length;
    const void *contents; /* NULL after an error, and with PHFS_DATASET_PATHS_ONLY */
    uint64_t length;
};

size_t phfs_dataset_batch_count(const struct phfs_dataset_batch *batch);
/* Lasts as long as the batch. NULL past the last file. */
const struct phfs_dataset_file *phfs_dataset_batch_file(const struct phfs_dataset_batch *batch,
                                                        size_t index);
/* Takes NULL. */
void phfs_dataset_batch_destroy(struct phfs_dataset_batch *batch);

/* ---- One shuffled pass ---- */

/*
 * The ranks together give each file exactly once, and their lengths differ by at most one. A rank's
 * order depends only on the dataset's count, `seed`, `rank` and `world_size`, on any machine and in
 * any later version.
 *
 * The first `start` files of that order are left out. Workers take the others in turn, so one file
 * from each worker in turn gives the rank's order again. If their number divides 240, they share
 * the reading too; otherwise several read the same pages.
 */
struct phfs_stream_options {
    uint32_t size;
    uint32_t flags; /* none yet */
    uint64_t seed;
    uint64_t start; /* at or past the rank's end, nothing is left */
    uint32_t rank;
    uint32_t world_size; /* 1 */
    uint32_t worker;
    uint32_t workers; /* 1 */
};

/* Reads nothing. -EINVAL unless rank < world_size and worker < workers. */
int phfs_stream_open(struct phfs_dataset *dataset, const struct phfs_stream_options *options,
                     struct phfs_stream **out);
/* Takes NULL. */
void phfs_stream_close(struct phfs_stream *stream);
/* The files that this stream has yet to give. */
uint64_t phfs_stream_remaining(const struct phfs_stream *stream);
/*
 * Gives the next files in a new batch, which is empty at the end. It holds up to 1,024 files and
 * 16 MiB, or one larger file. After a failure the next call tries the same files again. A stream is
 * for one thread at a time, and runs none of its own.
 */
int phfs_stream_next(struct phfs_stream *stream, struct phfs_dataset_batch **out);

#ifdef __cplusplus
}
#endif

#endif
