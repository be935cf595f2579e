#include "fs/volume/state/referenced.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

struct place {
    uint16_t length;
    bool is_record; /* the bytes are the record, not its key */
    uint8_t bytes[];
};

struct held_inode {
    struct ino_link link;
    struct place *place;
    uint64_t holds;
    bool is_directory;
    uint8_t marks;
};

static struct place *place_create(struct slice bytes, bool is_record)
{
    struct place *place = malloc(sizeof *place + bytes.length);
    if (place == NULL)
        return NULL;
    place->length = (uint16_t)bytes.length;
    place->is_record = is_record;
    slice_copy(place->bytes, bytes);
    return place;
}

static struct slice place_key(const struct place *place)
{
    return slice_of(place->bytes, place->is_record ? 0 : place->length);
}

static void place_copy(const struct place *place, struct location *out)
{
    out->key.length = (uint16_t)slice_copy(out->key.bytes, place_key(place)).length;
    out->length = place->is_record ? place->length : 0;
    slice_copy(out->record, slice_of(place->bytes, out->length));
}

static uint64_t *stripe_of(struct held *held, struct slice key)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < key.length; i++)
        sum += key.data[i];
    return &held->moved_at[sum % HELD_STRIPES];
}

static struct held_inode *find(const struct held *held, uint64_t ino)
{
    return (struct held_inode *)ino_table_find(&held->table, ino);
}

/* The directory that this inode holds, if any. */
static struct held_inode *parent_of(const struct held *held, const struct held_inode *inode)
{
    return inode->is_directory ? find(held, key_directory(place_key(inode->place))) : NULL;
}

static void hold_parent(const struct held *held, const struct held_inode *inode)
{
    struct held_inode *parent = parent_of(held, inode);
    if (parent != NULL)
        parent->holds++;
}

static void destroy(void *link)
{
    struct held_inode *inode = link;
    free(inode->place);
    free(inode);
}

static int insert(struct held *held, const struct volume_attr *attr, struct slice key)
{
    if (S_ISDIR(attr->mode) && attr->ino != VOLUME_ROOT && find(held, key_directory(key)) == NULL)
        return -ESTALE;
    struct held_inode *inode = malloc(sizeof *inode);
    if (inode == NULL)
        return -ENOMEM;
    *inode = (struct held_inode){.link.ino = attr->ino,
                                 .place = place_create(key, false),
                                 .holds = 1,
                                 .is_directory = S_ISDIR(attr->mode)};
    if (inode->place == NULL || ino_table_insert(&held->table, &inode->link) < 0) {
        destroy(inode);
        return -ENOMEM;
    }
    hold_parent(held, inode);
    return 0;
}

static void drop(struct held *held, struct held_inode *inode, uint64_t holds)
{
    for (; inode != NULL && inode->link.ino != VOLUME_ROOT; holds = 1) {
        if (inode->holds > holds) {
            inode->holds -= holds;
            return;
        }
        struct held_inode *parent = parent_of(held, inode);
        ino_table_remove(&held->table, &inode->link);
        destroy(inode);
        inode = parent;
    }
}

int held_init(struct held *held)
{
    *held = (struct held){.lock = PTHREAD_MUTEX_INITIALIZER};
    const struct key key = key_of(KEY_INODE, VOLUME_ROOT);
    return insert(held, &(struct volume_attr){.ino = VOLUME_ROOT, .mode = S_IFDIR},
                  key_slice(&key));
}

void held_destroy(struct held *held)
{
    ino_table_clear(&held->table, destroy);
    pthread_mutex_destroy(&held->lock);
}

uint64_t held_count(struct held *held)
{
    pthread_mutex_lock(&held->lock);
    const uint64_t count = held->table.count;
    pthread_mutex_unlock(&held->lock);
    return count;
}

int held_add(struct held *held, const struct volume_attr *attr, struct slice key, uint64_t epoch)
{
    int result = 0;
    pthread_mutex_lock(&held->lock);
    struct held_inode *inode = find(held, attr->ino);
    if (inode != NULL)
        inode->holds++;
    else
        result = *stripe_of(held, key) > epoch ? -EAGAIN : insert(held, attr, key);
    pthread_mutex_unlock(&held->lock);
    return result;
}

void held_retain(struct held *held, uint64_t ino)
{
    pthread_mutex_lock(&held->lock);
    struct held_inode *inode = find(held, ino);
    if (inode != NULL)
        inode->holds++;
    pthread_mutex_unlock(&held->lock);
}

