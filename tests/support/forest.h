/*
 * A random tree with a past, that knows which bytes of its image each file depends on. It can so
 * judge, without the checker's help, what a repair must have kept.
 */
#ifndef TESTS_SUPPORT_FOREST_H
#define TESTS_SUPPORT_FOREST_H

#include "tests/support/regions.h"
#include "tests/support/volume_fixture.h"

enum {
    FOREST_NODES = 400,
    FOREST_SPANS = 4096,
    FOREST_BYTES_MAX = 40000,
};

/* Its name is "n" and its inode number; a second name, in the root, has "l" for "n". */
struct node {
    uint32_t mode;
    uint64_t parent;
    uint64_t old_parent; /* before it was renamed in the log */
    uint64_t offset;     /* a hole comes before the data */
    uint32_t length;
    uint32_t version; /* 1 if it was overwritten in the log */
    uint32_t xattr_length;
    bool linked;
    bool deleted;
    bool logged; /* it was changed after the last checkpoint */
};

struct forest_span {
    uint64_t ino;
    uint64_t offset;
    uint64_t length;
};

struct forest {
    struct fixture fixture;
    uint64_t end; /* of the inode numbers */
    struct node nodes[FOREST_NODES];
    struct regions regions;
    uint32_t span_count;
    struct forest_span spans[FOREST_SPANS];
};

/* An unclean one has a flushed log, an orphan, and patches if its groups are long enough.
 * forest_destroy() frees it. */
struct forest *forest_grow(struct rng *rng, bool clean, bool staging);
void forest_destroy(struct forest *forest);
/* The data of a version, or with version 2, the xattr's value. */
void forest_bytes(uint64_t ino, uint32_t version, uint8_t *out, size_t length);

struct harm {
    bool superblocks; /* both */
    bool stage; /* the header, and a page too, so that it is not known which records were staged */
    bool log;
    bool nodes[FOREST_NODES];
};

struct harm forest_harm(const struct forest *forest, const struct memory_device *damaged);

struct harvest {
    bool intact[FOREST_NODES];
    uint32_t salvaged[FOREST_NODES]; /* right bytes in what is marked as damaged */
};

/*
 * Mounts a repaired image. Asserts that all that was not harmed is intact and in its place, that
 * nothing deleted is back, and that whatever is not marked as damaged has the right bytes.
 */
struct harvest forest_judge(const struct forest *forest, const struct harm *harm,
                            struct memory_device *repaired);

#endif
