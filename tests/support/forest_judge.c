/* Walks a repaired forest, and compares it with what grew. */
#include <inttypes.h>
#include <stdlib.h>

#include "engine/base/bytes.h"
#include "tests/support/forest.h"

/* Check records each assertion that passes, which is slow, so these speak only on failure. */
#define expect(condition, name)                                                                    \
    ((condition) ? (void)0 : ck_abort_msg("%s: not so: %s", name, #condition))

struct judge {
    const struct forest *forest;
    const struct harm *harm;
    struct volume *volume;
    struct harvest harvest;
    bool placed[FOREST_NODES]; /* the root reaches it, and not through lost+found */
    uint32_t names[FOREST_NODES];
};

static bool is_unsynced(const struct judge *judge, const struct node *node)
{
    return node->logged && judge->harm->log;
}

/* The bytes of the node's data that the file has right. All others must be zeros. */
static uint32_t count_right(const struct judge *judge, uint64_t ino, const struct volume_attr *attr,
                            const char *name)
{
    const struct node *node = &judge->forest->nodes[ino];
    uint8_t found[FOREST_BYTES_MAX] = {0};
    uint8_t versions[2][FOREST_BYTES_MAX];
    size_t done;
    if (S_ISLNK(attr->mode))
        expect(volume_readlink(judge->volume, attr->ino, (char *)found) == 0, name);
    else
        expect(volume_read(judge->volume, attr->ino, node->offset, found, node->length, &done) == 0,
               name);
    forest_bytes(ino, node->version, versions[0], node->length);
    forest_bytes(ino, is_unsynced(judge, node) ? 0 : node->version, versions[1], node->length);
    uint32_t right[2] = {0};
    for (uint32_t i = 0; i < node->length; i++) {
        expect(found[i] == 0 || found[i] == versions[0][i] || found[i] == versions[1][i], name);
        right[0] += found[i] == versions[0][i];
        right[1] += found[i] == versions[1][i];
    }
    return (uint32_t)max_u64(right[0], right[1]);
}

static bool has_xattr(const struct judge *judge, uint64_t ino, uint64_t found_ino, const char *name)
{
    const struct node *node = &judge->forest->nodes[ino];
    uint8_t found[FOREST_BYTES_MAX];
    uint8_t expected[FOREST_BYTES_MAX];
    size_t length;
    const int result =
        volume_getxattr(judge->volume, found_ino, NAME("user.x"), found, sizeof found, &length);
    if (result == -ENODATA)
        return node->xattr_length == 0;
    forest_bytes(ino, 2, expected, node->xattr_length);
    expect(result == 0 && length == node->xattr_length && !memcmp(found, expected, length), name);
    return true;
}

static void judge_contents(struct judge *judge, uint64_t ino, const struct volume_attr *attr,
                           const char *name)
{
    const struct node *node = &judge->forest->nodes[ino];
    expect((attr->mode & S_IFMT) == node->mode, name);
    /* It was made in the log, which has lost the write that followed. */
    if (S_ISREG(node->mode) && attr->size == 0 && is_unsynced(judge, node))
        return;
    if (!S_ISDIR(node->mode)) {
        expect(attr->size == node->offset + node->length, name);
        expect(count_right(judge, ino, attr, name) == node->length, name);
    }
    judge->harvest.intact[ino] = has_xattr(judge, ino, attr->ino, name);
}

/* The node that a name stands for. In lost+found, an old name counts for more than a new number. */
static uint64_t node_named(const char *name)
{
    const char *old = name[0] == '#' ? strrchr(name, '.') : NULL;
    return strtoull(old != NULL && (old[1] == 'n' || old[1] == 'l') ? old + 2 : name + 1, NULL, 10);
}

static void judge_entry(struct judge *judge, uint64_t parent, const char *name,
                        const struct volume_attr *attr, bool placed)
{
    const uint64_t ino = node_named(name);
    expect(ino > VOLUME_ROOT && ino < judge->forest->end, name);
    const struct node *node = &judge->forest->nodes[ino];
    const bool unsynced = is_unsynced(judge, node);
    expect(!node->deleted || unsynced, name);
    if (name[0] == '#')
        expect(judge->harm->nodes[ino], name);
    else if (name[0] == 'n')
        expect(parent == node->parent || (unsynced && parent == node->old_parent), name);
    else
        expect(parent == VOLUME_ROOT && node->linked, name);
    judge->names[ino]++;
    judge->placed[ino] |= placed && name[0] == 'n';
    if (strstr(name, ".damaged") == NULL)
        judge_contents(judge, ino, attr, name);
    else if (!S_ISDIR(node->mode))
        judge->harvest.salvaged[ino] = count_right(judge, ino, attr, name);
}

static bool collect_name(void *context, const struct volume_entry *entry)
{
    if (entry->name.data[0] != '.') {
        writer_bytes(context, entry->name);
        writer_u8(context, 0);
    }
    return true;
}

static void judge_directory(struct judge *judge, uint64_t directory, bool placed)
{
    struct writer names = {0};
    expect(volume_list(judge->volume, directory, 0, false, collect_name, &names) == 0, "a listing");
    for (size_t at = 0; at < names.length; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        const bool is_lost_found = strcmp(name, "lost+found") == 0;
        struct volume_attr attr;
        expect(volume_lookup(judge->volume, directory, NAME(name), &attr) == 0, name);
        if (!is_lost_found)
            judge_entry(judge, directory, name, &attr, placed);
        if (S_ISDIR(attr.mode))
            judge_directory(judge, attr.ino, placed && !is_lost_found);
    }
    writer_release(&names);
}

static bool ancestor_is_harmed(const struct judge *judge, uint64_t ino)
{
    while ((ino = judge->forest->nodes[ino].parent) != VOLUME_ROOT)
        if (judge->harm->nodes[ino])
            return true;
    return false;
}

struct harvest forest_judge(const struct forest *forest, const struct harm *harm,
                            struct memory_device *repaired)
{
    struct fixture fixture = {.options = forest->fixture.options, .memory = repaired};
    fixture_open(&fixture);
    struct judge judge = {.forest = forest, .harm = harm, .volume = fixture.volume};
    judge_directory(&judge, VOLUME_ROOT, true);
    for (uint64_t ino = VOLUME_ROOT + 1; ino < forest->end; ino++) {
        const struct node *node = &forest->nodes[ino];
        if (!node->deleted && !harm->nodes[ino] &&
            !(judge.harvest.intact[ino] && judge.names[ino] == 1U + node->linked &&
              (judge.placed[ino] || ancestor_is_harmed(&judge, ino))))
            ck_abort_msg("n%" PRIu64 " was not hit, but is not intact in its place", ino);
    }
    fixture_close(&fixture);
    fixture_check(&fixture);
    return judge.harvest;
}
