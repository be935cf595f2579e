/* An image in a regular file or on a block device. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/base/poller.h"
#include "engine/device/kinds.h"
#include "engine/device/local/bounce.h"
#include "engine/device/local/lock.h"
#include "engine/device/local/upper_devices.h"
#include "engine/device/size_limit.h"

enum {
    SECTOR = 512,
    LONG_WRITE = 128 << 10,
    ZEROS_AT_ONCE = 1 << 20,
    PREFETCH_AT_ONCE = 512 << 10, /* the kernel cuts a hint down to the device's largest request */
    POLLED_READ_MAX = 128 << 10,
    POLL_NANOSECONDS = 200 * 1000, /* enough for a read from flash */
};

struct file_device {
    struct device device;
    int fd;
    bool writable;
    struct stack stack; /* holds the locks on what lies under `fd` */
    pid_t opener;
    int claim_fd; /* a writer's exclusive open of a block device */
    /* NFS tells of a full server only at a flush, unless the write bypasses the page cache. */
    int uncached_fd;
    /*
     * With `direct`, reads use a second descriptor that bypasses the page cache. Writes stay
     * buffered, since the log appends at any alignment, and leave the cache at each flush.
     */
    int direct_fd;
    uint32_t direct_block;
    uint32_t sector; /* of a block device */
    struct bounce bounce;
    _Atomic uint64_t size;
    /* A loop device keeps its size, so the file under one ends in a hole rather than get shorter.
     */
    uint64_t least_length;
    /* The start of the last growth, which has storage, until it is reserved or discarded. */
    _Atomic uint64_t grown_from;
};

static struct file_device *file_of(struct device *device)
{
    return (struct file_device *)device;
}

/* Every way in which the host can refuse more bytes means the same to the engine. */
static int host_error(int number)
{
    return number == EDQUOT || number == EFBIG ? -ENOSPC : -number;
}

/* Asks for `length` bytes, and succeeds once `needed` of them have come. */
static int read_at_least(int fd, uint8_t *buffer, size_t length, size_t needed, uint64_t offset)
{
    for (size_t done = 0; done < needed;) {
        const ssize_t got = pread(fd, buffer + done, length - done, (off_t)(offset + done));
        if (got == 0)
            return -EIO;
        if (got < 0 && errno != EINTR)
            return -errno;
        done += got > 0 ? (size_t)got : 0;
    }
    return 0;
}

static void file_advise(struct device *device, enum device_advice advice, uint64_t offset,
                        uint64_t length)
{
    const struct file_device *self = file_of(device);
    const uint64_t step = advice == DEVICE_PREFETCH ? PREFETCH_AT_ONCE : length;
    for (uint64_t done = 0; self->direct_fd < 0 && done < length; done += step)
        (void)posix_fadvise(self->fd, (off_t)(offset + done), (off_t)min_u64(length - done, step),
                            advice == DEVICE_PREFETCH ? POSIX_FADV_WILLNEED : POSIX_FADV_DONTNEED);
}

struct polled_read {
    int fd;
    struct iovec bytes;
    uint64_t offset;
    bool whole;
};

/* True also if it is no use asking again. */
static bool try_without_waiting(void *context)
{
    struct polled_read *read = context;
    const ssize_t got = preadv2(read->fd, &read->bytes, 1, (off_t)read->offset, RWF_NOWAIT);
    read->whole = got == (ssize_t)read->bytes.iov_len;
    return read->whole || got == 0 || (got < 0 && errno != EAGAIN);
}

/* Returns whether it has read all. Errors are left to the read that follows. */
static bool read_polling(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    struct poller *poller = poller_installed();
    struct polled_read read = {file_of(device)->fd, {buffer, length}, offset, false};
    if (poller != NULL && length <= POLLED_READ_MAX && !try_without_waiting(&read)) {
        file_advise(device, DEVICE_PREFETCH, offset, length); /* not every kernel has begun it */
        (void)poller_wait(poller, POLL_NANOSECONDS, try_without_waiting, &read);
    }
    return read.whole;
}

