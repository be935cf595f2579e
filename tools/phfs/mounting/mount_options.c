#include "tools/phfs/mounting/mount_options.h"

#include <stdio.h>
#include <unistd.h>

#include "tools/arguments/arguments.h"
#include "tools/arguments/suggestion.h"
#include "tools/output/message.h"

/* These share a word with the server's flags until parsing ends. */
enum {
    DIRECT = 1 << 24,
    STRICTATIME = 1 << 25,
    REMOUNT = 1 << 26,
    NOFAIL = 1 << 27,
    NETDEV = 1 << 28,
    SERVER_FLAGS = DIRECT - 1,
    ATIME_FLAGS = SERVER_NOATIME | STRICTATIME,
    ROOT_FLAGS = SERVER_SUID | SERVER_DEV,
};

enum {
    HELP_COLUMNS = 80
};

enum value {
    NO_VALUE,
    CACHE,
    DISK_CACHE,
    DISK_CACHE_SIZE,
    UID,
    GID,
};

/* A name that ends in '=' or '-' stands for every word that starts with it. */
struct word {
    const char *name;
    uint32_t set;
    uint32_t clear;
    enum value value;
    const char *help; /* NULL for the opposite of another */
};

static const struct word words[] = {
    {"ro", SERVER_READ_ONLY, .help = "write nothing; several such mounts can share an image"},
    {"allow_other", SERVER_ALLOW_OTHER, .help = "let other users in, under the files' permissions"},
    {"cache=", .value = CACHE, .help = "memory for cached pages; 32M by default"},
    {"disk_cache=", .value = DISK_CACHE, .help = "keep what is fetched from HTTP or S3 there"},
    {"disk_cache_size=", .value = DISK_CACHE_SIZE, .help = "up to this much; 1G by default"},
    {"direct", DIRECT, .help = "keep the image out of the host's page cache"},
    {"uid=", SERVER_UID, .value = UID, .help = "show every file as owned by this user"},
    {"gid=", SERVER_GID, .value = GID, .help = "show every file as owned by this group"},
    {"noatime", SERVER_NOATIME, ATIME_FLAGS, .help = "never update access times (the default)"},
    {"relatime", 0, ATIME_FLAGS, .help = "update them after a change, or once a day"},
    {"strictatime", STRICTATIME, ATIME_FLAGS, .help = "update them on each read that reaches phfs"},
    {"sync", SERVER_SYNC, .help = "flush after each write and change to a directory"},
    {"dirsync", SERVER_DIRSYNC, .help = "flush after each change to a directory"},
    {"suid", SERVER_SUID, .help = "honour setuid and setgid bits (root only)"},
    {"dev", SERVER_DEV, .help = "honour device nodes (root only)"},
    {"noexec", SERVER_NOEXEC, .help = "do not let programs run"},
    {"noxattr", SERVER_NOXATTR, .help = "hide extended attributes and ACLs, for fewer requests"},
    {"remount", REMOUNT, .help = "change ro, suid, dev and exec of a mount (root only)"},
    {"nofail", NOFAIL, .help = "for mount(8), a missing image is no error"},
    {"_netdev", NETDEV, .help = "the image needs the network"},
    {"rw", .clear = SERVER_READ_ONLY},
    {"atime", .clear = SERVER_NOATIME},
    {"nostrictatime", .clear = STRICTATIME},
    {"async", .clear = SERVER_SYNC},
    {"nosuid", .clear = SERVER_SUID},
    {"nodev", .clear = SERVER_DEV},
    {"exec", .clear = SERVER_NOEXEC},
    {"xattr", .clear = SERVER_NOXATTR},
    {NULL},
};

/* They are meant for another reader of fstab, or ask for what phfs does anyway. */
static const char *const idle_words[] = {
    "defaults",
    "auto",
    "noauto",
    "user",
    "user=",
    "nouser",
    "users",
    "nousers",
    "owner",
    "noowner",
    "group",
    "nogroup",
    "comment=",
    "x-",
    "X-",
    "helper=",
    "uhelper=",
    "silent",
    "loud",
    "acl",
    "user_xattr",
    "discard",
    "errors=remount-ro",
    "diratime",
    "nodiratime",
    "norelatime",
    "lazytime",
    "nolazytime",
    "iversion",
    "noiversion",
    "mand",
    "nomand",
    "default_permissions",
    "user_id=",
    "group_id=",
    NULL,
};

static bool is_prefix(const char *name)
{
    return strchr("=-", name[strlen(name) - 1]) != NULL;
}

static bool matches(const char *text, const char *name)
{
    return (is_prefix(name) ? strncmp(text, name, strlen(name)) : strcmp(text, name)) == 0;
}

static void show_in_list(const char *name, int *column)
{
    if (*column + (int)strlen(name) + 2 > HELP_COLUMNS)
        *column = printf("\n ") - 1;
    *column += printf(" %s%s", name, is_prefix(name) ? "*" : "");
}

