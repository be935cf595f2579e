#include "fs/transfer/common.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "engine/base/assertion.h"
#include "fs/volume/records/keys.h"

struct slice path_take_name(struct slice *rest)
{
    ASSERT(rest->length > 0);
    const uint8_t *slash = memchr(rest->data, '/', rest->length);
    const struct slice name = slash ? slice_of(rest->data, (size_t)(slash - rest->data)) : *rest;
    const size_t taken = name.length + (slash != NULL);
    *rest = slice_of(rest->data + taken, rest->length - taken);
    return name;
}

struct slice path_split(struct slice path, struct slice *parent)
{
    const uint8_t *slash = path.length > 0 ? memrchr(path.data, '/', path.length) : NULL;
    *parent = slash ? slice_of(path.data, (size_t)(slash - path.data)) : slice_empty();
    return slash ? slice_of(slash + 1, path.length - parent->length - 1) : path;
}

void path_append(struct writer *path, struct slice name)
{
    if (path->length > 0)
        writer_u8(path, '/');
    writer_bytes(path, name);
}

int path_compare(struct slice a, struct slice b)
{
    const size_t at = slice_common(a, b);
    if (at < a.length && at < b.length && (a.data[at] == '/' || b.data[at] == '/'))
        return a.data[at] == '/' ? -1 : 1;
    return slice_compare(a, b);
}

bool path_name_is_valid(struct slice name)
{
    return name_validate(name) == 0;
}

const char *path_normalise(struct slice raw, struct writer *out)
{
    out->length = 0;
    while (raw.length > 0) {
        const struct slice name = path_take_name(&raw);
        if (name.length == 0 || slice_is(name, "."))
            continue;
        if (!path_name_is_valid(name))
            return slice_is(name, "..") ? "has '..' in it"
                                        : "has a name of over 255 bytes, or a NUL";
        path_append(out, name);
    }
    return NULL;
}

int send_link(struct sink *sink, struct slice path, struct slice target,
              const struct volume_attr *attr)
{
    struct transfer_entry entry = {
        .path = path, .symlink = slice_empty(), .hard_link = target, .attr = *attr};
    entry.attr.size = 0;
    const int error = sink->ops->begin(sink, &entry);
    return error < 0 ? error : only_error(sink->ops->end(sink, true));
}

int send_xattrs(struct sink *sink, struct slice pairs)
{
    int error = 0;
    for (struct reader reader = reader_of(pairs); error == 0 && reader_more(&reader);) {
        const struct slice name = reader_string(&reader);
        error = sink->ops->xattr(sink, name, reader_string(&reader));
    }
    return error;
}

int write_all(int fd, struct slice bytes)
{
    for (size_t at = 0; at < bytes.length;) {
        const ssize_t done = write(fd, bytes.data + at, bytes.length - at);
        if (done < 0 && errno != EINTR)
            return -errno;
        at += done > 0 ? (size_t)done : 0;
    }
    return 0;
}

static void ignore_problem(void *context, struct slice path, const char *cause)
{
    (void)context;
    (void)path;
    (void)cause;
}

const struct transfer_listener deaf_listener = {.problem = ignore_problem};

void tell_problem(const struct transfer_listener *listener, struct slice path, const char *format,
                  ...)
{
    char cause[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    listener->problem(listener->context, path, cause);
}

void tell_refused_xattr(const struct transfer_listener *listener, struct slice path,
                        struct slice name, int error)
{
    tell_problem(listener, path, "cannot set its attribute %.*s: %s",
                 (int)min_u64(name.length, VOLUME_NAME_MAX), (const char *)name.data,
                 error_text(error));
}

void tell_warning(const struct transfer_listener *listener, struct slice path, const char *cause)
{
    if (listener->warning != NULL)
        listener->warning(listener->context, path, cause);
}

void tell_progress(const struct transfer_listener *listener, uint64_t entries, uint64_t bytes)
{
    if (listener->progress != NULL)
        listener->progress(listener->context, entries, bytes);
}
