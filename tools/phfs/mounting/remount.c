#include "tools/phfs/mounting/remount.h"

#include <errno.h>
#include <sys/mount.h>

#include "tools/output/message.h"
#include "tools/phfs/images/mount_table.h"
#include "tools/phfs/mounting/live.h"

static bool keeps_fixed_flags(const struct mount_entry *entry, const struct mount_options *options)
{
    const uint32_t changed = (entry->flags ^ options->server.flags) & options->named_flags;
    const char *what = changed & SERVER_ALLOW_OTHER               ? "allow_other"
                       : changed & SERVER_NOATIME                 ? "how access times are kept"
                       : changed & (SERVER_SYNC | SERVER_DIRSYNC) ? "sync or dirsync"
                                                                  : NULL;
    if (what != NULL)
        complain(entry->directory, "a remount cannot change %s; unmount it, and mount it again",
                 what);
    return what == NULL;
}

/* A user's daemon can claim any mode and owner for a file, so its mount stays nosuid and nodev. */
static bool tell_kernel(const struct mount_entry *entry, uint32_t flags)
{
    const bool trusted = entry->owner == 0;
    const uint32_t kernel_flags = MS_REMOUNT | (flags & SERVER_READ_ONLY ? MS_RDONLY : 0U) |
                                  (trusted && (flags & SERVER_SUID) ? 0U : MS_NOSUID) |
                                  (trusted && (flags & SERVER_DEV) ? 0U : MS_NODEV) |
                                  (flags & SERVER_NOEXEC ? MS_NOEXEC : 0U) |
                                  (entry->flags & SERVER_SYNC ? MS_SYNCHRONOUS : 0U);
    if (mount(entry->image, entry->directory, NULL, kernel_flags, NULL) == 0)
        return true;
    if (errno == EBUSY)
        complain(entry->directory, "has files open for writing, which 'fuser -vm' lists");
    else
        complain(entry->directory, "cannot remount: %s",
                 errno == EPERM ? "only root may" : strerror(errno));
    return false;
}

/* To a change between ro and rw, mount(8) adds the words of fstab, which are no news. */
static bool asks_the_daemon(const struct mount_entry *entry, const struct mount_options *options)
{
    const bool is_about_writing = ((entry->flags | options->server.flags) & SERVER_READ_ONLY) != 0;
    return options->daemon_word != NULL &&
           !(is_about_writing && mount_table_fstab_has(entry->directory, options->daemon_word));
}

bool remount(const char *directory, const struct mount_options *options)
{
    struct mount_entry entry;
    int error = mount_table_find_directory(directory, &entry);
    if (error < 0) {
        mount_table_complain(directory, error);
        return false;
    }
    struct control_status status;
    error = control_ask(entry.directory, &status);
    if (error < 0) {
        complain(directory, "cannot ask its daemon: %s; unmount it, and mount it again",
                 error_text(error));
        return false;
    }
    const bool read_only = (options->server.flags & SERVER_READ_ONLY) != 0;
    const bool daemon_writes = !status.stats.store.read_only;
    if (!read_only && !daemon_writes) {
        complain(directory, "stays read-only, as its daemon is; to write, unmount it and mount it "
                            "again, or else add ro");
        return false;
    }
    if (!keeps_fixed_flags(&entry, options) || !tell_kernel(&entry, options->server.flags))
        return false;
    if (asks_the_daemon(&entry, options))
        complain(options->daemon_word, "warning: the daemon keeps what it was started with");
    if (!read_only || !daemon_writes)
        return true;
    error = live_flush(entry.directory);
    if (error < 0)
        complain(directory, "is read-only now, but cannot be flushed: %s; see the system log",
                 error_text(error));
    return error == 0;
}
