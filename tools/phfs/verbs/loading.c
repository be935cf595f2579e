#include "tools/phfs/verbs/loading.h"

#include <grp.h>
#include <pwd.h>
#include <stdlib.h>

static bool parse_id(const char *text, bool is_user, uint32_t *out)
{
    uint64_t number = 0;
    if (parse_number(text, UINT32_MAX - 1, &number)) {
        *out = (uint32_t)number;
        return true;
    }
    const struct passwd *user = is_user ? getpwnam(text) : NULL;
    const struct group *group = is_user ? NULL : getgrnam(text);
    *out = user != NULL ? user->pw_uid : group != NULL ? group->gr_gid : 0;
    return user != NULL || group != NULL;
}

static bool parse_owner(const char *text, struct transfer_owner *out)
{
    const char *colon = strchr(text, ':');
    char *user = colon != NULL ? strndup(text, (size_t)(colon - text)) : NULL;
    out->given =
        user != NULL && parse_id(user, true, &out->uid) && parse_id(colon + 1, false, &out->gid);
    free(user);
    if (!out->given)
        complain("--owner", "'%s' is not UID:GID; give numbers as in 0:0, or names of this host",
                 text);
    return out->given;
}

/* A source that is repeated at once counts as one. */
static bool reads_input_once(const struct arguments *arguments, const struct source *source)
{
    size_t readers = source_count_of(source, "-");
    for (size_t i = 0; i < arguments->word_count; i++)
        readers += arguments->words[i].flag == LOADING_FILES_FROM &&
                   strcmp(arguments->words[i].value, "-") == 0;
    if (readers > 1)
        complain("-", "standard input can be read only once; name a file for one of its uses");
    return readers <= 1;
}

static bool check_usage(const struct arguments *arguments, struct source *source)
{
    static const struct verb_flag table[] = {LOADING_FLAGS};
    const char *const *flags = arguments->flags;
    for (size_t i = 0; source->count == 0 && i < LOADING_FLAG_COUNT; i++) {
        if (flags[i] != NULL) {
            complain(NULL, "--%s: applies to what is loaded; name a source with --from",
                     table[i].name);
            return false;
        }
    }
    if (flags[LOADING_NULL] != NULL && flags[LOADING_FILES_FROM] == NULL) {
        complain("--null", "applies to a list of paths; name one with --files-from");
        return false;
    }
    return reads_input_once(arguments, source) &&
           (flags[LOADING_OWNER] == NULL || parse_owner(flags[LOADING_OWNER], &source->owner));
}

static int select_paths(const struct arguments *arguments, struct selection *selection)
{
    const char separator = arguments->flags[LOADING_NULL] != NULL ? '\0' : '\n';
    int error = 0;
    for (size_t i = 0; error == 0 && i < arguments->word_count; i++) {
        const struct argument *word = &arguments->words[i];
        if (word->flag == LOADING_EXCLUDE)
            error = selection_exclude(selection, word->value);
        else if (word->flag == LOADING_FILES_FROM)
            error = selection_read_list(selection, word->value, separator);
    }
    return error < 0 ? error : selection_seal(selection);
}

int loading_start(const struct arguments *arguments, const char *directory, struct source *source)
{
    if (!check_usage(arguments, source))
        return EXIT_USAGE;
    if (source->count == 0)
        return EXIT_SUCCESS;
    source->reading.ignores_zeros = arguments->flags[LOADING_IGNORE_ZEROS] != NULL;
    source->keeps_going = arguments->flags[LOADING_KEEP_GOING] != NULL;
    source->selection = selection_create(directory);
    if (source->selection == NULL) {
        complain(NULL, "out of memory");
        return EXIT_FAILURE;
    }
    return select_paths(arguments, source->selection) < 0 ||
                   source_open(source, arguments->operands[0]) < 0
               ? EXIT_FAILURE
               : EXIT_SUCCESS;
}

int loading_end(struct source *source, int error)
{
    source_close(source);
    return error < 0 || source->report.problems > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
