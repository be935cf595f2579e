#include "engine/device/aws/text.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *text_of_variable(const char *first, const char *second)
{
    const char *value = getenv(first);
    if (value != NULL && value[0] != '\0')
        return value;
    return second != NULL ? text_of_variable(second, NULL) : NULL;
}

int text_compose(char **out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(out, format, arguments);
    va_end(arguments);
    if (length < 0)
        *out = NULL;
    return length < 0 ? -ENOMEM : 0;
}

/* Returns what follows the word, or NULL if it does not end. */
static const char *copy_word(const char *text, char *word)
{
    char quote = '\0';
    for (; *text != '\0' && (quote != '\0' || strchr(TEXT_BLANKS, *text) == NULL); text++) {
        if (*text == quote) {
            quote = '\0';
        } else if (quote == '\0' && (*text == '"' || *text == '\'')) {
            quote = *text;
        } else {
            if (*text == '\\' && quote != '\'' &&
                (quote == '\0' || text[1] == '"' || text[1] == '\\'))
                text++;
            if (*text == '\0')
                return NULL;
            *word++ = *text;
        }
    }
    *word = '\0';
    return quote == '\0' ? text : NULL;
}

int text_split(const char *text, char ***out)
{
    const size_t size = strlen(text) + 1;
    const size_t slots = size / 2 + 1;
    char **words = calloc(1, slots * sizeof *words + size);
    if (words == NULL)
        return -ENOMEM;
    char *next = (char *)(words + slots);
    for (size_t count = 0; *(text += strspn(text, TEXT_BLANKS)) != '\0'; count++) {
        text = copy_word(text, next);
        if (text == NULL) {
            free(words);
            return -EINVAL;
        }
        words[count] = next;
        next += strlen(next) + 1;
    }
    *out = words;
    return 0;
}
