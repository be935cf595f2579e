#include "engine/disk/operation.h"

#include <errno.h>

#include "engine/group/page.h"

void operation_encode(struct writer *out, const struct operation *operation)
{
    writer_u8(out, (uint8_t)operation->code);
    switch (operation->code) {
    case BATCH_PUT:
        writer_string(out, operation->key);
        writer_string(out, operation->value);
        break;
    case BATCH_DELETE:
        writer_string(out, operation->key);
        break;
    case BATCH_REGISTER:
        writer_varint(out, operation->index);
        writer_varint(out, operation->number);
        break;
    case BATCH_CLAIM:
    case BATCH_FREE:
        writer_varint(out, operation->blob.offset / FORMAT_UNIT);
        writer_varint(out, operation->blob.length);
        writer_varint(out, operation->blob.tag);
        break;
    }
}

bool operation_next(struct reader *reader, struct operation *out)
{
    if (!reader_more(reader))
        return false;
    *out = (struct operation){.code = reader_u8(reader)};
    switch (out->code) {
    case BATCH_PUT:
        out->key = reader_string(reader);
        out->value = reader_string(reader);
        break;
    case BATCH_DELETE:
        out->key = reader_string(reader);
        break;
    case BATCH_REGISTER:
        out->index = (uint32_t)reader_varint_max(reader, UINT32_MAX);
        out->number = reader_varint(reader);
        break;
    case BATCH_CLAIM:
    case BATCH_FREE:
        out->blob.offset = reader_varint_max(reader, FORMAT_END / FORMAT_UNIT) * FORMAT_UNIT;
        out->blob.length = (uint32_t)reader_varint_max(reader, UINT32_MAX);
        out->blob.tag = (uint32_t)reader_varint_max(reader, UINT32_MAX);
        break;
    default:
        reader->failed = true;
    }
    return !reader->failed;
}

int operation_check(const struct image *image, const struct operation *operation)
{
    if (operation->code == BATCH_REGISTER)
        return operation->index < FORMAT_REGISTERS ? 0 : -EINVAL;
    if (operation->code == BATCH_CLAIM || operation->code == BATCH_FREE)
        return blob_is_valid(&operation->blob) ? 0 : -EINVAL;
    if (operation->key.length == 0)
        return -EINVAL;
    return operation->key.length <= image->key_max &&
                   operation->value.length <= image->record_max - operation->key.length
               ? 0
               : -E2BIG;
}

void operation_totals_add(struct operation_totals *totals, const struct operation *operation)
{
    totals->changes += operation->code == BATCH_PUT || operation->code == BATCH_DELETE;
    totals->blobs += operation->code == BATCH_CLAIM || operation->code == BATCH_FREE;
    if (operation->code == BATCH_PUT) {
        totals->puts++;
        totals->put_bytes += page_record_size(operation->key.length, operation->value.length);
    }
    if (operation->code == BATCH_DELETE)
        totals->delete_bytes += page_record_size(operation->key.length, 0);
    if (operation->code == BATCH_FREE)
        totals->freed_bytes += blob_extent(&operation->blob).length;
}
