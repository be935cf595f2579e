/* newer IMAGE: makes the image look as if the next version of the format had written it. */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#include "engine/base/format.h"

static void raise_version(int fd, off_t offset)
{
    struct disk_superblock block;
    const size_t covered = offsetof(struct disk_superblock, version);
    if (pread(fd, &block, sizeof block, offset) != sizeof block)
        err(EXIT_FAILURE, "reading a superblock");
    le32_set(&block.version, FORMAT_VERSION + 1);
    le64_set(&block.checksum, XXH3_64bits((uint8_t *)&block + covered, sizeof block - covered));
    if (pwrite(fd, &block, sizeof block, offset) != sizeof block)
        err(EXIT_FAILURE, "writing a superblock");
}

int main(int argc, char **argv)
{
    const int fd = argc == 2 ? open(argv[1], O_RDWR) : -1;
    if (fd < 0)
        errx(EXIT_FAILURE, "give one image that can be written");
    raise_version(fd, 0);
    raise_version(fd, FORMAT_TWIN_OFFSET);
    return close(fd) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
