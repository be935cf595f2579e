#include "fs/volume/state/referenced.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

struct inode_place {
    uint16_t length;
    bool is_record; /* the bytes are the record, not its key */
    uint8_t bytes[];
};

struct referenced_inode {
    struct ino_link link;
    struct inode_place *place;
    uint64_t references;
    bool is_directory;
    uint8_t marks;
};

static struct inode_place *place_create(struct slice bytes, bool is_record)
{
    struct inode_place *place = malloc(sizeof *place + bytes.length);
    if (place == NULL)
        return NULL;
    place->length = (uint16_t)bytes.length;
    place->is_record = is_record;
    slice_copy(place->bytes, bytes);
    return place;
}

static struct slice place_key(const struct inode_place *place)
{
    return slice_of(place->bytes, place->is_record ? 0 : place->length);
}

static void place_copy(const struct inode_place *place, struct location *out)
{
    out->key.length = (uint16_t)slice_copy(out->key.bytes, place_key(place)).length;
    out->length = place->is_record ? place->length : 0;
    slice_copy(out->record, slice_of(place->bytes, out->length));
}

static uint64_t *stripe_of(struct referenced_inodes *inodes, struct slice key)
    REQUIRES(&inodes->lock)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < key.length; i++)
        sum += key.data[i];
    return &inodes->moved_at[sum % REFERENCED_STRIPES];
}

static struct referenced_inode *find(const struct referenced_inodes *inodes, uint64_t ino)
    REQUIRES(&inodes->lock)
{
    return (struct referenced_inode *)ino_table_find(&inodes->table, ino);
}

/* The directory to which this inode has a reference, if any. */
static struct referenced_inode *parent_of(const struct referenced_inodes *inodes,
                                          const struct referenced_inode *inode)
    REQUIRES(&inodes->lock)
{
    return inode->is_directory ? find(inodes, key_directory(place_key(inode->place))) : NULL;
}

static void reference_parent(const struct referenced_inodes *inodes,
                             const struct referenced_inode *inode) REQUIRES(&inodes->lock)
{
    struct referenced_inode *parent = parent_of(inodes, inode);
    if (parent != NULL)
        parent->references++;
}

static void destroy(void *link)
{
    struct referenced_inode *inode = link;
    free(inode->place);
    free(inode);
}

static int insert(struct referenced_inodes *inodes, const struct volume_attr *attr,
                  struct slice key) REQUIRES(&inodes->lock)
{
    if (S_ISDIR(attr->mode) && attr->ino != VOLUME_ROOT && find(inodes, key_directory(key)) == NULL)
        return -ESTALE;
    struct referenced_inode *inode = malloc(sizeof *inode);
    if (inode == NULL)
        return -ENOMEM;
    *inode = (struct referenced_inode){.link.ino = attr->ino,
                                       .place = place_create(key, false),
                                       .references = 1,
                                       .is_directory = S_ISDIR(attr->mode)};
    if (inode->place == NULL || ino_table_insert(&inodes->table, &inode->link) < 0) {
        destroy(inode);
        return -ENOMEM;
    }
    reference_parent(inodes, inode);
    return 0;
}

static void drop(struct referenced_inodes *inodes, struct referenced_inode *inode,
                 uint64_t references) REQUIRES(&inodes->lock)
{
    for (; inode != NULL && inode->link.ino != VOLUME_ROOT; references = 1) {
        if (inode->references > references) {
            inode->references -= references;
            return;
        }
        struct referenced_inode *parent = parent_of(inodes, inode);
        ino_table_remove(&inodes->table, &inode->link);
        destroy(inode);
        inode = parent;
    }
}

int referenced_init(struct referenced_inodes *inodes) UNSHARED
{
    *inodes = (struct referenced_inodes){.lock = MUTEX_INITIALIZER};
    const struct key key = key_of(KEY_INODE, VOLUME_ROOT);
    return insert(inodes, &(struct volume_attr){.ino = VOLUME_ROOT, .mode = S_IFDIR},
                  key_slice(&key));
}

void referenced_destroy(struct referenced_inodes *inodes) UNSHARED
{
    ino_table_clear(&inodes->table, destroy);
    mutex_destroy(&inodes->lock);
}

uint64_t referenced_count(struct referenced_inodes *inodes)
{
    mutex_lock(&inodes->lock);
    const uint64_t count = inodes->table.count;
    mutex_unlock(&inodes->lock);
    return count;
}

int referenced_add(struct referenced_inodes *inodes, const struct volume_attr *attr,
                   struct slice key, uint64_t epoch)
{
    int result = 0;
    mutex_lock(&inodes->lock);
    struct referenced_inode *inode = find(inodes, attr->ino);
    if (inode != NULL)
        inode->references++;
    else
        result = *stripe_of(inodes, key) > epoch ? -EAGAIN : insert(inodes, attr, key);
    mutex_unlock(&inodes->lock);
    return result;
}

void referenced_retain(struct referenced_inodes *inodes, uint64_t ino)
{
    mutex_lock(&inodes->lock);
    struct referenced_inode *inode = find(inodes, ino);
    if (inode != NULL)
        inode->references++;
    mutex_unlock(&inodes->lock);
}

