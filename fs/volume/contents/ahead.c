/*
 * There are three guesses: a file that is looked up will be read, if the last ones were; a file
 * that is read in order will be read on; and so will the other files of a listed directory.
 *
 * All are paid for from one credit, in bytes. A guess that comes true is refunded, and each read
 * adds a small share of its length. So wrong guesses cannot cost more than that share.
 */
#include "fs/volume/contents/ahead.h"

#include <stdlib.h>

#include "fs/volume/contents/hints.h"

enum {
    CREDIT_AT_FIRST = 1 << 20,
    CREDIT_MAX = 32 << 20,
    EARNED_SHARE = 32, /* of a read's bytes, and as much again of those that were guessed */
    STEP_MIN = 256 << 10,
    STEP_MAX = 2 << 20,
    FILE_WINDOW = 8 << 20,
    READ_TRAIL = 4 << 20,
    WRITE_TRAIL = 32 << 20, /* time for those bytes to reach the disk */
    SWEEP_WINDOW = 16 << 20,
    LOOKUP_BYTES = 128 << 10,
    LOOKUPS_EXPECTED_MAX = 8,
    ORDERLY_READ_MIN = 64 << 10, /* the kernel's own readahead soon asks for this much */
    /* In these tables a newcomer takes over the slot. */
    FILE_SLOTS = 251,
    SWEEP_SLOTS = 1021,
    LISTED_SLOTS = 65521,
};

#define POSITIONS (UINT64_C(1) << NAME_HASH_BITS)

struct file_guess {
    uint64_t ino;
    uint64_t next;   /* where a read in order would start */
    uint64_t until;  /* the end of what has been hinted */
    uint64_t unread; /* of that */
};

/* It goes round a directory once, from the position of the file that began it. */
struct sweep {
    uint64_t directory;
    uint64_t start;
    uint64_t covered; /* positions from `start` on, whose files' heads have been hinted */
    uint64_t unread;  /* bytes of those heads */
    bool busy;        /* a thread is extending it, and has let go of the lock */
};

struct read_ahead {
    struct volume *volume;
    struct mutex lock; /* never held across I/O */
    int64_t credit GUARDED_BY(&lock);
    uint32_t lookups_expected GUARDED_BY(&lock); /* to be followed by a read */
    struct file_guess files[FILE_SLOTS] GUARDED_BY(&lock);
    struct sweep sweeps[SWEEP_SLOTS] GUARDED_BY(&lock);
    _Atomic bool listed[LISTED_SLOTS];
};

int ahead_create(struct volume *volume, struct read_ahead **out) UNSHARED
{
    struct read_ahead *ahead = *out = calloc(1, sizeof *ahead);
    if (ahead == NULL)
        return -ENOMEM;
    ahead->volume = volume;
    ahead->lock = (struct mutex)MUTEX_INITIALIZER;
    ahead->credit = CREDIT_AT_FIRST;
    return 0;
}

void ahead_destroy(struct read_ahead *ahead)
{
    if (ahead != NULL)
        mutex_destroy(&ahead->lock);
    free(ahead);
}

static void earn(struct read_ahead *ahead, uint64_t bytes) REQUIRES(&ahead->lock)
{
    ahead->credit += (int64_t)min_u64(bytes, (uint64_t)(CREDIT_MAX - ahead->credit));
}

/* One guess never takes all of the credit, so that others can go on beside it. */
static uint64_t allowance(const struct read_ahead *ahead) REQUIRES(&ahead->lock)
{
    return ahead->credit > 0 ? min_u64((uint64_t)ahead->credit / 2, STEP_MAX) : 0;
}

static bool has_blobs(const struct file *file)
{
    return S_ISREG(file->inode.attr.mode) && file->inode.mapped;
}

/* ---- Directories ---- */

void ahead_note_listing(struct read_ahead *ahead, uint64_t directory)
{
    if (ahead != NULL)
        ahead->listed[directory % LISTED_SLOTS] = true;
}

/* False unless the file lives in the entry of a directory that has been listed. */
static bool find_entry(const struct read_ahead *ahead, const struct file *file,
                       struct key_parts *entry)
{
    return key_parse(key_slice(&file->at.key), entry) && entry->kind == KEY_NAME &&
           ahead->listed[entry->number % LISTED_SLOTS];
}

static bool sweep_covers(const struct sweep *sweep, const struct key_parts *entry)
{
    return sweep->directory == entry->number && sweep->unread > 0 &&
           (entry->hash - sweep->start) % POSITIONS < sweep->covered;
}

/* Lets go of the lock meanwhile. */
static void extend_sweep(struct read_ahead *ahead, struct sweep *sweep, uint64_t bytes)
    REQUIRES(&ahead->lock)
{
    const uint64_t from = (sweep->start + sweep->covered) % POSITIONS;
    struct heads heads = {.directory = sweep->directory,
                          .position = from,
                          .positions = POSITIONS - sweep->covered,
                          .wanted = bytes};
    sweep->busy = true;
    ahead->credit -= (int64_t)bytes;
    mutex_unlock(&ahead->lock);
    hint_heads(ahead->volume, &heads);
    mutex_lock(&ahead->lock);
    sweep->busy = false;
    sweep->covered = POSITIONS - heads.positions;
    sweep->unread += heads.hinted;
    ahead->credit -= (int64_t)heads.hinted;
    /* A search that gave up has read the directory for little. */
    earn(ahead, heads.gave_up ? count_down(bytes, STEP_MIN) : bytes);
}

