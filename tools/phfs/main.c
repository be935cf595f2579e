#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "engine/device/name.h"
#include "tools/arguments/suggestion.h"
#include "tools/output/message.h"
#include "tools/phfs/verbs/verbs.h"

static const struct verb *const verbs[] = {
    &mkfs_verb,   &mount_verb,  &umount_verb, &info_verb,    &ls_verb,   &stat_verb, &cat_verb,
    &import_verb, &export_verb, &fsck_verb,   &compact_verb, &plan_verb, NULL,
};

/* The verbs that the system's commands run as VERB.phfs, or as VERB.fuse.phfs. */
static const struct verb *const helpers[] = {
    &mkfs_verb, &fsck_verb, &mount_helper, &umount_helper, NULL,
};

static const struct verb *find_verb(const char *name)
{
    const struct verb *const *verb = verbs;
    while (*verb != NULL && strcmp(name, (*verb)->name) != 0)
        verb++;
    return *verb;
}

static const struct verb *find_helper(const char *program)
{
    for (const struct verb *const *verb = helpers; *verb != NULL; verb++) {
        const size_t length = strlen((*verb)->name);
        if (strncmp(program, (*verb)->name, length) == 0 && program[length] == '.')
            return *verb;
    }
    return NULL;
}

/* mount.fuse3 runs "phfs IMAGE DIR -o OPTIONS". A mistyped verb must not pass for that. */
static bool comes_from_mount_fuse(int count, char *const *words)
{
    return count == 5 && strcmp(words[3], "-o") == 0 &&
           (strchr(words[1], '/') != NULL || device_kind_of(words[1]) != DEVICE_LOCAL ||
            access(words[1], F_OK) == 0);
}

/* Finds the verb, and leaves the words as verb_run() takes them. Without one they stay. */
static const struct verb *choose_verb(int *count, char ***words)
{
    char **given = *words;
    const struct verb *verb = find_helper(basename(given[0]));
    if (verb != NULL) {
        given[0] = basename(given[0]);
        return verb;
    }
    if (*count == 3 && strcmp(given[1], "help") == 0) {
        given[1] = given[2];
        given[2] = "--help";
    }
    verb = *count > 1 ? find_verb(given[1]) : NULL;
    if (verb != NULL) {
        --*count;
        ++*words;
    } else if (comes_from_mount_fuse(*count, given)) {
        given[0] = "mount.phfs";
        verb = &mount_helper;
    }
    return verb;
}

static void show_help(void)
{
    puts("Usage: phfs VERB [OPTION]... ARGUMENT...\n"
         "A filesystem in one image, in which finding a file costs one read.\n");
    for (const struct verb *const *verb = verbs; *verb != NULL; verb++)
        printf("  %-8s %s\n", (*verb)->name, (*verb)->summary);
    puts("\n'phfs VERB --help' describes a verb, 'phfs --version' gives the version, and\n"
         "'man phfs' has the rest.");
}

static int run_without_verb(const char *word)
{
    if (word == NULL) {
        complain(NULL, "a verb is missing; see 'phfs --help'");
        return EXIT_USAGE;
    }
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0) {
        show_help();
        return EXIT_SUCCESS;
    }
    if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0) {
        puts("phfs " PHFS_VERSION);
        return EXIT_SUCCESS;
    }
    struct suggestion suggestion = {.typed = word};
    for (const struct verb *const *verb = verbs; *verb != NULL; verb++)
        suggestion_consider(&suggestion, (*verb)->name);
    suggestion_consider(&suggestion, "--help");
    suggestion_consider(&suggestion, "--version");
    complain(word, "unknown verb; %s 'phfs --help'", suggestion_text(&suggestion, "").text);
    return EXIT_USAGE;
}

/* Otherwise an image could get the number of a closed stream, and a message be written into it. */
static bool occupy_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            return false;
    }
    return true;
}

int main(int argc, char **argv)
{
    if (argc < 1 || !occupy_standard_streams())
        return EXIT_FAILURE;
    /* A message then leaves in one write, and does not mingle with those of other processes. */
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    /* A write past 'ulimit -f' then fails like any other. */
    signal(SIGXFSZ, SIG_IGN);
    const struct verb *verb = choose_verb(&argc, &argv);
    const int status = verb != NULL ? verb_run(verb, argc, argv) : run_without_verb(argv[1]);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        complain("standard output", "cannot write: %s", strerror(errno));
        /* From fsck, 1 would mean "repaired". */
        return verb == &fsck_verb ? status | FSCK_COULD_NOT_RUN : EXIT_FAILURE;
    }
    return status;
}
