/* volume IMAGE: makes a compressed image, puts a file into it, and reads it back. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include <phfs/volume.h>

static int print(void *out, const char *name, const struct phfs_volume_attr *attr)
{
    fprintf(out, "%s has %" PRIu64 " bytes\n", name, attr->length);
    return 0;
}

int main(int argc, char **argv)
{
    if (argc != 2)
        return 2;
    const struct phfs_volume_options options = {.size = sizeof options, .compression = 3};
    struct phfs_volume *volume;
    char text[64];
    size_t length;
    int error = phfs_volume_create(argv[1], &options, &volume);
    if (error == 0)
        error = phfs_volume_mkdir(volume, "/notes", 0755);
    /* Under another name first, so that "today" is never seen half written. */
    if (error == 0)
        error = phfs_volume_write(volume, "/notes/new", PHFS_VOLUME_CREATE, 0644, 0, "hello\n", 6);
    if (error == 0)
        error = phfs_volume_rename(volume, "/notes/new", "/notes/today", 0);
    if (error == 0)
        error = phfs_volume_list(volume, "/notes", print, stdout);
    if (error == 0)
        error = phfs_volume_read(volume, "/notes/today", 0, text, sizeof text, &length);
    if (error == 0)
        fwrite(text, 1, length, stdout);
    const int closed = phfs_volume_close(volume);
    if (error < 0 || closed < 0)
        fprintf(stderr, "%s: %s\n", argv[1], strerror(error < 0 ? -error : -closed));
    return error < 0 || closed < 0;
}
