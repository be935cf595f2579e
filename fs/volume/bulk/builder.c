/* Writes each inode's blobs, segments and xattrs once, in their final form. */
#include <stdlib.h>

#include "engine/hashing/hasher.h"
#include "fs/volume/bulk/bulk_state.h"
#include "fs/volume/bulk/output.h"
#include "fs/volume/bulk/spread.h"

enum {
    GLANCE_BYTES = 2048,    /* enough to tell that a file need not wait for the dictionary */
    PIECE_BYTES = 16 << 10, /* of a large file's segment, in a sample */
    SPLIT_MIN = 4096,       /* no blob is split into shorter ones than this */
};

static_assert(PACKED_MAX <= UINT16_MAX, "a draft gives the length of its contents in 16 bits");

struct data_span {
    uint32_t start;
    uint32_t end;
};

struct builder {
    struct bulk *bulk;
    struct bulk_output output;
    struct encoder *encoder;
    struct spread spread;
    struct inode inode;
    uint64_t rank; /* in the samples */
    struct writer draft;
    struct writer xattrs; /* all of them, as pairs of strings */

    /* The segment in hand: where its data is. Bytes between the spans are zeros. */
    uint64_t index;
    uint32_t span_count;
    struct data_span spans[SEGMENT_EXTENTS_MAX];
    uint8_t *segment;

    uint8_t first_map[STORE_RECORD_MAX];
    uint8_t inside_xattrs[STORE_RECORD_MAX];
    uint8_t record[STORE_RECORD_MAX];
};

int builder_create(struct bulk *bulk, struct builder **out)
{
    struct builder *builder = calloc(1, sizeof *builder);
    if (builder == NULL)
        return -ENOMEM;
    builder->bulk = builder->output.bulk = bulk;
    bulk->builders++;
    builder->segment = malloc(SEGMENT_BYTES);
    const uint32_t level = bulk->volume->layout.compression;
    const int result = builder->segment != NULL
                           ? encoder_create(level, bulk->volume->dictionaries, &builder->encoder)
                           : -ENOMEM;
    if (result == 0)
        *out = builder;
    else
        builder_destroy(builder);
    return result;
}

void builder_abandon(struct builder *builder)
{
    output_release(&builder->output);
}

void builder_destroy(struct builder *builder)
{
    if (builder == NULL)
        return;
    builder->bulk->builders--;
    builder_abandon(builder);
    encoder_destroy(builder->encoder);
    spread_release(&builder->spread);
    writer_release(&builder->draft);
    writer_release(&builder->xattrs);
    free(builder->segment);
    free(builder);
}

void builder_begin(struct builder *builder, struct slice path, const struct volume_attr *attr,
                   bool is_root)
{
    struct volume_attr *own = &builder->inode.attr;
    builder->inode = (struct inode){.attr = *attr, .slim = builder->bulk->volume->packs};
    own->ino = is_root ? VOLUME_ROOT : builder->bulk->next_ino++;
    own->links = 1;
    own->mode = S_ISLNK(own->mode) ? S_IFLNK | ACCESSPERMS : own->mode & (S_IFMT | ALLPERMS);
    own->size = S_ISREG(own->mode) ? own->size : 0;
    const struct volume_clock *clock = &builder->bulk->volume->clock;
    own->atime = clock_clamp(clock, own->atime);
    own->mtime = clock_clamp(clock, own->mtime);
    own->ctime = clock_clamp(clock, own->ctime);
    builder->rank = plain_checksum(path);
    builder->xattrs.length = 0;
    builder->index = builder->span_count = 0;
}

/* Where the data of the segment in hand ends. */
static uint32_t filled_bytes(const struct builder *builder)
{
    return builder->span_count > 0 ? builder->spans[builder->span_count - 1].end : 0;
}

