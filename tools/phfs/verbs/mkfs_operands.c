#include "tools/phfs/verbs/mkfs_operands.h"

#include <sys/stat.h>
#include <unistd.h>

#define IMAGE_FIRST "IMAGE must come first, as in 'phfs mkfs IMAGE --from A B'"

static bool is_size(const char *word)
{
    uint64_t bytes = 0;
    return parse_blocks(word, &bytes);
}

static bool take_blocks(const char *word, const char **blocks)
{
    if (*blocks != NULL) {
        complain(word, "one argument too many; sources must directly follow --from");
        return false;
    }
    *blocks = word;
    return true;
}

/* After a source, the last operand is BLOCKS only if it reads as a size, and names no file. */
static bool parse_image_first(const struct arguments *arguments, size_t image,
                              struct source *source, const char **blocks)
{
    size_t last = arguments->word_count - 1;
    while (arguments->words[last].flag != ARGUMENT_OPERAND)
        last--;
    bool good = true;
    bool after_source = false;
    for (size_t i = image + 1; good && i < arguments->word_count; i++) {
        const struct argument *word = &arguments->words[i];
        if (word->flag != ARGUMENT_OPERAND)
            after_source = word->flag == LOADING_FROM;
        else if (i == last && *blocks == NULL && is_size(word->value) &&
                 access(word->value, F_OK) != 0)
            after_source = false;
        if (after_source)
            good = source_add(source, word->value) == 0;
        else if (word->flag == ARGUMENT_OPERAND)
            good = take_blocks(word->value, blocks);
    }
    return good;
}

static const char *ending_of(const char *path)
{
    const char *dot = strrchr(path, '.');
    return dot != NULL && strchr(dot, '/') == NULL ? dot : "";
}

/*
 * A glob that matches two files reads as "--from SOURCE IMAGE". The ending gives away a shard that
 * is too damaged to be known by its contents.
 */
static bool may_be_second_match(const char *first, const char *image)
{
    struct stat status;
    if (stat(image, &status) != 0 || !S_ISREG(status.st_mode) || origin_is(first, image))
        return false;
    const enum origin_kind kind = origin_kind_of(first);
    if (kind == ORIGIN_IMAGE)
        return true;
    if (origin_kind_of(image) == ORIGIN_IMAGE)
        return false;
    return origin_is_archive(image) || (kind == ORIGIN_ARCHIVE && ending_of(first)[0] != '\0' &&
                                        strcmp(ending_of(first), ending_of(image)) == 0);
}

static bool parse_source_first(const struct arguments *arguments, size_t image,
                               struct source *source, const char **blocks)
{
    const char *name = arguments->operands[0];
    const char *second = arguments->operands[1];
    for (size_t i = 0; i < arguments->word_count; i++) {
        if (arguments->words[i].flag == LOADING_FROM &&
            source_add(source, arguments->words[i].value) < 0)
            return false;
    }
    if (source->count > 1 || arguments->repeat_count > 0 || (second != NULL && !is_size(second))) {
        complain("--from", "with several sources " IMAGE_FIRST);
        return false;
    }
    if (arguments->words[image - 1].flag == LOADING_FROM &&
        may_be_second_match(arguments->flags[LOADING_FROM], name)) {
        complain(name, "looks like another source; to load it, or to overwrite it, " IMAGE_FIRST);
        return false;
    }
    *blocks = second;
    return true;
}

bool mkfs_operands_parse(const struct arguments *arguments, struct source *source,
                         const char **blocks)
{
    size_t image = 0;
    bool source_first = false;
    for (; arguments->words[image].flag != ARGUMENT_OPERAND; image++)
        source_first |= arguments->words[image].flag == LOADING_FROM;
    *blocks = NULL;
    return (source_first ? parse_source_first : parse_image_first)(arguments, image, source,
                                                                   blocks);
}
