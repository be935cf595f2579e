#include "fs/fuse/control.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/vfs.h>
#include <unistd.h>

#define AT(field) offsetof(struct volume_stats, field)

/* The order is the protocol: add at the end. */
static const struct control_counter counters[] = {
    {"files", AT(files), false},
    {"directories", AT(directories), false},
    {"records", AT(store.records), false},
    {"record_bytes", AT(store.record_bytes), false},
    {"groups", AT(store.groups), false},
    {"pages", AT(store.pages), false},
    {"header_bytes", AT(store.header_bytes), false},
    {"pending_bytes", AT(store.pending_bytes), false},
    {"image_bytes", AT(store.image_bytes), false},
    {"free_bytes", AT(store.free_bytes), false},
    {"available_bytes", AT(store.available_bytes), false},
    {"size_limit", AT(store.size_limit), false},
    {"lookups", AT(lookups), true},
    {"held_inodes", AT(referenced), true},
    {"gets", AT(store.gets), true},
    {"device_reads", AT(store.device_reads), true},
    {"device_writes", AT(store.device_writes), true},
    {"device_flushes", AT(store.device_flushes), true},
    {"bytes_read", AT(store.bytes_read), true},
    {"bytes_written", AT(store.bytes_written), true},
    {"checkpoints", AT(store.checkpoints), true},
    {"overwrites", AT(store.overwrites), true},
    {"rehashes", AT(store.rehashes), true},
    {"partitions", AT(store.partitions), true},
    {"splits", AT(store.splits), true},
    {"merges", AT(store.merges), true},
    {"shrinks", AT(store.shrinks), true},
    {"compacted_bytes", AT(store.compacted_bytes), true},
    {"stranded_pages", AT(store.stranded_pages), false},
    {"counts_bytes", AT(store.annex_bytes), false},
    {"dictionaries", AT(dictionaries), false},
    {"dictionary_bytes", AT(dictionary_bytes), false},
    {"staged_records", AT(store.staged_records), false},
    {"run_pages", AT(store.run_pages), false},
    {"stage_bytes", AT(store.stage_bytes), false},
    {"staged", AT(store.staged), true},
    {"folded", AT(store.folded), true},
    {NULL, 0, false},
};
_Static_assert(sizeof counters / sizeof counters[0] <= CONTROL_COUNTERS_MAX, "they fit a reply");
_Static_assert(STORE_LABEL_MAX + 1 == sizeof((struct control_reply){0}.label), "so does a label");

const struct control_counter *control_counters(void)
{
    return counters;
}

uint64_t control_counter_value(const struct control_counter *counter,
                               const struct volume_stats *stats)
{
    uint64_t value;
    memcpy(&value, (const uint8_t *)stats + counter->offset, sizeof value);
    return value;
}

struct control_reply control_encode(const struct volume_stats *stats, int32_t asker_tid)
{
    struct control_reply reply = {
        .magic = CONTROL_MAGIC,
        .version = CONTROL_VERSION,
        .daemon_pid = getpid(),
        .asker_tid = asker_tid,
        .format_version = stats->store.format_version,
        .page_size = stats->store.page_size,
        .read_only = stats->store.read_only,
        .was_clean = stats->store.was_clean,
        .compression = stats->compression,
    };
    memcpy(reply.uuid, stats->store.uuid, sizeof reply.uuid);
    memcpy(reply.label, stats->store.label, strnlen(stats->store.label, STORE_LABEL_MAX));
    for (size_t i = 0; counters[i].name != NULL; i++)
        reply.counters[i] = control_counter_value(&counters[i], stats);
    return reply;
}

static int decode(const struct control_reply *reply, struct control_status *out)
{
    if (reply->magic != CONTROL_MAGIC)
        return -ENOTTY;
    if (reply->version != CONTROL_VERSION)
        return -EPROTO;
    *out = (struct control_status){
        .daemon_pid = reply->asker_tid == gettid() ? reply->daemon_pid : 0,
        .stats.compression = reply->compression,
        .stats.store = {.format_version = reply->format_version,
                        .page_size = reply->page_size,
                        .read_only = reply->read_only != 0,
                        .was_clean = reply->was_clean != 0},
    };
    memcpy(out->stats.store.uuid, reply->uuid, sizeof reply->uuid);
    memcpy(out->stats.store.label, reply->label, STORE_LABEL_MAX);
    for (size_t i = 0; counters[i].name != NULL; i++)
        memcpy((uint8_t *)&out->stats + counters[i].offset, &reply->counters[i], sizeof(uint64_t));
    return 0;
}

static int ask(int directory, struct control_reply *reply)
{
    struct statfs filesystem;
    if (fstatfs(directory, &filesystem) != 0)
        return -errno;
    /* The request's number could mean anything to a filesystem in the kernel. */
    if (filesystem.f_type != FUSE_SUPER_MAGIC)
        return -ENOTTY;
    if (ioctl(directory, CONTROL_GET_STATUS, reply) != 0)
        return errno == ENOTCONN ? -ENOTCONN : -ENOTTY;
    return 0;
}

int control_ask(const char *directory, struct control_status *out)
{
    const int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    struct control_reply reply = {0};
    const int error = ask(fd, &reply);
    close(fd);
    return error < 0 ? error : decode(&reply, out);
}

static int send_request(const char *directory, unsigned long request, void *argument)
{
    const int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    const int error = fd < 0 || ioctl(fd, request, argument) != 0 ? -errno : 0;
    if (fd >= 0)
        close(fd);
    return error;
}

int control_survey(const char *directory, struct store_survey *out)
{
    return send_request(directory, CONTROL_GET_SURVEY, out);
}

int control_sizes(const char *directory, struct volume_sizes *out)
{
    return send_request(directory, CONTROL_GET_SIZES, out);
}

int control_compact(const char *directory)
{
    return send_request(directory, CONTROL_COMPACT, NULL);
}

int control_recompress(const char *directory, uint32_t level)
{
    return send_request(directory, CONTROL_RECOMPRESS, &level);
}
