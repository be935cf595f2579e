/* A small image that uses every kind of record, and a listing of all that a volume holds. */
#ifndef TESTS_SUPPORT_SPECIMEN_H
#define TESTS_SUPPORT_SPECIMEN_H

#include <stdio.h>

#include "tests/support/memory_device.h"

struct volume;

enum {
    /* The byte of a page whose lowest bit is flipped. It is in the magic, so the fuzzer sees it
     * too. */
    SPECIMEN_DAMAGE_AT = 8
};

/*
 * The image is left in use, as by a power cut: it has deltas, patches, a log of several chunks, an
 * orphan and a trim. Aborts on failure.
 */
struct memory_device *specimen_create(void);
/* The same kinds of files at this level of compression, and packed ones with two dictionaries. */
struct memory_device *specimen_create_compressed(uint32_t level);
/* Damages a page of names in a specimen and has it stranded, with a deletion. No file changes. */
void specimen_strand_a_page(struct memory_device *device);
/* Writes some records again, so that they are staged, and stages a deletion. No file changes. */
void specimen_stage_changes(struct memory_device *device);
/* Makes the clock count up from here instead of telling the time. 0 ends that. */
void specimen_set_clock(uint32_t count);
/* Opens a volume as the specimen's tests do: without threads, and with small buffers. */
int specimen_open(struct memory_device *device, bool read_only, struct volume **out);
/* The listing of an image, which the caller frees. Aborts on failure. */
char *specimen_listing(struct memory_device *device, bool read_only);
/*
 * Prints a line for each name and xattr, in listing order, with a checksum of the contents. It goes
 * on past errors and returns the first. Cycles and huge files do not keep it from ending.
 */
int specimen_list(struct volume *volume, FILE *out);

#endif
