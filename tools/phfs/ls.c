#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/volume/each.h"
#include "tools/phfs/browse.h"
#include "tools/phfs/verbs.h"

enum {
    LONG,
    ZERO,
};

enum {
    OUTPUT_FAILED = 1 /* ends the listing; main() reports it */
};

struct listing {
    const struct browse *browse;
    bool is_long;
    int error; /* of a symlink's target, which does not end the listing */
};

static void show_attributes(const struct volume_attr *attr)
{
    browse_show_mode(attr->mode);
    printf(" %2" PRIu64 " %5" PRIu32 " %5" PRIu32 " ", attr->links, attr->uid, attr->gid);
    if (S_ISCHR(attr->mode) || S_ISBLK(attr->mode))
        printf("%4" PRIu32 ", %4" PRIu32 " ", attr->device_major, attr->device_minor);
    else
        printf("%10" PRIu64 " ", attr->size);
    browse_show_time(attr->mtime, false);
    putchar(' ');
}

static int show_entry(void *context, const char *name, const struct volume_attr *attr)
{
    struct listing *listing = context;
    const struct browse *browse = listing->browse;
    if (listing->is_long)
        show_attributes(attr);
    browse_show_name(browse, name);
    if (listing->is_long && S_ISLNK(attr->mode)) {
        char target[VOLUME_SYMLINK_MAX + 1];
        listing->error =
            first_error(listing->error, volume_readlink(browse->image.volume, attr->ino, target));
        fputs(" -> ", stdout);
        browse_show_name(browse, target);
    }
    putchar(browse->arguments->flags[ZERO] != NULL ? '\0' : '\n');
    return ferror(stdout) ? OUTPUT_FAILED : 0;
}

static int show_path(struct browse *browse, const char *path, const struct volume_attr *attr)
{
    struct listing listing = {.browse = browse, .is_long = browse->arguments->flags[LONG] != NULL};
    const int result = S_ISDIR(attr->mode) ? volume_each(browse->image.volume, attr->ino,
                                                         listing.is_long, show_entry, &listing)
                                           : show_entry(&listing, path, attr);
    return first_error(result, listing.error);
}

static int run(const struct arguments *arguments)
{
    return browse_run(arguments, arguments->flags[LONG] == NULL, show_path);
}

const struct verb ls_verb = {
    .name = "ls",
    .summary = "List a directory of an image, unsorted, without mounting it",
    .operands = {"IMAGE", "PATH"},
    .last_operand = OPERAND_OPTIONAL,
    .flags = {[LONG] = {"long", 'l', NULL, "also show mode, links, owner, group, size and time"},
              [ZERO] = {"zero", '0', NULL, "end each entry with NUL instead of a newline"}},
    .run = run,
    .usage_status = EXIT_USAGE,
};
