#include "tests/support/forest.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/volume/records/records.h"
#include "tests/support/inside.h"

struct name_text {
    char text[24];
};

static struct name_text name_of(char letter, uint64_t ino)
{
    struct name_text name;
    (void)snprintf(name.text, sizeof name.text, "%c%" PRIu64, letter, ino);
    return name;
}

void forest_bytes(uint64_t ino, uint32_t version, uint8_t *out, size_t length)
{
    rng_fill(&(struct rng){ino * 4 + version}, out, length);
    /* No byte is 0, so that lost ones show, and any run can be a symlink's target. */
    for (size_t i = 0; i < length; i++)
        out[i] |= 1;
}

/* A living node of this type, or 0 if a few tries find none. */
static uint64_t pick(const struct forest *forest, struct rng *rng, uint32_t type)
{
    for (uint32_t i = 0; i < 50; i++) {
        const uint64_t ino = rng_between(rng, VOLUME_ROOT, forest->end - 1);
        if (forest->nodes[ino].mode == type && !forest->nodes[ino].deleted)
            return ino;
    }
    return type == S_IFDIR ? VOLUME_ROOT : 0;
}

static void write_version(const struct forest *forest, uint64_t ino)
{
    const struct node *node = &forest->nodes[ino];
    uint8_t bytes[FOREST_BYTES_MAX];
    forest_bytes(ino, node->version, bytes, node->length);
    must_write(forest->fixture.volume, ino, node->offset, bytes, node->length);
}

static void add_node(struct forest *forest, struct rng *rng, bool logged)
{
    static const uint32_t longest[] = {300, 300, 500, 4000, 4000, FOREST_BYTES_MAX};
    struct volume *volume = forest->fixture.volume;
    const uint64_t kind = rng_below(rng, 20);
    struct node node = {.mode = kind < 3   ? S_IFDIR
                                : kind < 4 ? S_IFLNK
                                           : S_IFREG,
                        .parent = pick(forest, rng, S_IFDIR),
                        .logged = logged};
    const uint64_t ino = forest->end++;
    if (!S_ISDIR(node.mode))
        node.length = (uint32_t)rng_between(rng, 1, longest[rng_below(rng, kind < 4 ? 5 : 6)]);
    if (kind >= 18)
        node.offset = rng_between(rng, 1, 2) * SEGMENT_BYTES - rng_below(rng, node.length);
    node.old_parent = node.parent;
    node.linked = !logged && !S_ISDIR(node.mode) && rng_below(rng, 12) == 0;
    if (!logged && !S_ISLNK(node.mode) && rng_below(rng, 8) == 0)
        node.xattr_length = (uint32_t)rng_between(rng, 1, 1500);
    forest->nodes[ino] = node;

    uint8_t bytes[FOREST_BYTES_MAX];
    struct volume_attr attr;
    forest_bytes(ino, 0, bytes, node.length);
    const struct volume_new what = {.mode = node.mode | 0755,
                                    .target = slice_of(bytes, S_ISLNK(node.mode) * node.length)};
    ck_ok(volume_make(volume, &fixture_caller, node.parent, NAME(name_of('n', ino).text), &what,
                      &attr));
    ck_assert_uint_eq(attr.ino, ino);
    if (S_ISREG(node.mode))
        write_version(forest, ino);
    if (node.linked)
        ck_ok(volume_link(volume, ino, VOLUME_ROOT, NAME(name_of('l', ino).text), &attr));
    forest_bytes(ino, 2, bytes, node.xattr_length);
    if (node.xattr_length > 0)
        ck_ok(volume_setxattr(volume, ino, NAME("user.x"), slice_of(bytes, node.xattr_length), 0));
}

/* A file that is not forgotten stays as an orphan. */
static void delete_file(struct forest *forest, uint64_t ino, bool forget)
{
    struct volume *volume = forest->fixture.volume;
    struct node *node = &forest->nodes[ino];
    node->deleted = true;
    ck_ok(volume_unlink(volume, node->parent, NAME(name_of('n', ino).text)));
    if (node->linked)
        ck_ok(volume_unlink(volume, VOLUME_ROOT, NAME(name_of('l', ino).text)));
    if (forget)
        volume_forget(volume, ino, 1 + (uint64_t)node->linked);
}

static void change_in_log(struct forest *forest, struct rng *rng)
{
    const uint64_t ino = pick(forest, rng, S_IFREG);
    struct node *node = &forest->nodes[ino];
    const uint64_t what = rng_below(rng, 5);
    if (ino == 0 || node->logged || what == 0)
        return add_node(forest, rng, true);
    node->logged = true;
    if (what <= 2)
        return delete_file(forest, ino, what == 1);
    if (what == 3) {
        const struct name_text name = name_of('n', ino);
        node->parent = pick(forest, rng, S_IFDIR);
        ck_ok(volume_rename(forest->fixture.volume, &fixture_caller, node->old_parent,
                            NAME(name.text), node->parent, NAME(name.text), 0));
    }
    node->version = 1;
    write_version(forest, ino);
}

static uint64_t owner_of(const struct volume_layout *layout, struct slice key, struct slice value)
{
    struct key_parts parts;
    struct inode inode;
    ck_assert(key_parse(key, &parts));
    return inode_decode(layout, &parts, value, &inode) ? inode.attr.ino : parts.number;
}

struct forest_survey {
    struct forest *forest;
    struct volume_layout layout;
    struct region page;
};

