/*
 * Tells mkfs's operands apart. The first is IMAGE. If it comes before --from, the words that
 * directly follow a source are sources too. Otherwise there can be only one source.
 */
#ifndef TOOLS_PHFS_VERBS_MKFS_OPERANDS_H
#define TOOLS_PHFS_VERBS_MKFS_OPERANDS_H

#include "tools/phfs/verbs/loading.h"

/* Adds the sources, and sets `blocks` to BLOCKS or NULL. On failure it prints why. */
bool mkfs_operands_parse(const struct arguments *arguments, struct source *source,
                         const char **blocks);

#endif
