#include "tools/lab/apparatus/keys.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    TEXT_MAX = 1 << 30
};

static int read_names(DIR *directory, struct writer *text)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(directory);
        if (entry == NULL)
            return text->failed ? -ENOMEM : -errno;
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            writer_bytes(text, slice_of(entry->d_name, strlen(entry->d_name) + 1));
    }
}

static int read_file(const char *path, struct writer *text)
{
    const int fd = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    uint8_t buffer[1 << 16];
    ssize_t length = 0;
    while (text->length <= TEXT_MAX && (length = read(fd, buffer, sizeof buffer)) > 0)
        writer_bytes(text, slice_of(buffer, (size_t)length));
    const int error = length < 0 ? -errno : length > 0 ? -EFBIG : 0;
    close(fd);
    return text->failed ? -ENOMEM : error;
}

static bool starts_with(struct slice text, const char *mark, size_t length)
{
    return slice_common(text, slice_of(mark, length)) == length;
}

static const char *marked_encoding(struct slice text)
{
    if (starts_with(text, "\xff\xfe\0\0", 4) || starts_with(text, "\0\0\xfe\xff", 4))
        return "UTF-32";
    return starts_with(text, "\xff\xfe", 2) || starts_with(text, "\xfe\xff", 2) ? "UTF-16" : NULL;
}

static int decode(struct writer *text, const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return -errno;
    struct writer decoded = {0};
    char *from = (char *)text->data;
    size_t left = text->length;
    size_t space_left = 2 * left;
    char *to = writer_extend(&decoded, space_left);
    int error = to != NULL ? 0 : -ENOMEM;
    if (error == 0 && iconv(converter, &from, &left, &to, &space_left) == (size_t)-1)
        error = -EILSEQ;
    iconv_close(converter);
    decoded.length -= to != NULL ? space_left : 0;
    writer_release(text);
    *text = decoded;
    return error;
}

static int read_lines(const char *path, struct writer *text)
{
    int error = read_file(path, text);
    const char *encoding = marked_encoding(writer_slice(text));
    if (error == 0 && encoding != NULL)
        error = decode(text, encoding);
    for (size_t i = 0; error == 0 && i < text->length; i++) {
        if (text->data[i] == '\0')
            error = -EILSEQ;
        if (text->data[i] == '\n' || text->data[i] == '\r')
            text->data[i] = '\0';
    }
    writer_u8(text, '\0');
    return text->failed ? -ENOMEM : error;
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\t';
}

/* Files that were joined have a byte-order mark on a later line too. */
static struct slice trim(struct slice line)
{
    while (starts_with(line, "\xef\xbb\xbf", 3))
        line = slice_of(line.data + 3, line.length - 3);
    while (line.length > 0 && is_blank(line.data[0]))
        line = slice_of(line.data + 1, line.length - 1);
    while (line.length > 0 && is_blank(line.data[line.length - 1]))
        line.length--;
    return line;
}

static int by_bytes(const void *a, const void *b)
{
    return slice_compare(*(const struct slice *)a, *(const struct slice *)b);
}

/* The text holds strings that each end in NUL. */
static int collect(struct keys *keys, bool lines)
{
    size_t count = 0;
    for (size_t at = 0; at < keys->text.length;) {
        const struct slice whole = slice_of_string((const char *)keys->text.data + at);
        const struct slice key = lines ? trim(whole) : whole;
        at += whole.length + 1;
        if (key.length == 0)
            continue;
        if (array_reserve(&keys->items, &keys->capacity, count + 1, sizeof key) < 0)
            return -ENOMEM;
        keys->items[count++] = key;
    }
    if (count == 0)
        return -ENODATA;
    qsort(keys->items, count, sizeof *keys->items, by_bytes);
    for (size_t i = 0; i < count; i++)
        if (i == 0 || !slice_equal(keys->items[i], keys->items[keys->count - 1]))
            keys->items[keys->count++] = keys->items[i];
    return 0;
}

int keys_read(struct keys *out, const char *path, const struct reporter *reporter)
{
    *out = (struct keys){0};
    DIR *directory = strcmp(path, "-") != 0 ? opendir(path) : NULL;
    const bool lines = directory == NULL;
    int error = lines ? read_lines(path, &out->text) : read_names(directory, &out->text);
    if (!lines)
        closedir(directory);
    if (error == 0)
        error = collect(out, lines);
    if (error == -EILSEQ)
        report(reporter, "is binary, or wide text that is damaged or unmarked; save it as UTF-8");
    else if (error == -ENODATA)
        report(reporter, "has no keys; give a file with one a line, or a directory with names");
    else if (error == -EFBIG)
        report(reporter, "is over 1 GiB; give a part of it");
    else if (error < 0)
        report(reporter, "%s; give --keys a file with one key a line, or a directory",
               error_text(error));
    return error;
}

void keys_shuffle(struct keys *keys, struct random_source *random)
{
    for (uint32_t left = keys->count; left > 1; left--) {
        struct slice *chosen = &keys->items[random_below(random, left)];
        const struct slice key = *chosen;
        *chosen = keys->items[left - 1];
        keys->items[left - 1] = key;
    }
}

void keys_release(struct keys *keys)
{
    free(keys->items);
    writer_release(&keys->text);
    *keys = (struct keys){0};
}