/* Offers a small file whole, and of a large one the middle of the segment in hand. */
static int offer_contents(const struct builder *builder)
{
    const struct volume_attr *attr = &builder->inode.attr;
    if (builder->span_count == 0 || !S_ISREG(attr->mode))
        return 0;
    const struct data_span *last = &builder->spans[builder->span_count - 1];
    const bool small = builder->index == 0 && last->end <= PACKED_MAX;
    struct sample *sample = small ? builder->bulk->small_files : builder->bulk->segments;
    const uint64_t identity[] = {htole64(builder->rank), htole64(builder->index)};
    const uint64_t rank = plain_checksum(slice_of(identity, sizeof identity));
    uint64_t bytes = 0;
    for (uint32_t i = 0; i < builder->span_count; i++)
        bytes += builder->spans[i].end - builder->spans[i].start;
    if (!sample_offer(sample, rank, bytes))
        return 0;
    const uint32_t length = last->end - last->start;
    const uint32_t taken = small ? length : (uint32_t)min_u64(length, PIECE_BYTES);
    return sample_add(sample, rank,
                      slice_of(builder->segment + last->start + (length - taken) / 2, taken));
}

static int write_extent(struct builder *builder, uint32_t start, const struct encoded *encoded,
                        struct map *map)
{
    if (map->count == builder->bulk->volume->layout.extents_max)
        return -ENOSPC;
    struct file_extent *extent = &map->extents[map->count];
    *extent = extent_of(start, encoded);
    const int result = output_write_blob(&builder->output, encoded->stored, &extent->blob);
    map->count += result == 0;
    return result;
}

/* Several builders have a core each already. A repeatable load takes one way on any machine. */
static bool is_worth_spreading(const struct bulk *bulk, struct data_span span)
{
    return bulk->volume->layout.compression > 0 &&
           (bulk->repeatable || (bulk->threads > 1 && bulk->builders == 1)) &&
           span.end - span.start > CODEC_BLOCK;
}

static int write_span(struct builder *builder, struct data_span span, struct map *map)
{
    const struct bulk *bulk = builder->bulk;
    const uint64_t base = builder->index * SEGMENT_BYTES;
    const bool spreads = is_worth_spreading(bulk, span);
    int result =
        spreads ? spread_encode(&builder->spread, bulk->volume, bulk->threads, base + span.start,
                                slice_of(builder->segment + span.start, span.end - span.start))
                : 0;
    for (uint32_t i = 0, piece = SEGMENT_BYTES; result == 0 && span.start < span.end; i++) {
        const size_t length = min_u64(span.end - span.start, piece);
        struct encoded encoded = {0};
        if (spreads)
            encoded = builder->spread.parts[i];
        else
            result = encoder_next(builder->encoder, base + span.start,
                                  slice_of(builder->segment + span.start, length), &encoded);
        if (result == 0)
            result = write_extent(builder, span.start, &encoded, map);
        /* A live volume's free space may be scattered. Only loads spread. */
        if (result == -ENOSPC && bulk->load == NULL && encoded.decoded >= 2 * SPLIT_MIN) {
            piece = encoded.decoded - encoded.decoded / 2;
            result = 0;
        } else {
            span.start += encoded.decoded;
        }
    }
    return result;
}

static int save_map(struct builder *builder, const struct map *map)
{
    struct inode *inode = &builder->inode;
    struct writer encoded =
        writer_fixed(builder->index == 0 ? builder->first_map : builder->record, STORE_RECORD_MAX);
    map_encode(map, &encoded);
    inode->mapped = true;
    inode->stored += map_bytes(map);
    if (builder->index == 0) {
        inode->contents = writer_slice(&encoded);
        return output_secure(&builder->output, inode);
    }
    const struct key key = key_of_segment(inode->attr.ino, builder->index);
    inode->segments++;
    const int result = output_put(&builder->output, &key, writer_slice(&encoded));
    return result < 0 ? result : output_secure(&builder->output, inode);
}

static int write_segment(struct builder *builder)
{
    struct map map;
    int result = 0;
    map.count = 0;
    for (uint32_t i = 0; result == 0 && i < builder->span_count; i++)
        result = write_span(builder, builder->spans[i], &map);
    builder->span_count = 0;
    return result < 0 || map.count == 0 ? result : save_map(builder, &map);
}

/* Makes room for one more span by filling in the shortest hole. */
static void join_closest_spans(struct builder *builder)
{
    struct data_span *spans = builder->spans;
    uint32_t best = 0;
    for (uint32_t i = 1; i + 1 < builder->span_count; i++)
        if (spans[i + 1].start - spans[i].end < spans[best + 1].start - spans[best].end)
            best = i;
    spans[best].end = spans[best + 1].end;
    builder->span_count--;
    memmove(spans + best + 1, spans + best + 2, (builder->span_count - best - 1) * sizeof *spans);
}

