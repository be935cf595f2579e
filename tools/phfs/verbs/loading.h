/* The options that mkfs and import share. They come first in both verbs' tables. */
#ifndef TOOLS_PHFS_VERBS_LOADING_H
#define TOOLS_PHFS_VERBS_LOADING_H

#include "tools/arguments/arguments.h"
#include "tools/phfs/images/source.h"

enum {
    LOADING_FROM,
    LOADING_EXCLUDE,
    LOADING_FILES_FROM,
    LOADING_NULL,
    LOADING_OWNER,
    LOADING_IGNORE_ZEROS,
    LOADING_KEEP_GOING,
    LOADING_FLAG_COUNT,
};

#define LOADING_FLAGS                                                                              \
    [LOADING_FROM] = {"from", 0, "SOURCE...",                                                      \
                      "load directories, archives or images; later ones win"},                     \
    [LOADING_EXCLUDE] = {"exclude", 0, "GLOB", "leave out what matches, as tar does; repeatable"}, \
    [LOADING_FILES_FROM] = {"files-from", 0, "FILE", "load only these paths, with their parents"}, \
    [LOADING_NULL] = {"null", 0, NULL, "the paths in FILE end in NUL, not in a newline"},          \
    [LOADING_OWNER] = {"owner", 0, "UID:GID", "give everything this owner and group"},             \
    [LOADING_IGNORE_ZEROS] = {"ignore-zeros", 0, NULL,                                             \
                              "read on through tar archives joined by cat"},                       \
    [LOADING_KEEP_GOING] = {"keep-going", 0, NULL,                                                 \
                            "name what cannot be loaded, and load the rest"}

/*
 * Applies the options to the sources that have been added, and opens those, if there are any. A
 * long list is sorted in `directory`. Gives an exit status, and has printed why if that is not 0.
 */
int loading_start(const struct arguments *arguments, const char *directory, struct source *source);
/* Closes the source. Gives the verb's exit status, which counts the problems that were passed over.
 */
int loading_end(struct source *source, int error);

#endif
