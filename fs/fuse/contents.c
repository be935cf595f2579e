/*
 * Requests for the contents of files. There are no handles: an open file is a held inode. `flush`
 * has no handler, so the kernel gets ENOSYS once and stops sending it.
 */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/fuse/adapter.h"

/* ENOSYS tells a kernel that can open files by itself to do so from now on. */
static void on_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino;
    file->keep_cache = 1;
    if (server_of(request)->kernel_capabilities & FUSE_CAP_NO_OPEN_SUPPORT)
        reply_status(request, -ENOSYS);
    else
        fuse_reply_open(request, file);
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *bytes, size_t length,
                     off_t offset, struct fuse_file_info *file)
{
    size_t done = 0;
    /* A page that a write fills only in part must be read before it can be mapped. */
    const bool fills_page = length >= ADAPTER_BLOCK_SIZE && !file->writepage;
    int error = fills_page ? adapter_note_cached(server_of(request), ino, false) : 0;
    if (error == 0 && !file->writepage)
        error = adapter_drop_privileges(request, ino, ADAPTER_EDIT_WRITE);
    if (error == 0)
        error =
            volume_write(volume_of(request), ino, (uint64_t)offset, slice_of(bytes, length), &done);
    /* The pages of a shared mapping stay as the program left them, as on ext4. */
    if (done < length && !file->writepage)
        adapter_drop_refused(request, ino, (uint64_t)offset + done, length - done);
    else if (done < length)
        adapter_note_refused_stores(server_of(request), error < 0 ? error : -ENOSPC);
    if (error < 0)
        reply_status(request, error);
    else
        fuse_reply_write(request, done);
}

/* There is one log, so syncing any file or directory syncs them all. */
static void on_fsync(fuse_req_t request, fuse_ino_t ino, int data_only, struct fuse_file_info *file)
{
    (void)ino;
    (void)data_only;
    (void)file;
    reply_status(request, volume_sync(volume_of(request)));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    (void)file;
    int error = adapter_drop_privileges(request, ino, ADAPTER_EDIT_FALLOCATE);
    if (error == 0)
        error = volume_fallocate(volume_of(request), ino, (uint32_t)mode, (uint64_t)offset,
                                 (uint64_t)length);
    reply_status(request, error);
}

/*
 * As on ext4, a block with any data counts as data. GNU tar pads each run of data to 512 bytes, and
 * other readers of its archives take that for the next run.
 */
static int seek_data(struct server *server, uint64_t ino, uint64_t offset, uint64_t *found)
{
    const int error = adapter_seek(server, ino, offset - offset % ADAPTER_BLOCK_SIZE, true, found);
    *found = max_u64(*found - *found % ADAPTER_BLOCK_SIZE, offset);
    return error;
}

static int seek_hole(struct server *server, uint64_t ino, uint64_t offset, uint64_t size,
                     uint64_t *found)
{
    uint64_t block = offset - offset % ADAPTER_BLOCK_SIZE;
    for (; block < size; block += ADAPTER_BLOCK_SIZE) {
        uint64_t at = 0;
        int error = adapter_seek(server, ino, block, false, &at);
        block = round_up(at, ADAPTER_BLOCK_SIZE);
        if (error == 0 && block < size)
            error = seek_data(server, ino, block, &at);
        if (error < 0 && error != -ENXIO)
            return error;
        if (error == -ENXIO || at > block)
            break;
    }
    *found = max_u64(min_u64(block, size), offset);
    return 0;
}

/* The kernel sends only SEEK_DATA and SEEK_HOLE. */
static void on_lseek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    struct server *server = server_of(request);
    struct volume_attr attr;
    uint64_t found = 0;
    int error = volume_getattr(server->volume, ino, &attr);
    if (error == 0 && (offset < 0 || (uint64_t)offset >= attr.size))
        error = -ENXIO;
    if (error == 0)
        error = whence == SEEK_DATA ? seek_data(server, ino, (uint64_t)offset, &found)
                                    : seek_hole(server, ino, (uint64_t)offset, attr.size, &found);
    if (error < 0)
        reply_status(request, error);
    else
        fuse_reply_lseek(request, (off_t)found);
}

void adapter_add_contents(struct fuse_lowlevel_ops *ops)
{
    ops->open = on_open;
    ops->write = on_write;
    ops->fsync = on_fsync;
    ops->fsyncdir = on_fsync;
    ops->fallocate = on_fallocate;
    ops->lseek = on_lseek;
}
