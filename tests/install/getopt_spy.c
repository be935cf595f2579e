/* Preloaded into a program, it prints every option that the parser takes, and ends the program. */
#include <ctype.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int getopt_long(int count, char *const *words, const char *letters, const struct option *names,
                int *index)
{
    (void)count;
    (void)words;
    (void)index;
    for (; *letters != '\0'; letters++) {
        if (isalnum((unsigned char)*letters))
            printf("-%c\n", *letters);
    }
    for (; names->name != NULL; names++)
        printf("--%s\n", names->name);
    exit(EXIT_SUCCESS);
}
