/* A small tree in memory that says what a volume must hold after random operations. */
#ifndef TESTS_SUPPORT_VOLUME_MODEL_H
#define TESTS_SUPPORT_VOLUME_MODEL_H

#include "fs/volume/volume.h"
#include "tests/support/random.h"

enum {
    MODEL_INODES = 96,
    MODEL_NAMES = 12, /* that a directory can have */
    MODEL_XATTRS = 4,
    MODEL_ROOT = 1, /* index 0 stands for no inode */
};

struct model_bytes {
    uint8_t *data; /* NULL for an xattr that is not set */
    size_t length;
    size_t capacity;
};

struct model_inode {
    uint64_t ino; /* 0 in a free slot */
    uint32_t mode;
    uint32_t uid;
    uint32_t names; /* 0 for an orphan, which stays until it is let go */
    uint32_t children[MODEL_NAMES];
    struct model_bytes contents;
    struct model_bytes xattrs[MODEL_XATTRS];
};

/* Between model_attach() and the volume's end, it has one hold on each of its inodes. */
struct volume_model {
    size_t size_max;   /* of a file */
    bool compressible; /* most of what is written to files is */
    struct model_inode inodes[MODEL_INODES];
};

/* An empty root of mode 0755 and owner 0. */
struct volume_model *model_create(size_t size_max);
/* A snapshot. */
struct volume_model *model_clone(const struct volume_model *model);
void model_destroy(struct volume_model *model);

/* For a volume that has just been opened: drops the orphans and holds the rest. */
void model_attach(struct volume_model *model, struct volume *volume);
/* Does one atomic operation to both, and asserts that their results agree. */
void model_step(struct volume_model *model, struct volume *volume, struct rng *rng);
/* NULL if the volume's tree is the model's, or else what differs. It leaves no holds. */
const char *model_compare(const struct volume_model *model, struct volume *volume);

/* ---- Shared by the model's own files ---- */

struct model_name {
    char text[VOLUME_NAME_MAX + 1];
};

/* From 1 to 255 bytes long. */
struct model_name model_name(uint32_t index);
struct model_name model_xattr_name(uint32_t index);
/* New bytes are zeros. */
void model_resize(struct model_bytes *bytes, size_t length);
void model_free_inode(struct model_inode *inode);
/* Compares one referenced inode, but not its entries. */
const char *model_compare_inode(const struct volume_model *model, const struct model_inode *inode,
                                struct volume *volume);

#endif
