/*
 * opener read|write FIRST read|write SECOND: opens both as the verbs and the library do, and prints
 * "opened", or "refused" if the second is refused in the name of the first one's process.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "engine/device/device.h"

static enum device_mode mode_of(const char *word)
{
    return strcmp(word, "write") == 0 ? DEVICE_WRITE : DEVICE_READ;
}

int main(int argc, char **argv)
{
    struct device *first = NULL;
    struct device *second = NULL;
    int32_t holder = 0;
    if (argc != 5 ||
        device_open(argv[2], &(struct device_options){.mode = mode_of(argv[1])}, &first) < 0)
        return EXIT_FAILURE;
    const int error = device_open(
        argv[4], &(struct device_options){.mode = mode_of(argv[3]), .holder = &holder}, &second);
    if (error == -EBUSY && holder == getpid())
        puts("refused");
    else
        puts(error == 0 ? "opened" : strerror(-error));
    return device_close(second) == 0 && device_close(first) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