static int file_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    struct file_device *self = file_of(device);
    if (self->direct_fd < 0)
        return read_polling(device, buffer, length, offset)
                   ? 0
                   : read_at_least(self->fd, buffer, length, length, offset);

    const size_t skip = (size_t)(offset % self->direct_block);
    const size_t span = (size_t)round_up(skip + length, self->direct_block);
    uint8_t *aligned = bounce_take(&self->bounce, span);
    if (aligned == NULL)
        return -ENOMEM;
    const int error = read_at_least(self->direct_fd, aligned, span, skip + length, offset - skip);
    if (error == 0)
        memcpy(buffer, aligned + skip, length);
    bounce_give_back(&self->bounce, aligned);
    return error;
}

static int file_descriptor(struct device *device)
{
    const struct file_device *self = file_of(device);
    return self->direct_fd < 0 ? self->fd : -1;
}

static int write_whole(int fd, const uint8_t *buffer, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        const ssize_t put = pwrite(fd, buffer + done, length - done, (off_t)(offset + done));
        if (put == 0)
            return -EIO;
        if (put < 0 && errno != EINTR)
            return host_error(errno);
        done += put > 0 ? (size_t)put : 0;
    }
    return 0;
}

static int block_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    return write_whole(file_of(device)->fd, buffer, length, offset);
}

static int file_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    return offset + length > file_size_limit() ? -ENOSPC
                                               : block_write(device, buffer, length, offset);
}

/* It spares the blocks at the ends, which the next write may share, and leaves errors to the flush.
 */
static void file_start_flush(struct device *device, uint64_t offset, uint64_t length)
{
    const uint64_t start = round_up(offset, DEVICE_BLOCK);
    const uint64_t end = (offset + length) / DEVICE_BLOCK * DEVICE_BLOCK;
    if (length >= LONG_WRITE)
        (void)sync_file_range(file_of(device)->fd, (off_t)start, (off_t)(end - start),
                              SYNC_FILE_RANGE_WRITE);
}

static int file_flush(struct device *device)
{
    const struct file_device *self = file_of(device);
    while (fdatasync(self->fd) < 0)
        if (errno != EINTR)
            return -errno;
    if (self->direct_fd >= 0)
        (void)posix_fadvise(self->fd, 0, 0, POSIX_FADV_DONTNEED);
    return 0;
}

static uint64_t file_size(struct device *device)
{
    return file_of(device)->size;
}

static int truncate_to(int fd, uint64_t size)
{
    while (ftruncate(fd, (off_t)size) < 0)
        if (errno != EINTR)
            return host_error(errno);
    return 0;
}

static int allocate(const struct file_device *self, int mode, uint64_t offset, uint64_t length)
{
    while (fallocate(self->fd, mode, (off_t)offset, (off_t)length) < 0)
        if (errno != EINTR)
            return host_error(errno);
    return 0;
}

/* A hole is a whole block of the host's, so bytes without a sector of zeros hide none. */
static bool may_hide_hole(const uint8_t *bytes, size_t length)
{
    static const uint8_t zeros[SECTOR];
    for (size_t at = 0; at < length; at += SECTOR)
        if (memcmp(bytes + at, zeros, min_u64(SECTOR, length - at)) == 0)
            return true;
    return false;
}

