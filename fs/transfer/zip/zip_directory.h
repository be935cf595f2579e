/* Finds a zip in a file, which may hold more before and after it, and lists its entries. */
#ifndef FS_TRANSFER_ZIP_ZIP_DIRECTORY_H
#define FS_TRANSFER_ZIP_ZIP_DIRECTORY_H

#include "fs/transfer/zip/zip_format.h"

enum {
    ZIP_WINDOW_BYTES = 256 << 10 /* more than a local header can take */
};

struct zip_file {
    int fd;
    int error; /* of the first read or allocation that failed */
    uint64_t size;
    uint64_t window_at;
    size_t window_length;
    uint8_t window[ZIP_WINDOW_BYTES];
};

struct zip_entry {
    const struct zip_central *header; /* whole, with its name and extra fields */
    uint64_t at;                      /* where in the file its local header is */
    uint64_t packed_size;
    uint64_t size;
};

struct zip_directory {
    struct writer records;
    struct zip_entry *entries; /* in the order of their data */
    size_t count;
    size_t capacity;
};

enum zip_finding {
    ZIP_FOUND,
    ZIP_ABSENT,
    ZIP_TRUNCATED,
    ZIP_DAMAGED,
    ZIP_JOINED,
    ZIP_SPLIT,
    ZIP_LIST_ENCRYPTED,
};

/*
 * Returns `length` bytes of the file, at most ZIP_WINDOW_BYTES, which stay valid until the next
 * call. Returns NULL if they cannot all be read.
 */
const void *zip_file_view(struct zip_file *file, uint64_t at, size_t length);
/* Fills a zeroed directory. The finding counts only if the file has no `error` afterwards. */
enum zip_finding zip_directory_read(struct zip_file *file, struct zip_directory *out);
void zip_directory_release(struct zip_directory *directory);
/* Whether these first bytes are those of a program, as in a self-extracting zip. */
bool zip_stub_is_program(struct slice start);

static inline struct slice zip_stored_name(const struct zip_central *header)
{
    return slice_of(header + 1, le16_get(&header->common.name_length));
}

static inline struct slice zip_central_extra(const struct zip_central *header)
{
    const struct slice name = zip_stored_name(header);
    return slice_of(name.data + name.length, le16_get(&header->common.extra_length));
}

#endif
