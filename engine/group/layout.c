#include "engine/group/layout.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "engine/hashing/search.h"

/* A size is tried once all its trials have this chance at it, and aimed at with the second. */
static const double worth_trying = 0.03;
static const double likely = 1.0;

struct planner {
    struct layout *layout;
    const struct image *image;
    const struct record *items;
    uint32_t *integers;
    uint16_t *sizes;
    uint16_t *scratch;
    struct layout_rules rules;
};

uint32_t layout_first_pages(const struct fit *fit, uint32_t trials, uint32_t limit)
{
    return fit_pages(fit, worth_trying / trials, limit);
}

double layout_front_share(const struct fit *fit, uint32_t trials, uint32_t target_pages)
{
    const double groups =
        fmax(2, round(fit->bytes / fit_bytes(fit, likely / trials, target_pages)));
    return floor(groups / 2) / groups;
}

struct slice shortest_fence(struct slice before, struct slice key)
{
    return slice_of(key.data, slice_common(before, key) + 1);
}

static struct slice fence_before(const struct planner *planner, size_t at)
{
    if (planner->image->bucket_map.buckets > 0)
        return slice_of(planner->items[at].key.data,
                        (size_t)min_u64(planner->items[at].key.length, POSITION_BYTES));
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
    writer_bytes(&layout->fences, part.low);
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
        while (count > 0 && slice_compare(planner->items[rest.first + count - 1].key,
                                          fence_before(planner, rest.first + count)) >= 0)
            count--; /* a position is not parted */
        const int error =
            count > 0 ? add_part(planner, cut(planner, &rest, count), 1, 0) : -EOVERFLOW;
        if (error < 0)
            return error;
        count = bytes = 0;
    }
    return add_part(planner, rest, 1, 0);
}

static size_t front_count(const struct planner *planner, const struct part *part,
                          const struct fit *fit)
{
    const uint32_t target =
        (uint32_t)min_u64(planner->image->group_pages, planner->rules.page_limit);
    const double wanted = fit->bytes * layout_front_share(fit, planner->rules.trials, target);
    size_t count = 1;
    for (uint64_t bytes = planner->sizes[part->first];
         count + 1 < part->count && (double)bytes < wanted; count++)
        bytes += planner->sizes[part->first + count];
    return count;
}

static int place(struct planner *planner, struct part part);

static int cut_at_position(struct planner *planner, struct part part, uint64_t position)
{
    uint8_t buffer[POSITION_BYTES];
    struct part front = part;
    front.high = part.low = position_prefix(position, buffer);
    for (front.count = 0; front.count < part.count &&
                          slice_below(planner->items[part.first + front.count].key, front.high);)
        front.count++;
    part.first += front.count;
    part.count -= front.count;
    planner->rules.first_pages = 0;
    const int error = place(planner, front);
    return error < 0 ? error : place(planner, part);
}

/* A position inside the part at which there has to be a fence, or 0. */
static uint64_t needed_cut(const struct planner *planner, const struct part *part)
{
    const struct bucket_map *bucket_map = &planner->image->bucket_map;
    const uint64_t low = key_position(part->low);
    const uint64_t high = bucket_map_limit(bucket_map, part->high);
    if (bucket_map->buckets == 0)
        return 0;
    if (low >> bucket_map->shift < (high - 1) >> bucket_map->shift)
        return ((low >> bucket_map->shift) + ((high - 1) >> bucket_map->shift) + 1) / 2
               << bucket_map->shift;
    return planner->rules.cut > low && planner->rules.cut < high ? planner->rules.cut : 0;
}

static int split(struct planner *planner, struct part part, const struct fit *fit)
{
    const struct bucket_map *bucket_map = &planner->image->bucket_map;
    planner->rules.first_pages = 0;
    if (bucket_map->buckets == 0) {
        const int error = place(planner, cut(planner, &part, front_count(planner, &part, fit)));
        return error < 0 ? error : place(planner, part);
    }
    /* The roundest position is the one at which linear hashing would split first. */
    const uint64_t last = bucket_map_limit(bucket_map, part.high) - 1;
    const uint64_t differing = key_position(part.low) ^ last;
    if (differing == 0)
        return -EOVERFLOW;
    const int32_t bit = 63 - __builtin_clzll(differing);
    return cut_at_position(planner, part, last >> bit << bit);
}

static int place(struct planner *planner, struct part part)
{
    const struct layout_rules *rules = &planner->rules;
    const uint64_t position = needed_cut(planner, &part);
    if (position != 0)
        return cut_at_position(planner, part, position);
    if (rules->page_limit == 1)
        return fill_single_pages(planner, part);
    /* Functions that failed at the last rehash would only fail again. */
    const uint32_t first =
        (uint32_t)(rules->rotation * rules->trials % (FORMAT_FUNCTIONS + 1 - rules->trials));
    struct search search = {
        .functions = planner->image->hasher.functions + first,
        .trials = rules->trials,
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
    for (search.pages = rules->first_pages != 0
                            ? rules->first_pages
                            : layout_first_pages(&fit, rules->trials, rules->page_limit);
         search.pages <= planner->rules.page_limit; search.pages++) {
        const int32_t function = search_run(&search);
        if (function != SEARCH_FAILED)
            return add_part(planner, part, search.pages, (int32_t)first + function);
    }
    return split(planner, part, &fit);
}

static int keep_fences(struct layout *layout)
{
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
                struct slice low, struct slice high, const struct layout_rules *rules)
{
    ASSERT(rules->page_limit >= 1 && rules->page_limit <= FORMAT_GROUP_MAX);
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
                              sizes,  sizes + count, *rules};
    if (rules->trials == 0)
        planner.rules.trials = FORMAT_FUNCTIONS;
    const struct part whole = {.count = count, .low = low, .high = high};
    int error = place(&planner, whole);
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
