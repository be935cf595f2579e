/*
 * The floor: what FUSE itself costs. It stores nothing, and shows a directory "files" with COUNT of
 * the files that corpus.h describes. With a DEVICE, each lookup makes one direct read of 4 KiB.
 * Like phfs it has no open, create, flush or release, so the kernel stops sending those.
 *
 *   floor DIR COUNT MOUNT_OPTIONS [DEVICE]
 */
#include <err.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/fuse/handshake.h"
#include "tests/bench/programs/corpus.h"
#include "tests/support/random.h"

enum {
    FILES_INO = 2,
    FIRST_INO = 3,
    READ_BYTES = 4096,
    CACHE_SECONDS = 86400,
};

static uint64_t count;
static int device = -1;
static uint64_t device_blocks;

static struct fuse_entry_param entry_of(fuse_ino_t ino)
{
    const struct stat attr = {.st_ino = ino,
                              .st_mode = ino < FIRST_INO ? S_IFDIR | 0755 : S_IFREG | 0644,
                              .st_nlink = 1,
                              .st_size = FILE_BYTES};
    return (struct fuse_entry_param){
        .ino = ino, .attr = attr, .attr_timeout = CACHE_SECONDS, .entry_timeout = CACHE_SECONDS};
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    connection->want = connection->capable &
                       (FUSE_CAP_ASYNC_READ | FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_READDIRPLUS);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    _Alignas(READ_BYTES) char block[READ_BYTES];
    uint64_t index = 0;
    const bool exists = corpus_index(name, &index) && index < count;
    const off_t offset = (off_t)rng_below(&(struct rng){index}, device_blocks) * READ_BYTES;
    if (device >= 0 && pread(device, block, READ_BYTES, offset) != READ_BYTES)
        err(EXIT_FAILURE, "reading the device");
    const fuse_ino_t file = exists ? FIRST_INO + index : 0;
    const struct fuse_entry_param entry = entry_of(parent == FUSE_ROOT_ID ? FILES_INO : file);
    fuse_reply_entry(request, &entry);
}

static void on_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    const struct fuse_entry_param entry = entry_of(ino);
    fuse_reply_attr(request, &entry.attr, CACHE_SECONDS);
}

static void on_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    fuse_reply_err(request, ENOSYS);
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t length, off_t offset,
                    struct fuse_file_info *file)
{
    char bytes[FILE_BYTES];
    corpus_bytes(ino - FIRST_INO, bytes, sizeof bytes);
    fuse_reply_buf(request, bytes, offset == 0 && length >= sizeof bytes ? sizeof bytes : 0);
}

static void on_list(fuse_req_t request, fuse_ino_t ino, size_t length, off_t offset,
                    struct fuse_file_info *file)
{
    char *buffer = allocate(length, 1);
    char name[NAME_BYTES + 1] = "";
    size_t used = 0;
    for (uint64_t index = (uint64_t)offset; ino == FILES_INO && index < count; index++) {
        const struct fuse_entry_param entry = entry_of(FIRST_INO + index);
        corpus_name(index, name);
        const size_t needed = fuse_add_direntry_plus(request, buffer + used, length - used, name,
                                                     &entry, (off_t)index + 1);
        if (needed > length - used)
            break;
        used += needed;
    }
    fuse_reply_buf(request, buffer, used);
    free(buffer);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t id)
{
    uint64_t index = 0;
    corpus_index(name, &index);
    struct fuse_entry_param entry = entry_of(FIRST_INO + index);
    entry.attr.st_size = 0;
    fuse_reply_entry(request, &entry);
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *bytes, size_t length,
                     off_t offset, struct fuse_file_info *file)
{
    fuse_reply_write(request, length);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_reply_err(request, 0);
}

int main(int argc, char **argv)
{
    static const struct fuse_lowlevel_ops ops = {
        .init = on_init,
        .lookup = on_lookup,
        .getattr = on_getattr,
        .open = on_open,
        .opendir = on_open,
        .read = on_read,
        .readdirplus = on_list,
        .mknod = on_mknod,
        .write = on_write,
        .unlink = on_unlink,
    };
    if (argc < 4)
        errx(EXIT_FAILURE, "the top of floor.c gives the arguments");
    count = parse_number(argv[2]);
    if (argc > 4) {
        device = open(argv[4], O_RDONLY | O_DIRECT);
        if (device < 0)
            err(EXIT_FAILURE, "%s", argv[4]);
        device_blocks = (uint64_t)lseek(device, 0, SEEK_END) / READ_BYTES;
    }
    char *words[] = {"floor", "-o", argv[3], NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(3, words);
    struct handshake handshake = {0};
    struct fuse_session *session = fuse_session_new(&arguments, &ops, sizeof ops, &handshake);
    if (session == NULL || fuse_session_mount(session, argv[1]) != 0 ||
        adapter_mend_handshake(session) != 0)
        return EXIT_FAILURE;
    struct fuse_loop_config *config = fuse_loop_cfg_create();
    return fuse_session_loop_mt(session, config) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