/* Takes storage without fallocate(), by writing what the range holds already. */
static int write_over(const struct file_device *self, uint64_t offset, uint64_t length)
{
    uint8_t *buffer = malloc(ZEROS_AT_ONCE);
    const int fd = self->uncached_fd >= 0 ? self->uncached_fd : self->fd;
    const uint64_t size = self->size;
    int error = buffer != NULL ? 0 : -ENOMEM;
    for (uint64_t at = offset; error == 0 && at < offset + length; at += ZEROS_AT_ONCE) {
        const size_t piece = (size_t)min_u64(offset + length - at, ZEROS_AT_ONCE);
        const size_t old = (size_t)min_u64(size - min_u64(size, at), piece);
        memset(buffer + old, 0, piece - old);
        error = read_at_least(self->fd, buffer, old, old, at);
        if (error == 0 && may_hide_hole(buffer, piece))
            error = write_whole(fd, buffer, piece, at);
    }
    free(buffer);
    return error;
}

static int take_storage(const struct file_device *self, uint64_t offset, uint64_t length)
{
    if (offset + length > file_size_limit())
        return -ENOSPC;
    const int error = allocate(self, 0, offset, length);
    return error == -EOPNOTSUPP ? write_over(self, offset, length) : error;
}

static int file_reserve(struct device *device, uint64_t offset, uint64_t length)
{
    struct file_device *self = file_of(device);
    const bool has_it =
        offset >= atomic_exchange(&self->grown_from, UINT64_MAX) && offset + length <= self->size;
    return has_it ? 0 : take_storage(self, offset, length);
}

static int file_fill_holes(struct device *device, uint64_t offset, uint64_t length)
{
    const struct file_device *self = file_of(device);
    const uint64_t end = offset + length;
    int error = 0;
    while (self->writable && error == 0 && offset < end) {
        const off_t hole = lseek(self->fd, (off_t)offset, SEEK_HOLE);
        if (hole < 0 || (uint64_t)hole >= end)
            break;
        const off_t data = lseek(self->fd, hole, SEEK_DATA);
        offset = data > hole ? min_u64((uint64_t)data, end) : end;
        error = take_storage(self, (uint64_t)hole, offset - (uint64_t)hole);
    }
    return error;
}

/* A host that cannot do it is no error: the range then keeps its storage. */
static int file_discard(struct device *device, uint64_t offset, uint64_t length)
{
    struct file_device *self = file_of(device);
    self->grown_from = UINT64_MAX;
    const int error = allocate(self, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length);
    return error == -EOPNOTSUPP ? 0 : error;
}

static int set_length(const struct file_device *self, uint64_t size)
{
    const uint64_t least = min_u64(self->least_length, file_size_limit());
    const int error = truncate_to(self->fd, size);
    if (error == 0 && size < least)
        (void)truncate_to(self->fd, least); /* the image is whole without it */
    return error;
}

static int file_resize(struct device *device, uint64_t size)
{
    struct file_device *self = file_of(device);
    const uint64_t old = self->size;
    int error = size > old ? take_storage(self, old, size - old) : 0;
    if (error == 0)
        error = set_length(self, size);
    if (error == 0) {
        self->size = size;
        self->grown_from = old;
    } else if (size > old) {
        (void)set_length(self, old); /* a failed growth keeps what it got */
    }
    return error;
}

static uint64_t file_headroom(struct device *device)
{
    const struct file_device *self = file_of(device);
    struct statvfs host;
    struct stat status;
    if (fstatvfs(self->fd, &host) < 0 || fstat(self->fd, &status) < 0)
        return 0;
    const uint64_t limit = file_size_limit();
    const uint64_t taken = min_u64((uint64_t)status.st_blocks * SECTOR, self->size);
    return min_u64((uint64_t)host.f_bavail * host.f_frsize, limit - min_u64(limit, taken));
}

/* The kernel refuses a range that splits a sector. */
static int block_discard(struct device *device, uint64_t offset, uint64_t length)
{
    const struct file_device *self = file_of(device);
    const uint64_t start = round_up(offset, self->sector);
    const uint64_t end = (offset + length) / self->sector * self->sector;
    const uint64_t range[2] = {start, end - start};
    if (start < end && ioctl(self->fd, BLKDISCARD, range) < 0 && errno != EOPNOTSUPP)
        return -errno;
    return 0;
}