static void add_to_segment(struct builder *builder, uint32_t start, struct slice bytes)
{
    /* Compression may cut at each block, and that must not make too many extents either. */
    const uint32_t limit = builder->bulk->volume->layout.extents_max - MAP_BLOCKS;
    const uint32_t filled = filled_bytes(builder);
    memset(builder->segment + filled, 0, start - filled);
    slice_copy(builder->segment + start, bytes);
    if (builder->span_count == 0 || start > filled) {
        if (builder->span_count == limit)
            join_closest_spans(builder);
        builder->spans[builder->span_count++].start = start;
    }
    builder->spans[builder->span_count - 1].end = start + (uint32_t)bytes.length;
}

int builder_data(struct builder *builder, uint64_t offset, struct slice bytes)
{
    const uint32_t filled = filled_bytes(builder);
    if (offset < builder->index * SEGMENT_BYTES + filled || offset > QUANTITY_MAX - bytes.length)
        return -EINVAL;
    for (size_t done = 0; done < bytes.length;) {
        const uint32_t start = (uint32_t)((offset + done) % SEGMENT_BYTES);
        const size_t part = min_u64(bytes.length - done, SEGMENT_BYTES - start);
        const bool leaves = (offset + done) / SEGMENT_BYTES > builder->index;
        int result = leaves && builder->bulk->segments != NULL ? offer_contents(builder) : 0;
        if (result == 0 && leaves)
            result = write_segment(builder);
        if (result < 0)
            return result;
        builder->index = (offset + done) / SEGMENT_BYTES;
        add_to_segment(builder, start, slice_of(bytes.data + done, part));
        done += part;
        builder->inode.attr.size = max_u64(builder->inode.attr.size, offset + done);
    }
    return 0;
}

static void forget_xattr(struct writer *xattrs, struct slice name)
{
    for (struct reader reader = reader_of(writer_slice(xattrs)); reader_more(&reader);) {
        const size_t start = xattrs->length - reader.rest.length;
        const bool same = slice_equal(reader_string(&reader), name);
        (void)reader_string(&reader);
        if (same) {
            xattrs->length = start + slice_copy(xattrs->data + start, reader.rest).length;
            return;
        }
    }
}

int builder_xattr(struct builder *builder, struct slice name, struct slice value)
{
    const struct slice *kept = &value;
    const int result =
        value.length > VOLUME_XATTR_MAX ? -E2BIG : xattr_admit(&builder->inode.attr, name, &kept);
    if (result < 0)
        return result;
    forget_xattr(&builder->xattrs, name);
    if (kept != NULL) {
        writer_string(&builder->xattrs, name);
        writer_string(&builder->xattrs, value);
    }
    return builder->xattrs.failed ? -ENOMEM : 0;
}

static int write_outside_xattr(struct builder *builder, struct slice name, struct slice value)
{
    struct outside_xattr xattr = {.bytes = value};
    if (value.length >= builder->bulk->volume->layout.value_max) {
        const int result = output_write_blob(&builder->output, value, &xattr.blob);
        if (result < 0)
            return result;
    }
    struct writer record = writer_fixed(builder->record, sizeof builder->record);
    const struct key key = key_of_xattr(builder->inode.attr.ino, name);
    outside_xattr_encode(&xattr, &record);
    builder->inode.outside_xattrs++;
    const int result = output_put(&builder->output, &key, writer_slice(&record));
    return result < 0 ? result : output_secure(&builder->output, &builder->inode);
}

static int place_xattrs(struct builder *builder)
{
    const size_t capacity = builder->bulk->volume->layout.xattrs_max;
    size_t used = 0;
    int result = 0;
    for (struct reader reader = reader_of(writer_slice(&builder->xattrs));
         result == 0 && reader_more(&reader);) {
        struct slice pair = reader.rest;
        const struct slice name = reader_string(&reader);
        const struct slice value = reader_string(&reader);
        pair.length -= reader.rest.length;
        if (pair.length <= capacity - used)
            used += slice_copy(builder->inside_xattrs + used, pair).length;
        else
            result = write_outside_xattr(builder, name, value);
    }
    builder->inode.xattrs = slice_of(builder->inside_xattrs, used);
    return result;
}

