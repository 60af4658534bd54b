/* Enclosing every root of a step's residual f that lies in a box.
 *
 * A root y also equals y - C f(y), for any matrix C. On forms, with C the inverse of f's slope,
 * that is a parametric Krawczyk step: it keeps every root, and narrows quickly round a single one.
 * Where it does not narrow, the box of roots is split like any other coordinate. */
#ifndef UARO_IMPLICIT_H
#define UARO_IMPLICIT_H

#include "tape.h"

typedef enum { STEP_TAKEN, STEP_EMPTY, STEP_FAULT, STEP_CUT_SHORT } step_outcome;

typedef struct {
    int nx;
    int coordinate;  /* of the first state, in the box of scenarios */
    interval *sides; /* where the roots lie. They are narrowed */
    form **roots;
    form *trials; /* nx + 1 forms to work in. On STEP_FAULT the first has it */
} root_search;

/* The last argument points at the search's roots. */
step_outcome implicit_step(machine *m, const tape *residual, tape_arguments arguments,
                           root_search search);

/* Shows that the sides hold a root, for every scenario: if y - C f(y) takes a box of y into its
 * own interior, Brouwer's theorem gives one. STEP_FAULT if that fails. The sides are not changed,
 * and the roots are spent. */
step_outcome implicit_existence(machine *m, const tape *residual, tape_arguments arguments,
                                root_search search);

#endif
