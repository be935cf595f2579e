/*
 * Tar streams, faster than any program at the other end of the pipe.
 *
 *   archive write COUNT FILE_BYTES [FIRST]
 *       a directory "files" with the files that corpus.h describes
 *   archive digest
 *       a hash of a GNU tar stream's names, types, link targets and contents, which does not
 *       depend on the members' order
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tar.h>
#include <unistd.h>
#include <xxhash.h>

#include "tests/bench/programs/corpus.h"

enum {
    BLOCK = 512,
    BUFFER = 1 << 20,
    GNU_LONG_NAME = 'L',
    GNU_LONG_LINK = 'K',
};

struct header {
    char name[100], mode[8], uid[8], gid[8], size[12], mtime[12], checksum[8], type, link[100];
    char magic[6], version[2], unused[247];
};

static const char directory[] = "files/";
static char stream_buffer[BUFFER];

static unsigned sum_of(const void *bytes, size_t length)
{
    unsigned sum = 0;
    for (size_t i = 0; i < length; i++)
        sum += ((const uint8_t *)bytes)[i];
    return sum;
}

static struct header header_of(char type, unsigned mode, unsigned size)
{
    struct header header = {.uid = "0000000",
                            .gid = "0000000",
                            .mtime = "14000000000",
                            .type = type,
                            .magic = TMAGIC,
                            .version = {'0', '0'}};
    memcpy(header.name, directory, sizeof directory);
    snprintf(header.mode, sizeof header.mode, "%07o", mode);
    snprintf(header.size, sizeof header.size, "%011o", size);
    memset(header.checksum, ' ', sizeof header.checksum);
    return header;
}

static void put_block(const void *block)
{
    if (fwrite_unlocked(block, BLOCK, 1, stdout) != 1)
        err(EXIT_FAILURE, "writing");
}

static void put_header(struct header *header, unsigned sum)
{
    for (int digit = 6; digit-- > 0; sum >>= 3)
        header->checksum[digit] = (char)('0' + (sum & 7));
    header->checksum[6] = '\0';
    put_block(header);
}

static void write_archive(uint64_t first, uint64_t count, unsigned file_bytes)
{
    struct header header = header_of(DIRTYPE, 0755, 0);
    put_header(&header, sum_of(&header, BLOCK));

    header = header_of(REGTYPE, 0644, file_bytes);
    const unsigned common_sum = sum_of(&header, BLOCK);
    char *name = header.name + strlen(directory);
    static uint8_t contents[BUFFER];
    for (uint64_t index = first; index < first + count; index++) {
        corpus_name(index, name);
        put_header(&header, common_sum + sum_of(name, NAME_BYTES));
        corpus_bytes(index, contents, file_bytes);
        for (size_t at = 0; at < file_bytes; at += BLOCK)
            put_block(contents + at);
    }
    const uint8_t block[BLOCK] = {0};
    put_block(block);
    put_block(block);
}

static void take(void *out, size_t length)
{
    if (fread_unlocked(out, length, 1, stdin) != 1)
        errx(EXIT_FAILURE, "the archive ends early");
}

static void digest_archive(void)
{
    static uint8_t contents[BUFFER];
    uint64_t members = 0;
    uint64_t total = 0;
    uint64_t hash = 0;
    struct header header;
    for (take(&header, BLOCK); header.name[0] != '\0'; take(&header, BLOCK)) {
        hash = XXH3_64bits_withSeed(header.name, sizeof header.name, hash + (uint8_t)header.type);
        hash = XXH3_64bits_withSeed(header.link, sizeof header.link, hash);
        const uint64_t size = strtoull(header.size, NULL, 8);
        for (uint64_t left = (size + BLOCK - 1) / BLOCK * BLOCK; left > 0;) {
            const size_t length = left < BUFFER ? left : BUFFER;
            take(contents, length);
            hash = XXH3_64bits_withSeed(contents, length, hash + size);
            left -= length;
        }
        if (header.type != GNU_LONG_NAME && header.type != GNU_LONG_LINK) {
            members++;
            total += hash;
            hash = 0;
        }
    }
    while (fread_unlocked(contents, 1, BUFFER, stdin) > 0) {
        /* The writer must be able to finish its padding. */
    }
    printf("%" PRIu64 "-%016" PRIx64 "\n", members, total);
}

/* A larger pipe saves context switches. It need not be a pipe, so failing is fine. */
static void widen(FILE *stream)
{
    (void)fcntl(fileno(stream), F_SETPIPE_SZ, BUFFER);
    setvbuf(stream, stream_buffer, _IOFBF, sizeof stream_buffer);
}

int main(int argc, char **argv)
{
    if ((argc == 4 || argc == 5) && strcmp(argv[1], "write") == 0 &&
        parse_number(argv[3]) <= BUFFER) {
        widen(stdout);
        write_archive(argc == 5 ? parse_number(argv[4]) : 0, parse_number(argv[2]),
                      (unsigned)parse_number(argv[3]));
    } else if (argc == 2 && strcmp(argv[1], "digest") == 0) {
        widen(stdin);
        digest_archive();
    } else {
        errx(EXIT_FAILURE, "the top of archive.c gives the arguments");
    }
    if (fflush(stdout) != 0)
        err(EXIT_FAILURE, "writing");
    return EXIT_SUCCESS;
}
