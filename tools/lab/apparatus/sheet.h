/* An experiment's results: rows of numbers under a label, shown as a table, CSV or a figure. */
#ifndef TOOLS_LAB_APPARATUS_SHEET_H
#define TOOLS_LAB_APPARATUS_SHEET_H

#include <math.h>
#include <stdio.h>

#include "engine/base/bytes.h"
#include "engine/base/report.h"

/* The columns of a comparison. BAND is half the width of a measurement's 95% interval. */
enum {
    AT,
    PUBLISHED,
    COMPUTED,
    MEASURED,
    BAND,
    SHEET_COLUMNS = 8,
};

/* NAN is an empty cell. */
struct row {
    char label[56];
    double cells[SHEET_COLUMNS];
};

/* Starts zeroed. */
struct sheet {
    const char *source; /* of the published values */
    const char *columns[SHEET_COLUMNS];
    const char *drawn; /* the figure has the labels that contain this; NULL if there is none */
    const char *drawn_axis;
    bool logarithmic; /* in AT */
    struct row *rows;
    size_t count;
    size_t capacity;
    bool failed; /* out of memory */
};

/* Names the columns of a comparison. */
void sheet_compare(struct sheet *sheet, const char *at, const char *source);
/* Takes a value for each named column. */
void sheet_add(struct sheet *sheet, const double *cells, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void sheet_print(const struct sheet *sheet, FILE *out);
void sheet_print_csv(const struct sheet *sheet, FILE *out);
/* Writes a comparison as SVG, through gnuplot. A failure is reported in one line. */
int sheet_draw(const struct sheet *sheet, const char *path, const struct reporter *reporter);
void sheet_release(struct sheet *sheet);

#endif
