/*
 * mapper FILE OFFSET...: maps the file shared, stores "hello" at each offset, and says "stored". It
 * keeps the mapping, and nothing else of the file, until its input ends.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    static const char text[5] = {'h', 'e', 'l', 'l', 'o'};
    struct stat status;
    const int fd = argc > 2 ? open(argv[1], O_RDWR) : -1;
    if (fd < 0 || fstat(fd, &status) != 0)
        errx(EXIT_FAILURE, "give a file and offsets");
    char *bytes = mmap(NULL, (size_t)status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (bytes == MAP_FAILED || close(fd) != 0)
        err(EXIT_FAILURE, "%s", argv[1]);
    for (int i = 2; i < argc; i++)
        memcpy(bytes + strtoull(argv[i], NULL, 0), text, sizeof text);
    if (puts("stored") < 0 || fflush(stdout) != 0)
        return EXIT_FAILURE;
    while (getchar() != EOF)
        continue;
    return munmap(bytes, (size_t)status.st_size) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
