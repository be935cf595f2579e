#include "engine/base/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void report(const struct reporter *reporter, const char *format, ...)
{
    if (reporter == NULL || reporter->emit == NULL)
        return;
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    reporter->emit(reporter->context, line);
}

const char *error_text(int error)
{
    const char *text = strerrordesc_np(-error);
    return text != NULL ? text : "Unknown error";
}