bool held_drop(struct held *held, uint64_t ino, uint64_t holds)
{
    struct key_parts key;
    pthread_mutex_lock(&held->lock);
    struct held_inode *inode = find(held, ino);
    const bool ends_orphan = inode != NULL && inode->holds <= holds &&
                             key_parse(place_key(inode->place), &key) && key.kind == KEY_ORPHAN;
    drop(held, inode, holds);
    pthread_mutex_unlock(&held->lock);
    return ends_orphan;
}

bool held_mark(struct held *held, uint64_t ino, uint8_t mark)
{
    pthread_mutex_lock(&held->lock);
    struct held_inode *inode = find(held, ino);
    const bool is_new = inode != NULL && !(inode->marks & mark);
    if (is_new)
        inode->marks |= mark;
    pthread_mutex_unlock(&held->lock);
    return is_new;
}

bool held_is_marked(struct held *held, uint64_t ino, uint8_t mark)
{
    pthread_mutex_lock(&held->lock);
    const struct held_inode *inode = find(held, ino);
    const bool marked = inode != NULL && (inode->marks & mark);
    pthread_mutex_unlock(&held->lock);
    return marked;
}

int held_list_marked(struct held *held, uint8_t mark, uint64_t **inos, size_t *count)
{
    pthread_mutex_lock(&held->lock);
    *count = 0;
    *inos = malloc(held->table.count * sizeof **inos);
    for (const struct ino_link *link = ino_table_next(&held->table, NULL);
         *inos != NULL && link != NULL; link = ino_table_next(&held->table, link)) {
        if (((const struct held_inode *)link)->marks & mark)
            (*inos)[(*count)++] = link->ino;
    }
    pthread_mutex_unlock(&held->lock);
    return *inos != NULL ? 0 : -ENOMEM;
}

int held_directory(struct held *held, uint64_t ino, uint64_t *parent)
{
    int result = -ESTALE;
    pthread_mutex_lock(&held->lock);
    const struct held_inode *inode = find(held, ino);
    if (inode != NULL) {
        const uint64_t directory = key_directory(place_key(inode->place));
        *parent = directory != 0 ? directory : ino;
        result = inode->is_directory ? 0 : -ENOTDIR;
    }
    pthread_mutex_unlock(&held->lock);
    return result;
}

bool held_is_within(struct held *held, uint64_t directory, uint64_t ancestor)
{
    pthread_mutex_lock(&held->lock);
    const struct held_inode *inode = find(held, directory);
    while (inode != NULL && inode->link.ino != ancestor)
        inode = parent_of(held, inode);
    pthread_mutex_unlock(&held->lock);
    return inode != NULL;
}

int held_locate(struct held *held, uint64_t ino, struct location *out)
{
    pthread_mutex_lock(&held->lock);
    const struct held_inode *inode = find(held, ino);
    if (inode != NULL)
        place_copy(inode->place, out);
    pthread_mutex_unlock(&held->lock);
    return inode != NULL ? 0 : -ESTALE;
}

int held_locate_staged(struct held *held, uint64_t ino, uint64_t epoch, struct location *out)
{
    int result = -ENOENT;
    pthread_mutex_lock(&held->lock);
    for (uint32_t i = 0; i < held->move_count && held_epoch(held) == epoch; i++) {
        if (held->moves[i].ino == ino) {
            place_copy(held->moves[i].place, out);
            result = 0;
        }
    }
    pthread_mutex_unlock(&held->lock);
    return result;
}

int held_stage(struct held *held, uint64_t ino, struct slice key, struct slice record)
{
    struct place *place = key.length > 0 ? place_create(key, false) : place_create(record, true);
    if (place == NULL)
        return -ENOMEM;
    pthread_mutex_lock(&held->lock);
    assert(held->move_count < HELD_MOVES_MAX);
    held->moves[held->move_count++] = (struct held_move){ino, place};
    pthread_mutex_unlock(&held->lock);
    return 0;
}

/* Returns the place that is no longer needed. */
static struct place *complete(struct held *held, const struct held_move *move)
{
    struct held_inode *inode = find(held, move->ino);
    if (inode == NULL)
        return move->place;
    struct held_inode *old_parent = parent_of(held, inode);
    struct place *old = inode->place;
    *stripe_of(held, place_key(old)) = atomic_fetch_add(&held->epoch, 1) + 1;
    inode->place = move->place;
    hold_parent(held, inode);
    drop(held, old_parent, 1);
    return old;
}

void held_settle(struct held *held, bool applied)
{
    pthread_mutex_lock(&held->lock);
    for (uint32_t i = 0; i < held->move_count; i++)
        free(applied ? complete(held, &held->moves[i]) : held->moves[i].place);
    held->move_count = 0;
    pthread_mutex_unlock(&held->lock);
}