static void add_span(struct forest *forest, struct forest_span span)
{
    ck_assert(forest->span_count < FOREST_SPANS && span.ino < forest->end);
    forest->spans[forest->span_count++] = span;
}

static int add_blobs(void *context, struct slice key, struct slice value)
{
    const struct forest_survey *survey = context;
    struct store_blob blobs[SEGMENT_EXTENTS_MAX];
    for (size_t i = record_owned_blobs(&survey->layout, key, value, blobs); i-- > 0;)
        add_span(survey->forest,
                 (struct forest_span){owner_of(&survey->layout, key, value), blobs[i].offset,
                                      store_blob_footprint(blobs[i].length)});
    return 0;
}

static int add_page(void *context, struct slice key, struct slice value)
{
    const struct forest_survey *survey = context;
    add_span(survey->forest, (struct forest_span){owner_of(&survey->layout, key, value),
                                                  survey->page.offset, survey->page.length});
    return 0;
}

static void find_spans(struct forest *forest)
{
    struct forest_survey survey = {.forest = forest};
    struct memory_device *memory = forest->fixture.memory;
    struct store *store;
    ck_ok(layout_open_store(&memory->device, &(struct store_options){.read_only = true}, &store,
                            &survey.layout));
    ck_ok(store_scan(store, slice_empty(), slice_empty(), add_blobs, &survey));
    ck_ok(store_close(store));
    regions_find(memory, &forest->regions);
    for (uint32_t i = 0; i < forest->regions.count; i++) {
        survey.page = forest->regions.items[i];
        if (survey.page.kind == REGION_PAGE || survey.page.kind == REGION_PATCH ||
            survey.page.kind == REGION_RUN)
            inside_visit_page(memory->bytes + survey.page.offset, add_page, &survey);
    }
}

static void touch(struct volume *volume, uint64_t ino)
{
    struct volume_attr attr = {0};
    ck_ok(volume_setattr(volume, ino, VOLUME_SET_MTIME_NOW, &attr, &attr));
}

struct forest *forest_grow(struct rng *rng, bool clean, bool staging)
{
    struct forest *forest = calloc(1, sizeof *forest);
    ck_assert_ptr_nonnull(forest);
    struct fixture *fixture = &forest->fixture;
    *fixture = fixture_tiny();
    fixture->format.store.group_pages = (uint32_t)rng_between(rng, 1, 6);
    fixture->options.store.pending_bytes = 1 << 20;
    if (staging)
        fixture->options.store.policy = (struct store_policy){.staging_from = 1, .paid_bytes = 200};
    fixture_start(fixture);
    forest->nodes[VOLUME_ROOT].mode = S_IFDIR;
    forest->end = VOLUME_ROOT + 1;
    for (uint32_t era = 0; era < 6; era++) {
        for (uint32_t i = 0; i < 55; i++)
            add_node(forest, rng, false);
        ck_ok(store_checkpoint(volume_store(fixture->volume)));
        for (uint64_t i = 0, ino; i < 15 && (ino = pick(forest, rng, S_IFREG)) != 0; i++)
            delete_file(forest, ino, true);
    }
    ck_ok(store_checkpoint(volume_store(fixture->volume)));
    for (uint32_t i = 0; i < 4; i++)
        touch(fixture->volume, pick(forest, rng, S_IFDIR));
    ck_ok(inside_checkpoint_once(volume_store(fixture->volume)));
    for (uint32_t i = 0; !clean && i < 30; i++) {
        change_in_log(forest, rng);
        ck_ok(volume_sync(fixture->volume));
    }
    if (clean)
        fixture_close(fixture);
    else
        volume_abandon(fixture->volume);
    fixture_check(fixture);
    fixture->options.store.reporter.emit = NULL;
    find_spans(forest);
    return forest;
}

void forest_destroy(struct forest *forest)
{
    ck_ok(device_close(&forest->fixture.memory->device));
    free(forest);
}

static bool is_hit(const struct forest *forest, const struct memory_device *damaged,
                   uint64_t offset, uint64_t length)
{
    return offset + length > damaged->size ||
           memcmp(forest->fixture.memory->bytes + offset, damaged->bytes + offset, length) != 0;
}

struct harm forest_harm(const struct forest *forest, const struct memory_device *damaged)
{
    struct harm harm = {.superblocks = true};
    bool header = false;
    bool page = false;
    for (uint32_t i = 0; i < forest->regions.count; i++) {
        const struct region region = forest->regions.items[i];
        const bool hit = is_hit(forest, damaged, region.offset, region.length);
        harm.superblocks &= hit || region.kind != REGION_SUPERBLOCK;
        harm.log |= hit && region.kind == REGION_LOG;
        header |= hit && (region.kind == REGION_SNAPSHOT || region.kind == REGION_DELTAS);
        page |= hit && region.kind >= REGION_PAGE;
    }
    harm.stage = header && page && forest->regions.counts[REGION_RUN] > 0;
    for (uint32_t i = 0; i < forest->span_count; i++) {
        const struct forest_span span = forest->spans[i];
        harm.nodes[span.ino] |= is_hit(forest, damaged, span.offset, span.length);
    }
    for (uint64_t ino = VOLUME_ROOT; ino < forest->end; ino++)
        harm.nodes[ino] |= harm.log && forest->nodes[ino].logged;
    return harm;
}
