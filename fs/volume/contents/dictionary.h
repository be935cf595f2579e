/*
 * Installing, using and retiring a volume's zstd dictionaries. New contents use the current one,
 * which is the one installed last. Any thread may call these, but not from within a change or while
 * it holds a store_pin().
 */
#ifndef FS_VOLUME_CONTENTS_DICTIONARY_H
#define FS_VOLUME_CONTENTS_DICTIONARY_H

#include "engine/maintain/load.h"
#include "fs/volume/state/volume_parts.h"

/*
 * Lets a compressed volume of the first release hold packed and slim inodes, after which that
 * release refuses it. A volume that is made with compression starts so. -EINVAL without
 * compression.
 */
int dictionary_upgrade(struct volume *volume);

/*
 * Stores two copies of a dictionary, durably, and makes it the current one. It upgrades the volume
 * first. -EINVAL if zstd refuses the bytes or they exceed DICTIONARY_BYTES_MAX, -EMLINK if
 * DICTIONARIES_MAX are kept already, and -EIO if the stored ones cannot be read.
 */
int dictionary_install(struct volume *volume, struct slice bytes);
/*
 * The same while a load runs, for a volume that has no dictionary. Builders use it from then on.
 * dictionary_end_load() must follow store_load_finish(); it does nothing if none was installed.
 */
int dictionary_install_in_load(struct volume *volume, struct store_load *load, struct slice bytes);
int dictionary_end_load(struct volume *volume);

/* The current dictionary, which lasts until the volume closes. Empty if there is none. */
struct slice dictionary_current(const struct volume *volume);

/*
 * Stores the file whose record has this key as a new file would be stored: with the current
 * dictionary, in its inode if it then fits, and in the slim form. Of a large file, only the first
 * block is looked at. It writes nothing if that gains nothing, and ignores a key of anything else.
 * No time changes. A visitor of store_scan() may call it.
 */
int dictionary_recompress(struct volume *volume, struct slice key);

/*
 * Scans all records, and drops the older dictionaries that no file needs. If there are no older
 * ones, it reads nothing. A damaged page gives -EIO, and then all are kept. `go_on` may be NULL.
 */
int dictionary_retire(struct volume *volume, bool (*go_on)(void *context), void *context);
/*
 * store_compact() does not move the two copies, since no record names them. This moves each to a
 * lower place if there is one, and keeps them apart. Call it before and after a compaction.
 */
int dictionary_settle(struct volume *volume);

#endif
