#include "fs/transfer/zip/zip_entry.h"

#include <sys/stat.h>
#include <zlib.h>

enum host {
    HOST_FAT = 0,
    HOST_VMS = 2,
    HOST_UNIX = 3,
    HOST_ATARI = 5,
    HOST_HPFS = 6,
    HOST_NTFS = 10,
    HOST_NTFS_INFO_ZIP = 11,
    HOST_VFAT = 14,
    HOST_BEOS = 16,
};

enum {
    DOS_READ_ONLY = 0x01,
    DOS_DIRECTORY = 0x10,
};

static bool is_from_dos(enum host host)
{
    return host == HOST_FAT || host == HOST_HPFS || host == HOST_NTFS ||
           host == HOST_NTFS_INFO_ZIP || host == HOST_VFAT;
}

static bool has_unix_modes(enum host host)
{
    return host == HOST_UNIX || host == HOST_VMS || host == HOST_ATARI || host == HOST_BEOS;
}

/* The field's checksum is stale if a tool that does not know it has renamed the entry. */
static struct slice best_name(const struct zip_central *header)
{
    const struct slice stored = zip_stored_name(header);
    struct reader field =
        reader_of(zip_field_find(zip_central_extra(header), ZIP_FIELD_UNICODE_PATH));
    const bool overrides = !(le16_get(&header->common.flags) & ZIP_UTF8) &&
                           reader_u8(&field) == 1 &&
                           reader_u32(&field) == crc32(0, stored.data, (uInt)stored.length);
    return overrides && reader_more(&field) ? field.rest : stored;
}

static bool looks_like_utf8(struct slice name)
{
    uint32_t owed = 0;
    for (size_t i = 0; i < name.length; i++) {
        const uint8_t byte = name.data[i];
        if (((byte & 0xc0) == 0x80) != (owed > 0))
            return false;
        owed = owed > 0 ? owed - 1 : (uint32_t)((byte >= 0xc0) + (byte >= 0xe0) + (byte >= 0xf0));
    }
    return owed == 0;
}

/* Whether the name reads as Shift JIS up to a kana or common kanji whose second byte is at `at`. */
static bool ends_shift_jis(struct slice name, size_t at)
{
    size_t i = 0;
    for (; i + 1 < at; i += name.data[i] < 0x80 ? 1 : 2) {
        if (name.data[i] >= 0xa0 && name.data[i] < 0xe0)
            return false;
    }
    return i + 1 == at && (name.data[i] == 0x83 || (name.data[i] >= 0x89 && name.data[i] <= 0x98));
}

/* In the code pages of East Asia, a backslash's byte may be the second half of a character. */
static bool is_half_a_character(struct slice name, size_t at, bool slashes)
{
    return at > 0 && name.data[at - 1] > 0x80 && !looks_like_utf8(name) &&
           (slashes || ends_shift_jis(name, at));
}

void zip_entry_path(const struct zip_entry *entry, bool slashes, struct writer *out)
{
    struct slice name = best_name(entry->header);
    name.length = strnlen((const char *)name.data, name.length);
    out->length = 0;
    writer_bytes(out, name);
    if (!is_from_dos(entry->header->host) || memchr(name.data, '/', name.length) != NULL)
        return;
    for (size_t i = 0; i < out->length; i++) {
        if (name.data[i] == '\\' && !is_half_a_character(name, i, slashes))
            out->data[i] = '/';
    }
}

uint32_t zip_entry_mode(const struct zip_entry *entry, struct slice path)
{
    const enum host host = entry->header->host;
    const uint32_t attributes = le32_get(&entry->header->attributes);
    const uint32_t given = attributes >> 16;
    const bool slash = path.length > 0 && path.data[path.length - 1] == '/';
    uint32_t mode =
        slash || (attributes & DOS_DIRECTORY && entry->size == 0) ? S_IFDIR | 0755 : S_IFREG | 0644;
    if (attributes & DOS_READ_ONLY)
        mode &= ~(uint32_t)S_IWUSR;
    /* Some writers on Unix claim to be on DOS. Their modes then agree with the DOS attributes. */
    if (has_unix_modes(host) ? given == 0 : host != HOST_FAT || (given ^ mode) & S_IRWXU)
        return mode;
    if ((S_ISDIR(given) && (slash || entry->size == 0)) || (S_ISLNK(given) && !slash))
        return given;
    return (given & ALLPERMS) | (slash ? S_IFDIR | 0111 : S_IFREG);
}
