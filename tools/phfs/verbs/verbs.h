/* The subcommands. Each lives in the file of its name, and main.c lists them. */
#ifndef TOOLS_PHFS_VERBS_VERBS_H
#define TOOLS_PHFS_VERBS_VERBS_H

#include "tools/arguments/arguments.h"

/* fsck alone exits as fsck(8) does. */
enum {
    FSCK_CLEAN = 0,
    FSCK_DAMAGE_LEFT = 4,
    FSCK_COULD_NOT_RUN = 8,
    FSCK_USAGE = 16,
};

/* The helpers of mount(8) and umount(8) exit as those do. */
enum {
    HELPER_USAGE = 1,
    HELPER_FAILURE = 32,
};

extern const struct verb cat_verb;
extern const struct verb compact_verb;
extern const struct verb export_verb;
extern const struct verb fsck_verb;
extern const struct verb import_verb;
extern const struct verb info_verb;
extern const struct verb ls_verb;
extern const struct verb mkfs_verb;
extern const struct verb mount_verb;
extern const struct verb plan_verb;
extern const struct verb stat_verb;
extern const struct verb umount_verb;

/* mount(8) and umount(8) pass other flags than people do. These two live beside their verbs. */
extern const struct verb mount_helper;
extern const struct verb umount_helper;

#endif
