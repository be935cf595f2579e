#include "fs/transfer/archive/compressor.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <stdlib.h>

#include "fs/transfer/common.h"

struct compressor {
    int fd;
    int error;              /* of the descriptor; nothing is written after it */
    struct archive *writer; /* NULL for COMPRESSOR_NONE */
};

static la_ssize_t write_block(struct archive *writer, void *context, const void *data,
                              size_t length)
{
    struct compressor *self = context;
    (void)writer;
    if (self->error == 0)
        self->error = write_all(self->fd, slice_of(data, length));
    return self->error == 0 ? (la_ssize_t)length : -1;
}

static int error_unless(const struct compressor *self, bool good)
{
    if (good || self->error < 0)
        return self->error;
    return archive_errno(self->writer) == ENOMEM ? -ENOMEM : -EIO;
}

/* The raw format passes on the data of its one entry, and adds nothing. */
static int open_writer(struct compressor *self, enum compressor_kind kind)
{
    static int (*const add_filter[])(struct archive * writer) = {
        [COMPRESSOR_GZIP] = archive_write_add_filter_gzip,
        [COMPRESSOR_ZSTD] = archive_write_add_filter_zstd,
        [COMPRESSOR_XZ] = archive_write_add_filter_xz,
        [COMPRESSOR_BZIP2] = archive_write_add_filter_bzip2,
    };
    struct archive *writer = self->writer = archive_write_new();
    if (writer == NULL)
        return -ENOMEM;
    if (add_filter[kind](writer) < ARCHIVE_WARN ||
        archive_write_set_format_raw(writer) != ARCHIVE_OK)
        return -EOPNOTSUPP;
    /* The same image then always gives the same bytes. */
    if (kind == COMPRESSOR_GZIP)
        archive_write_set_filter_option(writer, "gzip", "timestamp", NULL);
    /* Padding would be garbage after the compressed stream. */
    archive_write_set_bytes_in_last_block(writer, 1);
    struct archive_entry *entry = archive_entry_new();
    if (entry == NULL)
        return -ENOMEM;
    archive_entry_set_filetype(entry, AE_IFREG);
    const bool good = archive_write_open(writer, self, NULL, write_block, NULL) == ARCHIVE_OK &&
                      archive_write_header(writer, entry) == ARCHIVE_OK;
    archive_entry_free(entry);
    return error_unless(self, good);
}

int compressor_create(int fd, enum compressor_kind kind, struct compressor **out)
{
    struct compressor *self = malloc(sizeof *self);
    if (self == NULL)
        return -ENOMEM;
    *self = (struct compressor){.fd = fd};
    const int error = kind == COMPRESSOR_NONE ? 0 : open_writer(self, kind);
    if (error < 0)
        compressor_destroy(self);
    else
        *out = self;
    return error;
}

int compressor_write(struct compressor *compressor, struct slice bytes)
{
    if (compressor->writer == NULL || bytes.length == 0)
        return write_all(compressor->fd, bytes);
    return error_unless(compressor, archive_write_data(compressor->writer, bytes.data,
                                                       bytes.length) == (la_ssize_t)bytes.length);
}

int compressor_finish(struct compressor *compressor)
{
    return error_unless(compressor, compressor->writer == NULL ||
                                        archive_write_close(compressor->writer) == ARCHIVE_OK);
}

void compressor_destroy(struct compressor *compressor)
{
    /* Freeing a writer ends its stream, which must not reach the descriptor. */
    compressor->error = -ECANCELED;
    archive_write_free(compressor->writer);
    free(compressor);
}
