/* The option --compress, which mkfs and compact share. */
#ifndef TOOLS_PHFS_VERBS_COMPRESSION_H
#define TOOLS_PHFS_VERBS_COMPRESSION_H

#include <stdbool.h>
#include <stdint.h>

/* Leaves `level` alone for NULL and for "none". Complains if it returns false. */
bool parse_compression(const char *text, uint32_t *level);

#endif
