/* Requests about the volume as a whole. */
#include <errno.h>
#include <unistd.h>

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

static void reply_statistics(fuse_req_t request)
{
    struct volume_stats stats;
    volume_stats(volume_of(request), &stats);
    const struct control_reply reply = control_encode(&stats, fuse_req_ctx(request)->pid);
    fuse_reply_ioctl(request, 0, &reply, sizeof reply);
}

static void reply_survey(fuse_req_t request)
{
    struct store_survey survey;
    store_survey(volume_store(volume_of(request)), &survey);
    fuse_reply_ioctl(request, 0, &survey, sizeof survey);
}

static bool is_still_wanted(void *request)
{
    return !fuse_req_interrupted(request) && !server_of(request)->ending &&
           !fuse_session_exited(server_of(request)->session);
}

static void reply_sizes(fuse_req_t request)
{
    struct volume_sizes sizes;
    const int error = volume_sizes(volume_of(request), is_still_wanted, request, &sizes);
    if (error < 0)
        reply_status(request, error);
    else
        fuse_reply_ioctl(request, 0, &sizes, sizeof sizes);
}

/* With a `level`, it recompresses too. */
static void compact(fuse_req_t request, const uint32_t *level)
{
    struct volume *volume = volume_of(request);
    const uid_t asker = fuse_req_ctx(request)->uid;
    int error = -EPERM;
    if (asker == 0 || asker == getuid())
        error = level != NULL ? volume_recompress(volume, *level, is_still_wanted, request)
                              : volume_compact(volume, is_still_wanted, request);
    if (error < 0)
        reply_status(request, error);
    else
        fuse_reply_ioctl(request, 0, NULL, 0);
}

static void on_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned int command, void *argument,
                     struct fuse_file_info *file, unsigned int flags, const void *input,
                     size_t input_length, size_t output_capacity)
{
    (void)ino;
    (void)argument;
    (void)file;
    const size_t given = _IOC_DIR(command) == _IOC_WRITE ? input_length : output_capacity;
    const bool usable = (flags & FUSE_IOCTL_DIR) && given >= _IOC_SIZE(command);
    uint32_t level = 0;
    if (input_length == sizeof level)
        memcpy(&level, input, sizeof level);
    if (usable && command == CONTROL_GET_STATUS)
        reply_statistics(request);
    else if (usable && command == CONTROL_GET_SURVEY)
        reply_survey(request);
    else if (usable && command == CONTROL_GET_SIZES)
        reply_sizes(request);
    else if (usable && command == CONTROL_COMPACT)
        compact(request, NULL);
    else if (usable && command == CONTROL_RECOMPRESS)
        compact(request, &level);
    else
        reply_status(request, -ENOTTY);
}

void adapter_add_status(struct fuse_lowlevel_ops *ops)
{
    ops->statfs = on_statfs;
    ops->ioctl = on_ioctl;
}
