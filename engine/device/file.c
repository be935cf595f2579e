/* An image in a regular file or on a block device. */
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/device/bounce.h"
#include "engine/device/kinds.h"

enum {
    SECTOR = 512,
    LONG_WRITE = 128 << 10,
};

struct file_device {
    struct device device;
    int fd;
    /*
     * With `direct`, reads use a second descriptor that bypasses the page cache. Writes stay
     * buffered, since the log appends at any alignment, and leave the cache at each flush.
     */
    int direct_fd;
    uint32_t direct_block;
    struct bounce bounce;
    _Atomic uint64_t size;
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

static int file_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
    struct file_device *self = file_of(device);
    if (self->direct_fd < 0)
        return read_at_least(self->fd, buffer, length, length, offset);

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

static int file_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        const ssize_t put = pwrite(file_of(device)->fd, (const uint8_t *)buffer + done,
                                   length - done, (off_t)(offset + done));
        if (put == 0)
            return -EIO;
        if (put < 0 && errno != EINTR)
            return host_error(errno);
        done += put > 0 ? (size_t)put : 0;
    }
    return 0;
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

/* A host that cannot do it is no error: the range is then simply left as it is. */
static int allocate(struct device *device, int mode, uint64_t offset, uint64_t length)
{
    while (fallocate(file_of(device)->fd, mode, (off_t)offset, (off_t)length) < 0)
        if (errno != EINTR)
            return errno == EOPNOTSUPP ? 0 : host_error(errno);
    return 0;
}

static int file_reserve(struct device *device, uint64_t offset, uint64_t length)
{
    return allocate(device, 0, offset, length);
}

static int file_discard(struct device *device, uint64_t offset, uint64_t length)
{
    return allocate(device, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length);
}

static int file_resize(struct device *device, uint64_t size)
{
    struct file_device *self = file_of(device);
    const uint64_t old = self->size;
    int error = size > old ? file_reserve(device, old, size - old) : 0;
    if (error == 0)
        error = truncate_to(self->fd, size);
    if (error == 0)
        self->size = size;
    else if (size > old)
        (void)truncate_to(self->fd, old); /* a failed fallocate() keeps what it got */
    return error;
}

static uint64_t file_headroom(struct device *device)
{
    struct statvfs host;
    if (fstatvfs(file_of(device)->fd, &host) < 0)
        return 0;
    return (uint64_t)host.f_bavail * host.f_frsize;
}

static int block_discard(struct device *device, uint64_t offset, uint64_t length)
{
    const uint64_t range[2] = {offset, length};
    if (ioctl(file_of(device)->fd, BLKDISCARD, range) < 0 && errno != EOPNOTSUPP)
        return -errno;
    return 0;
}

static int file_close(struct device *device)
{
    struct file_device *self = file_of(device);
    if (self->direct_fd >= 0)
        (void)close(self->direct_fd);
    bounce_destroy(&self->bounce);
    const int error = self->fd >= 0 && close(self->fd) < 0 && errno != EINTR ? -errno : 0;
    free(self);
    return error;
}

static const struct device_ops file_ops = {
    .read = file_read,
    .write = file_write,
    .flush = file_flush,
    .start_flush = file_start_flush,
    .size = file_size,
    .resize = file_resize,
    .reserve = file_reserve,
    .discard = file_discard,
    .headroom = file_headroom,
    .close = file_close,
};

static const struct device_ops block_ops = {
    .read = file_read,
    .write = file_write,
    .flush = file_flush,
    .start_flush = file_start_flush,
    .size = file_size,
    .discard = block_discard,
    .close = file_close,
};

/*
 * The lock belongs to the descriptor, so two opens in one process exclude each other too. The
 * kernel names no owner for such a lock, so its length carries the holder's process id.
 */
static int lock_image(int fd, const struct device_options *options)
{
    const struct flock wanted = {
        .l_type = options->mode == DEVICE_READ ? F_RDLCK : F_WRLCK,
        .l_whence = SEEK_SET,
        .l_start = (off_t)1 << 62,
        .l_len = getpid(),
    };
    struct flock held = wanted;
    for (held.l_type = F_UNLCK; held.l_type == F_UNLCK;) {
        if (fcntl(fd, F_OFD_SETLK, &wanted) == 0)
            return 0;
        held = wanted;
        if ((errno != EAGAIN && errno != EACCES) || fcntl(fd, F_OFD_GETLK, &held) < 0) {
            const int error = -errno;
            report(&options->reporter, "cannot lock the image: %s", error_text(error));
            return error;
        }
    }
    const int32_t holder = held.l_start == wanted.l_start ? (int32_t)held.l_len : 0;
    if (options->holder != NULL)
        *options->holder = holder;
    if (holder > 0)
        report(&options->reporter, "in use by process %d; unmount it or let it finish", holder);
    else
        report(&options->reporter, "locked by another program; let it finish");
    return -EBUSY;
}

/* Opens the same file again; -ESTALE if the name now leads elsewhere. */
static int reopen(int fd, const char *name, int flags)
{
    struct stat first;
    struct stat second;
    const int again = open(name, flags | O_CLOEXEC);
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
    if (options->mode == DEVICE_READ)
        return 0;
    const int fd = reopen(self->fd, name, O_RDWR | O_EXCL);
    if (fd < 0) {
        report(&options->reporter, "cannot claim the device: %s; is it mounted?", error_text(fd));
        return fd;
    }
    (void)close(self->fd);
    self->fd = fd;
    return lock_image(fd, options);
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
    bounce_init(&self->bounce);
    struct statx status;
    const bool known = statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
                       (status.stx_mask & STATX_DIOALIGN) != 0;
    self->direct_block =
        known && status.stx_dio_offset_align == SECTOR ? SECTOR : (uint32_t)DEVICE_BLOCK;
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

static int attach(struct file_device *self, const char *name, const struct device_options *options)
{
    const int access = options->mode == DEVICE_READ    ? O_RDONLY
                       : options->mode == DEVICE_WRITE ? O_RDWR
                                                       : O_RDWR | O_CREAT;
    struct stat status;
    /* O_NONBLOCK only keeps a FIFO from hanging the open. */
    self->fd = open(name, access | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, 0666);
    if (self->fd < 0 || fstat(self->fd, &status) < 0) {
        const int error = -errno;
        report(&options->reporter, "cannot open: %s", error_text(error));
        return error;
    }
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode)) {
        report(&options->reporter, "not an image: it is neither a file nor a block device");
        return S_ISDIR(status.st_mode) ? -EISDIR : -ENOTBLK;
    }
    int error = lock_image(self->fd, options);
    if (error == 0 && S_ISBLK(status.st_mode)) {
        self->device.ops = &block_ops;
        error = claim_block_device(self, name, options);
    }
    if (error == 0 && options->direct)
        error = open_direct(self, name, options);
    if (error < 0)
        return error;

    const off_t size = lseek(self->fd, 0, SEEK_END);
    self->size = size > 0 ? (uint64_t)size : 0;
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
    *self = (struct file_device){.device.ops = &file_ops, .fd = -1, .direct_fd = -1};
    const int error = attach(self, name, options);
    if (error < 0)
        (void)file_close(&self->device);
    else
        *out = &self->device;
    return error;
}
