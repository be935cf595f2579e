/* What sources and sinks share: taking paths apart, and talking to the listener. */
#ifndef FS_TRANSFER_COMMON_H
#define FS_TRANSFER_COMMON_H

#include "engine/base/bytes.h"
#include "fs/transfer/transfer.h"

/* Until a file is complete, its name is this prefix and a number. */
#define PARTIAL_PREFIX ".phfs-partial-"

static inline bool slice_is(struct slice bytes, const char *text)
{
    return slice_equal(bytes, slice_of_string(text));
}

static inline bool slice_starts(struct slice bytes, const char *text)
{
    return bytes.length >= strlen(text) && memcmp(bytes.data, text, strlen(text)) == 0;
}

/* Removes the first name and its slash from `rest`, which must not be empty. Returns the name. */
struct slice path_take_name(struct slice *rest);
/* Returns the path's last name, and sets `parent` to what precedes it. */
struct slice path_split(struct slice path, struct slice *parent);
void path_append(struct writer *path, struct slice name);
/* An order in which a directory's descendants come directly after it. */
int path_compare(struct slice a, struct slice b);
/* Whether a directory can have an entry of this name. */
bool path_name_is_valid(struct slice name);
/* Drops slashes and dots as GNU tar does. Returns what is wrong with the path, or NULL. */
const char *path_normalise(struct slice raw, struct writer *out);

/* Turns ENTRY_MISSING into 0, for a caller that cares only about errors. */
static inline int only_error(int result)
{
    return first_error(result, 0);
}

/* Sends another name for the file at `target`. Gives 0 or the sink's error. */
int send_link(struct sink *sink, struct slice path, struct slice target,
              const struct volume_attr *attr);
/* Calls xattr() for each pair of a list like that in `struct transfer_entry`. */
int send_xattrs(struct sink *sink, struct slice pairs);
/* Returns 0 or a negative errno value. */
int write_all(int fd, struct slice bytes);

/* For a look ahead, whose problems are met again later or do not matter. */
extern const struct transfer_listener deaf_listener;

void tell_problem(const struct transfer_listener *listener, struct slice path, const char *format,
                  ...) __attribute__((format(printf, 3, 4)));
void tell_refused_xattr(const struct transfer_listener *listener, struct slice path,
                        struct slice name, int error);
void tell_warning(const struct transfer_listener *listener, struct slice path, const char *cause);
void tell_progress(const struct transfer_listener *listener, uint64_t entries, uint64_t bytes);

#endif