/* For the first read of a file. Returns how much of it the directory's sweep has hinted. */
static uint64_t follow_sweep(struct read_ahead *ahead, const struct key_parts *entry, uint64_t head)
    REQUIRES(&ahead->lock)
{
    struct sweep *sweep = &ahead->sweeps[entry->number % SWEEP_SLOTS];
    const uint64_t bytes = allowance(ahead);
    if (!sweep->busy && bytes >= STEP_MIN) {
        const bool lost = sweep->unread >= SWEEP_WINDOW && !sweep_covers(sweep, entry);
        if (sweep->directory != entry->number || sweep->unread == 0 || lost)
            *sweep = (struct sweep){.directory = entry->number, .start = entry->hash};
        if (sweep->covered < POSITIONS && sweep->unread < SWEEP_WINDOW)
            extend_sweep(ahead, sweep, bytes);
    }
    const uint64_t hinted = sweep_covers(sweep, entry) ? min_u64(head, sweep->unread) : 0;
    sweep->unread -= hinted;
    return hinted;
}

/* ---- Files ---- */

void ahead_note_lookup(struct read_ahead *ahead, const struct file *file)
{
    if (ahead == NULL || !has_blobs(file))
        return;
    const uint64_t ino = file->inode.attr.ino;
    const uint64_t bytes = min_u64(file->inode.attr.size, LOOKUP_BYTES);
    struct key_parts entry;
    const bool listed = find_entry(ahead, file, &entry);
    mutex_lock(&ahead->lock);
    const bool guesses =
        ahead->lookups_expected > 0 && bytes <= allowance(ahead) &&
        !(listed && sweep_covers(&ahead->sweeps[entry.number % SWEEP_SLOTS], &entry));
    ahead->lookups_expected -= ahead->lookups_expected > 0;
    if (guesses) {
        ahead->credit -= (int64_t)bytes;
        ahead->files[ino % FILE_SLOTS] = (struct file_guess){ino, 0, bytes, bytes};
    }
    mutex_unlock(&ahead->lock);
    if (guesses)
        hint_range(ahead->volume, DEVICE_PREFETCH, &file->inode, 0, bytes);
}

static void note_first_read(struct read_ahead *ahead, const struct file *file)
    REQUIRES(&ahead->lock)
{
    const uint64_t ino = file->inode.attr.ino;
    struct key_parts entry;
    ahead->lookups_expected += ahead->lookups_expected < LOOKUPS_EXPECTED_MAX;
    const uint64_t hinted =
        find_entry(ahead, file, &entry) ? follow_sweep(ahead, &entry, head_of(&file->inode)) : 0;
    struct file_guess *guess = &ahead->files[ino % FILE_SLOTS];
    if (hinted == 0)
        return;
    /* What the lookup has hinted too is fetched only once. */
    if (guess->ino == ino && guess->next == 0)
        earn(ahead, guess->unread);
    *guess = (struct file_guess){ino, 0, hinted, hinted};
}

/*
 * The kernel caches a file's contents itself, so a stream would fill RAM twice as fast as on
 * another filesystem. Each segment that it enters costs the host's cache one that lies behind.
 */
static void evict_behind(struct read_ahead *ahead, const struct inode *inode, uint64_t offset,
                         uint64_t length, uint64_t trail)
{
    const uint64_t from = count_down(round_up(offset, SEGMENT_BYTES), trail);
    const uint64_t to = count_down(round_up(offset + length, SEGMENT_BYTES), trail);
    hint_range(ahead->volume, DEVICE_EVICT, inode, from, to);
}

void ahead_note_read(struct read_ahead *ahead, const struct file *file, uint64_t offset,
                     uint64_t length)
{
    if (ahead == NULL || !has_blobs(file))
        return;
    const struct volume_attr *attr = &file->inode.attr;
    const uint64_t end = offset + length;
    mutex_lock(&ahead->lock);
    if (offset == 0)
        note_first_read(ahead, file);
    struct file_guess *guess = &ahead->files[attr->ino % FILE_SLOTS];
    /* Threads may serve neighbouring requests in either order. */
    const bool in_order = guess->ino == attr->ino && offset <= guess->next + 2 * length &&
                          guess->next <= end + 2 * length;
    if (!in_order)
        *guess = (struct file_guess){.ino = attr->ino};
    const uint64_t guessed = offset < guess->until ? min_u64(length, guess->unread) : 0;
    earn(ahead, guessed + (length + guessed) / EARNED_SHARE);
    guess->unread -= guessed;
    guess->next = max_u64(guess->next, end);

    const uint64_t from = max_u64(guess->until, guess->next);
    const uint64_t wanted = count_down(min_u64(guess->next + FILE_WINDOW, attr->size), from);
    const uint64_t bytes = min_u64(wanted, allowance(ahead));
    const bool guesses = in_order && length >= ORDERLY_READ_MIN && bytes > 0 &&
                         (bytes >= STEP_MIN || from + bytes == attr->size);
    if (guesses) {
        ahead->credit -= (int64_t)bytes;
        guess->until = from + bytes;
        guess->unread += bytes;
    }
    mutex_unlock(&ahead->lock);
    if (guesses)
        hint_range(ahead->volume, DEVICE_PREFETCH, &file->inode, from, from + bytes);
    if (in_order)
        evict_behind(ahead, &file->inode, offset, length, READ_TRAIL);
}

void ahead_note_write(struct read_ahead *ahead, const struct file *file, uint64_t offset,
                      uint64_t length)
{
    if (ahead != NULL && has_blobs(file) && offset == file->inode.attr.size)
        evict_behind(ahead, &file->inode, offset, length, WRITE_TRAIL);
}
