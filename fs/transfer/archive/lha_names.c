#include "fs/transfer/archive/lha_names.h"

#include <limits.h>

static void restore_name(iconv_t back, struct slice raw, struct slice name, struct writer *out)
{
    char bytes[PATH_MAX];
    char *to = bytes;
    size_t space_left = sizeof bytes;
    union {
        const uint8_t *given;
        char *taken; /* iconv() does not write there */
    } from = {name.data};
    size_t left = name.length;
    if (iconv(back, &from.taken, &left, &to, &space_left) == 0 && raw.length > 0 &&
        memmem(raw.data, raw.length, bytes, sizeof bytes - space_left) != NULL)
        name = slice_of(bytes, sizeof bytes - space_left);
    writer_bytes(out, name);
}

/* A directory and a file name may differ in their encodings. */
static bool restore(iconv_t back, struct slice raw, const char *path, struct archive_entry *header,
                    void (*set)(struct archive_entry *header, const char *path))
{
    if (path == NULL)
        return true;
    struct writer out = {0};
    for (struct slice rest = slice_of_string(path); rest.length > 0;) {
        const struct slice name = path_take_name(&rest);
        restore_name(back, raw, name, &out);
        if (name.data[name.length] == '/')
            writer_u8(&out, '/');
    }
    writer_u8(&out, 0);
    const bool done = !out.failed;
    if (done)
        set(header, (const char *)out.data);
    writer_release(&out);
    return done;
}

bool lha_names_restore(iconv_t back, struct slice raw, struct archive_entry *header)
{
    return restore(back, raw, archive_entry_pathname(header), header,
                   archive_entry_copy_pathname) &&
           restore(back, raw, archive_entry_symlink(header), header, archive_entry_copy_symlink);
}
