/* What programs have compiled in from the public headers. Lines are added here, never changed. */
#include <assert.h>

#include <phfs/batch.h>
#include <phfs/store.h>
#include <phfs/volume.h>

#define FLAG(name, value) static_assert(PHFS_##name == (value), #name)
#define FIELD(type, name, offset, bytes)                                                           \
    static_assert(offsetof(struct phfs_##type, name) == (offset) &&                                \
                      sizeof(__typeof__(((struct phfs_##type *)0)->name)) == (bytes),              \
                  #type "." #name)
#define POINTER sizeof(void *)

FLAG(STORE_READ_ONLY, 1);
FLAG(STORE_OVERWRITE, 2);
FLAG(STORE_HASHED, 4);
FLAG(STORE_FIXED, 8);

FIELD(store_options, size, 0, 4);
FIELD(store_options, flags, 4, 4);
FIELD(store_options, cache_bytes, 8, 8);
FIELD(store_options, size_limit, 16, 8);
FIELD(store_options, page_size, 24, 4);
FIELD(store_options, buckets, 28, 4);
FIELD(store_options, report, 32, POINTER);
FIELD(store_options, report_context, 32 + POINTER, POINTER);

FIELD(store_limits, size, 0, 4);
FIELD(store_limits, key_max, 4, 4);
FIELD(store_limits, record_max, 8, 4);

FIELD(store_load_options, size, 0, 4);
FIELD(store_load_options, flags, 4, 4);
FIELD(store_load_options, memory_bytes, 8, 8);
FIELD(store_load_options, threads, 16, 4);
FIELD(store_load_options, directory, 24, POINTER);

FLAG(VOLUME_READ_ONLY, 1);
FLAG(VOLUME_OVERWRITE, 2);
FLAG(VOLUME_NO_FOLLOW, 4);
FLAG(VOLUME_CREATE, 8);
FLAG(VOLUME_EXCLUSIVE, 16);
FLAG(VOLUME_TRUNCATE, 32);
FLAG(VOLUME_NO_REPLACE, 64);
FLAG(VOLUME_PARENTS, 128);
FLAG(VOLUME_SET_MODE, 1);
FLAG(VOLUME_SET_UID, 2);
FLAG(VOLUME_SET_GID, 4);
FLAG(VOLUME_SET_LENGTH, 8);
FLAG(VOLUME_SET_ATIME, 16);
FLAG(VOLUME_SET_MTIME, 32);
FLAG(VOLUME_IDENTITY_BYTES, 32);

FIELD(volume_options, size, 0, 4);
FIELD(volume_options, flags, 4, 4);
FIELD(volume_options, cache_bytes, 8, 8);
FIELD(volume_options, size_limit, 16, 8);
FIELD(volume_options, page_size, 24, 4);
FIELD(volume_options, compression, 28, 4);
FIELD(volume_options, report, 32, POINTER);
FIELD(volume_options, report_context, 32 + POINTER, POINTER);

FIELD(volume_load_options, size, 0, 4);
FIELD(volume_load_options, flags, 4, 4);
FIELD(volume_load_options, memory_bytes, 8, 8);
FIELD(volume_load_options, directory, 16, POINTER);

FIELD(read, size, 0, 4);
FIELD(read, error, 4, 4);
FIELD(read, length, 8, 8);
FIELD(read, path, 16, POINTER);
FIELD(read, buffer, 16 + POINTER, POINTER);

FIELD(volume_time, seconds, 0, 8);
FIELD(volume_time, nanoseconds, 8, 4);

FIELD(volume_attr, size, 0, 4);
FIELD(volume_attr, mode, 4, 4);
FIELD(volume_attr, ino, 8, 8);
FIELD(volume_attr, length, 16, 8);
FIELD(volume_attr, blocks, 24, 8);
FIELD(volume_attr, links, 32, 8);
FIELD(volume_attr, uid, 40, 4);
FIELD(volume_attr, gid, 44, 4);
FIELD(volume_attr, device_major, 48, 4);
FIELD(volume_attr, device_minor, 52, 4);
FIELD(volume_attr, atime, 56, 16);
FIELD(volume_attr, mtime, 72, 16);
FIELD(volume_attr, ctime, 88, 16);
