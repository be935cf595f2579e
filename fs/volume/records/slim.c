#include "fs/volume/records/slim.h"

#include <sys/stat.h>

enum {
    USUAL_MODE = S_IFREG | 0644
};

static bool holds_time(struct volume_time time)
{
    return time.seconds >= 0 && time.seconds <= UINT32_MAX;
}

bool slim_holds_times(const struct volume_attr *attr)
{
    return holds_time(attr->atime) && holds_time(attr->mtime) && holds_time(attr->ctime);
}

static int64_t nanoseconds_of(struct volume_time time)
{
    return time.seconds * VOLUME_NANOSECONDS + time.nanoseconds;
}

/* Bit 0 says whether the unit is a nanosecond or a second, and bit 1 is the sign. */
static void write_difference(struct writer *out, int64_t difference)
{
    const uint64_t size = (uint64_t)(difference < 0 ? -difference : difference);
    const bool fine = size % VOLUME_NANOSECONDS != 0;
    writer_varint(out, (fine ? size : size / VOLUME_NANOSECONDS) << 2 | (difference < 0 ? 2U : 0) |
                           fine);
}

static struct volume_time read_difference(struct reader *in, struct volume_time base)
{
    const uint64_t field = reader_varint(in);
    const bool fine = field & 1;
    in->failed |= !fine && field >> 2 > UINT32_MAX;
    if (in->failed)
        return base;
    const int64_t size = (int64_t)(field >> 2) * (fine ? 1 : VOLUME_NANOSECONDS);
    const int64_t sum = nanoseconds_of(base) + (field & 2 ? -size : size);
    const struct volume_time time = {sum / VOLUME_NANOSECONDS,
                                     (uint32_t)(sum % VOLUME_NANOSECONDS)};
    in->failed |= sum < 0 || !holds_time(time);
    return in->failed ? base : time;
}

void slim_write(struct writer *out, const struct volume_attr *attr, bool packed)
{
    const int64_t atime = nanoseconds_of(attr->atime) - nanoseconds_of(attr->mtime);
    const int64_t ctime = nanoseconds_of(attr->ctime) - nanoseconds_of(attr->mtime);
    const uint32_t owner = attr->uid != attr->gid ? SLIM_OWNER_TWO_IDS
                           : attr->uid != 0       ? SLIM_OWNER_ONE_ID
                                                  : SLIM_OWNER_ROOT;
    uint32_t head = SLIM_MARK | owner;
    head |= attr->mode != USUAL_MODE ? SLIM_HAS_MODE : 0;
    head |= attr->mtime.nanoseconds != 0 ? SLIM_HAS_NANOSECONDS : 0;
    head |= atime != 0 ? SLIM_HAS_ATIME : 0;
    head |= ctime != 0 ? SLIM_HAS_CTIME : 0;
    head |= packed ? SLIM_IS_PACKED : 0;
    writer_u8(out, (uint8_t)head);
    writer_varint(out, attr->ino);
    if (head & SLIM_HAS_MODE)
        mode_write(out, attr->mode);
    if (owner != SLIM_OWNER_ROOT)
        writer_varint(out, attr->uid);
    if (owner == SLIM_OWNER_TWO_IDS)
        writer_varint(out, attr->gid);
    writer_u32(out, (uint32_t)attr->mtime.seconds);
    if (head & SLIM_HAS_NANOSECONDS)
        writer_u32(out, attr->mtime.nanoseconds);
    if (head & SLIM_HAS_ATIME)
        write_difference(out, atime);
    if (head & SLIM_HAS_CTIME)
        write_difference(out, ctime);
}

bool slim_read(struct reader *in, struct volume_attr *attr)
{
    const uint32_t head = reader_u8(in);
    const uint32_t owner = head & SLIM_OWNER;
    attr->ino = reader_varint_max(in, QUANTITY_MAX);
    attr->links = 1;
    attr->mode = head & SLIM_HAS_MODE ? mode_read(in) : USUAL_MODE;
    attr->uid = owner != SLIM_OWNER_ROOT ? (uint32_t)reader_varint_max(in, UINT32_MAX) : 0;
    attr->gid =
        owner == SLIM_OWNER_TWO_IDS ? (uint32_t)reader_varint_max(in, UINT32_MAX) : attr->uid;
    attr->mtime.seconds = reader_u32(in);
    attr->mtime.nanoseconds = head & SLIM_HAS_NANOSECONDS ? reader_u32(in) : 0;
    in->failed |= attr->mtime.nanoseconds >= VOLUME_NANOSECONDS;
    attr->atime = head & SLIM_HAS_ATIME ? read_difference(in, attr->mtime) : attr->mtime;
    attr->ctime = head & SLIM_HAS_CTIME ? read_difference(in, attr->mtime) : attr->mtime;
    return head & SLIM_IS_PACKED;
}
