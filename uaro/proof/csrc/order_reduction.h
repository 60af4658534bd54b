/* Girard's order reduction of a zonotope (2005), which keeps a pass linear in the horizon.
 *
 * The state's forms share their symbols, so they are a zonotope with a generator for each. Those
 * that lose least by it give way to a box, whose sides are new symbols. */
#ifndef UARO_ORDER_REDUCTION_H
#define UARO_ORDER_REDUCTION_H

#include "form.h"

typedef struct {
    double loss;
    int symbol;
} ranked_symbol;

typedef struct {
    ranked_symbol *ranked;
    int *kept; /* in rising order */
    int count;
} symbol_choice;

void choice_lay_out(symbol_choice *c, int symbols, storage *memory);

/* Choose the `count` symbols that a box would stand for worst, in these forms. */
void choose_symbols(symbol_choice *c, basis *b, form *const *forms, int size, int count);

#endif
