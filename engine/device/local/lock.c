/*
 * All locks belong to descriptors, so two opens in one process exclude each other too. The kernel
 * names no owner for such a lock, so its length carries the holder's process id.
 *
 * Every version of phfs takes the node lock on what it opens. On the levels under that it is taken
 * shared, which keeps out whoever would write a whole level.
 *
 * On each level a holder also posts a notice: a shared lock that tells which range it uses, and
 * how. It then looks for notices that clash. Since each posts before it looks, of two that race at
 * least one sees the other. Shared locks need no permission to write the lower levels.
 */
#include "engine/device/local/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "engine/base/bytes.h"
#include "engine/device/local/upper_devices.h"

/* A notice's offset is its kind plus 1, a sector, and room for a process id. */
enum {
    PID_BITS = 22,
    SECTOR_BITS = 37,
    SECTOR = 512,
};

enum notice_kind {
    NOTICE_WRITES = 1,
    NOTICE_VAGUE = 2,
    NOTICE_KINDS = 4,
};

static const off_t node_lock_start = (off_t)1 << 62;

struct claim {
    int fd;
    bool writes;
    int32_t holder; /* after -EBUSY; 0 if it is unknown */
};

static off_t notice_offset(uint32_t kind, uint64_t sector)
{
    return (off_t)((((uint64_t)kind + 1) << SECTOR_BITS | sector) << PID_BITS);
}

/* -EBUSY if someone else's lock is in the way of `wanted`. */
static int look(struct claim *claim, int fd, struct flock wanted)
{
    if (fcntl(fd, F_OFD_GETLK, &wanted) < 0)
        return -errno;
    if (wanted.l_type == F_UNLCK)
        return 0;
    const bool ours = wanted.l_start >= notice_offset(0, 0) && wanted.l_start <= node_lock_start;
    claim->holder = ours ? (int32_t)(wanted.l_len % (1 << PID_BITS)) : 0;
    return -EBUSY;
}

static int take(struct claim *claim, int fd, struct flock wanted)
{
    int error = 0;
    while (error == 0 && fcntl(fd, F_OFD_SETLK, &wanted) < 0)
        error = errno == EAGAIN || errno == EACCES ? look(claim, fd, wanted) : -errno;
    return error;
}

static struct flock node_lock(bool exclusive)
{
    return (struct flock){
        .l_type = exclusive ? F_WRLCK : F_RDLCK, .l_start = node_lock_start, .l_len = getpid()};
}

static const uint64_t last_sector = (UINT64_C(1) << SECTOR_BITS) - 1;

/* Ranges that start past the last sector cannot be told apart. */
static bool is_vague(const struct level *level)
{
    return level->vague || level->start / SECTOR > last_sector;
}

static struct flock notice(const struct level *level, uint32_t kind, int16_t type)
{
    const uint64_t first = min_u64(level->start / SECTOR, last_sector);
    const uint64_t last = min_u64(max_u64(level->end, level->start + 1) - 1, STACK_END) / SECTOR;
    const off_t start = notice_offset(kind, first);
    return (struct flock){.l_type = type,
                          .l_start = start,
                          .l_len =
                              notice_offset(kind, min_u64(last, last_sector)) - start + getpid()};
}

/* Two vague holders are taken to have different parts, as two volumes of one disk do. */
static int look_for_clash(void *context, const struct level *level)
{
    struct claim *claim = context;
    int error = 0;
    for (uint32_t kind = 0; error == 0 && kind < NOTICE_KINDS; kind++)
        if ((claim->writes || (kind & NOTICE_WRITES)) &&
            !(is_vague(level) && (kind & NOTICE_VAGUE)))
            error = look(claim, level->fd, notice(level, kind, F_WRLCK));
    /* Another program's shared lock on a whole file covers the notices, but admits readers. */
    return error == -EBUSY && claim->holder == 0 && !claim->writes ? 0 : error;
}

static int lock_level(void *context, const struct level *level)
{
    struct claim *claim = context;
    const bool own = level->fd == claim->fd;
    const uint32_t kind =
        (claim->writes ? NOTICE_WRITES : 0) | (is_vague(level) ? NOTICE_VAGUE : 0);
    int error = take(claim, level->fd, node_lock(claim->writes && own));
    if (error == 0)
        error = take(claim, level->fd, notice(level, kind, F_RDLCK));
    if (error == 0)
        error = look_for_clash(claim, level);
    /* A lower level that cannot be opened or has no locks keeps nobody out. */
    return own || error == -EBUSY ? error : 0;
}

static bool is_held(int fd)
{
    return look(&(struct claim){0}, fd, node_lock(true)) == -EBUSY;
}

/* A killed holder leaves its writes in the cache of each block device that stays open. */
static int write_back(int fd)
{
    const uint32_t and_wait =
        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    return sync_file_range(fd, 0, 0, and_wait) < 0 ? -errno : 0;
}

struct survey {
    struct claim *claim;
    const struct stack *stack;
};

/* The holder of a device has no notice on what lies under it, if it could not open that. */
static int check_upper(void *context, const struct level *upper)
{
    const struct survey *survey = context;
    for (size_t i = 0; i < survey->stack->count; i++) {
        const struct level *own = &survey->stack->levels[i];
        if (own->inode == 0 && own->device == upper->device)
            return 0;
    }
    /* A version that posts no notices still has the node lock. */
    int error = upper->vague ? 0 : look(survey->claim, upper->fd, node_lock(false));
    if (error == 0)
        error = look_for_clash(survey->claim, upper);
    if (error == 0)
        error = upper_devices_each(upper,
                                   &(struct upper_device_visitor){is_held, check_upper, context});
    return error < 0 ? error : write_back(upper->fd);
}

/* Each block device has a cache of its own, which knows nothing of writes that went another way. */
static int synchronise_level(struct survey *survey, const struct level *level)
{
    int error =
        upper_devices_each(level, &(struct upper_device_visitor){is_held, check_upper, survey});
    if (error == 0 && level->inode == 0 && level->fd >= 0) {
        error = write_back(level->fd);
        (void)posix_fadvise(level->fd, 0, 0, POSIX_FADV_DONTNEED);
    }
    return error;
}

int lock_image(int fd, const struct device_options *options, struct stack *stack)
{
    struct claim claim = {.fd = fd, .writes = options->mode != DEVICE_READ};
    int error = stack_open(stack, fd, lock_level, &claim);
    for (size_t i = 0; error == 0 && i < stack->count; i++)
        error = synchronise_level(&(struct survey){&claim, stack}, &stack->levels[i]);
    if (error == -EBUSY && options->holder != NULL)
        *options->holder = claim.holder;
    if (error == -EBUSY && claim.holder > 0)
        report(&options->reporter, "in use by process %d; unmount it or let it finish",
               claim.holder);
    else if (error == -EBUSY)
        report(&options->reporter, "locked by another program; let it finish");
    else if (error < 0)
        report(&options->reporter, "cannot lock the image: %s", error_text(error));
    return error;
}

void unlock_image(const struct stack *stack)
{
    for (size_t i = 0; i < stack->count; i++)
        if (stack->levels[i].fd >= 0)
            (void)fcntl(stack->levels[i].fd, F_OFD_SETLK, &(struct flock){.l_type = F_UNLCK});
}
