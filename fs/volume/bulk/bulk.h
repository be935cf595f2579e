/*
 * Fills an empty volume through the store's initial loading. Nothing shows until bulk_finish().
 *
 * A builder turns each file into a draft of its inode. With compression, a small file's contents
 * wait in its draft, since the dictionary is trained only once all files have been seen.
 */
#ifndef FS_VOLUME_BULK_BULK_H
#define FS_VOLUME_BULK_BULK_H

#include "engine/base/bytes.h"
#include "engine/maintain/load.h"
#include "fs/volume/volume.h"

struct bulk;
/* Makes inodes, one after another, for one thread. */
struct builder;

int bulk_begin(struct volume *volume, const struct store_load_options *options, struct bulk **out);
/*
 * Both free the bulk; destroy its builders first. A volume whose load was not finished can only be
 * abandoned.
 */
int bulk_finish(struct bulk *bulk);
void bulk_abort(struct bulk *bulk);

/* Whether an inode can have this type, size and times. */
bool bulk_can_store(const struct volume_attr *attr);
int builder_create(struct bulk *bulk, struct builder **out);
void builder_destroy(struct builder *builder);
/* In a merge, frees what has been written for an inode that was begun and not ended. */
void builder_abandon(struct builder *builder);
/*
 * Takes all of `attr` but its number, links and blocks. At most one inode is the root. The path
 * alone decides whether the contents are sampled.
 */
void builder_begin(struct builder *builder, struct slice path, const struct volume_attr *attr,
                   bool is_root);
/* Each call's offset must be higher than the last. A symlink's target is its data. */
int builder_data(struct builder *builder, uint64_t offset, struct slice bytes);
/* Fails as volume_setxattr() does. */
int builder_xattr(struct builder *builder, struct slice name, struct slice value);
/*
 * Gives the inode's draft, which lasts until the builder's next call. The caller must pass it to
 * bulk_name(), or to builder_settle() and then merger_claim(). See also merger_bulk().
 */
int builder_end(struct builder *builder, struct slice *draft);
/* Stores any contents that wait in a draft, and replaces it with one such as builder_end() gives.
 */
int builder_settle(struct builder *builder, struct slice *draft);

/*
 * Call one of these two at most once, after the last file's builder_end() and before any draft is
 * named or settled. With compression, bulk_train() installs a dictionary if one pays for itself.
 * Without, bulk_guess() tells what compression would have made of the files' contents.
 */
int bulk_train(struct bulk *bulk);

struct bulk_guess {
    uint64_t plain_bytes;
    uint64_t compressed_bytes;
};

int bulk_guess(struct bulk *bulk, struct bulk_guess *out);

/* The number and the mode in a draft. */
struct volume_attr bulk_attr(struct slice draft);
/* The root's attributes from before the load. */
struct volume_attr bulk_old_root(const struct bulk *bulk);

struct bulk_name {
    uint64_t directory; /* 0 for the root */
    struct slice name;
    struct slice draft;
    uint64_t entries; /* of a directory */
    uint64_t subdirectories;
};

/*
 * Gives a draft its name. Only one thread may call it. No two names in a directory may be equal,
 * and the root must be named too.
 */
int bulk_name(struct bulk *bulk, const struct bulk_name *name);

#endif
