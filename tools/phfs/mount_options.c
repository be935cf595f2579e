#include "tools/phfs/mount_options.h"

#include <stdio.h>
#include <unistd.h>

#include "tools/phfs/arguments.h"
#include "tools/phfs/message.h"

/* These share a word with the server's flags until parsing ends. */
enum {
    DIRECT = 1 << 28,
    STRICTATIME = 1 << 29,
    ATIME_FLAGS = SERVER_NOATIME | STRICTATIME,
};

struct word {
    const char *name;
    uint32_t set;
    uint32_t clear;
    const char *help; /* NULL for a default, an alias, or a word that is meant for mount(8) */
};

static const struct word words[] = {
    {"ro", SERVER_READ_ONLY, 0, "write nothing to the image; several such mounts can share it"},
    {"allow_other", SERVER_ALLOW_OTHER, 0, "let other users in, under the files' permissions"},
    {"direct", DIRECT, 0, "keep the image out of the host's page cache"},
    {"noatime", SERVER_NOATIME, ATIME_FLAGS, "never update access times (the default)"},
    {"relatime", 0, ATIME_FLAGS, "update them after a change, or once a day"},
    {"strictatime", STRICTATIME, ATIME_FLAGS, "update them on each read that reaches phfs"},
    {"sync", SERVER_SYNC, 0, "flush the device after each write and change to a directory"},
    {"dirsync", SERVER_DIRSYNC, 0, "flush it after each change to a directory"},
    {"suid", SERVER_SUID, 0, "honour setuid and setgid bits (root only)"},
    {"dev", SERVER_DEV, 0, "honour device nodes (root only)"},
    {"noexec", SERVER_NOEXEC, 0, "do not let programs run"},
    {"rw", 0, SERVER_READ_ONLY, NULL},
    {"atime", 0, SERVER_NOATIME, NULL},
    {"async", 0, SERVER_SYNC, NULL},
    {"nosuid", 0, SERVER_SUID, NULL},
    {"nodev", 0, SERVER_DEV, NULL},
    {"exec", 0, SERVER_NOEXEC, NULL},
    {.name = "defaults"},
    {.name = "default_permissions"},
    {.name = "acl"},
    {.name = "user_xattr"},
    {.name = "nodiratime"},
    {.name = "auto"},
    {.name = "noauto"},
    {.name = "nofail"},
    {.name = "_netdev"},
    {.name = "user"},
    {.name = "users"},
    {.name = "nouser"},
    {.name = NULL},
};

void mount_options_help(void)
{
    puts("\nMount options:\n"
         "  cache=SIZE   memory for cached pages; 32M by default\n"
         "  disk_cache=DIR, disk_cache_size=SIZE\n"
         "               keep what is fetched from HTTP or S3 there; up to 1G by default\n"
         "  uid=N        show every file as owned by this user\n"
         "  gid=N        show every file as owned by this group");
    for (const struct word *word = words; word->help != NULL; word++)
        printf("  %-12s %s\n", word->name, word->help);
}

/* What follows the prefix, or NULL if the text does not start with it. */
static const char *after(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static bool parse_owner(const char *text, const char *value, uint32_t *out)
{
    uint64_t number = 0;
    const bool valid = parse_number(value, UINT32_MAX - 1, &number);
    if (!valid)
        complain(text, "is not a numeric id; id(1) gives the number for a name");
    *out = (uint32_t)number;
    return valid;
}

static bool parse_cache(const char *text, const char *value, uint64_t *out)
{
    if (!parse_size(value, out)) {
        complain(text, "is not a size; give one such as %.*s256M", (int)(value - text), text);
        return false;
    }
    /* The store takes 0 for its default, and rounds anything else up to its least. */
    if (*out == 0)
        *out = 1;
    return true;
}

static bool parse_word(const char *text, struct mount_options *out)
{
    struct server_options *server = &out->server;
    for (const struct word *word = words; word->name != NULL; word++) {
        if (strcmp(text, word->name) == 0) {
            server->flags = (server->flags & ~word->clear) | word->set;
            return true;
        }
    }
    const char *value = after(text, "cache=");
    if (value != NULL)
        return parse_cache(text, value, &out->volume.store.cache_bytes);
    value = after(text, "disk_cache_size=");
    if (value != NULL)
        return parse_cache(text, value, &out->disk_cache_bytes);
    value = after(text, "disk_cache=");
    if (value != NULL) {
        out->disk_cache = value[0] != '\0' ? value : NULL;
        return true;
    }
    value = after(text, "uid=");
    if (value != NULL) {
        server->flags |= SERVER_UID;
        return parse_owner(text, value, &server->uid);
    }
    value = after(text, "gid=");
    if (value != NULL) {
        server->flags |= SERVER_GID;
        return parse_owner(text, value, &server->gid);
    }
    if (text[0] == '\0' || after(text, "x-") != NULL || after(text, "user=") != NULL)
        return true;
    complain(text, "unknown mount option; see 'phfs mount --help'");
    return false;
}

bool mount_options_parse(char *list, struct mount_options *out)
{
    *out = (struct mount_options){.server.flags = SERVER_NOATIME};
    while (list != NULL) {
        if (!parse_word(strsep(&list, ","), out))
            return false;
    }
    const uint32_t flags = out->server.flags;
    if ((flags & (SERVER_SUID | SERVER_DEV)) && geteuid() != 0) {
        complain(flags & SERVER_SUID ? "suid" : "dev", "is for root only; leave it out");
        return false;
    }
    out->server.flags &= ~(uint32_t)(DIRECT | STRICTATIME);
    out->direct = (flags & DIRECT) != 0;
    out->volume.store.read_only = (flags & SERVER_READ_ONLY) != 0;
    out->volume.atime = flags & SERVER_NOATIME ? VOLUME_NOATIME
                        : flags & STRICTATIME  ? VOLUME_STRICTATIME
                                               : VOLUME_RELATIME;
    return true;
}