static bool is_packable(const struct builder *builder)
{
    return pack_is_allowed(builder->bulk->volume, &builder->inode) && builder->index == 0 &&
           builder->span_count == 1 && builder->spans[0].start == 0 &&
           builder->spans[0].end <= PACKED_MAX;
}

static int place_encoded(struct builder *builder, const struct encoded *encoded)
{
    if (encoded->stored.length <= contents_inline_max(builder->bulk->volume, &builder->inode)) {
        inode_set_inline(&builder->inode, encoded);
        return 0;
    }
    struct map map;
    map.count = 0;
    const int result = write_extent(builder, 0, encoded, &map);
    if (result == -ENOSPC)
        return write_segment(builder);
    return result < 0 ? result : save_map(builder, &map);
}

/* A small file is encoded once, and the result decides between its inode and a blob. */
static int place_contents(struct builder *builder)
{
    const struct inode *inode = &builder->inode;
    const struct volume *volume = builder->bulk->volume;
    const struct slice plain = slice_of(builder->segment, filled_bytes(builder));
    const size_t room = contents_inline_max(volume, inode);
    const bool packs = is_packable(builder);
    if (builder->index > 0 || (!packs && plain.length > room))
        return write_segment(builder);
    struct encoded encoded = {plain, (uint32_t)plain.length, CODEC_PLAIN};
    const int result = packs ? encoder_pack(builder->encoder, plain, room, &encoded) : 0;
    return result < 0 ? result : place_encoded(builder, &encoded);
}

static int make_draft(struct builder *builder, struct slice waiting, struct slice *draft)
{
    struct writer *out = &builder->draft;
    le16 length;
    le16_set(&length, (uint16_t)waiting.length);
    out->length = 0;
    inode_encode(&builder->inode, out);
    writer_bytes(out, waiting);
    writer_bytes(out, slice_of(&length, sizeof length));
    *draft = writer_slice(out);
    return out->failed ? -ENOMEM : 0;
}

int builder_end(struct builder *builder, struct slice *draft)
{
    const struct slice plain = slice_of(builder->segment, filled_bytes(builder));
    const bool waits =
        builder->bulk->load != NULL && is_packable(builder) &&
        !codec_looks_random(slice_of(plain.data, min_u64(plain.length, GLANCE_BYTES)));
    int result = place_xattrs(builder);
    if (result == 0 && (waits || builder->bulk->segments != NULL))
        result = offer_contents(builder);
    if (result == 0 && !waits)
        result = place_contents(builder);
    if (result == 0)
        result = make_draft(builder, waits ? plain : slice_empty(), draft);
    if (result == 0)
        output_hand_over(&builder->output);
    return result;
}

static int resume(struct builder *builder, struct slice draft)
{
    ASSERT(draft.data != builder->draft.data && draft_contents(draft).length > 0);
    const int result = draft_decode(builder->bulk->volume, draft, &builder->inode);
    builder->inode.slim = builder->bulk->volume->packs;
    return result;
}

int builder_pack(struct builder *builder, struct slice draft, struct encoded *out)
{
    const int result = resume(builder, draft);
    return result != 0
               ? result
               : encoder_pack(builder->encoder, draft_contents(draft),
                              contents_inline_max(builder->bulk->volume, &builder->inode), out);
}

int builder_place(struct builder *builder, const struct encoded *packed, struct slice *draft)
{
    int result = resume(builder, *draft);
    if (result != 0)
        return result;
    builder->index = builder->span_count = 0;
    add_to_segment(builder, 0, draft_contents(*draft));
    result = place_encoded(builder, packed);
    return result < 0 ? result : make_draft(builder, slice_empty(), draft);
}

int builder_settle(struct builder *builder, struct slice *draft)
{
    struct encoded packed;
    if (draft_contents(*draft).length == 0)
        return 0;
    const int result = builder_pack(builder, *draft, &packed);
    return result != 0 ? result : builder_place(builder, &packed, draft);
}
