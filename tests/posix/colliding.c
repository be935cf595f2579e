/* colliding IMAGE BITS: makes an empty image whose names have hashes of so few bits. */
#include <err.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/volume/volume.h"

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(EXIT_FAILURE, "give an image and a number of bits");
    const struct volume_format format = {.root_mode = 0755,
                                         .root_uid = getuid(),
                                         .root_gid = getgid(),
                                         .name_hash_bits = (uint32_t)strtoul(argv[2], NULL, 10)};
    struct device *device = NULL;
    struct volume *volume = NULL;
    if (device_open(argv[1], &(struct device_options){.mode = DEVICE_CREATE}, &device) < 0 ||
        volume_create(device, &format, &(struct volume_options){0}, &volume) < 0 ||
        volume_close(volume) < 0 || device_close(device) < 0)
        errx(EXIT_FAILURE, "cannot make %s", argv[1]);
    return EXIT_SUCCESS;
}
