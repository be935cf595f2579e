#include "fs/volume/names/direct.h"

#include "fs/volume/names/path.h"

/* A note of where the start of a path leads. */
struct known_directory {
    uint64_t ino;
    uint64_t length;
    uint8_t path[];
};

static uint64_t recall(const struct volume *volume, struct slice path)
{
    const struct known_directory *known =
        memo_find(&volume->directories, store_hash(volume->store, path));
    return known != NULL && slice_equal(slice_of(known->path, (size_t)known->length), path)
               ? known->ino
               : 0;
}

static void remember(struct volume *volume, struct slice path, uint64_t ino)
{
    if (!volume->read_only || recall(volume, path) != 0)
        return;
    struct known_directory *known = memo_reserve(&volume->directories, sizeof *known + path.length);
    if (known == NULL)
        return;
    known->ino = ino;
    known->length = slice_copy(known->path, path).length;
    memo_publish(&volume->directories, store_hash(volume->store, path), known);
}

void direct_begin(struct volume *volume, struct slice path, struct direct_walk *out)
{
    *out = (struct direct_walk){.path = path, .number = VOLUME_ROOT};
    for (size_t end = volume->read_only ? path.length : 0; end > 0;) {
        const uint8_t *slash = memrchr(path.data, '/', end);
        end = slash != NULL ? (size_t)(slash - path.data) : 0;
        const uint64_t ino = end > 0 ? recall(volume, slice_of(path.data, end)) : 0;
        if (ino != 0) {
            out->walked = end;
            out->number = ino;
            return;
        }
    }
}

int direct_next_key(const struct volume *volume, struct direct_walk *walk, struct key *out)
{
    if (walk->link_type != 0) {
        *out = key_of(KEY_INODE, walk->number);
        return DIRECT_GOES_ON;
    }
    struct slice rest = slice_of(walk->path.data + walk->walked, walk->path.length - walk->walked);
    struct slice name = path_next_name(&rest);
    while (name.length == 1 && name.data[0] == '.')
        name = path_next_name(&rest);
    if (name_validate(name) != 0)
        return DIRECT_GIVES_UP;
    walk->walked = walk->path.length - rest.length;
    *out = key_of_name(walk->number, name_hash(volume->store, volume->layout.name_hash_bits, name),
                       name);
    return DIRECT_GOES_ON;
}

int direct_take(struct volume *volume, struct direct_walk *walk, struct slice key, int error,
                struct slice value, struct inode *out)
{
    /* A writable volume can sometimes prove that a damaged page did not hold the name. */
    if ((error == -ENOENT && walk->link_type != 0) || (error == -EIO && !volume->read_only))
        return DIRECT_GIVES_UP;
    if (error < 0)
        return error;
    struct key_parts parts;
    if (!key_parse(key, &parts) || !inode_decode(&volume->layout, &parts, value, out))
        return DIRECT_GIVES_UP;
    const uint32_t type = out->attr.mode & S_IFMT;
    if (type == S_IFLNK || (walk->link_type != 0 && (out->is_link || type != walk->link_type)))
        return DIRECT_GIVES_UP;
    walk->number = out->attr.ino;
    walk->link_type = out->is_link ? type : 0;
    if (out->is_link)
        return DIRECT_GOES_ON;
    if (walk->walked == walk->path.length)
        return 0;
    if (type != S_IFDIR)
        return -ENOTDIR;
    remember(volume, slice_of(walk->path.data, walk->walked), walk->number);
    return DIRECT_GOES_ON;
}