static int file_close(struct device *device)
{
    struct file_device *self = file_of(device);
    const int others[] = {self->direct_fd, self->uncached_fd, self->claim_fd};
    for (size_t i = 0; i < sizeof others / sizeof others[0]; i++)
        if (others[i] >= 0)
            (void)close(others[i]);
    bounce_destroy(&self->bounce);
    if (self->opener == getpid())
        unlock_image(&self->stack);
    const int error = self->fd >= 0 && close(self->fd) < 0 && errno != EINTR ? -errno : 0;
    stack_close(&self->stack);
    free(self);
    return error;
}

static const struct device_ops file_ops = {
    .read = file_read,
    .advise = file_advise,
    .write = file_write,
    .flush = file_flush,
    .start_flush = file_start_flush,
    .size = file_size,
    .resize = file_resize,
    .reserve = file_reserve,
    .fill_holes = file_fill_holes,
    .discard = file_discard,
    .headroom = file_headroom,
    .descriptor = file_descriptor,
    .close = file_close,
};

static const struct device_ops block_ops = {
    .read = file_read,
    .advise = file_advise,
    .write = block_write,
    .flush = file_flush,
    .start_flush = file_start_flush,
    .size = file_size,
    .discard = block_discard,
    .descriptor = file_descriptor,
    .close = file_close,
};

/* Opens the same file again; -ESTALE if the name now leads elsewhere. */
static int reopen(int fd, const char *name, int flags)
{
    struct stat first;
    struct stat second;
    const int again = (int)TEMP_FAILURE_RETRY(open(name, flags | O_CLOEXEC));
    if (again < 0)
        return -errno;
    if (fstat(fd, &first) == 0 && fstat(again, &second) == 0 && first.st_dev == second.st_dev &&
        first.st_ino == second.st_ino)
        return again;
    (void)close(again);
    return -ESTALE;
}

/* O_EXCL keeps a writer off a block device that the kernel has mounted, and the kernel off ours. */
static int claim_block_device(struct file_device *self, const char *name,
                              const struct device_options *options)
{
    const int fd = reopen(self->fd, name, O_RDWR | O_EXCL);
    if (fd < 0) {
        report(&options->reporter, "cannot claim the device: %s; is it mounted?", error_text(fd));
        return fd;
    }
    self->claim_fd = fd;
    return 0;
}

static int prepare_block_device(struct file_device *self, const char *name,
                                const struct device_options *options)
{
    int sector = 0;
    int is_protected = 0;
    self->device.ops = &block_ops;
    self->sector =
        ioctl(self->fd, BLKSSZGET, &sector) == 0 && sector > 0 ? (uint32_t)sector : SECTOR;
    /* A loop device can end in an unreadable part of a sector, which an image may count as free. */
    if (options->mode == DEVICE_CREATE)
        self->size -= self->size % self->sector;
    if (!self->writable)
        return 0;
    /* Most drivers let the open succeed, and fail each write. */
    if (ioctl(self->fd, BLKROGET, &is_protected) == 0 && is_protected != 0) {
        report(&options->reporter, "is write-protected");
        return -EROFS;
    }
    return claim_block_device(self, name, options);
}

static int prepare_file(struct file_device *self, const char *name,
                        const struct device_options *options)
{
    const uint64_t limit = file_size_limit();
    if (options->mode == DEVICE_WRITE && self->size > limit) {
        report(&options->reporter,
               "is larger than the %" PRIu64 " bytes that this process may write; "
               "raise 'ulimit -f', or open it read-only",
               limit);
        return -EFBIG;
    }
    if (self->writable && upper_devices_any(&self->stack.levels[0]))
        self->least_length = self->size;
    struct statfs host;
    if (self->writable && fstatfs(self->fd, &host) == 0 && host.f_type == NFS_SUPER_MAGIC)
        self->uncached_fd = reopen(self->fd, name, O_WRONLY | O_DIRECT);
    return 0;
}

