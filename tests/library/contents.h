/* What the tests of volumes ask about a file. */
#ifndef TESTS_LIBRARY_CONTENTS_H
#define TESTS_LIBRARY_CONTENTS_H

#include <phfs/volume.h>

#include "tests/library/scratch.h"

static inline void must_hold(struct phfs_volume *volume, const char *path, const char *text)
{
    char found[64] = "";
    size_t done;
    ck_ok(phfs_volume_read(volume, path, 0, found, sizeof found - 1, &done));
    ck_assert_uint_eq(done, strlen(text));
    ck_assert_str_eq(found, text);
}

static inline struct phfs_volume_attr attr_of(struct phfs_volume *volume, const char *path)
{
    struct phfs_volume_attr attr = {.size = sizeof attr};
    ck_ok(phfs_volume_stat(volume, path, PHFS_VOLUME_NO_FOLLOW, &attr));
    return attr;
}

#endif
