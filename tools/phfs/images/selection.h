/* What --exclude and --files-from leave of the sources. */
#ifndef TOOLS_PHFS_IMAGES_SELECTION_H
#define TOOLS_PHFS_IMAGES_SELECTION_H

#include "fs/transfer/transfer.h"

struct selection;

/* A long list is sorted in `directory`, as by sorter_create(). Returns NULL without memory. */
struct selection *selection_create(const char *directory);
void selection_destroy(struct selection *selection);

/* These three print their failures. The first borrows the pattern, and "-" is standard input. */
int selection_exclude(struct selection *selection, const char *pattern);
int selection_read_list(struct selection *selection, const char *name, char separator);
int selection_seal(struct selection *selection);

struct transfer_filter selection_filter(struct selection *selection);
/* After the last source: tells of each listed path that none had. Gives the filter's error too. */
int selection_check(struct selection *selection, const struct transfer_listener *listener);

#endif
