/* Requests about the volume as a whole. */
#include <errno.h>

#include "engine/base/bytes.h"
#include "fs/fuse/adapter.h"
#include "fs/fuse/control.h"

enum {
    /* There is no inode table: the free inodes are the empty files that the free space holds. */
    EMPTY_FILE_BYTES = 128
};

static void on_statfs(fuse_req_t request, fuse_ino_t ino)
{
    (void)ino;
    struct volume_stats stats;
    volume_stats(volume_of(request), &stats);
    const struct store_stats *store = &stats.store;
    const uint64_t used = store->image_bytes - min_u64(store->free_bytes, store->image_bytes);
    const uint64_t free_blocks = store->available_bytes / ADAPTER_BLOCK_SIZE;
    const uint64_t free_inodes = store->available_bytes / EMPTY_FILE_BYTES;
    const struct statvfs reply = {
        .f_bsize = ADAPTER_BLOCK_SIZE,
        .f_frsize = ADAPTER_BLOCK_SIZE,
        .f_blocks = (used + store->available_bytes) / ADAPTER_BLOCK_SIZE,
        .f_bfree = free_blocks,
        .f_bavail = free_blocks,
        .f_files = stats.files + stats.directories + free_inodes,
        .f_ffree = free_inodes,
        .f_namemax = VOLUME_NAME_MAX,
    };
    fuse_reply_statfs(request, &reply);
}

static void on_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned int command, void *argument,
                     struct fuse_file_info *file, unsigned int flags, const void *input,
                     size_t input_length, size_t output_capacity)
{
    (void)ino;
    (void)argument;
    (void)file;
    (void)input;
    (void)input_length;
    if (command != CONTROL_GET_STATUS || !(flags & FUSE_IOCTL_DIR) ||
        output_capacity < sizeof(struct control_reply)) {
        reply_status(request, -ENOTTY);
        return;
    }
    struct volume_stats stats;
    volume_stats(volume_of(request), &stats);
    const struct control_reply reply = control_encode(&stats, fuse_req_ctx(request)->pid);
    fuse_reply_ioctl(request, 0, &reply, sizeof reply);
}

void adapter_add_status(struct fuse_lowlevel_ops *ops)
{
    ops->statfs = on_statfs;
    ops->ioctl = on_ioctl;
}