bool referenced_drop(struct referenced_inodes *inodes, uint64_t ino, uint64_t references)
{
    struct key_parts key;
    mutex_lock(&inodes->lock);
    struct referenced_inode *inode = find(inodes, ino);
    const bool ends_orphan = inode != NULL && inode->references <= references &&
                             key_parse(place_key(inode->place), &key) && key.kind == KEY_ORPHAN;
    drop(inodes, inode, references);
    mutex_unlock(&inodes->lock);
    return ends_orphan;
}

bool referenced_mark(struct referenced_inodes *inodes, uint64_t ino, uint8_t mark)
{
    mutex_lock(&inodes->lock);
    struct referenced_inode *inode = find(inodes, ino);
    const bool is_new = inode != NULL && !(inode->marks & mark);
    if (is_new)
        inode->marks |= mark;
    mutex_unlock(&inodes->lock);
    return is_new;
}

bool referenced_is_marked(struct referenced_inodes *inodes, uint64_t ino, uint8_t mark)
{
    mutex_lock(&inodes->lock);
    const struct referenced_inode *inode = find(inodes, ino);
    const bool marked = inode != NULL && (inode->marks & mark);
    mutex_unlock(&inodes->lock);
    return marked;
}

int referenced_list_marked(struct referenced_inodes *inodes, uint8_t mark, uint64_t **inos,
                           size_t *count)
{
    mutex_lock(&inodes->lock);
    *count = 0;
    *inos = malloc(inodes->table.count * sizeof **inos);
    for (const struct ino_link *link = ino_table_next(&inodes->table, NULL);
         *inos != NULL && link != NULL; link = ino_table_next(&inodes->table, link)) {
        if (((const struct referenced_inode *)link)->marks & mark)
            (*inos)[(*count)++] = link->ino;
    }
    mutex_unlock(&inodes->lock);
    return *inos != NULL ? 0 : -ENOMEM;
}

int referenced_directory(struct referenced_inodes *inodes, uint64_t ino, uint64_t *parent)
{
    int result = -ESTALE;
    mutex_lock(&inodes->lock);
    const struct referenced_inode *inode = find(inodes, ino);
    if (inode != NULL) {
        const uint64_t directory = key_directory(place_key(inode->place));
        *parent = directory != 0 ? directory : ino;
        result = inode->is_directory ? 0 : -ENOTDIR;
    }
    mutex_unlock(&inodes->lock);
    return result;
}

bool referenced_is_within(struct referenced_inodes *inodes, uint64_t directory, uint64_t ancestor)
{
    mutex_lock(&inodes->lock);
    const struct referenced_inode *inode = find(inodes, directory);
    while (inode != NULL && inode->link.ino != ancestor)
        inode = parent_of(inodes, inode);
    mutex_unlock(&inodes->lock);
    return inode != NULL;
}

int referenced_locate(struct referenced_inodes *inodes, uint64_t ino, struct location *out)
{
    mutex_lock(&inodes->lock);
    const struct referenced_inode *inode = find(inodes, ino);
    if (inode != NULL)
        place_copy(inode->place, out);
    mutex_unlock(&inodes->lock);
    return inode != NULL ? 0 : -ESTALE;
}

int referenced_locate_staged(struct referenced_inodes *inodes, uint64_t ino, uint64_t epoch,
                             struct location *out)
{
    int result = -ENOENT;
    mutex_lock(&inodes->lock);
    for (uint32_t i = 0; i < inodes->staged.count && referenced_epoch(inodes) == epoch; i++) {
        if (inodes->staged.items[i].ino == ino) {
            place_copy(inodes->staged.items[i].place, out);
            result = 0;
        }
    }
    mutex_unlock(&inodes->lock);
    return result;
}

int referenced_moves_add(struct referenced_moves *moves, uint64_t ino, struct slice key,
                         struct slice record)
{
    struct inode_place *place =
        key.length > 0 ? place_create(key, false) : place_create(record, true);
    if (place == NULL)
        return -ENOMEM;
    ASSERT(moves->count < REFERENCED_MOVES_MAX);
    moves->items[moves->count++] = (struct referenced_move){ino, place};
    return 0;
}

void referenced_moves_clear(struct referenced_moves *moves)
{
    while (moves->count > 0)
        free(moves->items[--moves->count].place);
}

void referenced_stage_moves(struct referenced_inodes *inodes, const struct referenced_moves *moves)
{
    if (moves->count == 0)
        return;
    mutex_lock(&inodes->lock);
    ASSERT(inodes->staged.count == 0);
    inodes->staged = *moves;
    mutex_unlock(&inodes->lock);
}

/* Returns the place that is no longer needed. */
static struct inode_place *complete(struct referenced_inodes *inodes,
                                    const struct referenced_move *move) REQUIRES(&inodes->lock)
{
    struct referenced_inode *inode = find(inodes, move->ino);
    if (inode == NULL)
        return move->place;
    struct referenced_inode *old_parent = parent_of(inodes, inode);
    struct inode_place *old = inode->place;
    *stripe_of(inodes, place_key(old)) = atomic_fetch_add(&inodes->epoch, 1) + 1;
    inode->place = move->place;
    reference_parent(inodes, inode);
    drop(inodes, old_parent, 1);
    return old;
}

void referenced_end_moves(struct referenced_inodes *inodes, struct referenced_moves *moves,
                          bool applied)
{
    if (moves->count == 0)
        return;
    mutex_lock(&inodes->lock);
    for (uint32_t i = 0; applied && i < moves->count; i++)
        moves->items[i].place = complete(inodes, &moves->items[i]);
    inodes->staged.count = 0;
    mutex_unlock(&inodes->lock);
}