void mount_options_help(void)
{
    static const char *const value_names[] = {
        [NO_VALUE] = "", [CACHE] = "SIZE", [DISK_CACHE] = "DIR", [DISK_CACHE_SIZE] = "SIZE",
        [UID] = "N",     [GID] = "N",
    };
    puts("\nMount options:");
    const struct word *word = words;
    for (; word->help != NULL; word++)
        printf("  %s%-*s %s\n", word->name, 21 - (int)strlen(word->name), value_names[word->value],
               word->help);
    fputs("Their opposites:", stdout);
    for (int column = HELP_COLUMNS; word->name != NULL; word++)
        show_in_list(word->name, &column);
    fputs("\nAccepted, and without effect:", stdout);
    int column = HELP_COLUMNS;
    for (const char *const *name = idle_words; *name != NULL; name++)
        show_in_list(*name, &column);
    putchar('\n');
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

static bool apply(const struct word *word, const char *text, struct mount_options *out)
{
    const char *value = text + strlen(word->name);
    out->server.flags = (out->server.flags & ~word->clear) | word->set;
    out->named_flags |= (word->set | word->clear) & SERVER_FLAGS;
    if (word->value != NO_VALUE || (word->set & (DIRECT | STRICTATIME | SERVER_NOXATTR)))
        out->daemon_word = text;
    switch (word->value) {
    case NO_VALUE:
        break;
    case CACHE:
        return parse_cache(text, value, &out->volume.store.cache_bytes);
    case DISK_CACHE:
        out->disk_cache = value[0] != '\0' ? value : NULL;
        break;
    case DISK_CACHE_SIZE:
        return parse_cache(text, value, &out->disk_cache_bytes);
    case UID:
        return parse_owner(text, value, &out->server.uid);
    case GID:
        return parse_owner(text, value, &out->server.gid);
    }
    return true;
}

static bool parse_word(const char *text, enum mount_caller caller, struct mount_options *out)
{
    struct suggestion suggestion = {.typed = text};
    for (const struct word *word = words; word->name != NULL; word++) {
        if (matches(text, word->name))
            return apply(word, text, out);
        suggestion_consider(&suggestion, word->name);
    }
    for (const char *const *name = idle_words; *name != NULL; name++) {
        if (matches(text, *name))
            return true;
        suggestion_consider(&suggestion, *name);
    }
    if (text[0] == '\0' || caller == MOUNT_BY_SYSTEM_SLOPPILY)
        return true;
    complain(text, "unknown mount option; %s 'phfs mount --help'",
             suggestion_text(&suggestion, "").text);
    return false;
}

/* As strsep(), but as in fstab a comma between double quotes belongs to the word. They go. */
static char *cut_word(char **list)
{
    char *word = *list;
    char *in = word;
    char *out = word;
    bool quoted = false;
    for (; *in != '\0' && (quoted || *in != ','); in++) {
        if (*in == '"')
            quoted = !quoted;
        else
            *out++ = *in;
    }
    *list = *in != '\0' ? in + 1 : NULL;
    *out = '\0';
    if (quoted)
        complain(word, "lacks a closing quote");
    return quoted ? NULL : word;
}

bool mount_options_parse(char *list, enum mount_caller caller, struct mount_options *out)
{
    const bool is_root = geteuid() == 0;
    *out = (struct mount_options){.server.flags = SERVER_NOATIME};
    if (caller != MOUNT_BY_HAND && is_root)
        out->server.flags |= SERVER_ALLOW_OTHER | ROOT_FLAGS;
    while (list != NULL) {
        const char *word = cut_word(&list);
        if (word == NULL || !parse_word(word, caller, out))
            return false;
    }
    /* mount.fuse3 adds these two unasked, so from the system they are dropped, not refused. */
    const uint32_t flags = out->server.flags;
    if ((flags & ROOT_FLAGS) && !is_root && caller == MOUNT_BY_HAND) {
        complain(flags & SERVER_SUID ? "suid" : "dev", "is for root only; leave it out");
        return false;
    }
    out->server.flags &= is_root ? SERVER_FLAGS : SERVER_FLAGS & ~ROOT_FLAGS;
    out->direct = (flags & DIRECT) != 0;
    out->remount = (flags & REMOUNT) != 0;
    out->may_be_missing = (flags & NOFAIL) != 0;
    out->needs_network = (flags & NETDEV) != 0;
    out->volume.store.read_only = (flags & SERVER_READ_ONLY) != 0;
    out->volume.reads_ahead = !out->direct;
    out->volume.atime = flags & SERVER_NOATIME ? VOLUME_NOATIME
                        : flags & STRICTATIME  ? VOLUME_STRICTATIME
                                               : VOLUME_RELATIME;
    return true;
}
