/* Prints files of an image, having read them all at once: batch IMAGE PATH... */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <phfs/batch.h>

static int allocate(void *context, struct phfs_read *reads, size_t count)
{
    (void)context;
    for (size_t i = 0; i < count; i++)
        if (reads[i].error == 0 && reads[i].length <= SIZE_MAX)
            reads[i].buffer = malloc((size_t)reads[i].length);
    return 0;
}

static int print_files(struct phfs_volume *volume, char **paths, size_t count)
{
    struct phfs_read *reads = calloc(count, sizeof *reads);
    if (reads == NULL)
        return 1;
    for (size_t i = 0; i < count; i++)
        reads[i] = (struct phfs_read){.size = sizeof *reads, .path = paths[i]};
    const int result = phfs_volume_read_many(volume, reads, count, 0, allocate, NULL);
    int status = 0;
    for (size_t i = 0; i < count; i++) {
        const int error = result != 0 ? result : reads[i].error;
        if (error != 0)
            (void)fprintf(stderr, "%s: %s\n", paths[i], strerror(-error));
        if (error != 0 ||
            fwrite(reads[i].buffer, 1, (size_t)reads[i].length, stdout) != reads[i].length)
            status = 1;
        free(reads[i].buffer);
    }
    free(reads);
    return status;
}

int main(int argc, char **argv)
{
    const struct phfs_volume_options options = {.size = sizeof options,
                                                .flags = PHFS_VOLUME_READ_ONLY};
    struct phfs_volume *volume;
    if (argc < 3) {
        (void)fprintf(stderr, "usage: batch IMAGE PATH...\n");
        return 2;
    }
    const int error = phfs_volume_open(argv[1], &options, &volume);
    if (error != 0) {
        (void)fprintf(stderr, "%s: %s\n", argv[1], strerror(-error));
        return 1;
    }
    const int status = print_files(volume, argv + 2, (size_t)argc - 2);
    return phfs_volume_close(volume) != 0 ? 1 : status;
}
