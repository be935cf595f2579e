/*
 * A *group* is m consecutive pages at offset p. One hash function, number R of the H-table, sends
 * each of the group's keys to one of those pages, and no page overflows. So a lookup reads one
 * page.
 *
 * A group owns the keys with low <= key < high. These two bounds are its *fences*.
 */
#ifndef ENGINE_GROUP_GROUP_H
#define ENGINE_GROUP_GROUP_H

#include "engine/device/io.h"
#include "engine/hashing/bucket_map.h"
#include "engine/hashing/hasher.h"

/* What is fixed for an image, and all that the group code needs of it. */
struct image {
    struct io io;
    struct hasher hasher;
    struct bucket_map bucket_map;
    uint32_t page_size;
    uint32_t group_pages;
    uint32_t key_max;
    uint32_t record_max;
};

/* Sets the sizes, or returns false if the format does not allow them. */
bool image_set_geometry(struct image *image, uint32_t page_size, uint32_t group_pages);

/* Whether either superblock can be read, which tells a bad sector from a device that is gone. */
bool image_responds(struct image *image);
void report_damaged_page(const struct image *image, uint64_t offset);

static inline uint32_t image_group_max(const struct image *image)
{
    return image->group_pages + image->group_pages / 2;
}

struct group {
    uint64_t offset;  /* p */
    uint32_t birth;   /* the low 32 bits of the birth that its pages record */
    uint32_t stamp;   /* in RAM only; changes with any page, so cached pages are never stale */
    uint32_t bytes;   /* of records, as page_record_size() counts them */
    uint8_t pages;    /* m */
    uint8_t function; /* R */
};

/* A group as it can be read at one moment. It points into itself, so it is never copied. */
struct group_view {
    struct group group;
    struct slice low;
    struct slice high;
    /* For each page, the offset of its patch (see engine/disk/catalog.h), or 0. */
    uint64_t images[FORMAT_GROUP_MAX];
    uint8_t fences[2 * FORMAT_KEY_MAX];
};

static inline struct extent group_extent(const struct image *image, const struct group *group)
{
    return (struct extent){group->offset, (uint64_t)group->pages * image->page_size};
}

static inline uint64_t group_page_offset(const struct image *image, const struct group *group,
                                         uint32_t index)
{
    return group->offset + (uint64_t)index * image->page_size;
}

static inline uint32_t group_page_of(const struct image *image, const struct group *group,
                                     uint32_t integer)
{
    return h1_page(image->hasher.functions[group->function], integer, group->pages);
}

/* Reads and checks one page, from offset `newer` unless that is 0. Reports damage, as -EIO. */
int group_read_page(struct image *image, const struct group *group, uint32_t index, uint64_t newer,
                    uint8_t *page);
/* The check alone. */
int group_check_page(struct image *image, const struct group *group, uint32_t index, uint64_t newer,
                     const uint8_t *page);
/* Reads and checks all pages in one request, and one more for each patch. */
int group_read(struct image *image, const struct group_view *view, uint8_t *pages);

enum page_health {
    PAGE_GOOD,
    PAGE_MISPLACED, /* sound, but some record or fence is not what the header says */
    PAGE_BAD,
};

/*
 * Like group_read(), but goes on past pages that are damaged or unreadable, which become PAGE_BAD.
 * It fails if the device as a whole does.
 */
int group_read_around_damage(struct image *image, const struct group_view *view, uint8_t *pages,
                             enum page_health *health);
/* Reads and judges one page. A failed read gives its error, and PAGE_BAD. */
int group_judge_page(struct image *image, const struct group_view *view, uint32_t index,
                     uint8_t *page, enum page_health *health);
/* Reads what can be read, and judges each page instead of reporting it. */
int group_salvage(struct image *image, const struct group_view *view, uint8_t *pages,
                  enum page_health *health);

#endif
