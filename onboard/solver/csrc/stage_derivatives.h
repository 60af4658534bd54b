/* What acados is told of a tube's cost and constraints, stage by stage, in usual sizes. It
 * differentiates the dynamics itself. */
#ifndef UARO_STAGE_DERIVATIVES_H
#define UARO_STAGE_DERIVATIVES_H

#include "reduced_problem.h"
#include "uaro.h"

typedef struct {
    searcher *searcher;
    const uaro_stages *stages;
    int width;           /* of a stage: its control, its state, and any carried input */
    double *multipliers; /* of each row, from the last solve */
    double *case_values;
    /* By stage. */
    double *case_slopes; /* in the node */
    double *hessians;    /* of the outputs' share of the Lagrangian */
    double *slopes;      /* of each row */
} stage_derivatives;

stage_derivatives stage_derivatives_create(searcher *s, arena *memory, const uaro_stages *stages);

/* The most rows of a stage. */
int stage_places(const stage_derivatives *d);

/* The row at that place of stage j, if it is still undecided. */
int open_row(const stage_derivatives *d, int j, int place);

double *slopes_of(const stage_derivatives *d, int j, int place);

/* Of the cases of `r`, and then of the nominal path, which the loop is left on. The adjoint is left
 * with its costates. */
void differentiate_stages(stage_derivatives *d, const reduced_problem *r);

#endif
