/* The records of a zip archive, as PKWARE's APPNOTE lays them out. */
#ifndef FS_TRANSFER_ZIP_ZIP_FORMAT_H
#define FS_TRANSFER_ZIP_ZIP_FORMAT_H

#include "engine/base/bytes.h"

#define ZIP_LOCAL_MAGIC "PK\3\4"
#define ZIP_CENTRAL_MAGIC "PK\1\2"
#define ZIP_END_MAGIC "PK\5\6"
#define ZIP_END64_MAGIC "PK\6\6"
#define ZIP_LOCATOR_MAGIC "PK\6\7"
#define ZIP_SPLIT_MAGIC "PK\7\10"

enum {
    ZIP_MAGIC_BYTES = 4,
    ZIP_ENCRYPTED = 1 << 0,
    ZIP_METHOD_OPTIONS = 3 << 1,
    ZIP_UTF8 = 1 << 11,
};

enum zip_field {
    ZIP_FIELD_SIZES64 = 0x0001,
    ZIP_FIELD_TIMES = 0x5455,
    ZIP_FIELD_TIMES_AND_OWNER = 0x5855,
    ZIP_FIELD_UNICODE_PATH = 0x7075,
    ZIP_FIELD_OWNER16 = 0x7855,
    ZIP_FIELD_OWNER = 0x7875,
};

/* What both headers of an entry have. Its name and its extra fields follow each of them. */
struct zip_common {
    le16 version, flags, method;
    le32 time, crc, packed_size, size;
    le16 name_length, extra_length;
};

struct zip_local {
    char magic[ZIP_MAGIC_BYTES];
    struct zip_common common;
};

struct zip_central {
    char magic[ZIP_MAGIC_BYTES];
    uint8_t writer_version, host;
    struct zip_common common;
    le16 comment_length, disk, internal_attributes;
    le32 attributes, offset;
};

struct zip_end {
    char magic[ZIP_MAGIC_BYTES];
    le16 disk, directory_disk, count_here, count;
    le32 directory_size, directory_offset;
    le16 comment_length;
};

struct zip_end64 {
    char magic[ZIP_MAGIC_BYTES];
    le64 length;
    le16 writer_version, version;
    le32 disk, directory_disk;
    le64 count_here, count, directory_size, directory_offset;
};

struct zip_locator {
    char magic[ZIP_MAGIC_BYTES];
    le32 disk;
    le64 end64_offset;
    le32 disks;
};

static inline bool zip_magic_is(const void *record, const char *magic)
{
    return record != NULL && memcmp(record, magic, ZIP_MAGIC_BYTES) == 0;
}

/* With the name and the extra fields. */
static inline size_t zip_local_length(const struct zip_local *header)
{
    return sizeof *header + le16_get(&header->common.name_length) +
           le16_get(&header->common.extra_length);
}

/* The data of the first extra field of a kind; empty if there is none. */
static inline struct slice zip_field_find(struct slice extra, enum zip_field kind)
{
    for (struct reader fields = reader_of(extra); reader_more(&fields);) {
        const uint32_t head = reader_u32(&fields);
        const struct slice data = reader_bytes(&fields, head >> 16);
        if (!fields.failed && (head & UINT16_MAX) == kind)
            return data;
    }
    return slice_empty();
}

#endif
