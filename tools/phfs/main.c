#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/phfs/message.h"
#include "tools/phfs/verbs.h"

static const struct verb *const verbs[] = {
    &mkfs_verb,   &mount_verb,  &umount_verb, &info_verb,    &ls_verb,   &stat_verb, &cat_verb,
    &import_verb, &export_verb, &fsck_verb,   &compact_verb, &plan_verb, NULL,
};

static int show_help(void)
{
    puts("Usage: phfs VERB [OPTION]... ARGUMENT...\n"
         "A filesystem in one image, in which finding a file costs one read.\n");
    for (const struct verb *const *verb = verbs; *verb != NULL; verb++)
        printf("  %-8s %s\n", (*verb)->name, (*verb)->summary);
    puts("\n'phfs VERB --help' describes a verb, and 'phfs --version' gives the version.");
    return EXIT_SUCCESS;
}

static int dispatch(int count, char **words)
{
    const char *name = words[0];
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0)
        return show_help();
    if (strcmp(name, "--version") == 0 || strcmp(name, "-V") == 0) {
        puts("phfs " PHFS_VERSION);
        return EXIT_SUCCESS;
    }
    for (const struct verb *const *verb = verbs; *verb != NULL; verb++) {
        if (strcmp(name, (*verb)->name) == 0)
            return verb_run(*verb, count, words);
    }
    complain(name, "unknown verb; see 'phfs --help'");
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
    if (!occupy_standard_streams())
        return EXIT_FAILURE;
    /* A message then leaves in one write, and does not mingle with those of other processes. */
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    if (argc < 2) {
        complain(NULL, "a verb is missing; see 'phfs --help'");
        return EXIT_USAGE;
    }
    const int status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        complain("standard output", "cannot write: %s", strerror(errno));
        /* From fsck, 1 would mean "repaired". */
        return strcmp(argv[1], fsck_verb.name) == 0 ? status | FSCK_COULD_NOT_RUN : EXIT_FAILURE;
    }
    return status;
}
