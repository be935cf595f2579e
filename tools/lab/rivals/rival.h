/* Other external hash tables, in memory, behind one interface that counts page accesses. */
#ifndef TOOLS_LAB_RIVALS_RIVAL_H
#define TOOLS_LAB_RIVALS_RIVAL_H

#include "tools/lab/apparatus/random.h"

enum {
    RIVAL_FUNCTIONS = 1024,
    RIVAL_CAPACITY_MAX = 256,
};

/* Keys are below H1_PRIME. */
struct rival_record {
    uint32_t key;
    uint32_t value;
};

struct rival_shape {
    uint32_t capacity;          /* records in a page, up to RIVAL_CAPACITY_MAX */
    uint32_t pages;             /* primary ones at the start; in each node for bounded disorder */
    uint32_t overflow_capacity; /* chains: records in an overflow page, at most `capacity` */
    uint32_t separator_bits;    /* separators: 2 to 16 */
    double load;                /* linear hashing: it splits above this */
    bool single_node;           /* bounded disorder: fail instead of splitting */
};

struct rival_page {
    uint32_t count;
    uint32_t next; /* in a chain, or 0 */
    uint32_t mark; /* the kind's own */
};

struct rival_spot {
    uint32_t page;
    uint32_t slot;
};

struct rival;

struct rival_kind {
    const char *name;
    int (*start)(struct rival *self);
    bool (*locate)(struct rival *self, uint32_t key, struct rival_spot *out);
    int (*add)(struct rival *self, struct rival_record record);
    /* Called once a record has left the page. May be NULL. */
    void (*after_removal)(struct rival *self, uint32_t page, uint32_t key);
};

struct rival {
    const struct rival_kind *kind;
    struct rival_shape shape;
    uint64_t reads;
    uint64_t writes;
    uint64_t records;
    uint64_t slots;       /* for records, in all pages in use */
    uint64_t memory_bits; /* that the scheme must keep in RAM, apart from a few words */

    struct h1 functions[RIVAL_FUNCTIONS];
    struct rival_page *pages;
    struct rival_record *contents;
    uint32_t page_count;
    uint32_t free_page; /* a chain of them, or 0 */
    uint32_t *index;    /* the kind's own */
    uint32_t index_count;
    size_t capacities[3];
};

extern const struct rival_kind uniform_hashing, double_hashing, linear_probing, separator_hashing,
    separate_chaining, linear_hashing, extendible_hashing, bounded_disorder;

int rival_create(const struct rival_kind *kind, const struct rival_shape *shape,
                 struct random_source *random, struct rival **out);
void rival_destroy(struct rival *self);
/* The key must be absent. After -ENOSPC or -ENOMEM the table can only be destroyed. */
int rival_insert(struct rival *self, uint32_t key, uint32_t value);
/* `value` may be NULL. */
bool rival_find(struct rival *self, uint32_t key, uint32_t *value);
bool rival_remove(struct rival *self, uint32_t key);

/* ---- For the kinds ---- */

/* Appends empty pages of full capacity. It moves all pages in memory. */
int rival_grow(struct rival *self, uint32_t pages);
/* The start of a kind that only needs its primary pages. */
int rival_start_plain(struct rival *self);
int rival_resize_index(struct rival *self, uint32_t count);
/* Reads the page and searches it. */
bool rival_search(struct rival *self, uint32_t page, uint32_t key, struct rival_spot *out);
/* These two count no access. Taking a record moves the page's last one into its slot. */
void rival_put(struct rival *self, uint32_t page, struct rival_record record);
struct rival_record rival_take(struct rival *self, uint32_t page, uint32_t slot);
/* The page of a key's probe number `probe` under double hashing. The first `pages` all differ. */
uint32_t rival_double_probe(const struct rival *self, uint32_t key, uint32_t probe);

static inline struct rival_record *rival_at(const struct rival *self, uint32_t page, uint32_t slot)
{
    return &self->contents[(size_t)page * self->shape.capacity + slot];
}

static inline bool rival_is_full(const struct rival *self, uint32_t page)
{
    return self->pages[page].count == self->shape.capacity;
}

static inline uint32_t rival_home(const struct rival *self, uint32_t key, uint32_t pages)
{
    return h1_page(self->functions[0], key, pages);
}

#endif
