#include "engine/group/partition.h"

#include <errno.h>
#include <inttypes.h>

#include "engine/group/redistribute.h"

/* A subgroup's records, packed end to end. */
struct stream {
    uint64_t offset;
    uint64_t digest; /* the sum of the records' checksums, to check what is read back */
    uint32_t length;
    uint8_t *buffer;
};

/* Up to k subgroups of one part. */
struct pass {
    const struct partition *partition;
    const struct part *part;
    struct record *items; /* the part's */
    uint32_t first_page;
    uint32_t width; /* pages in a subgroup */
    uint32_t count;
    struct stream streams[FORMAT_GROUP_MAX];
};

static struct stream *stream_of(struct pass *pass, const struct record *record)
{
    if (record->place != RECORD_ON_DISK || record->target < pass->first_page)
        return NULL;
    const uint32_t index = (record->target - pass->first_page) / pass->width;
    return index < pass->count ? &pass->streams[index] : NULL;
}

static int stream_append(struct image *image, struct stream *stream, struct slice bytes)
{
    stream->digest += plain_checksum(bytes);
    for (size_t done = 0; done < bytes.length;) {
        const uint32_t used = stream->length % image->page_size;
        const uint32_t step = (uint32_t)min_u64(bytes.length - done, image->page_size - used);
        memcpy(stream->buffer + used, bytes.data + done, step);
        done += step;
        stream->length += step;
        if (used + step == image->page_size) {
            const int error = io_write(&image->io, stream->buffer, image->page_size,
                                       stream->offset + stream->length - image->page_size);
            if (error < 0)
                return error;
        }
    }
    return 0;
}

static int scatter_source(struct pass *pass, uint32_t source, uint8_t *page)
{
    const struct partition *self = pass->partition;
    bool loaded = false;
    int error = 0;
    for (size_t i = 0; error == 0 && i < pass->part->count; i++) {
        struct record *record = &pass->items[i];
        struct stream *stream = record->source == source ? stream_of(pass, record) : NULL;
        if (stream == NULL)
            continue;
        if (!loaded && (error = self->read_source(self->context, source, page)) < 0)
            break;
        loaded = true;
        const struct slice bytes =
            slice_of(page + record->position, record->key.length + record->value.length);
        record->position = stream->length;
        error = stream_append(self->image, stream, bytes);
    }
    return error;
}

static int scatter(struct pass *pass)
{
    const struct partition *self = pass->partition;
    struct image *image = self->image;
    for (uint32_t i = 0; i < pass->count; i++) {
        pass->streams[i] = (struct stream){
            .offset =
                group_page_offset(image, &pass->part->group, pass->first_page + i * pass->width),
            .buffer = self->buffers + (size_t)(i + 1) * image->page_size,
        };
    }
    int error = 0;
    for (uint32_t source = 0; error == 0 && source < self->sources; source++)
        error = scatter_source(pass, source, self->buffers);
    for (uint32_t i = 0; error == 0 && i < pass->count; i++) {
        const struct stream *stream = &pass->streams[i];
        const uint32_t rest = stream->length % image->page_size;
        if (rest > 0)
            error =
                io_write(&image->io, stream->buffer, rest, stream->offset + stream->length - rest);
    }
    return error;
}

/* Brings a stream's records back into the buffers. */
static int gather(struct pass *pass, const struct stream *stream)
{
    struct io *io = &pass->partition->image->io;
    uint8_t *buffers = pass->partition->buffers;
    const int error = stream->length > 0 ? io_read(io, buffers, stream->length, stream->offset) : 0;
    if (error < 0)
        return error;
    uint64_t digest = 0;
    for (struct record *record = pass->items; record < pass->items + pass->part->count; record++) {
        if (stream_of(pass, record) != stream)
            continue;
        record->key.data = buffers + record->position;
        record->value.data = record->key.data + record->key.length;
        record->place = RECORD_BUFFERED;
        digest +=
            plain_checksum(slice_of(record->key.data, record->key.length + record->value.length));
    }
    if (digest == stream->digest)
        return 0;
    report(&io->reporter, "the bytes just written at offset %" PRIu64 " read back changed",
           stream->offset);
    return -EIO;
}

static int finish_subgroup(struct pass *pass, uint32_t index, struct record *all)
{
    const struct partition *self = pass->partition;
    const uint32_t first = pass->first_page + index * pass->width;
    const uint32_t pages = (uint32_t)min_u64(pass->width, pass->part->group.pages - first);
    struct redistribution in_place = {
        .image = self->image, .buffers = self->buffers, .pages = pages};
    int error = gather(pass, &pass->streams[index]);
    if (error == 0)
        error = redistribution_start(&in_place, pass->items, pass->part->count);
    if (error == 0) {
        redistribution_build(&in_place, all, pass->part, first, pages);
        error = io_write(&self->image->io, self->buffers, (size_t)pages * self->image->page_size,
                         pass->streams[index].offset);
    }
    redistribution_end(&in_place);
    return error;
}

int partition(const struct partition *self, struct records *records, const struct layout *layout)
{
    ASSERT(self->buffer_count >= 3);
    const uint32_t k = self->buffer_count - 1;
    int error = 0;
    for (size_t i = 0; error == 0 && i < layout->count; i++) {
        const struct part *part = &layout->parts[i];
        struct pass pass = {
            .partition = self,
            .part = part,
            .items = records->items + part->first,
            .width = (uint32_t)min_u64(k, divide_up(part->group.pages, k)),
        };
        for (; error == 0 && pass.first_page < part->group.pages;
             pass.first_page += pass.count * pass.width) {
            pass.count =
                (uint32_t)min_u64(k, divide_up(part->group.pages - pass.first_page, pass.width));
            error = scatter(&pass);
            for (uint32_t index = 0; error == 0 && index < pass.count; index++)
                error = finish_subgroup(&pass, index, records->items);
        }
    }
    return error;
}