static int open_direct(struct file_device *self, const char *name,
                       const struct device_options *options)
{
    const int fd = reopen(self->fd, name, O_RDONLY | O_DIRECT);
    if (fd < 0) {
        report(&options->reporter, "cannot open for direct I/O: %s; try without it",
               error_text(fd));
        return fd;
    }
    self->direct_fd = fd;
    struct statx status;
    const bool known = statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
                       (status.stx_mask & STATX_DIOALIGN) != 0;
    const uint32_t block = known ? status.stx_dio_offset_align : self->sector;
    self->direct_block = block == SECTOR ? SECTOR : (uint32_t)max_u64(block, DEVICE_BLOCK);
    bounce_init(&self->bounce, known ? status.stx_dio_mem_align : block);
    return 0;
}

/* A new file's name must be as durable as its contents. */
static void sync_directory_of(const char *name)
{
    const char *slash = strrchr(name, '/');
    char *path = slash != NULL ? strndup(name, (size_t)(slash - name) + 1) : strdup(".");
    const int fd = path != NULL ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd >= 0) {
        (void)fsync(fd);
        (void)close(fd);
    }
    free(path);
}

/*
 * O_NONBLOCK keeps a FIFO from hanging the open. But it also fails on a file that Samba or an NFS
 * server has leased. The kernel bounds the wait for that lease by fs.lease-break-time.
 */
static int open_node(const char *name, int access)
{
    const int flags = access | O_CLOEXEC | O_NOCTTY;
    const int fd = open(name, flags | O_NONBLOCK, 0666);
    return fd < 0 && errno == EWOULDBLOCK ? (int)TEMP_FAILURE_RETRY(open(name, flags, 0666)) : fd;
}

static int attach(struct file_device *self, const char *name, const struct device_options *options)
{
    const int access = options->mode == DEVICE_READ    ? O_RDONLY
                       : options->mode == DEVICE_WRITE ? O_RDWR
                                                       : O_RDWR | O_CREAT;
    struct stat status;
    self->fd = open_node(name, access);
    if (self->fd < 0 || fstat(self->fd, &status) < 0) {
        const int error = -errno;
        report(&options->reporter, "cannot open: %s", error_text(error));
        return error;
    }
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode)) {
        report(&options->reporter, "not an image: it is neither a file nor a block device");
        return S_ISDIR(status.st_mode) ? -EISDIR : -ENOTBLK;
    }
    int error = lock_image(self->fd, options, &self->stack);
    if (error < 0)
        return error;
    const off_t size = lseek(self->fd, 0, SEEK_END);
    self->size = size > 0 ? (uint64_t)size : 0;
    self->writable = options->mode != DEVICE_READ;
    error = S_ISBLK(status.st_mode) ? prepare_block_device(self, name, options)
                                    : prepare_file(self, name, options);
    if (error == 0 && options->direct)
        error = open_direct(self, name, options);
    if (error < 0)
        return error;

    /* Readahead would turn one page into several requests, and fill RAM with strangers. */
    (void)posix_fadvise(self->fd, 0, 0, POSIX_FADV_RANDOM);
    if (options->mode == DEVICE_CREATE)
        sync_directory_of(name);
    return 0;
}

int file_device_open(const char *name, const struct device_options *options, struct device **out)
{
    struct file_device *self = malloc(sizeof *self);
    if (self == NULL) {
        report(&options->reporter, "cannot open: %s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    *self = (struct file_device){.device.ops = &file_ops,
                                 .fd = -1,
                                 .opener = getpid(),
                                 .claim_fd = -1,
                                 .uncached_fd = -1,
                                 .direct_fd = -1,
                                 .grown_from = UINT64_MAX};
    const int error = attach(self, name, options);
    if (error < 0)
        (void)file_close(&self->device);
    else
        *out = &self->device;
    return error;
}
