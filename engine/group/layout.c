#include "engine/group/layout.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "engine/hashing/search.h"
#include "engine/model/fit.h"

/* A size is tried once the whole H-table has this chance at it, and aimed at with the second. */
static const double worth_trying = 0.03 / FORMAT_FUNCTIONS;
static const double likely = 1.0 / FORMAT_FUNCTIONS;

struct planner {
    struct layout *layout;
    const struct image *image;
    const struct record *items;
    uint32_t *integers;
    uint16_t *sizes;
    uint16_t *scratch;
    uint32_t page_limit;
};

struct slice shortest_fence(struct slice before, struct slice key)
{
    return slice_of(key.data, slice_common(before, key) + 1);
}

static struct slice fence_before(const struct planner *planner, size_t at)
{
    return shortest_fence(planner->items[at - 1].key, planner->items[at].key);
}

static int add_part(struct planner *planner, struct part part, uint32_t pages, int32_t function)
{
    struct layout *layout = planner->layout;
    if (array_reserve(&layout->parts, &layout->capacity, layout->count + 1, sizeof part) < 0)
        return -ENOMEM;
    part.group = (struct group){
        .bytes = (uint32_t)records_bytes(planner->items + part.first, part.count),
        .pages = (uint8_t)pages,
        .function = (uint8_t)function,
    };
    layout->parts[layout->count++] = part;
    layout->pages += pages;
    layout->largest = (uint32_t)max_u64(layout->largest, pages);
    return 0;
}

/* Cuts `part` after `count` records, and returns the front. */
static struct part cut(const struct planner *planner, struct part *part, size_t count)
{
    struct part front = *part;
    front.count = count;
    front.high = part->low = fence_before(planner, part->first + count);
    part->first += count;
    part->count -= count;
    return front;
}

/* Groups of one page need no function, so they are simply filled. */
static int fill_single_pages(struct planner *planner, struct part rest)
{
    for (size_t count = 0, bytes = 0; count < rest.count;) {
        const size_t at = rest.first + count;
        const size_t high =
            count + 1 < rest.count ? fence_before(planner, at + 1).length : rest.high.length;
        bytes += planner->sizes[at];
        if (bytes <= page_capacity(planner->image, rest.low.length, high)) {
            count++;
            continue;
        }
        const int error = add_part(planner, cut(planner, &rest, count), 1, 0);
        if (error < 0)
            return error;
        count = bytes = 0;
    }
    return add_part(planner, rest, 1, 0);
}

/* How many records make up the first half of the groups that these will need. */
static size_t front_count(const struct planner *planner, const struct part *part,
                          const struct fit *fit)
{
    const uint32_t target = (uint32_t)min_u64(planner->image->group_pages, planner->page_limit);
    const double groups = fmax(2, round(fit->bytes / fit_bytes(fit, likely, target)));
    const double wanted = fit->bytes * floor(groups / 2) / groups;
    size_t count = 1;
    for (uint64_t bytes = planner->sizes[part->first];
         count + 1 < part->count && (double)bytes < wanted; count++)
        bytes += planner->sizes[part->first + count];
    return count;
}

static int place(struct planner *planner, struct part part)
{
    struct search search = {
        .functions = planner->image->hasher.functions,
        .trials = FORMAT_FUNCTIONS,
        .integers = planner->integers + part.first,
        .sizes = planner->sizes + part.first,
        .scratch = planner->scratch,
        .count = part.count,
        .capacity = page_capacity(planner->image, part.low.length, part.high.length),
    };
    uint64_t bytes = 0;
    uint64_t squares = 0;
    for (size_t i = 0; i < part.count; i++) {
        bytes += search.sizes[i];
        squares += (uint64_t)search.sizes[i] * search.sizes[i];
    }
    const struct fit fit = {(double)bytes, (double)squares, search.capacity};
    for (search.pages = fit_pages(&fit, worth_trying, planner->page_limit);
         search.pages <= planner->page_limit; search.pages++) {
        const int32_t function = search_run(&search);
        if (function != SEARCH_FAILED)
            return add_part(planner, part, search.pages, function);
    }
    const int error = place(planner, cut(planner, &part, front_count(planner, &part, &fit)));
    return error < 0 ? error : place(planner, part);
}

static int keep_fences(struct layout *layout)
{
    for (size_t i = 0; i < layout->count; i++)
        writer_bytes(&layout->fences, layout->parts[i].low);
    writer_bytes(&layout->fences, layout->parts[layout->count - 1].high);
    if (layout->fences.failed)
        return -ENOMEM;
    const uint8_t *at = layout->fences.data;
    for (size_t i = 0; i < layout->count; i++) {
        layout->parts[i].low.data = at;
        at += layout->parts[i].low.length;
        layout->parts[i].high.data = at;
    }
    return 0;
}

void layout_assign(const struct layout *layout, const struct image *image, struct records *records)
{
    for (const struct part *part = layout->parts; part < layout->parts + layout->count; part++)
        for (size_t i = part->first; i < part->first + part->count; i++)
            records->items[i].target =
                (uint8_t)group_page_of(image, &part->group, records->items[i].hash.integer);
}

int layout_plan(struct layout *layout, const struct image *image, struct records *records,
                struct slice low, struct slice high, uint32_t page_limit)
{
    layout_release(layout);
    const size_t count = records->count;
    uint32_t *integers = malloc((count + 1) * (sizeof(uint32_t) + 2 * sizeof(uint16_t)));
    if (integers == NULL)
        return -ENOMEM;
    uint16_t *sizes = (uint16_t *)(integers + count);
    for (size_t i = 0; i < count; i++) {
        integers[i] = records->items[i].hash.integer;
        sizes[i] = (uint16_t)record_size(&records->items[i]);
    }
    struct planner planner = {layout, image,         records->items, integers,
                              sizes,  sizes + count, page_limit};
    const struct part whole = {.count = count, .low = low, .high = high};
    int error = page_limit == 1 ? fill_single_pages(&planner, whole) : place(&planner, whole);
    free(integers);
    if (error == 0)
        error = keep_fences(layout);
    if (error == 0)
        layout_assign(layout, image, records);
    return error;
}

void layout_release(struct layout *layout)
{
    free(layout->parts);
    writer_release(&layout->fences);
    *layout = (struct layout){0};
}
